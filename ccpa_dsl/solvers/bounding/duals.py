"""Multipliers for a box, from the dual of the linear programme at its centre.

With a slack s for each constraint, f(x) + y'(c(x) - s) equals f(x) wherever x is feasible, for any
y. Linearised on a box with radii r, and slacks with midpoints m and radii q, its least value is

    f + y'(c - m) - q'|y| - r'|g + J'y|.

Iteratively reweighted least squares maximises this roughly. Nothing here has to be accurate: any
multipliers give a valid bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.numerics.sparse import SparseBatch
from ccpa_dsl.runtime.derivatives import jacobian as jacobian_of
from ccpa_dsl.solvers.subproblem import Subproblem

_ITERATIONS = 10
_MOST_CONSTRAINTS = 40
"""With more, the dense algebra for one box costs more than the boxes that it saves."""
_SMALLEST_RESIDUAL = 1e-9
"""As a share of the largest: it limits the weights, and so the condition of the systems."""
_RIDGE = 1e-12


class Linearisation(NamedTuple):
    """g (B, k), J (B, c, k) and c (B, c), in plain floating point."""

    gradient: Floats
    jacobian: Floats
    values: Floats


def linearise(subproblem: Subproblem, groups: Ints, x: Floats) -> Linearisation | None:
    """At the points (B, k), unless there are too many constraints. It pays for the multipliers."""
    kernel, points = subproblem.kernel, x[:, None]
    assert kernel.constraints is not None and kernel.gradient is not None
    count, width = kernel.constraints.count, kernel.width
    if count > _MOST_CONSTRAINTS:
        return None
    each = _ITERATIONS * (300 + count * (count + 8) * (count + width) / 4) + 8 * kernel.cost
    subproblem.effort.note(seconds(calls=35 * _ITERATIONS, elements=len(x) * each))
    sparse = jacobian_of(kernel).take(groups)
    matrix = SparseBatch(sparse.pattern, sparse.values(points)[:, 0]).dense
    gradient = np.broadcast_to(kernel.gradient.take(groups)(points)[1][:, 0], x.shape)
    return Linearisation(gradient, matrix, kernel.constraints.values.take(groups)(points)[:, 0])


@np.errstate(all="ignore")
def box_multipliers(linear: Linearisation, radii: Floats, slacks: Interval) -> Floats:
    """y (B, c), given the radii (B, k) and the slacks' ranges (B, c)."""
    gradient, jacobian, values = linear
    count = values.shape[1]
    usable = np.isfinite(slacks.high - slacks.low) & np.isfinite(values + jacobian.sum(2))
    spread = np.where(usable, 0.5 * (slacks.high - slacks.low), 1.0)
    rows = np.where(usable[..., None], finite(jacobian * radii[:, None]), 0.0)
    offsets = np.where(usable, values - 0.5 * (slacks.low + slacks.high), 0.0)
    sizes = np.maximum(abs(rows).sum(2) + spread, abs(offsets)) + 1e-300
    rows, spread, offsets = finite(rows / sizes[..., None]), spread / sizes, offsets / sizes
    slopes = finite(gradient * radii)
    scale = abs(slopes).max(1, keepdims=True) + 1e-300
    slopes = slopes / scale
    residuals, slack_residuals = np.ones_like(slopes), np.ones_like(spread)
    index, y = np.arange(count), np.zeros_like(spread)
    for _ in range(_ITERATIONS):
        weighted = rows / residuals[:, None]
        matrix = weighted @ rows.swapaxes(1, 2)
        diagonal = matrix[:, index, index] + spread**2 / slack_residuals
        matrix[:, index, index] = finite(diagonal) * (1 + _RIDGE) + _RIDGE
        right = finite(offsets - np.einsum("bck,bk->bc", weighted, slopes))
        y = finite(np.linalg.solve(matrix, right[..., None])[..., 0])
        residuals, slack_residuals = abs(slopes + np.einsum("bck,bc->bk", rows, y)), abs(y) * spread
        least = _SMALLEST_RESIDUAL * np.maximum(residuals.max(1, keepdims=True), 1.0)
        residuals, slack_residuals = residuals + least, slack_residuals + least
    return finite(np.where(usable, y * scale / sizes, 0.0))
