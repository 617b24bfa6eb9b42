"""The columns of the table of operations, and the entries that many rows share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval, between
from ccpa_dsl.numerics.interval_functions import REALS, Limits

Partial = Callable[..., Any]
"""(m, result, *arguments) -> one partial derivative, where `m` offers the table's functions."""
Sign = Callable[..., Interval]
"""The ranges of (result, *arguments) -> a range with the signs that some derivative can have."""
Test = Callable[..., Bools | bool]
"""The ranges of (result, *arguments) -> where something is proved."""


@dataclass(frozen=True, eq=False)
class Op:
    """The facts without defaults are those on which proofs rest."""

    name: str
    evaluate: Callable[..., Any]
    """Its meaning, on arrays. Constants are folded by it, and each back end agrees with it."""
    partials: tuple[Partial | None, ...]
    """One an argument; None where the derivative is zero or the argument is constant."""
    enclose: Callable[..., Interval]
    """The ranges of its arguments -> a range that holds every exact value."""
    slopes: tuple[Sign, ...]
    """Its monotonicity: the sign of each partial derivative, where it is continuous."""
    curvature: Sign
    """Where it is continuous: >= 0 if convex in its variable arguments jointly, <= 0 if concave."""
    continuous: Test
    """Where it is defined and continuous over the whole of the ranges."""
    rule: str | None = None
    """The N-Sep rule under which it links its variables, if any."""
    linear: bool = False
    smooth: bool = True
    strict: bool = True
    """With one variable argument, it is strictly monotone wherever its slope keeps one sign."""
    domain: Limits = REALS
    """Limits of its last argument, beyond which it has no value."""
    cost: int = 1
    """How many additions take as long as one element of it."""

    @property
    def arity(self) -> int:
        return len(self.partials)

    @property
    def jumps(self) -> bool:
        return not (self.smooth or self.total)

    @property
    def total(self) -> bool:
        """It is defined and continuous for all arguments."""
        return self.continuous is everywhere


class Cap(float):
    """A limit in a partial derivative that only keeps it finite. Proofs leave it out."""


def _always(low: float, high: float) -> Sign:
    signs = between(low, high)
    return lambda *_: signs


POSITIVE, NEGATIVE, ZERO, UNKNOWN = _always(1, 1), _always(-1, -1), _always(0, 0), _always(-1, 1)


def as_first(y: Interval, a: Interval, *_: Interval) -> Interval:
    return a


def against_first(y: Interval, a: Interval, *_: Interval) -> Interval:
    return iv.neg(a)


def as_second(y: Interval, a: Interval, b: Interval) -> Interval:
    return b


def as_result(y: Interval, *_: Interval) -> Interval:
    return y


def against_result(y: Interval, *_: Interval) -> Interval:
    return iv.neg(y)


def product_sign(a: Interval, b: Interval) -> Interval:
    """The signs that a product can have."""
    corners = np.broadcast_arrays(*[np.sign(p) * np.sign(q) for p in a for q in b])
    return Interval(np.min(corners, 0), np.max(corners, 0))


def everywhere(*_: Interval) -> bool:
    return True


def if_constant(y: Interval, *_: Interval) -> Bools:
    return y.is_point


def off_zero(y: Interval, *args: Interval) -> Bools:
    return (args[-1].low > 0) | (args[-1].high < 0)


def within(low: float, high: float, closed: bool) -> Test:
    """The last argument lies between the limits, which count if `closed` or infinite."""
    inside = np.less_equal if closed else np.less
    return lambda y, *args: (
        (np.isinf(low) | inside(low, args[-1].low)) & (np.isinf(high) | inside(args[-1].high, high))
    )
