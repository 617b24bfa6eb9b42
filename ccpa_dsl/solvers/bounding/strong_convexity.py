"""A quadratic below a convex function near a point, from the range of its Hessian there.

A tangent plane loses its slope times the width of the box, which is too much in a wide box and
everything in an infinite one. Curvature limits the loss to the slope squared over the least
eigenvalue. And it need only be proved nearby: a convex function that is no lower on the faces of a
small box than at its centre is no lower anywhere beyond them.

A large Hessian is enclosed by its products with one direction for each colour of its columns.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.colouring import colour_columns
from ccpa_dsl.numerics.interval import EPSILON, Interval
from ccpa_dsl.numerics.sparse import SparsityPattern
from ccpa_dsl.runtime.derivatives import hessian
from ccpa_dsl.solvers.bounding.enclosures import (
    HESSIAN_SWEEPS,
    Enclosure,
    IntervalFunction,
    Lagrangian,
    steps_from,
)
from ccpa_dsl.solvers.bounding.quadratic import Minorant, minorant, power_of_two

_WIDEST_SMALL, _WIDEST_DENSE = 200, 2500
"""Up to the first, a Hessian is taken as dense. Beyond the second, a dense one is not taken."""
_DENSE_SHARE = 0.1
"""Of a matrix's entries, or of a row's."""
_MOST_ENTRIES = 5_000_000
_INVERSE_ITERATIONS = 4
_SHIFTS = 0.5, 0.02
"""The shares of an estimate of the least eigenvalue that are tried as bounds of it."""


@np.errstate(all="ignore")
def curved_bound(
    function: IntervalFunction,
    lagrangian: Lagrangian | None,
    box: Interval,
    x: Floats,
    radii: Floats,
    allowance: float,
) -> tuple[Floats, Floats]:
    """A bound (B,) over `box` from the Hessian within `radii` of `x`, and Newton's point (B, k).

    A dense Hessian is not enclosed if that would take more than `allowance` seconds.
    """
    near = iv.intersect(box, Interval(x - radii, x + radii))
    at_x, steps = function.over(iv.point(x), quick=False), steps_from(x, near)
    below = _minorant(function, lagrangian, near, at_x.gradient(lagrangian), steps, allowance)
    if below is None:
        return np.full(len(x), -np.inf), x
    enclosed = below.on_faces(near.low > box.low, near.high < box.high) >= 0
    bound = iv.down(at_x.value(lagrangian).low + below.minimum())
    return np.where(enclosed, bound, -np.inf), np.clip(x + below.origin, *box)


def _minorant(
    function: IntervalFunction,
    lagrangian: Lagrangian | None,
    near: Interval,
    slopes: Interval,
    steps: Interval,
    allowance: float,
) -> Minorant | None:
    (count, width), enclosure = slopes.low.shape, function.over(near)
    if width > _WIDEST_SMALL:
        if (compiled := hessian(function.kernel, _MOST_ENTRIES)) is None:
            return None
        pattern = compiled.pattern
        if 2 * len(pattern.rows) < _DENSE_SHARE * width**2:
            entries = _entries(enclosure, lagrangian, pattern.rows, pattern.columns, width)
            return entries and _sparse_minorant(function, pattern, entries, slopes, steps)
    if width > _WIDEST_DENSE or function.seconds(HESSIAN_SWEEPS, width) > allowance:
        return None
    matrix = enclosure.hessian_times(np.eye(width), lagrangian)
    function.effort.charge(0, seconds(40 * width, 60 * count * width**2, 8 * count * width**3))
    return minorant(slopes, matrix, steps)


def _entries(
    enclosure: Enclosure, lagrangian: Lagrangian | None, rows: Ints, columns: Ints, width: int
) -> Interval | None:
    """(B, e): the ranges of the entries of a lower triangle. A dense column has its own colour."""
    from scipy import sparse

    dense = np.bincount(np.concatenate([rows, columns]), minlength=width) > _DENSE_SHARE * width
    plain = ~dense[rows] & ~dense[columns]
    pattern = sparse.csr_array(
        (np.ones(plain.sum()), (rows[plain], columns[plain])), (width, width)
    )
    pattern = (pattern + pattern.T + sparse.eye_array(width)).tocsr().sorted_indices()
    if (colours := colour_columns(pattern)) is None:
        return None
    colours = np.where(dense, colours.max() + np.cumsum(dense), colours)
    directions = 1.0 * (colours == np.arange(colours.max() + 1)[:, None])
    products = enclosure.hessian_times(directions, lagrangian)
    along, at = np.where(dense[rows], rows, columns), np.where(dense[rows], columns, rows)
    return Interval(*(end[:, colours[along], at] for end in products))


def _sparse_minorant(
    function: IntervalFunction,
    lower: SparsityPattern,
    entries: Interval,
    slopes: Interval,
    steps: Interval,
) -> Minorant:
    """As `minorant`, about the step 0, scaled to a diagonal near 1."""
    from scipy import sparse

    count, width = slopes.low.shape
    rows, columns, free = lower.rows, lower.columns, steps.high > steps.low
    scale, least = np.ones((count, width)), np.full((count, 1), -np.inf)
    for b in range(count):
        function.effort.charge(0, seconds(calls=500, steps=30 * len(rows)))
        on = rows == columns
        diagonal = np.bincount(rows[on], entries.low[b, on], width)
        scale[b] = power_of_two(np.power(abs(diagonal), -0.5))
        off = ~on & free[b, rows] & free[b, columns]
        i, j = rows[off], columns[off]
        low, high = (end[b, off] * scale[b, i] * scale[b, j] for end in entries)
        middle = 0.5 * (low + high)
        radius = np.tile(np.maximum(high - middle, middle - low), 2)
        radii = np.bincount(np.concatenate([i, j]), radius, width) * (1 + (width + 2) * EPSILON)
        diagonal = np.where(free[b], iv.down(diagonal * scale[b] ** 2 - radii), 1.0)
        triangle = sparse.csc_array((middle, (i, j)), (width, width))
        if np.isfinite(diagonal.sum() + middle.sum()) and diagonal.min() > 0:
            least[b] = _least_eigenvalue(triangle + triangle.T + sparse.diags_array(diagonal))
    scaled = iv.select(free, iv.mul(slopes, iv.point(scale)), iv.point(0.0))
    box = Interval(steps.low / scale, steps.high / scale)
    constant = np.where(least[:, 0] > 0, 0.0, -np.inf)
    return Minorant(constant, scaled, np.maximum(least, 0.0), box, np.zeros((count, width)))


def _least_eigenvalue(matrix: Any) -> float:
    """A lower bound for a sparse symmetric matrix: by Gershgorin's discs, or else by a factor.

    If the matrix less a shift is L D L' + E with D positive, the shift less the norm of E is one.
    """
    from scipy import sparse

    size = matrix.shape[0]
    rounding = (size + 4) * EPSILON
    discs = float((2 * matrix.diagonal() - abs(matrix).sum(1) * (1 + rounding)).min())
    if discs > _SHIFTS[-1] or (factors := _factorise(matrix)) is None:
        return discs * (1 - rounding)
    vector = np.cos(np.arange(size) ** 2.0) + 1.0
    for _ in range(_INVERSE_ITERATIONS):
        vector = factors.solve(vector / np.linalg.norm(vector))
    for share in _SHIFTS:
        shift = share / float(np.linalg.norm(vector))
        shifted = matrix - shift * sparse.eye_array(size)
        factors = _factorise(shifted)
        if factors is not None and (pivots := factors.U.diagonal()).min() > 0:
            lower, order = sparse.csr_array(factors.L), np.argsort(factors.perm_c)
            weighted, shifted = lower * pivots, shifted.tocsr()[order][:, order]
            sizes = abs(weighted) @ (abs(lower).T @ np.ones(size)) + abs(shifted).sum(1)
            errors = abs(shifted - weighted @ lower.T).sum(1) + rounding * sizes
            return shift * (1 - rounding) - float(errors.max()) * (1 + rounding)
    return discs * (1 - rounding)


def _factorise(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # It is singular.
        return None
