"""The published method's evaluations, which use up an allowance exactly."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.runtime.kernel import Kernel

_CALL_ELEMENTS = 1 << 15
"""Coordinates in one kernel call: its temporaries then stay in the cache."""
_CALL_OPERATIONS = 1 << 24
"""Operations in one kernel call: a halt is then noticed within a fraction of a second."""


def scores(meter: Meter, kernel: Kernel, points: Floats) -> Floats:
    """The scores (G, m) of `points` (G, m, k), paid for. Never raises `Exhausted`.

    NaN comes back as +inf, and so does every candidate that there was no allowance or time
    for, so neither can win. Every group's earlier candidates go before anyone's later ones.
    """
    groups, count, width = points.shape
    values = np.full((groups, count), np.inf)
    if groups == 0:
        return values
    batch = max(1, min(_CALL_ELEMENTS // width, _CALL_OPERATIONS // (kernel.cost + 1)) // groups)
    paid = min(count, meter.left // groups)
    for first in range(0, paid, batch):
        if meter.halted():
            return values
        columns = slice(first, min(first + batch, paid))
        np.fmin(kernel.objective(points[:, columns]), np.inf, out=values[:, columns])
        meter.used += groups * (columns.stop - first)
    if paid < count and not meter.done:
        rows = slice(meter.left)
        last = kernel.objective.take(rows)(points[rows, paid : paid + 1])
        values[rows, paid : paid + 1] = np.fmin(last, np.inf)
        meter.used = meter.allowance
    return values
