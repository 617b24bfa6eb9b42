"""Interval versions of the Bessel functions J and I of a constant whole order.

Reference: NIST Digital Library of Mathematical Functions (DLMF), chapter 10.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval, select
from ccpa_dsl.numerics.interval_functions import ONE, Accuracy, widen
from ccpa_dsl.numerics.interval_special import special

_FARTHEST = 1e4
"""SciPy's J loses a digit for each decade of its argument. Beyond this, only |J| <= 1 is used."""
_OSCILLATING = Accuracy(1e-10, 1e-10)
"""Ten times the loss up to there. The error is not relative where J crosses zero."""
_GROWING = Accuracy(1e-10, 1e-150)
"""SciPy's I is an exponential of up to 700, and may underflow early inside its recurrences."""
_NEAR_OVERFLOW = 1e300
"""SciPy's I may overflow a little before the true value does."""


def besselj(order: Interval, x: Interval) -> Interval:
    """|J| <= 1 and |J''| <= 1 (DLMF 10.14.1, 10.6.7), so J is within width^2 / 8 of its chord."""
    first, last = (special("jv")(order.low, np.clip(end, -_FARTHEST, _FARTHEST)) for end in x)
    sag = np.where(iv.absolute(x).high <= _FARTHEST, (x.high - x.low) ** 2 / 8, inf)
    y = Interval(np.minimum(first, last) - sag, np.maximum(first, last) + sag)
    return widen(y, _OSCILLATING, (-1, 1))


def besselj_slope(order: Interval, x: Interval) -> Interval:
    """Twice the derivative."""
    return iv.sub(besselj(iv.sub(order, ONE), x), besselj(iv.add(order, ONE), x))


def besseli(order: Interval, x: Interval) -> Interval:
    """I has the parity of its order, and rises from x = 0 on (DLMF 10.25.2)."""

    def at(end: Floats) -> Floats:
        return special("iv")(np.abs(order.low), end)

    even = order.low % 2 == 0
    x = select(even, iv.absolute(x), x)
    y = Interval(np.minimum(at(x.low), _NEAR_OVERFLOW), np.maximum(at(x.high), -_NEAR_OVERFLOW))
    least, most = np.where(x.low >= 0, 0, -inf), np.where(~even & (x.high <= 0), 0, inf)
    return iv.clip(widen(y, _GROWING), least, most)
