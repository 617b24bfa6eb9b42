"""From a range for a result, a range for one argument. A missing rule is weak, but sound."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf
from types import ModuleType

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, starts_of
from ccpa_dsl.ir.ops import OPS, Op
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics import interval_functions as fn
from ccpa_dsl.numerics.interval import ENTIRE, Interval, select
from ccpa_dsl.numerics.interval_sums import segment_sums

_INVERSES: dict[str, Callable[[Interval], Interval]] = {
    **{
        name: OPS[inverse].enclose
        for pair in ("exp log", "expm1 log1p", "sinh asinh", "tanh atanh")
        for name, inverse in (pair.split(), pair.split()[::-1])
    },
    "neg": iv.neg,
    "sqrt": iv.square,
    "norm": iv.square,
    "log2": lambda y: fn.general_power(iv.between(2, 2), y),
    "log10": lambda y: fn.general_power(iv.between(10, 10), y),
    "asin": fn.sin,
    "acos": fn.cos,
    "atan": fn.tan,
    "acosh": fn.cosh,
    "softplus": lambda y: Interval(ENTIRE.low, y.high),
    "floor": lambda y: iv.add(y, iv.between(0, 1)),
    "ceil": lambda y: iv.add(y, iv.between(-1, 0)),
}
_MAGNITUDES: dict[str, Callable[[Interval], Interval]] = {
    "abs": lambda y: y,
    "square": OPS["sqrt"].enclose,
    "cosh": OPS["acosh"].enclose,
}
"""For even functions, the range of the argument's magnitude."""


def preimage(op: Op, place: int, y: Interval, args: Sequence[Interval], m: ModuleType) -> Interval:
    """`m` is the module whose arithmetic is to be used. The result may be empty."""
    x, other = args[place], args[place - 1]
    match op.name, place:
        case ("add", _):
            return m.sub(y, other)
        case ("sub", _):
            return m.sub(other, y) if place else m.add(y, other)
        case ("mul" | "scale", _):
            return factor(y, other, m)
        case ("div" | "over", 1):
            return factor(other, y, m)
        case ("div" | "shrink", 0):  # A quotient by 0 can still lead to a finite value.
            return select((other.low == 0) & (other.high == 0), ENTIRE, m.mul(y, other))
        case ("power", 0):
            return _base(x, y, other)
        case ("exponential", 1):
            log = OPS["log"].enclose
            return select(other.low > 0, factor(log(y), log(other), m), ENTIRE)
        case ("max", _):
            return Interval(np.where(other.high < y.low, y.low, -inf), y.high)
        case ("min", _):
            return Interval(y.low, np.where(other.low > y.high, y.high, inf))
        case ("logaddexp", _):
            return Interval(ENTIRE.low, y.high)
        case name, 0 if name in _MAGNITUDES:
            size = _MAGNITUDES[name](y)
            return _either(x, size, True, iv.neg(size), True)
        case name, 0 if name in _INVERSES:
            return iv.intersect(_INVERSES[name](y), iv.between(*op.domain))
    return ENTIRE


def factor(product: Interval, other: Interval, m: ModuleType) -> Interval:
    """The numbers that give `product` when multiplied by `other`."""
    found = m.div(product, other)
    vanishes = (other.low <= 0) & (other.high >= 0) & (product.low <= 0) & (product.high >= 0)
    return select(vanishes, ENTIRE, found) if vanishes.any() else found


def summands(total: Interval, x: Interval, lengths: Ints, m: ModuleType) -> Interval:
    """For each member of consecutive segments, their `total` less all the other members."""
    segment = np.repeat(np.arange(len(lengths)), lengths)
    low, high = (np.where(np.isinf(end), 0.0, end) for end in x)
    sums = segment_sums(Interval(low, high), lengths, exact=m is iv)
    others = m.sub(Interval(sums.low[:, segment], sums.high[:, segment]), Interval(high, low))

    def another_is_infinite(end: Floats) -> Bools:
        infinite = np.isinf(end) * 1
        return np.add.reduceat(infinite, starts_of(lengths), 1)[:, segment] > infinite

    others = Interval(
        np.where(another_is_infinite(x.low), -inf, others.low),
        np.where(another_is_infinite(x.high), inf, others.high),
    )
    return m.sub(total, others)


def _base(x: Interval, y: Interval, exponent: Interval) -> Interval:
    def root(size: Interval) -> Interval:
        return fn.general_power(iv.clip(size, 0, inf), fn.reciprocal(exponent))

    even, odd = exponent.low % 2 == 0, exponent.low % 2 == 1
    mirrored = iv.neg(root(select(odd, iv.neg(y), y)))
    found = _either(x, root(y), y.high >= 0, mirrored, even | odd & (y.low <= 0))
    return select(exponent.low == 0, ENTIRE, found)


def _either(
    x: Interval, a: Interval, has_a: Bools | bool, b: Interval, has_b: Bools | bool
) -> Interval:
    """The hull of the parts of `x` in two branches, each of which may not exist."""
    parts = [(iv.intersect(x, a), has_a), (iv.intersect(x, b), has_b)]
    empty = iv.between(inf, -inf)
    return iv.hull(*[select(exists & (p.low <= p.high), p, empty) for p, exists in parts])
