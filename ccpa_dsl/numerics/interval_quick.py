"""The arithmetic of `interval`, several times quicker, for inner loops. It is as sound.

Every end but zero moves outward, rounded or not. That is enough unless the processor flags an
overflow, an underflow or an invalid operation, and then the general rule takes over.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics import interval
from ccpa_dsl.numerics.interval import EPSILON, Interval

Rule = Callable[..., Interval]

VERSIONS: dict[Rule, Rule] = {}
"""The quick version of each general rule that has one."""


@np.errstate(all="raise")
def _has_flags() -> bool:
    try:
        np.full(1, 1e-200) * 1e-200
    except FloatingPointError:
        return True
    return False


def _instead_of(general: Rule) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        checked = np.errstate(all="raise")(rule)

        @wraps(rule)
        def attempt(*args: Interval) -> Interval:
            try:
                return checked(*args)
            except FloatingPointError:
                return general(*args)

        return VERSIONS.setdefault(general, attempt if _has_flags() else general)

    return register


def _outward(low: Floats, high: Floats) -> Interval:
    """It overwrites its arguments."""
    below, above = np.abs(low), np.abs(high)
    below *= EPSILON
    above *= EPSILON
    low -= below
    high += above
    return Interval(low, high)


def _over_corners(operation: np.ufunc, a: Interval, b: Interval) -> Interval:
    p, q = operation(a.low, b.low), operation(a.high, b.high)
    low, high = np.minimum(p, q), np.maximum(p, q)
    if a.low is not a.high and b.low is not b.high:
        p, q = operation(a.low, b.high), operation(a.high, b.low)
        low, high = np.minimum(low, np.minimum(p, q)), np.maximum(high, np.maximum(p, q))
    return _outward(low, high)


@_instead_of(interval.add)
def add(a: Interval, b: Interval) -> Interval:
    return _outward(a.low + b.low, a.high + b.high)


@_instead_of(interval.sub)
def sub(a: Interval, b: Interval) -> Interval:
    return _outward(a.low - b.high, a.high - b.low)


@_instead_of(interval.mul)
def mul(a: Interval, b: Interval) -> Interval:
    if a.low is a.high and a.low.size == 1:
        low, high = b if a.low.item() >= 0 else b[::-1]
        return _outward(a.low * low, a.low * high)
    return _over_corners(np.multiply, a, b)


@_instead_of(interval.div)
def div(a: Interval, b: Interval) -> Interval:
    found = _over_corners(np.divide, a, b)
    pole = (b.low <= 0) & (b.high >= 0)
    return interval.select(pole, interval.ENTIRE, found) if pole.any() else found


@_instead_of(interval.square)
def square(x: Interval) -> Interval:
    low, high = interval.absolute(x)
    return Interval(low * low * (1 - 2 * EPSILON), high * high * (1 + 2 * EPSILON))
