"""A point whose gradient is nearer to zero, by one Newton step with conjugate gradients.

A descent stops when the objective no longer changes, with half of the gradient's digits still to be
gained. A tangent plane loses in proportion to the gradient, so it needs them all.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.runtime.derivatives import hessian_product
from ccpa_dsl.solvers.subproblem import Subproblem

_MOST_ITERATIONS = 200
_REDUCTION = 1e-6
"""Of the gradient's norm, at which the iterations end."""
_AT_BOUND = 1e-6
"""As a share of the point's size: an interior-point method ends nearer than this."""
_PRODUCT_COST = 6
"""The time of a Hessian product, in values of the objective."""


@np.errstate(all="ignore")
def newton_point(subproblem: Subproblem, rows: Ints) -> Floats:
    """(B, k), from the best points of unconstrained groups. Variables at a bound stay there.

    The point is offered. Where it is worse by more than the tolerance, the best point is returned.
    """
    evaluator, x = subproblem.evaluator(rows), subproblem.x[rows, None]
    kernel, no_multipliers = subproblem.kernel, x[..., :0]
    times_hessian = hessian_product(kernel).take(rows)
    room = np.minimum(x - evaluator.lower[:, None], evaluator.upper[:, None] - x)
    free = room > _AT_BOUND * abs(x).mean(2, keepdims=True)
    residual = direction = -evaluator.gradient(x)[1] * free
    step, size = np.zeros_like(x), np.vecdot(residual, residual)[..., None]
    enough = _REDUCTION**2 * size
    for _ in range(min(_MOST_ITERATIONS, 2 * kernel.width)):
        if not (size > enough).any():
            break
        subproblem.effort.charge(0, _PRODUCT_COST * kernel.seconds(len(rows)))
        product = finite(times_hessian(x, no_multipliers, direction)) * free
        length = finite(size / np.vecdot(direction, product)[..., None]).clip(0) * (size > enough)
        step, residual = step + length * direction, residual - length * product
        last, size = size, np.vecdot(residual, residual)[..., None] * (length > 0)
        direction = residual + finite(size / last) * direction
    moved = evaluator.clip(x + finite(step))
    harmless = evaluator.propose(moved) <= (subproblem.f + subproblem.tolerance)[rows, None]
    return np.where(harmless, moved[:, 0], x[:, 0])
