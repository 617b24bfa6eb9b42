"""Gauss-Newton steps on a small fit, in as few NumPy calls as they can take.

From a good start, as when a fit is solved again, `newton` spends its time on safeguards that are
not needed: active sets, acceleration, and several lengths of each step. This has Marquardt's
damping alone, and leaves to that method whatever does not converge at once.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.transforms.blocks import recognise_terms

_MOST_STEPS, _STEP_SECONDS = 25, seconds(calls=20)
_CONVERGED = 1e-10
"""The share of the value that the last step, which is taken too, may predict to gain."""
_ACCEPTED = 0.25
"""The share of its predicted gain that a step must bring."""
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 2e-5, 1e-3, 1e2
_RISE, _FALL = 10.0, 1e-2
"""Of the damping. Only an undamped step can show convergence."""
_RIDGE, _TINY = 1e-13, 1e-300
"""On the diagonal: a share, for variables that act alike, and a number, for one with no effect."""


def _program(graphs: Expressions) -> Program | None:
    """The transposed Jacobian, with the residuals as its last row."""
    if (squares := recognise_terms(graphs.objective, graphs.width).squares) is None:
        return None
    residuals, jacobian = squares.residuals, sparse_jacobian(squares.residuals, graphs.width)
    assert jacobian is not None
    count = residuals.size
    pieces = [
        (jacobian.columns * count + jacobian.rows, jacobian.values),
        (graphs.width * count + np.arange(count), residuals),
    ]
    return Program((Builder().place((graphs.width + 1) * count, pieces),))


@cache
def _diagonals(width: int) -> tuple[Floats, Floats, Floats]:
    identity = np.eye(width)
    return identity, 1 + _RIDGE * identity, _TINY * identity


def suits_refit(kernel: Kernel) -> bool:
    return kernel.form is not None and kernel.invariant(_program, _program) is not None


def refit(subproblem: Subproblem) -> Report:
    kernel, effort, (count, width) = subproblem.kernel, subproblem.effort, subproblem.x.shape
    program = kernel.invariant(_program, _program)
    assert kernel.form is not None and program is not None
    routine = kernel.form.routine(program).take(kernel.rows)
    lower, upper, (identity, regular, tiny) = kernel.lower, kernel.upper, _diagonals(width)
    free = None if (lower < upper).all() else np.pad(lower < upper, ((0, 0), (0, 1)), "maximum")

    each = seconds(elements=200 + routine.costs.elements // 2)

    def normal_equations(x: Floats) -> Floats:
        rows = routine.charged(effort, x.size + len(x), x[:, None]).reshape(len(x), width + 1, -1)
        rows = rows if free is None else rows * free[live, :, None]
        effort.note(_STEP_SECONDS + len(x) * each)
        return rows @ rows.mT

    ends, converged, live = subproblem.x.copy(), np.zeros(count, bool), np.arange(count)
    with effort.holding(count), suppress(np.linalg.LinAlgError):
        x, gram, damping, damped = ends, normal_equations(ends), np.zeros((count, 1, 1)), False
        for _ in range(_MOST_STEPS):
            matrix, gradient, f = gram[:, :-1, :-1], gram[:, :-1, -1:], gram[:, -1:, -1:]
            factors = regular + identity * damping if damped else regular
            step = np.linalg.solve(matrix * factors + tiny, gradient)
            predicted = step.mT @ gradient
            trial = np.minimum(np.maximum(x - step[:, :, 0], lower), upper)
            over = done = predicted <= _CONVERGED * f
            if damped:
                done = done & (damping == 0)
                over = done | (damping > _MOST_DAMPING)
            if ended := np.count_nonzero(over):
                ends[live], converged[live] = np.where(done[:, 0], trial, x), done.ravel()
                if ended == len(live):
                    break
                state: tuple[Any, ...] = live, x, trial, gram, damping, predicted, f
                going = ~over.ravel()
                live, x, trial, gram, damping, predicted, f = (a[going] for a in state)
                lower, upper = lower[going], upper[going]
                routine = kernel.form.routine(program).take(kernel.form_rows[live])
            new = normal_equations(trial)
            better = f - new[:, -1:, -1:] >= _ACCEPTED * predicted
            if not damped and np.count_nonzero(better) == len(live):
                x, gram = trial, new
                continue
            x, gram = np.where(better[:, 0], trial, x), np.where(better, new, gram)
            lighter = _FALL * damping * (damping > _LEAST_DAMPING)
            damping = np.where(better, lighter, np.maximum(_RISE * damping, _FIRST_DAMPING))
            damped = bool(np.count_nonzero(damping))
        else:
            ends[live] = x
    subproblem.propose(ends)
    effort.check()
    return Report(finished=True, converged=converged)
