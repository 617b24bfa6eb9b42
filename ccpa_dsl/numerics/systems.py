"""Symmetric linear systems, one for each of B rows: dense, banded or sparse."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, added_at
from ccpa_dsl.base.cost import seconds

if TYPE_CHECKING:  # SciPy is slow to import, and small models do without it.
    from scipy import sparse

_BATCHED_WIDTH = 48
"""Beyond this, one Cholesky factorisation a row beats NumPy's batched LU."""
_LONGEST_SOLVE = 2.0
"""Seconds. A factorisation cannot be halted, and one this slow is no match for L-BFGS."""
_DENSE_ROW = 10
"""Times the root of the width: the entries from which a row counts as dense."""
_FILL_COST = 2.0
"""A sparse factorisation's time, over that of LAPACK on the envelope: it does less, but slower."""


class Unaffordable(Exception):
    """A matrix is too large to hold or to factorise."""


class System(Protocol):
    diagonal: Floats
    """(B, k)."""
    seconds: float
    """The estimated time of one solution."""

    def solve(self, added: Floats, right: Floats) -> Floats:
        """Solve with `added` (B, k) on the diagonal. A row whose factorisation fails gets NaN."""


class Dense:
    def __init__(self, matrices: Floats) -> None:
        self._matrices = matrices
        self.diagonal = np.einsum("bii->bi", matrices).copy()
        count, width = self.diagonal.shape
        self.seconds = count * seconds(steps=5, elements=10 * width**2, flops=width**3 / 3)

    def solve(self, added: Floats, right: Floats) -> Floats:
        scale = 1 / np.sqrt(self.diagonal + added)
        if right.shape[1] > _BATCHED_WIDTH:
            return np.array(list(map(self._cholesky, self._matrices, added, right)))
        matrices = self._matrices * scale[:, :, None] * scale[:, None, :]
        np.einsum("bii->bi", matrices)[...] = 1.0
        try:
            return np.linalg.solve(matrices, (right * scale)[:, :, None])[:, :, 0] * scale
        except np.linalg.LinAlgError:
            return np.array(list(map(self._cholesky, self._matrices, added, right)))

    @staticmethod
    def _cholesky(matrix: Floats, added: Floats, right: Floats) -> Floats:
        from scipy.linalg import lapack

        matrix = matrix.copy()
        matrix.flat[:: len(matrix) + 1] += added
        _, solution, failure = lapack.dposv(matrix.T, right, lower=1, overwrite_a=1)
        return solution * np.nan if failure else solution


class Layout:
    """Where the entries of a sparse symmetric matrix go. Repeated entries are added up.

    Entries come from both triangles, and the variables are reordered to make the band narrow.
    """

    def __init__(self, rows: Ints, columns: Ints, width: int) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self.rows, self.columns, self.width = rows, columns, width
        self.order = reverse_cuthill_mckee(self._graph(), symmetric_mode=True).astype(np.intp)
        self.rank = np.argsort(self.order)
        rows, columns = self.rank[rows], self.rank[columns]
        heights = np.zeros(width, np.intp)
        np.maximum.at(heights, rows, rows - columns)
        self.band = int(heights.max()) + 1
        size = self.band * width
        in_band = seconds(calls=3, elements=30 * width + 4 * size, flops=size * self.band)
        fill = _FILL_COST * float(np.square(heights, dtype=float).sum())
        scattered = seconds(calls=300, steps=3 * len(rows), flops=fill)
        self.banded, self.seconds = in_band <= scattered, min(in_band, scattered)
        """The faster storage, and the estimated time of one solution with it."""
        self.affordable = self.seconds <= _LONGEST_SOLVE + seconds(steps=10 * len(rows))
        self._slots = np.where(rows >= columns, columns * self.band + rows - columns, size)

    @cached_property
    def elimination_rank(self) -> Ints:
        """Each variable's place by minimum degree. Dense rows, which make that slow, go last."""
        from scipy import sparse

        graph = self._graph()
        dense = np.diff(graph.indptr) > _DENSE_ROW * self.width**0.5
        graph = graph[~dense][:, ~dense]
        dominant = graph + sparse.diags_array(graph.sum(axis=1) + 1)
        rank = np.empty(self.width, np.intp)
        rank[~dense] = _factorise(dominant, "MMD_AT_PLUS_A").perm_c
        rank[dense] = np.arange(graph.shape[0], self.width)
        return rank

    def _graph(self) -> sparse.csr_array:
        from scipy import sparse

        ones, shape = np.ones(len(self.rows)), (self.width, self.width)
        return sparse.csr_array((ones, (self.rows, self.columns)), shape=shape)

    def system(self, entries: Floats) -> System:
        """The matrices with these `entries` (B, e)."""
        if not self.banded:
            return _Sparse(self, entries)
        size = self.band * self.width
        bands = added_at(entries, self._slots, size + 1)[:, :size]
        return _Banded(self, bands.reshape(len(entries), self.width, self.band))


class _Banded:
    def __init__(self, layout: Layout, bands: Floats) -> None:
        self._layout, self._bands = layout, bands
        self.diagonal = bands[:, :, 0].take(layout.rank, axis=1)
        self.seconds = len(bands) * layout.seconds

    def solve(self, added: Floats, right: Floats) -> Floats:
        from scipy.linalg import lapack

        order = self._layout.order
        bands, solutions = self._bands.copy(), right.take(order, axis=1)
        bands[:, :, 0] += added.take(order, axis=1)
        for band, solution in zip(bands, solutions, strict=True):
            if self._layout.band == 2:
                *_, solved, failure = lapack.dptsv(band[:, 0], band[:-1, 1], solution)
            else:
                _, solved, failure = lapack.dpbsv(band.T, solution, lower=1, overwrite_ab=1)
            solution[:] = np.nan if failure else solved
        return solutions.take(self._layout.rank, axis=1)


class _Sparse:
    def __init__(self, layout: Layout, entries: Floats) -> None:
        from scipy import sparse

        self._rank = layout.elimination_rank
        self._order = np.argsort(self._rank)
        places, shape = (self._rank[layout.rows], self._rank[layout.columns]), (layout.width,) * 2
        self._matrices = [sparse.csc_array((row, places), shape=shape) for row in entries]
        self.diagonal = np.array([matrix.diagonal() for matrix in self._matrices])[:, self._rank]
        self.seconds = len(entries) * layout.seconds

    def solve(self, added: Floats, right: Floats) -> Floats:
        rows = self._matrices, added[:, self._order], right[:, self._order]
        return np.array(list(map(self._solve_one, *rows)))[:, self._rank]

    @staticmethod
    def _solve_one(matrix: sparse.csc_array, added: Floats, right: Floats) -> Floats:
        from scipy import sparse

        try:
            factors = _factorise(matrix + sparse.diags_array(added), "NATURAL")
        except RuntimeError:  # exactly singular
            return right * np.nan
        return factors.solve(right) if (factors.U.diagonal() > 0).all() else right * np.nan


def _factorise(matrix: Any, ordering: Any) -> Any:
    """LU factors with the pivots on the diagonal, which are all positive if it is definite."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), ordering, 0.0, options={"SymmetricMode": True})
