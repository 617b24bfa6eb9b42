"""Products with B Jacobians of one pattern, held as matrices or as lists of entries."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, ranges, starts_of

_DENSE_SHARE = 0.15
"""From this share of nonzeros, BLAS on the full matrix beats gathering the entries."""
_FLOPS_PER_PAIR = 150
"""The multiplications that BLAS does while NumPy gathers, multiplies and adds one pair."""


class Pattern(NamedTuple):
    """The distinct entries of a sparse matrix."""

    rows: Ints
    columns: Ints


class JacobianPattern:
    """The entries of a (count, width) matrix, which must be sorted by row, then by column."""

    def __init__(self, pattern: Pattern, count: int, width: int) -> None:
        self.rows, self.columns = pattern
        self.count, self.width = count, width
        self.lengths = np.bincount(self.rows, minlength=count)
        self.dense = len(self.rows) >= _DENSE_SHARE * count * width
        by_pairs, by_blas = _FLOPS_PER_PAIR * float(self.lengths @ self.lengths), count * width**2
        self.gram_by_pairs, self.gram_flops = by_pairs < by_blas, min(by_pairs, by_blas)

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """Each entry with itself and those before it in its row, and their place in J'J."""
        starts = starts_of(self.lengths)[self.rows]
        before = np.arange(len(self.rows)) - starts + 1
        first, second = np.arange(len(self.rows)).repeat(before), ranges(starts, before)
        return first, second, self.columns[first] * self.width + self.columns[second]


class Jacobians:
    """`entries` is (B, e), or (1, e) if all B matrices are the same."""

    def __init__(self, pattern: JacobianPattern, entries: Floats) -> None:
        self.pattern, self.entries = pattern, entries

    def take(self, rows: Ints) -> Jacobians:
        if len(self.entries) in (1, len(rows)):
            return self
        return Jacobians(self.pattern, self.entries[rows])

    @cached_property
    def matrices(self) -> Floats:
        pattern = self.pattern
        shape = len(self.entries), pattern.count, pattern.width
        if len(pattern.rows) == pattern.count * pattern.width:
            return self.entries.reshape(shape)
        matrices = np.zeros(shape)
        matrices[:, pattern.rows, pattern.columns] = self.entries
        return matrices

    @cached_property
    def squared(self) -> Jacobians:
        """With every entry squared."""
        return Jacobians(self.pattern, self.entries * self.entries)

    def jvp(self, dx: Floats) -> Floats:
        """J dx, (B, count)."""
        pattern = self.pattern
        if not pattern.dense:
            products = self.entries * dx.take(pattern.columns, axis=1)
            return sums_at(products, pattern.rows, pattern.count)
        if len(self.entries) == 1:
            return dx @ self.matrices[0].T
        return np.einsum("bij,bj->bi", self.matrices, dx)

    def vjp(self, y: Floats) -> Floats:
        """J' y, (B, width)."""
        pattern = self.pattern
        if not pattern.dense:
            products = self.entries * y.take(pattern.rows, axis=1)
            return sums_at(products, pattern.columns, pattern.width)
        if len(self.entries) == 1:
            return y @ self.matrices[0]
        return np.einsum("bij,bi->bj", self.matrices, y)

    def gram(self, weights: Floats) -> Floats:
        """J' diag(weights) J, (B, width, width). Only the lower triangle is sure to be filled."""
        pattern, width = self.pattern, self.pattern.width
        if not pattern.gram_by_pairs:
            rows = self.matrices * np.sqrt(weights)[:, :, None]
            return rows.mT @ rows
        first, second, places = pattern.pairs
        entries = self.entries * np.sqrt(weights).take(pattern.rows, axis=1)
        products = entries.take(first, axis=1) * entries.take(second, axis=1)
        return sums_at(products, places, width * width).reshape(-1, width, width)


def sums_at(values: Floats, places: Ints, size: int) -> Floats:
    """(B, size): each row of `values` added up at its `places`, which may repeat."""
    count = len(values)
    if count > 1:
        places = (np.arange(0, count * size, size)[:, None] + places).ravel()
    sums = np.bincount(places, values.ravel(), count * size)
    return sums.astype(float, copy=False).reshape(count, size)
