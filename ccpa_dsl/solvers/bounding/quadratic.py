"""Proved lower bounds of linear and quadratic forms over boxes.

Throughout, a step d lies in `steps`, an interval that holds 0 and may be infinite. For any point p
and any number `least` below the eigenvalues of A, the form q(d) = g'd + d'Ad/2 satisfies

    q(d) >= q(p) + (g + Ap)'(d - p) + least |d - p|^2 / 2,

and the right side can be minimised one variable at a time. The choice of p affects only how tight
the bound is. Computed eigenvalues are taken to be within a few roundings of the matrix's norm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics.interval import EPSILON, Interval, down, point, sub, up
from ccpa_dsl.numerics.interval_sums import total

_EIGENVALUE_ERROR = 8 * EPSILON
"""For each row of a symmetric matrix, as a share of its Frobenius norm."""
_REGULARISATION = 1e-13
"""Added to the eigenvalues, as a share of the norm, so that a Newton step exists."""
_EXPONENTS = 200
"""The most that a scale may have, so that scaling does not overflow."""
_ON_FACE = 1e-4
"""A variable this near to its downhill face, once scaled, is put on it for the Newton step."""
_SWEEPS = 2
"""Of coordinate descent, which mend a Newton step that the box has cut short."""


@np.errstate(all="ignore")
def separable_minimum(slopes: Interval, least: Floats | float, steps: Interval) -> Floats:
    """A lower bound (B,) of the sum over the last axis of `slopes * d + least * d^2 / 2`."""
    terms = np.minimum(
        _one_sided(slopes.low, least, steps.high), _one_sided(-slopes.high, least, -steps.low)
    )
    return down(terms.sum(-1) * (1 + (terms.shape[-1] + 8) * EPSILON))


def _one_sided(slope: Floats, least: Floats | float, reach: Floats) -> Floats:
    """The least `slope * d + least * d^2 / 2` for d from 0 to `reach`, within a few roundings."""
    if np.ndim(least) == 0 and least == 0:
        return np.where((slope >= 0) | (reach == 0), 0.0, slope * reach)
    step = np.where(least > 0, np.clip(-slope / least, 0.0, reach), reach)
    return np.where(step == 0, 0.0, np.minimum(_value_at(slope, least, step), 0.0))


def _value_at(slope: Floats, least: Floats | float, step: Floats) -> Floats:
    """`slope * step + least * step^2 / 2`, or a little less, but for one last rounding."""
    curving = np.where(least == 0, 0.0, 0.5 * least * step)
    mean_slope = slope + curving - 4 * EPSILON * (abs(slope) + abs(curving))
    return np.where(mean_slope == 0, 0.0, np.fmax(mean_slope * step, -np.inf))


class Minorant(NamedTuple):
    """`constant + slopes'e + least |e|^2 / 2`, which lies below a form. It has a row for each box.

    The scaled steps e, which lie in `steps`, are taken from the unscaled step `origin`.
    """

    constant: Floats
    slopes: Interval
    least: Floats
    """(B, 1)."""
    steps: Interval
    origin: Floats

    def minimum(self) -> Floats:
        return down(self.constant + separable_minimum(self.slopes, self.least, self.steps))

    @np.errstate(all="ignore")
    def on_faces(self, lower: Bools, upper: Bools) -> Floats:
        """A lower bound (B,) on the faces that the masks (B, k) mark. They must be finite."""
        sides = (
            (upper, self.slopes.low, self.steps.high),
            (lower, -self.slopes.high, -self.steps.low),
        )
        rise = np.inf
        for mask, slope, reach in sides:
            near = reach * (1 - 8 * EPSILON)  # `steps` was rounded outward.
            ends = np.minimum(*(_value_at(slope, self.least, step) for step in (near, reach)))
            rise = np.minimum(rise, np.where(mask, ends - 8 * EPSILON * abs(ends), np.inf).min(1))
        return down(self.minimum() + rise)


@np.errstate(all="ignore")
def minorant(slopes: Interval, hessian: Interval, steps: Interval) -> Minorant:
    """Below g'd + d'Hd/2 for all of `slopes` (B, k) and `hessian` (B, k, k), near its minimum."""
    free = steps.high > steps.low
    scale = _scales(hessian, steps)
    matrix = _underestimate(hessian, scale, free)
    low, high = (np.where(free, end * scale, 0.0) for end in slopes)
    usable = np.isfinite(matrix.sum((1, 2)) + (high - low).sum(1))
    matrix[~usable], low[~usable], high[~usable] = 0.0, 0.0, 0.0
    box = Interval(steps.low / scale, steps.high / scale)
    norm, width = np.sqrt((matrix**2).sum((1, 2))), matrix.shape[1]
    usable &= (norm < np.inf) & (norm > 0)
    matrix[~usable], norm[~usable] = np.eye(width), 1.0
    eigenvalue = matrix[:, 0, 0] if width == 1 else np.linalg.eigvalsh(matrix)[:, 0]
    least = eigenvalue - _EIGENVALUE_ERROR * width * norm
    shift = np.maximum(-least, 0.0) + _REGULARISATION * norm
    p = _descend(matrix + shift[:, None, None] * np.eye(width), 0.5 * (low + high), box)
    product = np.einsum("bij,bj->bi", matrix, p)
    sizes = np.einsum("bij,bj->bi", abs(matrix), abs(p)) + np.maximum(abs(low), abs(high))
    error = (width + 4) * EPSILON * sizes
    at_p = (np.where(p > 0, low, high) + 0.5 * product) * p - error * abs(p)
    residual = Interval(low + product - error, high + product + error)
    constant = np.where(usable, total(point(at_p)).low, -np.inf)
    return Minorant(constant, residual, least[:, None], sub(box, point(p)), p * scale)


def power_of_two(sizes: Floats) -> Floats:
    """Near `sizes`. Scaling by it is exact."""
    return np.ldexp(1.0, np.clip(np.frexp(sizes)[1], -_EXPONENTS, _EXPONENTS))


def _scales(hessian: Interval, steps: Interval) -> Floats:
    """The widths or, in an infinite box, what makes the diagonal about 1."""
    widths, diagonal = steps.high - steps.low, np.einsum("bii->bi", hessian.low)
    sizes = np.where(np.isfinite(widths).all(1, keepdims=True), widths, abs(diagonal) ** -0.5)
    return power_of_two(sizes)


def _underestimate(hessian: Interval, scale: Floats, free: Bools) -> Floats:
    """One scaled matrix whose form is below those of all the symmetric matrices in `hessian`.

    An entry that may be off by r changes the form by at most r (d_i^2 + d_j^2) / 2.
    """
    width = scale.shape[1]
    factors, pairs = scale[:, :, None] * scale[:, None], free[:, :, None] & free[:, None]
    low = np.where(pairs, np.maximum(hessian.low, hessian.low.swapaxes(1, 2)) * factors, 0.0)
    high = np.where(pairs, np.minimum(hessian.high, hessian.high.swapaxes(1, 2)) * factors, 0.0)
    index = np.arange(width)
    high[:, index, index] = low[:, index, index]
    matrix = 0.5 * (low + high)
    radii = up(np.maximum(high - matrix, matrix - low).sum(2) * (1 + width * EPSILON))
    diagonal = down(matrix[:, index, index] - radii)
    # A fixed variable must not supply the least eigenvalue.
    matrix[:, index, index] = np.where(free, diagonal, abs(diagonal).max(1, keepdims=True))
    return matrix


def _descend(matrix: Floats, slopes: Floats, box: Interval) -> Floats:
    """Roughly the minimiser over `box` of a form whose matrix is positive definite."""
    if matrix.shape[1] == 1:
        return np.clip(np.nan_to_num(-slopes / matrix[:, 0]), *box)
    downhill = np.where(slopes > 0, box.low, box.high)
    free = abs(downhill) > _ON_FACE
    p = np.where(free, 0.0, downhill)
    reduced = np.where(free[:, :, None] & free[:, None], matrix, np.eye(matrix.shape[1]))
    right = -(slopes + np.einsum("bij,bj->bi", matrix, p)) * free
    p = np.clip(p + np.nan_to_num(np.linalg.solve(reduced, right[..., None])[..., 0]), *box)
    for _ in range(_SWEEPS):
        for i in range(matrix.shape[1]):
            change = (slopes[:, i] + np.vecdot(matrix[:, i], p)) / matrix[:, i, i]
            p[:, i] = np.fmin(np.fmax(p[:, i] - change, box.low[:, i]), box.high[:, i])
    return np.where(np.isfinite(p), p, 0.0)
