"""Tangent planes of a group's whole formulas, and the choice of cuts that are worth keeping."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics.affine import NO_ROWS, AffineMap
from ccpa_dsl.runtime.derivatives import jacobian
from ccpa_dsl.solvers.polyhedral.curves import CurveShape
from ccpa_dsl.solvers.polyhedral.relaxation import Relaxation
from ccpa_dsl.solvers.subproblem import Subproblem

_SAMPLES = 10
"""Points at which a formula must lie above all its tangent planes to look convex."""
_INTERIOR = 1e-12
"""A point is moved inward by this share of the box, since a slope on its edge may be infinite."""
_ROUNDING = 1e-12
"""A plane is moved outward by this share of the numbers that went into it."""
_VIOLATED = 1e-9
"""The least violation of a useful cut, as a share of its terms."""
_NEGLIGIBLE = 1e-8
"""An entry below this share of its row's largest would upset the branch and cut of HiGHS."""


def linearised(subproblem: Subproblem, x: Floats) -> AffineMap:
    """The tangent planes at `x` of the objective and of each constraint of the only group."""
    kernel, evaluator, points = subproblem.kernel, subproblem.evaluator(), x[None, None]
    columns = np.arange(kernel.width)
    value, slopes = np.zeros((1, 1)), np.zeros((1, 1, kernel.width))
    if kernel.gradient is None:
        value += evaluator.objective(points)
    else:
        subproblem.effort.charge(kernel.width, 0.0)
        value, slopes = kernel.gradient(points)
    gradient = np.broadcast_to(slopes, points.shape)[0, 0]
    parts = [AffineMap.of(0 * columns, columns, gradient, value[0])]
    if kernel.constraints is not None:
        sparse = jacobian(kernel)
        values = evaluator.call(kernel.constraints.values, points)[0, 0]
        parts.append(AffineMap(sparse.pattern, sparse.values(points)[0, 0], values))
    planes = AffineMap.stack(parts)
    planes = planes.without_zeros()
    return planes.shifted(-planes.row_sums(planes.values * x[planes.columns]))


def guess_curvature(subproblem: Subproblem, relaxation: Relaxation) -> tuple[Bools, Bools]:
    """The bodies that look convex at sampled points but are not proved so, and likewise concave."""
    compound, width = relaxation.lifted.compound, subproblem.kernel.width
    if relaxation.is_empty or relaxation.slack or not compound.any():
        return compound & False, compound & False
    lower, upper = (end[0, :width] for end in relaxation.box)
    low, high = replace(subproblem.kernel.domain[0], lower=lower, upper=upper).region
    points = low + (high - low) * subproblem.rng.random((_SAMPLES, width)) ** 2
    planes = [linearised(subproblem, x) for x in points]
    heights = np.array([[plane.at(x) for x in points] for plane in planes])
    values = np.diagonal(heights).T
    rise, noise = values - heights, 1e-9 * (np.abs(values) + np.abs(heights))
    usable = compound & (np.isfinite(values).sum(0) > _SAMPLES // 2)
    convex, concave = relaxation.curvature
    return (
        usable & ~(rise < -noise).any((0, 1)) & ~convex,
        usable & ~(rise > noise).any((0, 1)) & ~concave,
    )


def gradient_cuts(
    subproblem: Subproblem, relaxation: Relaxation, x: Floats, convex: Bools, concave: Bools
) -> AffineMap:
    """The cuts at `x` that are valid if the marked bodies are convex, or concave."""
    low, high = relaxation.sides
    high = np.append(0.0, high[1:])
    convex, concave = convex & np.isfinite(high), concave & np.isfinite(low)
    if not (convex | concave).any():
        return NO_ROWS
    lower, upper = (end[0, : subproblem.kernel.width] for end in relaxation.box)
    inward = _INTERIOR * np.minimum(upper - lower, 1 + np.abs(x[: len(lower)]))
    x = np.clip(x[: len(lower)], lower + inward, upper - inward)
    planes, first = linearised(subproblem, x), np.zeros(1, np.intp)
    size = np.abs(planes.offset) + planes.row_sums(np.abs(planes.values * x[planes.columns]))
    planes += AffineMap.of(
        first, first + relaxation.lifted.size, -np.ones(1), np.zeros(len(planes))
    )
    below = planes.times(-1.0).shifted(high + _ROUNDING * size).take(convex)
    cuts = AffineMap.stack([below, planes.shifted(_ROUNDING * size - low).take(concave)])
    return cuts.take(np.isfinite(cuts.offset + cuts.row_sums(cuts.values)))


def valid_cuts(
    subproblem: Subproblem, relaxation: Relaxation, shapes: list[CurveShape], z: Floats
) -> AffineMap:
    """All the cuts at `z` that are proved on the box of the `shapes`."""
    whole = gradient_cuts(subproblem, relaxation, z, *relaxation.curvature)
    return AffineMap.stack([relaxation.tangent_cuts(shapes, z), whole])


def slackness(cuts: AffineMap, z: Floats) -> Floats:
    """Each cut's value at `z`, as a share of its terms: negative where it is violated."""
    size = cuts.row_sums(np.abs(cuts.values * z[cuts.columns])) + np.abs(cuts.offset)
    return cuts.at(z) / np.maximum(size, 1e-3 * cuts.row_maxima(np.abs(cuts.values)) + 1e-300)


def violated(cuts: AffineMap, z: Floats, least: float = _VIOLATED) -> AffineMap:
    return cuts.take(slackness(cuts, z) < -least)


def well_scaled(cuts: AffineMap, lower: Floats, upper: Floats) -> AffineMap:
    """The cuts that say something, with each negligible entry replaced by its largest value."""
    sizes = np.abs(cuts.values)
    small = sizes < _NEGLIGIBLE * cuts.row_maxima(sizes)[cuts.rows]
    most = cuts.term_ranges(lower, upper)[1]
    cuts = cuts.select(~small).shifted(cuts.row_sums(np.where(small, most, 0.0)))
    least = cuts.row_sums(cuts.term_ranges(lower, upper)[0]) + cuts.offset
    return cuts.take(np.isfinite(cuts.offset) & (least < 0))
