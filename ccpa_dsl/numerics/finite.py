"""Keeping NaN and the infinities out of linear algebra."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats

FAR = 1e40
"""No search goes further along a variable that has no bound. Its seventh power is still finite."""


def finite(values: Floats) -> Floats:
    """`values` with 0 in place of NaN and of the infinities."""
    usable = np.isfinite(values)
    return values if usable.all() else np.where(usable, values, 0.0)
