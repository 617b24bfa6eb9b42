"""Index arrays as strides, wherever they are regular."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.nodes import digest

_SHORTEST_MEAN_RUN = 6
"""With shorter runs, starting an inner loop costs more than reading a table."""
_SAMPLE = 1001
"""Differences from which a table's usual step is taken."""


@dataclass(frozen=True, eq=False)
class IndexMap:
    """`size` positions: `start + step * i`, unless a `table` lists them."""

    size: int
    start: int = 0
    step: int = 1
    table: Ints | None = None

    @staticmethod
    def of(positions: Ints) -> IndexMap:
        size, start = len(positions), int(positions[0])
        step = int(positions[1]) - start if size > 1 else 0
        if positions[-1] == start + step * (size - 1) and (np.diff(positions) == step).all():
            return IndexMap(size, start, step)
        return IndexMap(size, table=positions)

    @cached_property
    def key(self) -> Hashable:
        if self.table is not None:
            return digest(self.table)
        return self.size, self.start, 0 if self.is_uniform else self.step

    @property
    def is_uniform(self) -> bool:
        return self.table is None and (self.step == 0 or self.size == 1)

    @property
    def is_consecutive(self) -> bool:
        return self.table is None and (self.step == 1 or self.size == 1)

    @property
    def positions(self) -> Ints:
        return self.start + self.step * np.arange(self.size) if self.table is None else self.table

    @property
    def extent(self) -> tuple[int, int]:
        """The least and the greatest position."""
        if self.table is not None:
            return int(self.table.min()), int(self.table.max())
        last = self.start + self.step * (self.size - 1)
        return min(self.start, last), max(self.start, last)

    def take(self, inner: IndexMap) -> IndexMap:
        """`positions[inner.positions]`."""
        if self.table is None:
            if inner.table is None:
                start = self.start + self.step * inner.start
                return IndexMap(inner.size, start, self.step * inner.step)
            if (self.start, self.step) == (0, 1):
                return inner
            return IndexMap.of(self.start + self.step * inner.table)
        if inner.is_consecutive and inner.size == self.size:
            return self
        return IndexMap.of(self.table[inner.positions])

    def shifted(self, offset: int) -> IndexMap:
        if self.table is None:
            return IndexMap(self.size, self.start + offset, self.step)
        return IndexMap(self.size, table=self.table + offset)

    @cached_property
    def runs(self) -> tuple[int, Ints]:
        """A table's usual step, and the places where a run with that step starts."""
        steps = np.diff(self.positions)
        sample = np.sort(steps[:: len(steps) // _SAMPLE + 1 | 1])
        step = int(sample[len(sample) // 2])
        return step, np.flatnonzero(np.append(True, steps != step))


def common_runs(indices: Iterable[IndexMap], size: int) -> tuple[Ints, dict[Hashable, int]]:
    """Cut a loop into runs, so that tables become strides within each.

    Returns the runs' starts, and the steps of the tables that this serves, by their keys.
    """
    starts, steps = np.zeros(1, np.intp), {}
    tables = {index.key: index for index in indices if index.table is not None}
    for index in sorted(tables.values(), key=lambda index: len(index.runs[1])):
        step, own = index.runs
        if len(own) * _SHORTEST_MEAN_RUN > size:
            break
        joint = np.union1d(starts, own)
        if len(joint) * _SHORTEST_MEAN_RUN <= size:
            starts, steps[index.key] = joint, step
    return starts, steps
