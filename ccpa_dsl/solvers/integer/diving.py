"""Relaxation and rounding, diving, and steps in one integer, for many groups at once.

The relaxation is solved locally and rounded. A dive then fixes a few integers at a time and solves
again, so that the others can make up for them; after a step that leaves no feasible point, it
tries the other side once. Nothing is assumed, and nothing is proved.

Reference: the diving heuristics among SCIP's "Default Primal Heuristics", scipopt.org/doc.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.constrained.local import WARM, solve_local
from ccpa_dsl.solvers.polyhedral.groups import complete, solves_at_once
from ccpa_dsl.solvers.polyhedral.relaxation import relaxation_of
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem

_FRACTIONAL = 1e-4
_LEVELS = 8
"""A dive fixes enough integers at a time to end after about this many solves."""
_MOST_STEPS = 35
"""Of each local solve in a dive."""
_FEW = 12
"""With so few integers, dives and steps are quick enough to be tried in any case."""
_STEPS_EACH = 8
"""An attempt makes at most so many steps for each integer."""


@dataclass
class StepCount(Record):
    steps: int


def _copies(subproblem: Subproblem) -> Ints:
    """The rows of a batch of local solves."""
    return np.arange(len(subproblem.x)).repeat(solves_at_once(subproblem))


def dive(subproblem: Subproblem) -> Report:
    if _is_left_to_highs(subproblem):
        return FINISHED
    kernel, rng, rows = subproblem.kernel, subproblem.rng, _copies(subproblem)
    turns = subproblem.attempts + np.arange(len(rows)) % (len(rows) // kernel.count)
    low, high = kernel.domain[rows].region
    drawn = low + (high - low) * rng.random(low.shape)
    starts = np.where(turns[:, None] == 0, subproblem.x[rows], drawn)
    x = solve_local(subproblem, rows, starts, most_steps=2 * _MOST_STEPS).x
    complete(subproblem, rows, x)
    if (_fractional(subproblem, x)).any():
        complete(subproblem, rows, _descend(subproblem, rows, x, turns))
    # A dive that ends at no feasible point says little about the next.
    return Report(trials=np.where(subproblem.feasible, 1.0, 0.25), promising=~subproblem.feasible)


def _is_left_to_highs(subproblem: Subproblem) -> bool:
    """On one convex group with a feasible point, linear programs do better than local solves."""
    if len(subproblem.x) > 1 or subproblem.kernel.constraints is None or not subproblem.feasible[0]:
        return False
    relaxation = relaxation_of(subproblem.kernel)
    return relaxation.integer.sum() > _FEW and relaxation.is_convex(*relaxation.curvature)


def _fractional(subproblem: Subproblem, x: Floats) -> Bools:
    return subproblem.kernel.domain.integer[0] & (np.abs(x - np.round(x)) > _FRACTIONAL)


def _descend(subproblem: Subproblem, rows: Ints, x: Floats, turns: Ints) -> Floats:
    """The ends of the dives from relaxed solutions."""
    rng, going = subproblem.rng, np.ones(len(rows), bool)
    lower, upper = subproblem.kernel.lower[rows], subproblem.kernel.upper[rows]
    for level in range(2 * _LEVELS):
        fractional = _fractional(subproblem, x)
        if not len(live := np.flatnonzero(going & fractional.any(1))):
            break
        chosen, up = _choose(x[live], fractional[live], max(_LEVELS - level, 1), turns[live], rng)
        for _ in range(2):
            low = np.where(chosen & up, np.ceil(x[live]), lower[live])
            high = np.where(chosen & ~up, np.floor(x[live]), upper[live])
            found = solve_local(subproblem, rows[live], x[live], low, high, WARM, _MOST_STEPS)
            good = found.violation <= subproblem.feasibility_tol
            x[live[good]], lower[live[good]], upper[live[good]] = (
                found.x[good],
                low[good],
                high[good],
            )
            beaten = subproblem.feasible[rows[live]] & (found.f >= subproblem.f[rows[live]])
            going[live[good & beaten]] = False
            live, chosen, up = live[~good], _one_of(chosen[~good], rng), ~up[~good]
            if not len(live):
                break
        going[live] = False
    return x


def _choose(
    x: Floats, fractional: Bools, levels: int, turns: Ints, rng: np.random.Generator
) -> tuple[Bools, Bools]:
    """Which integers to bound next, and which way: up, to the nearest, or at random, by turns."""
    part = x - np.floor(x)
    up = part > np.choose(turns[:, None] % 3, [0.0, 0.5, rng.random(x.shape)])
    distance = np.where(fractional, np.where(up, 1 - part, part), np.inf)
    rank = distance.argsort(1, kind="stable").argsort(1)
    return rank < np.ceil(fractional.sum(1, keepdims=True) / (2 * levels - 1)), up


def _one_of(marks: Bools, rng: np.random.Generator) -> Bools:
    kept = np.argmax(marks * (1 + rng.random(marks.shape)), 1)
    return np.arange(marks.shape[1]) == kept[:, None]


def polish(subproblem: Subproblem) -> Report:
    """Solve for the real variables at the best point's integers."""
    if len(rows := np.flatnonzero(subproblem.feasible)):
        complete(subproblem, rows, subproblem.x[rows], warm=True)
    return FINISHED


def step_integers(subproblem: Subproblem) -> Report:
    """Move one integer by one, or two against each other, and solve for the real variables."""
    if _is_left_to_highs(subproblem):
        return FINISHED
    kernel, rng, rows = subproblem.kernel, subproblem.rng, _copies(subproblem)
    columns, every = np.flatnonzero(kernel.domain.integer[0]), np.arange(len(rows))
    steps = start = subproblem.memory.steps if subproblem.memory else 0
    copies, enough = len(rows) // kernel.count, _STEPS_EACH * len(columns)
    while steps == start or not (steps >= start + enough or subproblem.effort.quota_spent):
        sweep, place = np.divmod(steps + every % copies, len(columns))
        x, first, second = subproblem.x[rows], columns[place], rng.choice(columns, len(rows))
        step = rng.choice([-1.0, 1.0], len(rows))
        end = np.where(step > 0, kernel.upper[rows, first], kernel.lower[rows, first])
        step = np.where(x[every, first] == end, -step, step)
        x[every, first] += step
        x[every, second] -= step * (first != second) * (sweep % 2)
        complete(subproblem, rows, x)
        steps += copies
    subproblem.memory = StepCount(steps)
    return Report(trials=(steps - start) / len(columns))
