"""Separable least squares: the variables that the residuals are linear in need no search.

For any values of the others, one linear solve gives their best values, whatever their scale. This
is the inner step of variable projection (see https://docs.rs/varpro). Here it only improves starts.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.symmetric import DenseSystem
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local.gauss_newton import suits_gauss_newton
from ccpa_dsl.solvers.local.jacobian import jacobian

_WIDEST = 48
_ROUNDING = 1e-11
"""A second difference below this share of the residuals' size is rounding."""
_MATTERS = 1e4
"""A variable must change the residuals by this many roundings: on a plateau all are straight."""
_RIDGE = 1e-10
"""Of the diagonal. It keeps components that are nearly alike from cancelling at a huge size."""
_LEAST_DIAGONAL = 1e-200


def suits_projection(kernel: Kernel) -> bool:
    return kernel.width <= _WIDEST and suits_gauss_newton(kernel)


def linear_variables(evaluator: Evaluator, points: Floats) -> Bools:
    """A set (k,) of variables in which the residuals are affine together, at `points` (B, k).

    This is a trial and no proof, but a wrong answer only gives worse starts.
    """
    kernel = evaluator.kernel
    linear = np.zeros(kernel.width, bool)
    assert kernel.structure.squares is not None
    steps = evaluator.large_step(points) * evaluator.rng.uniform(-1, 1, points.shape)
    moved = evaluator.clip(points + steps)
    for column in range(kernel.width):
        others, linear[column] = np.where(linear, moved, points), True
        end = np.where(linear, moved, points)
        line = np.stack([points, 0.5 * (points + end), end, others], axis=1)
        first, middle, last, without = evaluator.call(
            kernel.structure.squares.residuals, line
        ).swapaxes(0, 1)
        noise = _ROUNDING * (np.abs(first) + np.abs(last)).max(axis=1, keepdims=True)
        matters = (np.abs(last - without) > _MATTERS * noise).any()
        linear[column] = matters and not (np.abs(first - 2 * middle + last) > noise).any()
    return linear


def project(evaluator: Evaluator, x: Floats, linear: Bools) -> Floats:
    """`x` (B, k) with its `linear` variables at their least-squares values, then clipped."""
    squares = evaluator.kernel.structure.squares
    if squares is None or not linear.any():
        return x
    x = evaluator.clip(np.where(linear, 0.0, x))
    residuals = finite(evaluator.call(squares.residuals, x[:, None]))
    basis = jacobian(evaluator, squares.tangents, squares.count, np.eye(len(linear))[linear], x)
    system = DenseSystem(finite(basis @ basis.mT))
    evaluator.effort.charge(0, system.seconds + seconds(calls=30, elements=4 * basis.size))
    right = finite(basis @ residuals.mT)[:, :, 0]
    x[:, linear] -= finite(system.solve(_RIDGE * system.diagonal + _LEAST_DIAGONAL, right))
    return evaluator.clip(x)
