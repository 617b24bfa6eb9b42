"""Descent from a feasible point by steps of 1 in single integers, until none gains.

The steps that gain alone are also tried together, the best first, so that a sweep can move many.
Where the group has real variables and few integers, those are solved for after each step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.incumbent import accurate_violation
from ccpa_dsl.solvers.polyhedral.groups import complete
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import Subproblem

_COLUMNS = 32
"""The integers whose steps are evaluated at once."""
_MOST_WITH_SOLVES = 40
"""Integers, if each step in one of them is to get a local solve."""
_SIGNIFICANT = 1e-9
"""A smaller share of the value is the error of a local solve, and no gain."""


@dataclass
class Sweep(Record):
    idle: Ints
    """(G,): the integers that have been tried since each group's last gain."""
    position: int = 0


def descend_integers(subproblem: Subproblem) -> Report:
    integer = subproblem.kernel.domain.integer[0]
    columns, mixed = np.flatnonzero(integer), not integer.all()
    if mixed and subproblem.memory is None and subproblem.feasible.any():
        rows = np.flatnonzero(subproblem.feasible)
        complete(subproblem, rows, subproblem.x[rows], warm=True)
    sweep = subproblem.memory = subproblem.memory or Sweep(np.zeros(len(subproblem.x), np.intp))
    count = min(_COLUMNS, len(columns))
    while len(rows := np.flatnonzero(subproblem.feasible & (sweep.idle < len(columns)))):
        before, tried = (
            subproblem.f[rows],
            columns.take(sweep.position + np.arange(count), mode="wrap"),
        )
        points = _neighbours(subproblem, rows, tried)
        if mixed and len(columns) <= _MOST_WITH_SOLVES:
            complete(
                subproblem, rows.repeat(2 * count), points.reshape(-1, len(integer)), warm=True
            )
        else:
            _move(subproblem, rows, points)
        gained = subproblem.f[rows] < before - _SIGNIFICANT * np.abs(before)
        sweep.idle[rows] = np.where(gained, 0, sweep.idle[rows] + count)
        sweep.position = (sweep.position + count) % len(columns)
        if subproblem.effort.quota_spent:
            break
    converged = sweep.idle >= len(columns)
    return Report(converged | ~subproblem.feasible, converged=converged)


def _neighbours(subproblem: Subproblem, rows: Ints, columns: Ints) -> Floats:
    """(B, 2 n, k), within the bounds."""
    points = subproblem.x[rows, None].repeat(2 * len(columns), axis=1)
    points[:, np.arange(2 * len(columns)), columns.repeat(2)] += np.tile([-1.0, 1.0], len(columns))
    subproblem.effort.note(seconds(calls=60, elements=8 * points.size))
    return subproblem.evaluator(rows).clip(points)


def _move(subproblem: Subproblem, rows: Ints, points: Floats) -> None:
    """Take the best of the sums of the first few steps that gain. A tie moves nothing."""
    evaluator, x, f = subproblem.evaluator(rows), subproblem.x[rows, None], subproblem.f[rows, None]
    allowed = np.maximum(subproblem.violation[rows, None], accurate_violation(subproblem))
    values = np.where(evaluator.violation(points) <= allowed, evaluator.objective(points), np.inf)
    if not len(gaining := np.flatnonzero((values < f).any(axis=1))):
        return
    order = values.argsort(axis=1)[:, : (values < f).sum(axis=1).max(), None]
    steps = np.take_along_axis((points - x) * (values < f)[..., None], order, axis=1)
    evaluator.take(gaining).propose(evaluator.clip(x + steps.cumsum(axis=1))[gaining])
