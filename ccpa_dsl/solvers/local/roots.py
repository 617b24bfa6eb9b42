"""As many residuals as variables: Newton's method for the equations r(x) = 0.

Its steps are undamped and may go uphill. Damping, or insisting on descent, leads to points at which
large errors cancel in the residuals, and from there any descent crawls. It assumes that there is a
root, and gives up within a few steps if none comes nearer.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.local.gauss_newton import GaussNewton, suits_gauss_newton
from ccpa_dsl.solvers.local.newton import LEAST_DAMPING, try_step
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import Subproblem

_PROGRESS = 0.7
_PATIENCE = 5
"""The steps in a row that may fail to bring the least sum of squares down by that factor."""


def suits_roots(kernel: Kernel) -> bool:
    squares = kernel.structure.squares
    return squares is not None and squares.count == kernel.width and suits_gauss_newton(kernel)


def find_roots(subproblem: Subproblem) -> Report:
    model, evaluator = GaussNewton(subproblem.kernel), subproblem.evaluator()
    x, best = subproblem.x.copy(), subproblem.x.copy()
    least = model.merit(evaluator, x[:, None])[:, 0]
    idle = np.zeros(len(x), np.intp)
    with subproblem.effort.holding(len(x)):
        while len(rows := np.flatnonzero(idle < _PATIENCE)):
            damping = np.full(len(rows), LEAST_DAMPING)
            trial = try_step(model, evaluator.take(rows), x[rows], damping)
            x[rows] = trial.x
            idle[rows] = np.where(trial.merit < _PROGRESS * least[rows], 0, idle[rows] + 1)
            idle[rows[trial.still | (trial.merit == np.inf)]] = _PATIENCE
            lower = trial.merit < least[rows]
            best[rows[lower]], least[rows[lower]] = trial.x[lower], trial.merit[lower]
            # The next attempt starts from the best point, so do not pause on the way uphill.
            if subproblem.effort.quota_spent and np.mean(idle[rows] % _PATIENCE == 0) > 0.5:
                break
    subproblem.propose(best)
    subproblem.effort.check()
    return Report(idle >= _PATIENCE)
