"""Reductions along the rows of a batch, which NumPy is slow at where the rows are short."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats

_SHORT, _MANY = 16, 100


def largest(values: Floats) -> Floats:
    """The maximum (B,) of each row of `values` (B, n) and 0. NaN is passed on."""
    if values.shape[1] < _SHORT and len(values) > _MANY:
        return np.maximum.reduce(values.T.copy(), axis=0, initial=0.0)
    return np.maximum.reduce(values, axis=1, initial=0.0)
