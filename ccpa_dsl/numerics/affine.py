"""Affine maps with a sparse matrix of floats: the rows of linear programs, and their algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, starts_of
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.sparse import SparseMatrix, SparsityPattern, as_index, sparse_matrix


@dataclass(eq=False)
class AffineMap(SparseMatrix[Floats], Record):
    """`A z + offset`. The entries of A are sorted by row, and no place has two."""

    offset: Floats

    @staticmethod
    def of(rows: Ints, columns: Ints, values: Floats, offset: Floats) -> AffineMap:
        return AffineMap(SparsityPattern(rows, columns, len(offset)), values, offset)

    @staticmethod
    def constant(offset: Floats) -> AffineMap:
        return AffineMap.of(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), offset)

    @staticmethod
    def of_columns(columns: Ints) -> AffineMap:
        count = len(columns)
        return AffineMap.of(np.arange(count), columns, np.ones(count), np.zeros(count))

    @staticmethod
    def stack(parts: Sequence[AffineMap]) -> AffineMap:
        firsts = accumulate(map(len, parts), initial=0)
        return AffineMap.of(
            np.concatenate([part.rows + first for part, first in zip(parts, firsts, strict=False)]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.offset)

    @property
    def lengths(self) -> Ints:
        return self.pattern.lengths

    def take(self, rows: Ints | Bools) -> AffineMap:
        index = as_index(rows)
        pattern, entries = self.pattern.of_rows(index)
        return AffineMap(pattern, self.values[entries], self.offset[index])

    def select(self, entries: Ints | Bools) -> AffineMap:
        return AffineMap(self.pattern.select(entries), self.values[entries], self.offset)

    def without_zeros(self) -> AffineMap:
        return self if self.values.all() else self.select(self.values != 0)

    def times(self, factor: Floats | float) -> AffineMap:
        each = factor[self.rows] if isinstance(factor, np.ndarray) else factor
        return AffineMap(self.pattern, self.values * each, self.offset * factor).without_zeros()

    def shifted(self, amount: Floats | float) -> AffineMap:
        return AffineMap(self.pattern, self.values, self.offset + amount)

    def __add__(self, other: AffineMap) -> AffineMap:
        if not self.nnz or not other.nnz:
            return other.shifted(self.offset) if other.nnz else self.shifted(other.offset)
        pattern = SparsityPattern.of_sum([self.pattern, other.pattern])
        values = np.concatenate([self.values, other.values])
        return _added_up(SparseMatrix(pattern, values), self.offset + other.offset)

    def __sub__(self, other: AffineMap) -> AffineMap:
        return self + other.times(-1.0)

    def collect(self, targets: Ints, size: int) -> AffineMap:
        """`size` rows, each the sum of the rows whose target it is."""
        matrix = sparse_matrix(targets[self.rows], self.columns, self.values, size)
        return _added_up(matrix, np.bincount(targets, self.offset, size).astype(float))

    def row_sums(self, terms: Floats | Bools) -> Floats:
        """For each row, the sum of `terms`, which has a number for each entry."""
        return self.pattern.row_sums(terms)

    def row_maxima(self, terms: Floats) -> Floats:
        """Likewise the largest, or 0."""
        largest = np.zeros(len(self))
        np.maximum.at(largest, self.rows, terms)
        return largest

    def at(self, z: Floats) -> Floats:
        return self.row_sums(self.values * z[self.columns]) + self.offset

    def term_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of each entry's term over a box."""
        ends = self.values * lower[self.columns], self.values * upper[self.columns]
        return np.minimum(*ends), np.maximum(*ends)


def _added_up(matrix: SparseMatrix[Floats], offset: Floats) -> AffineMap:
    matrix = matrix.canonical(lambda values, lengths: np.add.reduceat(values, starts_of(lengths)))
    return AffineMap(matrix.pattern, matrix.values, offset).without_zeros()


NO_ROWS = AffineMap.constant(np.zeros(0))
