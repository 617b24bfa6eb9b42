"""Sparse matrices in coordinate form: a pattern, and a value for each of its entries.

The pattern holds all the index arithmetic, and is shared by whatever lies on it: floats, a batch
of floats, intervals, or the elements of a graph. Nothing here reads a value that it only moves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, added_at, equal_runs, ranges
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.base.records import Record

if TYPE_CHECKING:  # SciPy is slow to import, and small models do without it.
    from scipy import sparse

_DENSE_SHARE = 0.15
"""From this share of nonzeros, BLAS on the full matrix beats gathering the entries."""
_FLOPS_PER_PAIR = 150
"""The multiplications that BLAS does while NumPy gathers, multiplies and adds one pair."""


class Vector(Protocol):
    def take(self, index: Ints, /) -> Any:
        """Some of its elements, as a vector of the same kind."""


V = TypeVar("V", bound=Vector)


@dataclass(eq=False)
class SparsityPattern(Record):
    """Entry i lies at (`rows[i]`, `columns[i]`). Entries in one place stand for their sum.

    It is canonical if no place has two, and they are sorted by row, then column.
    """

    rows: Ints
    columns: Ints
    height: int
    width: int = 0
    """0 where it is left open, as while columns are added. Work along rows does not need it."""

    @staticmethod
    def of_sum(parts: Sequence[SparsityPattern]) -> SparsityPattern:
        """The entries of matrices of one shape, end to end."""
        if len(parts) == 1:
            return parts[0]
        rows = np.concatenate([part.rows for part in parts])
        columns = np.concatenate([part.columns for part in parts])
        return SparsityPattern(rows, columns, parts[0].height, parts[0].width)

    @lazy
    def lengths(self) -> Ints:
        """The number of entries in each row."""
        return np.bincount(self.rows, minlength=self.height)

    @lazy
    def starts(self) -> Ints:
        """Where each row's entries begin, and where the last row's end. The rows must ascend."""
        starts = np.zeros(self.height + 1, np.intp)
        self.lengths.cumsum(out=starts[1:])
        return starts

    @lazy
    def on_diagonal(self) -> Ints:
        """The entries whose row is their column."""
        return np.flatnonzero(self.rows == self.columns)

    def equals(self, other: SparsityPattern) -> bool:
        return self is other or (
            np.array_equal(self.rows, other.rows) and np.array_equal(self.columns, other.columns)
        )

    def select(self, entries: Ints | Bools) -> SparsityPattern:
        return SparsityPattern(self.rows[entries], self.columns[entries], self.height, self.width)

    def of_rows(self, rows: Ints) -> tuple[SparsityPattern, Ints]:
        """The pattern of these rows, which may repeat, and the entries that it is made of."""
        lengths = self.lengths[rows]
        entries, numbers = ranges(self.starts[rows], lengths), np.arange(len(rows)).repeat(lengths)
        return SparsityPattern(numbers, self.columns[entries], len(rows), self.width), entries

    def row_sums(self, terms: Floats | Bools) -> Floats:
        """(height,) from a term for each entry, or (B, height) from B such rows."""
        return added_at(terms, self.rows, self.height)

    def column_sums(self, terms: Floats) -> Floats:
        return added_at(terms, self.columns, self.width)

    def diagonals(self, values: Floats) -> Floats:
        """(B, width), from the entries (B, e)."""
        on = self.on_diagonal
        return added_at(values.take(on, axis=1), self.rows[on], self.width)

    def to_scipy(self, values: Floats) -> sparse.csr_array:
        from scipy import sparse

        return sparse.csr_array((values, (self.rows, self.columns)), (self.height, self.width))

    @lazy
    def is_dense(self) -> bool:
        """Whether products are quicker with the zeros filled in."""
        return len(self.rows) >= _DENSE_SHARE * self.height * self.width

    @lazy
    def gram_flops(self) -> float:
        """What J'J takes, by `pairs` or by BLAS, whichever is less."""
        by_pairs = _FLOPS_PER_PAIR * float(self.lengths @ self.lengths)
        return min(by_pairs, self.height * self.width**2)

    @lazy
    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """Each entry with itself and those before it in its row, and their place in J'J."""
        starts = self.starts[self.rows]
        before = np.arange(len(self.rows)) - starts + 1
        first, second = np.arange(len(self.rows)).repeat(before), ranges(starts, before)
        return first, second, self.columns[first] * self.width + self.columns[second]


