"""Functions from `scipy.special`, which is imported on first use, and their interval versions."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import ENTIRE, Interval, select
from ccpa_dsl.numerics.interval_functions import (
    ONE,
    PI,
    Accuracy,
    Monotone,
    cot,
    power,
    sin,
    widen,
)

SPECIAL = Accuracy(2e-12)
"""In its tail, erfc rounds x^2 before taking exp(-x^2), and so loses up to 1500 units."""
_NEAR_ROOTS = Accuracy(SPECIAL.relative, 1e-14)
"""For lgamma and digamma, whose error is not relative where they cross zero."""
_FADDEEVA = Accuracy(1e-9, 1e-200)
"""SciPy's Faddeeva function aims at 13 digits; a narrow profile magnifies their underflow."""
_ORDINARY = 1e-50, 1e50
"""Widths for which nothing inside `voigt_profile` overflows."""
_GAMMA_MINIMUM = 1.4616321449683623
_NEAREST_POLE = 1e-300
"""Nearer to zero, 1 / x overflows inside SciPy's lgamma."""


def special(name: str) -> Callable[..., Floats]:
    def call(*args: Floats) -> Floats:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return call


def inverse_mills(x: Floats) -> Floats:
    """The normal density over the normal distribution function."""
    return np.sqrt(2 / np.pi) / special("erfcx")(-np.sqrt(0.5) * x)


def avoids_gamma_poles(x: Interval) -> Bools:
    return (x.low > 0) | (x.high < np.ceil(x.low)) & (x.low > np.floor(x.low))


def _with_reflection(
    positive: Callable[[Interval], Interval], reflect: Callable[[Interval, Interval], Interval]
) -> Callable[[Interval], Interval]:
    """A rule for all x, from one for x >= 0 and one that takes pi x and the value at 1 - x."""

    def rule(x: Interval) -> Interval:
        right = positive(iv.absolute(iv.clip(x, 0, inf)))
        if not (x.low < 0).any():
            return right
        negative = iv.clip(x, -inf, 0)
        left = reflect(iv.mul(PI, negative), positive(iv.sub(ONE, negative)))
        return select(x.low < 0, select(x.high > 0, iv.hull(left, right), left), right)

    return rule


def _around_minimum(name: str) -> Callable[[Interval], Interval]:
    def rule(x: Interval) -> Interval:
        function = special(name)
        least = np.maximum(np.clip(_GAMMA_MINIMUM, x.low, x.high), _NEAREST_POLE)
        y = Interval(function(least), np.maximum(function(x.low), function(x.high)))
        return widen(y, _NEAR_ROOTS)

    return rule


_log = Monotone(np.log)
gamma = _with_reflection(
    _around_minimum("gamma"), lambda angle, mirror: iv.div(iv.div(PI, sin(angle)), mirror)
)
lgamma = _with_reflection(
    _around_minimum("gammaln"),
    lambda angle, mirror: iv.sub(_log(iv.div(PI, iv.absolute(sin(angle)))), mirror),
)
digamma = _with_reflection(
    Monotone(special("digamma"), accuracy=_NEAR_ROOTS),
    lambda angle, mirror: iv.sub(mirror, iv.mul(PI, cot(angle))),
)


def gamma_sign(x: Interval) -> Interval:
    sign = np.where(x.low >= 0, 1.0, np.where(np.floor(x.low) % 2 == 0, 1.0, -1.0))
    return select((x.low >= 0) | avoids_gamma_poles(x), Interval(sign, sign), iv.between(-1, 1))


def zeta(order: Interval, x: Interval) -> Interval:
    """Hurwitz's zeta function of a constant order above 1, for x >= 0."""
    x = iv.absolute(iv.clip(x, 0, inf))
    function = special("zeta")
    y = widen(Interval(function(order.low, x.high), function(order.low, x.low)), SPECIAL)
    first_term = power(x, iv.point(-order.low)).low
    return Interval(np.where(x.high > _NEAREST_POLE, np.maximum(y.low, 0), first_term), y.high)


def has_widths(x: Interval, sigma: Interval, gamma: Interval) -> Bools:
    """Where the Voigt profile is defined and continuous."""
    return (sigma.low >= 0) & (gamma.low >= 0) & (sigma.low + gamma.low > 0)


def voigt(x: Interval, sigma: Interval, gamma: Interval) -> Interval:
    """The profile falls with |x|, and times either width it rises with that width."""
    distance, profile = iv.absolute(x), special("voigt_profile")
    spread = np.ones((1, 1))
    for width in (sigma, gamma):
        spread = spread * np.where(width.is_point, 1.0, width.high / np.abs(width.low))

    def trusted(*lengths: Floats) -> Bools:
        usual = [(a == 0) | (a > _ORDINARY[0]) & (a < _ORDINARY[1]) for a in lengths]
        return usual[0] & usual[1] & usual[2]

    def profile_or(default: float, *lengths: Floats) -> Floats:
        return np.where(trusted(*lengths), profile(*lengths), default)

    low = profile_or(0, distance.high, sigma.low, gamma.low) / spread
    high = (profile_or(inf, distance.low, sigma.high, gamma.high) + _FADDEEVA.absolute) * spread
    peak = 1 / np.abs(np.maximum(sigma.low * np.sqrt(2 * np.pi), gamma.low * np.pi))
    found = widen(Interval(low, np.fmin(high, peak + 1e-307)), _FADDEEVA, (0, inf))
    return select((sigma.low >= 0) & (gamma.low >= 0), found, ENTIRE)
