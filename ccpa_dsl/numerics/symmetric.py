"""Symmetric linear systems for B matrices at once, each with something added to its diagonal.

Newton's method, Levenberg-Marquardt and the interior-point method all solve these, and raise the
diagonal where a matrix turns out not to be definite.

    DenseSystem     Cholesky's method, on all matrices in step or by LAPACK on each; or NumPy's LU
    BandedSystem    LAPACK's banded Cholesky, in reverse Cuthill-McKee order
    SparseSystem    L D L' by QDLDL, in an order of approximate minimum degree

Whatever depends only on the pattern is found once, by `BandAnalysis` and `LdlAnalysis`.
"""

from __future__ import annotations

import threading
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, added_at, distinct
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.numerics.sparse import SparsityPattern

LDL_CALLS = 100
"""QDLDL hands its pivots over in a SciPy matrix, which takes as long as this many NumPy calls."""
_WIDEST_IN_STEP = 8
"""Up to this width, NumPy eliminates in all the matrices at once. Beyond, LAPACK takes each."""
_BATCHED_WIDTH = 48
"""Beyond this, one Cholesky factorisation a row beats NumPy's batched LU."""
_LONGEST_SOLVE = 2.0
"""Seconds. A factorisation cannot be halted, and one this slow is no match for L-BFGS."""
_HUB = 10
"""A variable with this many times the usual neighbours goes last, as in an arrowhead matrix."""
_FILL_COST = 2.0
"""A sparse factorisation's time, over that of LAPACK on the envelope: it does less, but slower."""


class Unaffordable(Exception):
    """A matrix is too large to hold or to factorise."""


class SymmetricSystem(Protocol):
    """For one right side at a time. A dense or sparse one can also keep its factors for more."""

    seconds: float
    """The estimated time of `solve`."""

    @property
    def diagonal(self) -> Floats:
        """(B, k)."""

    def solve(self, added: Floats, right: Floats) -> Floats:
        """Solve with `added` (B, k) on the diagonal. A row whose factorisation fails gets NaN."""


class DenseSystem:
    """`solve` needs both triangles of `matrices` (B, k, k), and `factorise` only the lower."""

    def __init__(self, matrices: Floats) -> None:
        self._matrices = matrices
        self.diagonal = np.einsum("bii->bi", matrices).copy()
        count, width = self.diagonal.shape
        self.seconds = count * seconds(steps=5, elements=10 * width**2, flops=width**3 / 3)
        self._in_step = width <= _WIDEST_IN_STEP
        self._factors: Any = np.empty((width, width, count)) if self._in_step else {}

    def factorise(self, rows: Ints, added: Floats) -> Bools:
        """Keep the factors of some of the matrices; False where one is not positive definite."""
        matrices = self._matrices[rows]
        np.einsum("bii->bi", matrices)[...] += added
        return self._decompose(rows, matrices)

    def _decompose(self, rows: Ints, matrices: Floats) -> Bools:
        if self._in_step:
            self._factors[:, :, rows], definite = _eliminate(matrices)
            return definite
        from scipy.linalg.lapack import dpotrf

        definite = np.empty(len(rows), bool)
        for place, row in enumerate(rows.tolist()):
            self._factors[row], failure = dpotrf(matrices[place].T, clean=0, overwrite_a=1)
            definite[place] = not failure and self._factors[row][-1, -1] > 0
        return definite

    def substitute(self, rows: Ints, right: Floats) -> Floats:
        """Solve with the factors of some of the matrices, in rising order."""
        if self._in_step:
            every = len(rows) == len(self._matrices)
            return _substitute(self._factors if every else self._factors[:, :, rows], right)
        from scipy.linalg.lapack import dpotrs

        return np.array([dpotrs(self._factors[r], b)[0] for r, b in zip(rows, right, strict=True)])

    def solve(self, added: Floats, right: Floats) -> Floats:
        """In the fewest calls: for narrow matrices that is LU, which fails only if singular."""
        if right.shape[1] <= _BATCHED_WIDTH:
            scale = 1 / np.sqrt(self.diagonal + added)
            matrices = self._matrices * scale[:, :, None] * scale[:, None, :]
            np.einsum("bii->bi", matrices)[...] = 1.0
            try:
                return np.linalg.solve(matrices, (right * scale)[:, :, None])[:, :, 0] * scale
            except np.linalg.LinAlgError:
                pass
        from scipy.linalg.lapack import dposv

        solutions = np.empty(right.shape)
        for row, matrix in enumerate(map(np.ndarray.copy, self._matrices)):
            matrix.flat[:: len(matrix) + 1] += added[row]
            _, solved, failure = dposv(matrix.T, right[row], lower=1, overwrite_a=1)
            solutions[row] = np.nan if failure else solved
        return solutions


