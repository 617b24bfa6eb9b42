"""Interval arithmetic with outward rounding, on arrays that broadcast.

A result holds the exact value at every point of its arguments at which the operation is defined.
Ends may be infinite, but are never NaN, and `low < inf`, `high > -inf`. An end moves only if it
may have been rounded, so whole numbers and zeros stay exact.

It assumes IEEE 754 doubles, rounded to nearest, with gradual underflow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.base.arrays import Bools, Floats, Ints, take

EPSILON = 2.0**-52
"""Twice the largest relative error of one rounding."""
LARGEST = float(np.finfo(float).max)
SMALLEST = 5e-324
SMALLEST_NORMAL = float(np.finfo(float).tiny)


class Interval(NamedTuple):
    """In an expression graph, both are (groups or 1, size or 1)."""

    low: Floats
    high: Floats

    @property
    def sign(self) -> Floats:
        """1 or -1 where the range excludes zero, else 0."""
        return (self.low > 0) * 1.0 - (self.high < 0)

    @property
    def is_point(self) -> Bools:
        return self.low == self.high

    def take(self, index: Ints) -> Interval:
        """Elements of the last axis. An axis of length 1 stands for all, and stays."""
        low = take(self.low, index)
        return Interval(low, low if self.high is self.low else take(self.high, index))


def between(low: float, high: float) -> Interval:
    return Interval(np.full((1, 1), float(low)), np.full((1, 1), float(high)))


ENTIRE = between(-np.inf, np.inf)


def valid(low: Floats, high: Floats) -> Interval:
    """The interval with these ends, where NaN means unknown and an infinity means an overflow."""
    return Interval(
        np.fmax(np.minimum(low, LARGEST), -np.inf), np.fmin(np.maximum(high, -LARGEST), np.inf)
    )


def point(value: ArrayLike) -> Interval:
    x = np.asarray(value, float)
    return Interval(x, x) if np.isfinite(x).all() else valid(x, x)


@np.errstate(all="ignore")
def down(x: Floats) -> Floats:
    """A lower bound of any number that rounds to `x`."""
    x = np.minimum(x, LARGEST)
    return np.fmax(x - (np.abs(x) * EPSILON + SMALLEST), -np.inf)


def up(x: Floats) -> Floats:
    """An upper bound of any number that rounds to `x`."""
    return -down(-x)


def hull(a: Interval, b: Interval) -> Interval:
    return Interval(np.minimum(a.low, b.low), np.maximum(a.high, b.high))


def intersect(a: Interval, b: Interval) -> Interval:
    """It is empty where `low > high`."""
    return Interval(np.maximum(a.low, b.low), np.minimum(a.high, b.high))


def clip(x: Interval, low: Floats | float, high: Floats | float) -> Interval:
    """The part of `x` within the limits, or else the nearer limit."""
    return Interval(*(np.minimum(np.maximum(end, low), high) for end in x))


def select(mask: Bools, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(mask, a.low, b.low), np.where(mask, a.high, b.high))


def neg(x: Interval) -> Interval:
    return Interval(-x.high, -x.low)


def absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high))


@np.errstate(all="ignore")
def add(a: Interval, b: Interval) -> Interval:
    low, high = a.low + b.low, a.high + b.high
    return Interval(
        np.where(_lost(a.low, b.low, low) >= 0, low, np.nextafter(low, -np.inf)),
        np.where(_lost(a.high, b.high, high) <= 0, high, np.nextafter(high, np.inf)),
    )


def sub(a: Interval, b: Interval) -> Interval:
    return add(a, neg(b))


@np.errstate(all="ignore")
def mul(a: Interval, b: Interval) -> Interval:
    p, q = _corners(a, b)
    product, zero = p * q, (p == 0) | (q == 0)
    return _around(np.where(zero, 0.0, product), zero | _is_exact_product(p, q, product))


@np.errstate(all="ignore")
def square(x: Interval) -> Interval:
    ends = np.stack(np.broadcast_arrays(*absolute(x)))[:, None]
    product = ends * ends
    return _around(product, (ends == 0) | _is_exact_product(ends, ends, product))


@np.errstate(all="ignore")
def div(a: Interval, b: Interval) -> Interval:
    p, q = _corners(a, with_inward_zeros(b))
    quotient = p / q
    product = quotient * q
    exact = (p == 0) | np.isinf(q) | (product == p) & _is_exact_product(quotient, q, product)
    # 0 / 0 and inf / inf stand for quotients of any size; the next corner supplies the large ones.
    found = _around(np.where(np.isnan(quotient), 0.0, quotient), exact)
    return select((b.low < 0) & (b.high > 0), ENTIRE, found)


def with_inward_zeros(x: Interval) -> Interval:
    """`x`, with an end at zero signed as its neighbours, so that a pole there has their sign."""
    return Interval(x.low + 0.0, -(0.0 - x.high))


def _lost(a: Floats, b: Floats, total: Floats) -> Floats:
    """The exact sum minus the rounded one, by Knuth's TwoSum. It is NaN after an overflow."""
    share = total - a
    return (a - (total - share)) + (b - share)


def _corners(a: Interval, b: Interval) -> tuple[Floats, Floats]:
    """The ends of both, on two new leading axes that broadcast to all the pairs."""
    rank = max(np.ndim(end) for end in (*a, *b))

    def stacked(x: Interval) -> Floats:
        ends = np.asarray(x.low)[None] if x.low is x.high else np.stack(np.broadcast_arrays(*x))
        return ends.reshape(len(ends), *[1] * (rank + 1 - ends.ndim), *ends.shape[1:])

    return stacked(a)[:, None], stacked(b)[None]


def _is_exact_product(p: Floats, q: Floats, product: Floats) -> Bools:
    """The factors have at most 53 significant bits together, and the product is a normal number."""
    size = np.abs(product)
    short = _last_bit(p) * _last_bit(q) >= 2.0**53
    return short & (size > SMALLEST_NORMAL) & (size < np.inf)


def _last_bit(x: Floats) -> Floats:
    """The value of the lowest set bit of the fraction; 2^53 for a power of two, which adds none."""
    fraction = np.asarray(x, float).view(np.int64) & (2**52 - 1) | 2**53
    return (fraction & -fraction).astype(float)


def _around(corners: Floats, exact: Bools) -> Interval:
    """The hull, over two leading axes, of rounded values and their neighbours of the same sign."""
    bits, rounded = corners.view(np.int64), ~exact
    larger = (bits + (rounded & np.isfinite(corners))).view(float)
    smaller = (bits - (rounded & (corners != 0))).view(float)
    return Interval(
        np.minimum(smaller, larger).min((0, 1)), np.maximum(smaller, larger).max((0, 1))
    )
