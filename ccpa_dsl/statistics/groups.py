"""Cutting sparse matrices over all the variables into dense ones for each independent group."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, distinct, starts_of
from ccpa_dsl.numerics.components import components
from ccpa_dsl.numerics.sparse import SparseMatrix

FloatMatrix = SparseMatrix[Floats]
"""Here it has distinct entries, and a column for each variable."""


class LinkedGroups:
    """The sets of variables that the rows of some matrices link, in order of first variable."""

    def __init__(self, size: int, *matrices: FloatMatrix) -> None:
        ends = np.concatenate([_first_columns(m)[m.rows] * size + m.columns for m in matrices])
        self.labels = components(np.stack(np.divmod(distinct(ends), size), axis=1), size)
        self.widths = np.bincount(self.labels)
        self._order = np.argsort(self.labels, kind="stable")
        self._starts = starts_of(self.widths)
        self._places = _places(self.labels, self.widths)

    def of_rows(self, matrix: FloatMatrix) -> Ints:
        """The group of each row. An empty row has the group of all the others, or else -1."""
        first = _first_columns(matrix)
        labels = np.where(first < 0, -1, self.labels[first])
        used = distinct(labels[labels >= 0])
        return np.full_like(labels, used[0]) if len(used) == 1 else labels

    def heights(self, matrix: FloatMatrix) -> Ints:
        """The number of rows of each group."""
        labels = self.of_rows(matrix)
        return np.bincount(labels[labels >= 0], minlength=len(self.widths))

    def batches(self, heights: Ints) -> Iterator[Ints]:
        """The groups in sets of one width, and of heights within a factor of two."""
        kinds = self.widths * 64 + np.frexp(heights)[1]
        return (np.flatnonzero(kinds == kind) for kind in distinct(kinds))

    def variables(self, batch: Ints) -> Ints:
        """(B, k), ascending in each group."""
        return self._order[self._starts[batch, None] + np.arange(self.widths[batch[0]])]

    def dense(self, matrix: FloatMatrix, batch: Ints, least_height: int = 0) -> Floats:
        """(B, r, k): the rows of each group in their order, then rows of zeros."""
        slots = np.full(len(self.widths), -1)
        slots[batch] = np.arange(len(batch))
        labels = self.of_rows(matrix) + 1
        heights = np.bincount(labels, minlength=len(slots) + 1)
        height = max(least_height, heights[batch + 1].max())
        slot = slots[self.labels[matrix.columns]]
        inside = slot >= 0
        rows = _places(labels, heights)[matrix.rows[inside]]
        dense = np.zeros((len(batch), height, self.widths[batch[0]]))
        dense[slot[inside], rows, self._places[matrix.columns[inside]]] = matrix.values[inside]
        return dense


def _first_columns(matrix: FloatMatrix) -> Ints:
    """One column of each row, or -1 where it is empty."""
    first = np.full(matrix.pattern.height, -1)
    first[matrix.rows] = matrix.columns
    return first


def _places(labels: Ints, counts: Ints) -> Ints:
    """The position of each item among those with its label."""
    places = np.empty_like(labels)
    places[np.argsort(labels, kind="stable")] = np.arange(len(labels)) - np.repeat(
        starts_of(counts), counts
    )
    return places
