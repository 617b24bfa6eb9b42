"""Vectors of affine forms, as sparse rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, ranges
from ccpa_dsl.base.records import Record


@dataclass
class Forms(Record):
    """`A z + offset`. The entries of A are sorted by row, and no place has two."""

    row: Ints
    column: Ints
    value: Floats
    offset: Floats

    @staticmethod
    def constant(offset: Floats) -> Forms:
        return Forms(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), offset)

    @staticmethod
    def of_columns(columns: Ints) -> Forms:
        count = len(columns)
        return Forms(np.arange(count), columns, np.ones(count), np.zeros(count))

    @staticmethod
    def of_entries(row: Ints, column: Ints, value: Floats, offset: Floats) -> Forms:
        """From entries in any order. Those in one place are added, and zeros are left out."""
        if not len(row):
            return Forms.constant(offset)
        places = row * (column.max() + 1) + column
        order = np.argsort(places, kind="stable")
        first = np.flatnonzero(np.diff(places[order], prepend=-1))
        sums = np.add.reduceat(value[order], first)
        kept = order[first[sums != 0]]
        return Forms(row[kept], column[kept], sums[sums != 0], offset)

    @staticmethod
    def stack(parts: Sequence[Forms]) -> Forms:
        firsts = np.cumsum([0] + [len(part) for part in parts])
        return Forms(
            np.concatenate([part.row + first for part, first in zip(parts, firsts, strict=False)]),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.offset)

    @property
    def lengths(self) -> Ints:
        return np.bincount(self.row, minlength=len(self))

    @property
    def starts(self) -> Ints:
        """Where each row's entries begin, and where the last row's end."""
        return self.row.searchsorted(np.arange(len(self) + 1))

    def take(self, rows: Ints | Bools) -> Forms:
        index: Any = np.flatnonzero(rows) if rows.dtype == bool else rows
        starts = self.starts
        lengths = starts[index + 1] - starts[index]
        entries, row = ranges(starts[index], lengths), np.arange(len(index)).repeat(lengths)
        return Forms(row, self.column[entries], self.value[entries], self.offset[index])

    def entries(self, keep: Bools) -> Forms:
        """The same rows, with only some of their entries."""
        return Forms(self.row[keep], self.column[keep], self.value[keep], self.offset)

    def times(self, factor: Floats | float) -> Forms:
        each = factor[self.row] if isinstance(factor, np.ndarray) else factor
        scaled = Forms(self.row, self.column, self.value * each, self.offset * factor)
        return scaled if scaled.value.all() else scaled.entries(scaled.value != 0)

    def shifted(self, amount: Floats | float) -> Forms:
        return Forms(self.row, self.column, self.value, self.offset + amount)

    def __add__(self, other: Forms) -> Forms:
        if not len(self.row) or not len(other.row):
            return other.shifted(self.offset) if len(other.row) else self.shifted(other.offset)
        return Forms.stack([self, other]).collect(np.tile(np.arange(len(self)), 2), len(self))

    def __sub__(self, other: Forms) -> Forms:
        return self + other.times(-1.0)

    def collect(self, targets: Ints, size: int) -> Forms:
        """`size` forms, each the sum of the rows whose target it is."""
        offset = np.bincount(targets, self.offset, size).astype(float)
        return Forms.of_entries(targets[self.row], self.column, self.value, offset)

    def row_sums(self, terms: Floats | Bools) -> Floats:
        """For each row, the sum of `terms`, which has a number for each entry."""
        return np.bincount(self.row, terms, len(self)).astype(float, copy=False)

    def row_maxima(self, terms: Floats) -> Floats:
        """Likewise the largest, or 0."""
        largest = np.zeros(len(self))
        np.maximum.at(largest, self.row, terms)
        return largest

    def at(self, z: Floats) -> Floats:
        return self.row_sums(self.value * z[self.column]) + self.offset

    def term_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of each entry's term over a box."""
        ends = self.value * lower[self.column], self.value * upper[self.column]
        return np.minimum(*ends), np.maximum(*ends)


NO_FORMS = Forms.constant(np.zeros(0))
