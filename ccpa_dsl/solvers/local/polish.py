"""Local descent from each group's best point, to the last digit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.symmetric import Unaffordable
from ccpa_dsl.solvers.local.gauss_newton import GaussNewton
from ccpa_dsl.solvers.local.hessian import DenseNewton, SparseNewton, suits_dense_newton
from ccpa_dsl.solvers.local.newton import LEAST_DAMPING, QuadraticModel, damped_newton
from ccpa_dsl.solvers.local.quasi_newton import quasi_newton
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem

_FIRST_DAMPING = 1e-4
_STATIONARY = 1e-6
"""Of the relative change of the value with each variable. BFGS ends near 1e-8 where it works."""


@dataclass
class Damping(Record):
    """Where each group's descent left off."""

    values: Floats


def polish_squares(subproblem: Subproblem) -> Report:
    squares = subproblem.kernel.structure.squares
    assert squares is not None
    first = LEAST_DAMPING if squares.linear else _FIRST_DAMPING
    return _polish(GaussNewton(subproblem.kernel), subproblem, first)


def polish_terms(subproblem: Subproblem) -> Report:
    try:
        model = SparseNewton(subproblem.kernel)
    except Unaffordable:
        return FINISHED
    return _polish(model, subproblem, _FIRST_DAMPING)


def polish_dense(subproblem: Subproblem) -> Report:
    """Newton's method, unless BFGS has already reached a stationary point."""
    evaluator, x = subproblem.evaluator(), subproblem.x
    gradient = evaluator.gradient(x[:, None])[1][:, 0]
    free = x != np.where(gradient > 0, *evaluator.limits)
    if (np.abs(gradient * x * free).max(axis=1) <= _STATIONARY * np.abs(subproblem.f)).all():
        return Report(finished=True, converged=True)
    return _polish(DenseNewton(subproblem.kernel), subproblem, _FIRST_DAMPING)


def polish(subproblem: Subproblem) -> Report:
    """BFGS in the scale of the box, and then in that of the point where the two differ."""
    evaluator = subproblem.evaluator()
    first = np.maximum(evaluator.span, evaluator.large_step(subproblem.x))
    converged = quasi_newton(evaluator, subproblem.x, first).converged
    scale = evaluator.large_step(subproblem.x)
    if len(rows := np.flatnonzero((scale != first).any(axis=1))):
        descent = quasi_newton(evaluator.take(rows), subproblem.x[rows], scale[rows])
        converged[rows] = descent.converged
    return Report(converged, converged=converged)


def polish_fully(subproblem: Subproblem) -> Report:
    """BFGS, and then Newton's method if that stops short."""
    if subproblem.memory is None:
        report = polish(subproblem)
        if not (np.all(report.finished) and suits_dense_newton(subproblem.kernel)):
            return report
    return polish_dense(subproblem)


def _polish(model: QuadraticModel, subproblem: Subproblem, first: float) -> Report:
    damping = first if subproblem.memory is None else subproblem.memory.values
    descent = damped_newton(model, subproblem.evaluator(), subproblem.x, damping)
    subproblem.memory = Damping(np.where(descent.converged, first, descent.damping))
    return Report(descent.converged, converged=descent.converged)