def cholesky_seconds(width: int) -> float:
    calls = 0 if width <= _WIDEST_IN_STEP else 6
    return seconds(calls=calls, elements=6 * width**2, flops=width**3 / 4)


def has_cholesky_factor(matrices: Floats) -> Bools:
    """Where Cholesky's method runs to the end. It spares the slow import of SciPy."""
    if len(matrices) > matrices.shape[1]:
        return _eliminate(matrices)[1]
    found = np.zeros(len(matrices), bool)
    for i, matrix in enumerate(matrices):
        with suppress(np.linalg.LinAlgError):
            found[i] = (np.linalg.cholesky(matrix).diagonal() > 0).all()
    return found


def _eliminate(matrices: Floats) -> tuple[Floats, Bools]:
    """The lower factors (k, k, B) of all the matrices in step, and where they exist."""
    factors = matrices.transpose(1, 2, 0).copy()
    for j in range(len(factors)):
        column = factors[j:, j]
        column /= np.sqrt(column[0])
        factors[j + 1 :, j + 1 :] -= column[1:, None] * column[1:]
    return factors, (np.einsum("iib->ib", factors) > 0).all(axis=0)


def _substitute(factors: Floats, right: Floats) -> Floats:
    x = right.T.copy()
    for j in range(len(x)):
        x[j] /= factors[j, j]
        x[j + 1 :] -= factors[j + 1 :, j] * x[j]
    for j in reversed(range(len(x))):
        x[j] /= factors[j, j]
        x[:j] -= factors[j, :j] * x[j]
    return x.T.copy()


class BandAnalysis:
    """An order that makes a pattern's band narrow, and whether to store it as a band.

    The pattern is a lower triangle, whose entries may repeat. Any above the diagonal are ignored.
    """

    def __init__(self, pattern: SparsityPattern) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self.pattern, width, lower = pattern, pattern.width, pattern.rows >= pattern.columns
        graph = pattern.to_scipy(np.ones(len(lower)))
        graph = (graph + graph.T).tocsr()
        degrees = np.diff(graph.indptr)
        hub = degrees > _HUB * max(np.median(degrees), 1)
        plain = np.flatnonzero(~hub)
        graph = graph[plain][:, plain] if hub.any() else graph
        order = plain[reverse_cuthill_mckee(graph, symmetric_mode=True)]
        self.order = np.append(order, np.flatnonzero(hub))
        self.rank = np.argsort(self.order)
        ends = self.rank[pattern.rows], self.rank[pattern.columns]
        rows, columns = np.maximum(*ends), np.minimum(*ends)
        heights = np.zeros(width, np.intp)
        np.maximum.at(heights, rows, rows - columns)
        # The rows of the envelope that reach each column: a few long ones cost little.
        fronts = np.cumsum(np.bincount(np.arange(width) - heights, minlength=width) - 1)
        self.band = int(heights.max()) + 1
        size, entries = (
            self.band * width,
            2 * len(distinct((rows * width + columns)[lower])) - width,
        )
        in_band = seconds(calls=3, elements=30 * width + 4 * size, flops=size * self.band)
        fill = _FILL_COST * float(np.square(fronts, dtype=float).sum())
        scattered = seconds(calls=300, elements=4 * len(lower), steps=3 * entries, flops=fill)
        self.banded, self.seconds = in_band <= scattered, min(in_band, scattered)
        """The faster storage, and the estimated time of one solution with it."""
        self.affordable = self.seconds <= _LONGEST_SOLVE + seconds(steps=10 * entries)
        self.slots = np.where(lower, columns * self.band + rows - columns, size)

    @lazy
    def _ldl(self) -> LdlAnalysis:
        return LdlAnalysis(self.pattern, self.seconds)

    def system(self, entries: Floats) -> SymmetricSystem:
        """The matrices with these `entries` (B, e), in the faster storage."""
        return BandedSystem(self, entries) if self.banded else SparseSystem(self._ldl, entries)