@dataclass(eq=False)
class SparseMatrix(Generic[V]):
    pattern: SparsityPattern
    values: V

    @property
    def rows(self) -> Ints:
        return self.pattern.rows

    @property
    def columns(self) -> Ints:
        return self.pattern.columns

    @property
    def nnz(self) -> int:
        """The number of entries."""
        return len(self.pattern.rows)

    def with_values(self, values: V) -> SparseMatrix[V]:
        return SparseMatrix(self.pattern, values)

    def with_columns(self, columns: Ints) -> SparseMatrix[V]:
        """Each entry moved along its row."""
        return sparse_matrix(self.rows, columns, self.values, self.pattern.height)

    def select(self, entries: Ints | Bools) -> SparseMatrix[V]:
        """The same rows, with only some of their entries."""
        index = as_index(entries)
        return SparseMatrix(self.pattern.select(index), self.values.take(index))

    def take(self, rows: Ints) -> SparseMatrix[V]:
        pattern, entries = self.pattern.of_rows(rows)
        return SparseMatrix(pattern, self.values.take(entries))

    def canonical(self, add_up: Callable[[V, Ints], V]) -> SparseMatrix[V]:
        """The same matrix on a canonical pattern. `add_up` sums runs of values of given lengths."""
        keys = self.rows * (self.columns.max(initial=0) + 1) + self.columns
        if (keys[1:] > keys[:-1]).all():
            return self
        order, first, lengths = equal_runs(keys)
        values = add_up(self.values.take(order), lengths)
        return SparseMatrix(self.pattern.select(order[first]), values)


def sparse_matrix(
    rows: Ints, columns: Ints, values: V, height: int, width: int = 0
) -> SparseMatrix[V]:
    return SparseMatrix(SparsityPattern(rows, columns, height, width), values)


def as_index(chosen: Ints | Bools) -> Ints:
    index: Any = chosen.nonzero()[0] if chosen.dtype == bool else chosen
    return index


class SparseBatch:
    """B matrices J on one canonical pattern. `values` is (B, e), or (1, e) if all are the same."""

    def __init__(self, pattern: SparsityPattern, values: Floats) -> None:
        self.pattern, self.values = pattern, values

    def take(self, members: Ints) -> SparseBatch:
        """Some of the matrices, in rising order."""
        if len(self.values) in (1, len(members)):
            return self
        return SparseBatch(self.pattern, self.values[members])

    @lazy
    def dense(self) -> Floats:
        """(B or 1, height, width)."""
        pattern = self.pattern
        shape = len(self.values), pattern.height, pattern.width
        if len(pattern.rows) == pattern.height * pattern.width:
            return self.values.reshape(shape)
        matrices = np.zeros(shape)
        matrices[:, pattern.rows, pattern.columns] = self.values
        return matrices

    @lazy
    def squared(self) -> SparseBatch:
        """With every entry squared."""
        return SparseBatch(self.pattern, self.values * self.values)

    def jvp(self, dx: Floats) -> Floats:
        """J dx, (B, height)."""
        pattern = self.pattern
        if not pattern.is_dense:
            return pattern.row_sums(self.values * dx.take(pattern.columns, axis=1))
        if len(self.values) == 1:
            return dx @ self.dense[0].T
        return np.einsum("bij,bj->bi", self.dense, dx)

    def vjp(self, y: Floats) -> Floats:
        """J' y, (B, width)."""
        pattern = self.pattern
        if not pattern.is_dense:
            return pattern.column_sums(self.values * y.take(pattern.rows, axis=1))
        if len(self.values) == 1:
            return y @ self.dense[0]
        return np.einsum("bij,bi->bj", self.dense, y)

    def gram(self, weights: Floats) -> Floats:
        """J' diag(weights) J, (B, width, width). Only the lower triangle is sure to be filled."""
        pattern, width = self.pattern, self.pattern.width
        if pattern.gram_flops == pattern.height * width**2:
            rows = self.dense * np.sqrt(weights)[:, :, None]
            return rows.mT @ rows
        first, second, places = pattern.pairs
        entries = self.values * np.sqrt(weights).take(pattern.rows, axis=1)
        products = entries.take(first, axis=1) * entries.take(second, axis=1)
        return added_at(products, places, width * width).reshape(-1, width, width)
