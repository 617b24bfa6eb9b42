"""Counting one job's evaluations against its allowance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccpa_dsl.arrays import Floats
from ccpa_dsl.halting import never
from ccpa_dsl.runtime.kernel import Kernel

_CALL_ELEMENTS = 1 << 15
"""Coordinates in one kernel call: its temporaries then stay in the cache."""
_CALL_OPERATIONS = 1 << 24
"""Operations in one kernel call: a halt is then noticed within a fraction of a second."""


class Exhausted(Exception):
    """A job asked for more evaluations than it has left, or its run is halting."""


class Meter:
    """An allowance of evaluations, which also ends when the run halts (deadline or signal)."""

    def __init__(self, allowance: int, halted: Callable[[], bool] = never) -> None:
        self.allowance = allowance
        self.used = 0
        self.halted = halted

    @property
    def left(self) -> int:
        return self.allowance - self.used

    @property
    def done(self) -> bool:
        return not self.affords(1)

    def affords(self, count: int) -> bool:
        return count <= self.left and not self.halted()

    def charge(self, count: int) -> None:
        """Pay for `count` evaluations ahead of making them, or raise `Exhausted` and pay none."""
        if not self.affords(count):
            raise Exhausted
        self.used += int(count)

    def objective(self, kernel: Kernel, points: Floats) -> Floats:
        """The scores (G, m) of `points` (G, m, k), paid for. Never raises `Exhausted`.

        NaN comes back as +inf, and so does every candidate that there was no allowance or time
        for, so neither can win. Every group's earlier candidates go before anyone's later ones.
        """
        groups, count, width = points.shape
        values = np.full((groups, count), np.inf)
        if groups == 0:
            return values
        batch = max(
            1, min(_CALL_ELEMENTS // width, _CALL_OPERATIONS // (kernel.cost + 1)) // groups
        )
        paid = min(count, self.left // groups)
        for first in range(0, paid, batch):
            if self.halted():
                return values
            columns = slice(first, min(first + batch, paid))
            np.fmin(kernel.objective(points[:, columns]), np.inf, out=values[:, columns])
            self.used += groups * (columns.stop - first)
        if paid < count and not self.done:
            rows = slice(self.left)
            last = kernel.objective.take(rows)(points[rows, paid : paid + 1])
            values[rows, paid : paid + 1] = np.fmin(last, np.inf)
            self.used = self.allowance
        return values
