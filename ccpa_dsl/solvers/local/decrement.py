"""Whether a point is a local minimum, by the Newton decrement: a test that no unit can deceive."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.numerics.symmetric import Unaffordable
from ccpa_dsl.solvers.local.hessian import (
    DenseNewton,
    SparseNewton,
    suits_dense_newton,
    suits_newton,
)
from ccpa_dsl.solvers.local.newton import LEAST_DAMPING, QuadraticModel, try_step
from ccpa_dsl.solvers.subproblem import Subproblem

_NEGLIGIBLE = 1e-12
"""The share of the value that a full Newton step may still predict to gain."""


def at_minimum(subproblem: Subproblem, wanted: Bools) -> Bools:
    """Those of the `wanted` groups that Newton's method could not improve; False if unknown."""
    kernel, rows = subproblem.kernel, np.flatnonzero(wanted)
    found = np.zeros(len(wanted), bool)
    if not len(rows) or kernel.constraints is not None or kernel.domain.integer.any():
        return found
    model: QuadraticModel
    try:
        if suits_newton(kernel):
            model = SparseNewton(kernel)
        elif suits_dense_newton(kernel):
            model = DenseNewton(kernel)
        else:
            return found
    except Unaffordable:
        return found
    damping = np.full(len(rows), LEAST_DAMPING)
    trial = try_step(model, subproblem.evaluator(rows), subproblem.x[rows], damping)
    found[rows] = trial.predicted_reduction <= _NEGLIGIBLE * np.abs(subproblem.f[rows])
    return found & (subproblem.f < np.inf)
