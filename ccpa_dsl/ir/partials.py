"""The partial derivatives that are too long for a row of the table of operations.

Each is a formula in the table's own operations, so it can be differentiated again, and evaluated
on intervals. None may divide 0 by 0 where the derivative is finite.
"""

from __future__ import annotations

from math import pi
from typing import Any

from ccpa_dsl.ir.op import Cap

STEEP = Cap(1e100)
"""Stands for an infinite slope, so that a zero slope further down still gives 0 and not NaN."""
_ABOVE_ZERO = Cap(5e-324)
_MILLS_TAIL = -1000.0
"""Below this, x + inverse_mills(x) cancels, and three terms of its series are exact to rounding."""


def one(*_: Any) -> float:
    return 1.0


def minus_one(*_: Any) -> float:
    return -1.0


def root(m: Any, y: Any, a: Any) -> Any:
    return 0.5 / m.max(y, Cap(1 / STEEP))


def asin(m: Any, y: Any, a: Any) -> Any:
    return 2 * root(m, m.sqrt(1 - a * a), a)


def acos(m: Any, y: Any, a: Any) -> Any:
    return -2 * root(m, m.sqrt(1 - a * a), a)


def acosh(m: Any, y: Any, a: Any) -> Any:
    return 2 * root(m, m.sqrt(a - 1) * m.sqrt(a + 1), a)


def asec(m: Any, y: Any, a: Any) -> Any:
    return 1 / (m.abs(a) * m.sqrt(a * a - 1))


def base(m: Any, y: Any, a: Any, b: Any) -> Any:
    return _capped(m, b * m.pow(a, b - 1), b)


def base_of_constant_power(m: Any, y: Any, a: Any, b: Any) -> Any:
    return _capped(m, b * m.pow(a, m.where(m.eq(b, 0), 0, b - 1)), b)


def _capped(m: Any, slope: Any, exponent: Any) -> Any:
    return m.min(slope, STEEP) if m.may_lie_between(exponent, 0, 1) else slope


def exponent(m: Any, y: Any, a: Any, b: Any) -> Any:
    return y * m.log(m.max(a, _ABOVE_ZERO))


def choice(comparison: str, if_true: int) -> Any:
    """The slope of min or max in one argument."""
    return lambda m, y, a, b: m.where(getattr(m, comparison)(a, b), if_true, 1 - if_true)


def modulus(m: Any, y: Any, a: Any, b: Any) -> Any:
    return m.floor((y - a) / b + 0.5)


def atan2_first(m: Any, y: Any, a: Any, b: Any) -> Any:
    return b / m.max(a * a + b * b, _ABOVE_ZERO)


def atan2_second(m: Any, y: Any, a: Any, b: Any) -> Any:
    return -a / m.max(a * a + b * b, _ABOVE_ZERO)


def erf(m: Any, y: Any, a: Any) -> Any:
    return m.exp(-m.square(a)) * (2 / m.sqrt(pi))


def normcdf(m: Any, y: Any, a: Any) -> Any:
    return m.exp(-0.5 * m.square(a)) * (1 / m.sqrt(2 * pi))


def inverse_mills(m: Any, y: Any, a: Any) -> Any:
    t = m.square(1 / m.min(a, _MILLS_TAIL))
    return m.where(m.lt(a, _MILLS_TAIL), t * (1 - 6 * t) - 1, -y * (a + y))


def digamma(m: Any, y: Any, a: Any) -> Any:
    """Negative arguments are reflected: SciPy's zeta takes a step for each unit below zero."""
    positive = m.gt(a, 0)
    mirror = m.zeta(2, m.where(positive, a, 1 - a))
    return m.where(positive, mirror, m.square(pi / m.sin(pi * a)) - mirror)


def lambertw(m: Any, y: Any, a: Any) -> Any:
    return m.exp(-y) / m.max(1 + y, Cap(1 / STEEP))


def besselj(m: Any, y: Any, order: Any, a: Any) -> Any:
    """DLMF 10.6.1."""
    return 0.5 * (m.besselj(order - 1, a) - m.besselj(order + 1, a))


def besseli(m: Any, y: Any, order: Any, a: Any) -> Any:
    """DLMF 10.29.1."""
    return 0.5 * (m.besseli(order - 1, a) + m.besseli(order + 1, a))


def voigt(part: str, place: int) -> Any:
    """The slope, in x, sigma or gamma, of one part of a derivative in `numerics.faddeeva`."""

    def slope(m: Any, y: Any, *args: Any) -> Any:
        order, x, sigma, gamma = args if len(args) == 4 else (0, *args)
        same = getattr(m, f"voigt_{part}")
        if place == 0:
            return same(order + 1, x, sigma, gamma)
        if place == 1:
            return sigma * same(order + 2, x, sigma, gamma)
        if part == "real":
            return -m.voigt_imag(order + 1, x, sigma, gamma)
        return m.voigt_real(order + 1, x, sigma, gamma)

    return slope
