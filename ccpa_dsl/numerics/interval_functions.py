"""Interval versions of the elementary functions, on the terms of `interval`.

Ends are computed by NumPy, and then moved outward by more than its error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from math import inf, nextafter, pi

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import ENTIRE, EPSILON, LARGEST, Interval, between, select

Limits = tuple[float, float]
REALS: Limits = (-inf, inf)
ONE = between(1, 1)
PI = between(pi, nextafter(pi, inf))
PI_ABOVE = nextafter(pi, inf)


@dataclass(frozen=True)
class Accuracy:
    """A computed value y is within `relative * |y| + absolute` of the true one."""

    relative: float
    absolute: float = 1e-305
    """The default covers any result that is subnormal or flushed to zero."""


LIBRARY = Accuracy(8 * EPSILON)
"""NumPy's least accurate vector loops (Intel's SVML) allow 4 units in the last place."""

_LARGEST_MULTIPLIED = 32
"""Whole powers up to this are taken by multiplying, which is far quicker than `pow`."""


@np.errstate(all="ignore")
def widen(
    y: Interval,
    accuracy: Accuracy = LIBRARY,
    image: Limits = REALS,
    rounded: tuple[Bools | bool, Bools | bool] = (True, True),
) -> Interval:
    """Computed ends, moved outward where `rounded`, and kept in the image. NaN means unknown."""
    low, high = np.minimum(y.low, LARGEST), np.maximum(y.high, -LARGEST)
    below = (np.abs(low) * accuracy.relative + accuracy.absolute) * rounded[0]
    above = (np.abs(high) * accuracy.relative + accuracy.absolute) * rounded[1]
    return Interval(np.fmax(low - below, image[0]), np.fmin(high + above, image[1]))


@dataclass(frozen=True)
class Monotone:
    """The interval version of a function that rises, or falls, over its whole domain."""

    function: Callable[[Floats], Floats]
    rising: bool = True
    domain: Limits = REALS
    image: Limits = REALS
    exact_at: tuple[float, ...] = ()
    """Arguments at which the computed value has no error."""
    accuracy: Accuracy = LIBRARY

    def __call__(self, x: Interval) -> Interval:
        if self.domain != REALS:
            x = iv.clip(x, *self.domain)
        first, last = x if self.rising else x[::-1]
        y = Interval(self.function(first), self.function(last))
        return widen(y, self.accuracy, self.image, (self._rounds(first), self._rounds(last)))

    def _rounds(self, x: Floats) -> Bools | bool:
        return reduce(np.logical_and, [x != at for at in self.exact_at] or [True])


def _ordered(*values: Floats) -> Interval:
    return Interval(reduce(np.minimum, values), reduce(np.maximum, values))


def _wave(function: np.ufunc, peak: float, x: Interval) -> Interval:
    """A sine wave with a maximum at `peak` turns."""
    first, last = function(x.low), function(x.high)
    # Counted in turns, the ends have three roundings; then a phase is taken off.
    start, stop = x.low / (2 * pi), x.high / (2 * pi)
    doubt = (np.maximum(-start, stop) + 1) * (4 * EPSILON)
    start, stop = start - doubt - peak, stop + doubt - peak
    wide = x.low < x.high
    top = wide & (np.floor(stop) >= start)
    bottom = wide & (np.floor(stop - 0.5) >= start - 0.5)
    low, high = np.minimum(first, last), np.maximum(first, last)
    low, high = widen(Interval(low, high), image=(-1, 1), rounded=(low != 0, high != 0))
    return Interval(np.where(bottom, -1.0, low), np.where(top, 1.0, high))


def sin(x: Interval) -> Interval:
    return _wave(np.sin, 0.25, x)


def cos(x: Interval) -> Interval:
    return _wave(np.cos, 0.0, x)


def tan(x: Interval) -> Interval:
    return select(cos(x).sign != 0, Monotone(np.tan, exact_at=(0,))(x), ENTIRE)


def cot(x: Interval) -> Interval:
    falling = Monotone(lambda a: 1 / np.tan(a), rising=False)
    return select(sin(x).sign != 0, falling(x), iv.div(cos(x), sin(x)))


def reciprocal(x: Interval) -> Interval:
    return iv.div(ONE, x)


def of_reciprocal(outer: Callable[[Interval], Interval]) -> Callable[[Interval], Interval]:
    """`outer(1 / x)`, which at 0 may take its limit from either side."""
    return lambda x: outer(select(x.sign != 0, reciprocal(x), ENTIRE))


def cosh(x: Interval) -> Interval:
    return Monotone(np.cosh, image=(1, inf), exact_at=(0,))(iv.absolute(x))


def logaddexp(a: Interval, b: Interval) -> Interval:
    y = Interval(np.logaddexp(a.low, b.low), np.logaddexp(a.high, b.high))
    return widen(y, Accuracy(LIBRARY.relative, LIBRARY.relative))  # Its two terms may cancel.


def power(x: Interval, exponent: Interval) -> Interval:
    """`x` to a constant power."""
    c = exponent.low
    even, odd = c % 2 == 0, c % 2 == 1
    base = iv.absolute(x) if even.all() else iv.with_inward_zeros(x)
    if not (even.all() or odd.all()):
        positive = Interval(np.abs(np.maximum(x.low, 0)), np.abs(np.maximum(x.high, 0)))
        base = select(even, iv.absolute(x), select(odd, base, positive))
    first, last = _end_power(base.low, c), _end_power(base.high, c)
    if (c > 0).all():
        return Interval(first.low, last.high)
    return select(odd & (c < 0) & (x.low < 0) & (x.high > 0), ENTIRE, iv.hull(first, last))


def _end_power(x: Floats, c: Floats) -> Interval:
    size = np.abs(x)
    if c.size == 1 and c.item() in range(1, _LARGEST_MULTIPLIED + 1):
        y = size
        for digit in bin(int(c.item()))[3:]:
            y = y * y * size if digit == "1" else y * y
        accuracy = Accuracy((c.item() + 1) * EPSILON)
        rounded = (size != np.rint(size)) | (y >= 2.0**53)
    else:
        y, accuracy = size**c, LIBRARY
        rounded = (y == inf) | (size != 0) & (size != 1) & (c != 0)
    found = widen(Interval(y, y), accuracy, (0, inf), (rounded, rounded))
    negative = np.signbit(x)
    return select(negative, iv.neg(found), found) if negative.any() else found


def general_power(a: Interval, b: Interval) -> Interval:
    """A negative base has a value only at a whole exponent, whose parity sets the sign."""
    whole = np.ceil(b.low)
    single, negative = whole == np.floor(b.high), a.high < 0
    b = select(single & negative, Interval(whole, whole), b)
    y = _ordered(*(np.abs(p) ** q for p in iv.absolute(a) for q in b))
    low, high = widen(y, image=(0, inf))
    even, odd = single & (whole % 2 == 0), single & (whole % 2 == 1)
    return Interval(np.where((a.low < 0) & ~even, -high, low), np.where(negative & odd, -low, high))


def avoids_cut(a: Interval, b: Interval) -> Bools:
    """Where `atan2(a, b)` is continuous."""
    return (a.sign != 0) | (b.low > 0)


def atan2(a: Interval, b: Interval) -> Interval:
    y = _ordered(*(np.arctan2(p, q) for p in a for q in b))
    whole = between(-PI_ABOVE, PI_ABOVE)
    return select(avoids_cut(a, b), widen(y, image=(-PI_ABOVE, PI_ABOVE)), whole)


def at_ends(function: Callable[..., Floats]) -> Callable[..., Interval]:
    """The interval version of a function that is exact, and never falls in any argument."""

    def rule(*args: Interval) -> Interval:
        lows, highs = zip(*args, strict=True)
        return Interval(function(*lows), function(*highs))

    return rule


def quotient(a: Interval, b: Interval) -> Interval:
    """`floor(a / b)`."""
    return at_ends(np.floor)(iv.div(a, b))


def mod(a: Interval, b: Interval) -> Interval:
    remainder = iv.sub(a, iv.mul(quotient(a, b), b))
    return iv.clip(remainder, np.minimum(b.low, 0), np.maximum(b.high, 0))


def truth(surely: Bools, possibly: Bools) -> Interval:
    return Interval(np.asarray(surely, float), np.asarray(possibly, float))


def less(a: Interval, b: Interval) -> Interval:
    return truth(a.high < b.low, a.low < b.high)


def at_most(a: Interval, b: Interval) -> Interval:
    return truth(a.high <= b.low, a.low <= b.high)


def equal(a: Interval, b: Interval) -> Interval:
    return both(at_most(a, b), at_most(b, a))


def is_true(x: Interval) -> Interval:
    return truth(x.sign != 0, (x.low != 0) | (x.high != 0))


def is_false(x: Interval) -> Interval:
    surely, possibly = is_true(x)
    return Interval(1 - possibly, 1 - surely)


def both(a: Interval, b: Interval) -> Interval:
    return at_ends(np.minimum)(is_true(a), is_true(b))


def either(a: Interval, b: Interval) -> Interval:
    return at_ends(np.maximum)(is_true(a), is_true(b))


def where(condition: Interval, a: Interval, b: Interval) -> Interval:
    surely, possibly = is_true(condition)
    return select(surely > 0, a, select(possibly > 0, iv.hull(a, b), b))
