"""The principal real branch of Lambert's W function, and its interval version.

Reference: Corless, Gonnet, Hare, Jeffrey and Knuth, On the Lambert W function, 1996.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.numerics.interval_functions import Accuracy, Monotone
from ccpa_dsl.numerics.interval_special import SPECIAL, special

BRANCH_POINT = -0.36787944117144233
"""The double that stands for -1/e, where W is -1."""
_STEEP_BELOW = -0.36
_NEAR_BRANCH = Accuracy(2e-7)
"""W + 1 grows as a square root from the branch point, so half of the digits are lost there."""


def lambertw(x: Floats) -> Floats:
    """SciPy's is complex below the branch point, and NaN at it."""
    return np.where(x >= BRANCH_POINT, np.fmax(special("lambertw")(x).real, -1), np.nan)


_steep, _flat = (
    Monotone(lambertw, True, (BRANCH_POINT, inf), (-1, inf), (0,), accuracy)
    for accuracy in (_NEAR_BRANCH, SPECIAL)
)


def enclose(x: Interval) -> Interval:
    y = _flat(x)
    if not (x.low < _STEEP_BELOW).any():
        return y
    ends = zip(x, _steep(x), y, strict=True)
    return Interval(*(np.where(end < _STEEP_BELOW, wide, tight) for end, wide, tight in ends))
