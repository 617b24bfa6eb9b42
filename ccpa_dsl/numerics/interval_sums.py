"""Interval sums, products and matrix products along the last axis.

In whatever order n terms are added, and whether or not each is a rounded product, the error is
below n EPSILON times the sum of their magnitudes, but for underflow in the products.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.numerics.interval import EPSILON, SMALLEST, Interval, select

_LARGEST_TERM = 1e290
"""A lower end is cut down to this, so that no sum of lower ends overflows upward."""
_QUANTUM = 2.0**-10
"""Multiples of this add up exactly, until their magnitudes total 2^53 times as much."""
_UNDERFLOW_ABSORBED = 1e-290
"""The allowance for rounding in a sum this large also covers any underflow."""
_LONG_SLICE = 2000
"""Segments with this many terms, in all rows together, are quicker summed one at a time."""
_CHUNK = 1 << 20
"""The most entries of a matrix that are copied at a time."""


def total(x: Interval) -> Interval:
    """The sum over the last axis, which is dropped."""
    return _summed(x, lambda terms: terms.sum(-1), x.low.shape[-1], exact=False)


def segment_sums(x: Interval, lengths: Ints, exact: bool = False) -> Interval:
    """The sum of each consecutive segment. With `exact`, sums of round numbers do not widen."""
    starts = starts_of(lengths)

    def add_up(terms: Floats) -> Floats:
        if terms.size < _LONG_SLICE * len(starts):
            return np.add.reduceat(terms, starts, -1)
        sums = [terms[..., i : i + n].sum(-1) for i, n in zip(starts, lengths, strict=True)]
        return np.stack(sums, -2).swapaxes(-1, -2) if terms.ndim > 1 else np.array(sums)

    return _summed(x, add_up, lengths, exact)


def running_sums(x: Interval, width: int, exact: bool = False) -> Interval:
    """Running sums within consecutive blocks."""

    def scan(terms: Floats) -> Floats:
        return terms.reshape(-1, width).cumsum(1).reshape(terms.shape)

    return _summed(x, scan, width, exact)


@np.errstate(all="ignore")
def _summed(
    x: Interval, add_up: Callable[[Floats], Floats], count: Ints | int, exact: bool
) -> Interval:
    def error(terms: Floats) -> Floats:
        magnitude = add_up(np.abs(terms))
        bound = magnitude * (count * EPSILON)
        if not exact:
            return bound
        remainder = add_up(np.abs(terms - np.rint(terms / _QUANTUM) * _QUANTUM))
        return np.where((remainder == 0) & (magnitude < 2.0**53 * _QUANTUM), 0.0, bound)

    low, high = np.minimum(x.low, _LARGEST_TERM), np.maximum(x.high, -_LARGEST_TERM)
    return Interval(add_up(low) - error(low), add_up(high) + error(high))


def pairwise(
    combine: Callable[[Interval, Interval], Interval], x: Interval, lengths: Ints
) -> Interval:
    """The sum or the product of each consecutive segment, taken in pairs."""
    while (lengths > 1).any():
        left, right, lengths = pairs(lengths)
        a, b = (Interval(x.low[..., at], x.high[..., at]) for at in (left, right))
        x = select(left == right, a, combine(a, b))
    return x


def pairs(lengths: Ints) -> tuple[Ints, Ints, Ints]:
    """Neighbours within each segment, and how many pairs it has. An odd one pairs with itself."""
    ends = np.repeat(np.cumsum(lengths), lengths)
    place = np.arange(len(ends)) - ends + np.repeat(lengths, lengths)
    left = np.flatnonzero(place % 2 == 0)
    return left, np.minimum(left + 1, ends[left] - 1), (lengths + 1) // 2


@np.errstate(all="ignore")
def matmul(matrix: Floats, x: Interval) -> Interval:
    """Matrices (..., r, c) times vectors (..., c), giving (..., r). Leading axes broadcast."""
    height = matrix.shape[-2]
    step = max(1, _CHUNK * height // matrix.size)
    lows, highs = [], []
    for start in range(0, height, step):
        rows = matrix[..., start : start + step, :]
        sizes = np.concatenate([np.maximum(rows, 0), np.maximum(-rows, 0)], -1)
        lows.append(_least(sizes, np.concatenate([x.low, -x.high], -1)))
        highs.append(-_least(sizes, np.concatenate([-x.high, x.low], -1)))
    return Interval(np.concatenate(lows, -1), np.concatenate(highs, -1))


def _least(matrix: Floats, vectors: Floats) -> Floats:
    """A lower bound of a non-negative matrix times vectors, whose entries may be -inf."""

    def times(v: Floats) -> Floats:
        if matrix.size == matrix.shape[-2] * matrix.shape[-1] and v.ndim >= matrix.ndim - 1:
            flat = v.reshape(-1, v.shape[-1]) @ matrix.reshape(matrix.shape[-2:]).T
            return flat.reshape(*v.shape[:-1], -1)
        return (matrix @ v[..., None])[..., 0]

    count, infinite = matrix.shape[-1], np.isinf(vectors)
    unbounded = infinite.any()
    if unbounded:
        vectors = np.where(infinite, 0.0, vectors)
    magnitude = times(np.abs(vectors))
    low = times(vectors) - magnitude * (count * EPSILON)
    if not magnitude.min() > _UNDERFLOW_ABSORBED:
        low -= count * SMALLEST * (times((vectors != 0).astype(float)) > 0)
        low = np.where(times((vectors < 0).astype(float)) > 0, low, np.maximum(low, 0))
    if unbounded:
        low = np.where(times(infinite * 1.0) > 0, -np.inf, low)
    return np.fmax(low, -np.inf)