class BandedSystem:
    def __init__(self, analysis: BandAnalysis, entries: Floats) -> None:
        shape = len(entries), analysis.pattern.width, analysis.band
        bands = added_at(entries, analysis.slots, shape[1] * shape[2] + 1)[:, :-1]
        self._analysis, self._bands = analysis, bands.reshape(shape)
        self.diagonal = self._bands[:, :, 0].take(analysis.rank, axis=1)
        self.seconds = len(entries) * analysis.seconds

    def solve(self, added: Floats, right: Floats) -> Floats:
        from scipy.linalg import lapack

        order = self._analysis.order
        bands, solutions = self._bands.copy(), right.take(order, axis=1)
        bands[:, :, 0] += added.take(order, axis=1)
        for band, solution in zip(bands, solutions, strict=True):
            if self._analysis.band == 2:
                *_, solved, failure = lapack.dptsv(band[:, 0], band[:-1, 1], solution)
            else:
                _, solved, failure = lapack.dpbsv(band.T, solution, lower=1, overwrite_ab=1)
            solution[:] = np.nan if failure else solved
        return solutions.take(self._analysis.rank, axis=1)


class LdlAnalysis:
    """A pattern, as for `BandAnalysis`, in QDLDL's compressed form, and its symbolic factors."""

    def __init__(self, pattern: SparsityPattern, seconds: float = 0.0) -> None:
        """`seconds` is the time of one factorisation, if an estimate is at hand."""
        size, lower = pattern.width, pattern.rows >= pattern.columns
        keys, diagonal = pattern.rows * size + pattern.columns, np.arange(size) * (size + 1)
        stored = distinct(np.concatenate([keys[lower], diagonal]))
        self.stored = SparsityPattern(*np.divmod(stored, size), size, size)
        """Canonical, and with the whole diagonal. QDLDL reads its rows as the upper columns."""
        self.slots = np.where(lower, stored.searchsorted(keys), len(stored))
        self.seconds = seconds
        self._local = threading.local()

    def solver(self, index: int) -> tuple[Any, Any]:
        """This thread's solver for matrix `index`, and the matrix through which to update it."""
        import qdldl
        from scipy import sparse

        known, stored = vars(self._local), self.stored
        if (key := str(index)) not in known:
            identity = (stored.rows == stored.columns).astype(float)
            matrix = sparse.csc_matrix((identity, stored.columns, stored.starts))
            known[key] = qdldl.Solver(matrix, upper=True), matrix
        return known[key]

    def column_lengths(self) -> Floats:
        """Of the factor L."""
        return np.diff(self.solver(0)[0].factors()[0].indptr) + 1.0


class SparseSystem:
    """The analysis keeps the factors, so those of a later system on its pattern replace them."""

    def __init__(self, analysis: LdlAnalysis, entries: Floats) -> None:
        self._analysis, self.seconds = analysis, len(entries) * analysis.seconds
        self._entries = added_at(entries, analysis.slots, len(analysis.stored.rows) + 1)[:, :-1]

    @lazy
    def diagonal(self) -> Floats:
        return self._entries[:, self._analysis.stored.on_diagonal]

    def factorise(self, rows: Ints, added: Floats) -> Bools:
        """As for a dense system, but `added` (len(rows), n) may cover only the first n variables.

        The matrix must then have n positive pivots, and negative ones for the other variables.
        """
        each = zip(rows.tolist(), added, strict=True)
        return np.array([self._update(row, row, shift) for row, shift in each], bool)

    def substitute(self, rows: Ints, right: Floats) -> Floats:
        each = zip(rows.tolist(), right, strict=True)
        return np.array([self._analysis.solver(row)[0].solve(b) for row, b in each])

    def solve(self, added: Floats, right: Floats) -> Floats:
        """One solver serves all the rows in turn."""
        solutions = np.full(right.shape, np.nan)
        for row, shift in enumerate(added):
            if self._update(0, row, shift):
                solutions[row] = self._analysis.solver(0)[0].solve(right[row])
        return solutions

    def _update(self, index: int, row: int, added: Floats) -> bool:
        """Factorise matrix `row` in solver `index`, and test the signs of its pivots."""
        solver, matrix = self._analysis.solver(index)
        matrix.data[:] = self._entries[row]
        matrix.data[self._analysis.stored.on_diagonal[: len(added)]] += added
        solver.update(matrix, upper=True)
        pivots = solver.factors()[1]
        signs = int(np.count_nonzero(pivots > 0)), int(np.count_nonzero(pivots < 0))
        return signs == (len(added), len(pivots) - len(added))
