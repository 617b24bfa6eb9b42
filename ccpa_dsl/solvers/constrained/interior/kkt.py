"""Newton's equations for B problems of one pattern, with diagonal matrices S >= 0 and D > 0:

    [ H + S   J' ] [dx]   [a]
    [   J    -D  ] [dy] = [b]

The step dx leads downhill if H + S + J' D^-1 J is positive definite, which each factorisation
tests. A dense problem factorises that matrix. A sparse one factorises the whole system as L D L'
in a fixed order, by QDLDL, and counts the positive pivots.
"""

from __future__ import annotations

import threading
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.sparse import SparseBatch, SparsityPattern
from ccpa_dsl.solvers.constrained.interior.cholesky import Cholesky, cholesky_seconds

_SPARSE_CALLS = 100
"""QDLDL hands its pivots over in a SciPy matrix, which takes as long as this many NumPy calls."""
_SURELY_DENSE = 0.25
"""With this share of a full triangle in H or in J, sparse factors would be full too."""
_MOST_QR_FLOPS = 2e7
"""Up to this size, a fit is solved by QR, which does not square the condition number."""


class System(Protocol):
    def factorise(self, rows: Ints, diagonal: Floats) -> Bools:
        """Factorise some of the problems with S = `diagonal`; False where that is not definite."""

    def solve(self, rows: Ints, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """dx and dy of some of the problems, in rising order."""


class Kkt:
    """The pattern of the equations, and the cheapest way to solve them.

    `hessian` is the lower triangle. A `fit` has only linear rows, whose columns may be nearly
    dependent.
    """

    def __init__(self, jacobian: SparsityPattern, hessian: SparsityPattern, fit: bool) -> None:
        self.jacobian, self.hessian = jacobian, hessian
        self._on_diagonal = np.flatnonzero(hessian.rows == hessian.columns)
        count, width = jacobian.height, jacobian.width
        qr_flops = 4 * (count + width) * width**2
        self._orthogonal = fit and jacobian.is_dense and qr_flops <= _MOST_QR_FLOPS
        self.factor_seconds = cholesky_seconds(width) + seconds(flops=jacobian.gram_flops)
        """For one problem, like `solve_seconds`."""
        self.solve_seconds = seconds(elements=width**2 + 4 * len(jacobian.rows))
        self.size = width**2 + len(jacobian.rows)
        """The numbers that one problem's factors take."""
        self._sparse: _SparsePattern | None = None
        entries = len(hessian.rows) + len(jacobian.rows)
        if self._orthogonal:
            self.factor_seconds += seconds(flops=4 * qr_flops)
        elif self.factor_seconds > seconds(calls=_SPARSE_CALLS) and (
            entries < _SURELY_DENSE * width * (count + width) / 2
        ):
            self._consider(_SparsePattern(jacobian, hessian))

    def _consider(self, sparse: _SparsePattern) -> None:
        lengths = sparse.column_lengths
        time = seconds(calls=_SPARSE_CALLS, elements=0.4 * lengths @ lengths + 12 * lengths.sum())
        if time < self.factor_seconds:
            self._sparse, self.factor_seconds, self.size = sparse, time, int(lengths.sum())
            self.solve_seconds = seconds(calls=4, elements=5 * self.size)

    def diagonal(self, hessians: Floats) -> Floats:
        """(B, width), from the entries of H."""
        diagonal = np.zeros((len(hessians), self.jacobian.width))
        diagonal[:, self.hessian.rows[self._on_diagonal]] = hessians[:, self._on_diagonal]
        return diagonal

    def system(self, jacobians: SparseBatch, hessians: Floats, d: Floats) -> System:
        """The equations with these entries of H (B, h) and of D (B, count)."""
        if self._sparse is not None:
            return _Sparse(self._sparse, jacobians, hessians, d)
        kind = _Orthogonal if self._orthogonal else _Condensed
        return kind(self.hessian, jacobians, hessians, d)


class _Condensed:
    """(H + S + J' D^-1 J) dx = a + J' D^-1 b."""

    def __init__(
        self, pattern: SparsityPattern, jacobians: SparseBatch, hessians: Floats, d: Floats
    ) -> None:
        self._jacobians, self._weights = jacobians, 1 / d
        self._matrices = self._assemble()
        width = jacobians.pattern.width
        self._matrices.reshape(len(d), -1)[:, pattern.rows * width + pattern.columns] += hessians
        self._factors = Cholesky(len(d), width)

    def _assemble(self) -> Floats:
        return self._jacobians.gram(self._weights)

    def factorise(self, rows: Ints, diagonal: Floats) -> Bools:
        matrices = self._matrices[rows]
        np.einsum("bii->bi", matrices)[...] += diagonal
        return self._factors.factorise(rows, matrices)

    def solve(self, rows: Ints, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        jacobians, weights = self._jacobians.take(rows), self._weights[rows]
        dx = self._solve(rows, a + jacobians.vjp(weights * b))
        return dx, weights * (jacobians.jvp(dx) - b)

    def _solve(self, rows: Ints, right: Floats) -> Floats:
        return self._factors.solve(rows, right)


class _Orthogonal(_Condensed):
    """The same as R' (I + R^-T H R^-1) R, where R is from the QR of D^-1/2 J above S^1/2."""

    def _assemble(self) -> Floats:
        width = self._jacobians.pattern.width
        self._inverses = np.zeros((len(self._weights), width, width))
        return np.zeros(self._inverses.shape)

    def factorise(self, rows: Ints, diagonal: Floats) -> Bools:
        identity, lower = np.eye(diagonal.shape[1]), self._matrices[rows]
        scaled = self._jacobians.take(rows).dense * np.sqrt(self._weights[rows])[:, :, None]
        stacked = np.concatenate([scaled, np.sqrt(diagonal)[:, None] * identity], axis=1)
        factors = finite(np.asarray(np.linalg.qr(finite(stacked), "r")))
        regular = np.einsum("bii->bi", factors).all(axis=1)
        inverses = np.linalg.inv(np.where(regular[:, None, None], factors, identity))
        self._inverses[rows] = inverses
        middle = identity + inverses.mT @ (lower + np.tril(lower, -1).mT) @ inverses
        return self._factors.factorise(rows, middle) & regular

    def _solve(self, rows: Ints, right: Floats) -> Floats:
        inverses = self._inverses[rows]
        inner = self._factors.solve(rows, (right[:, None] @ inverses)[:, 0])
        return (inverses @ inner[:, :, None])[:, :, 0]


class _SparsePattern:
    """The upper triangle in compressed columns, and QDLDL's analyses of it."""

    def __init__(self, jacobian: SparsityPattern, hessian: SparsityPattern) -> None:
        self.width, self.size = jacobian.width, jacobian.width + jacobian.height
        self.on_diagonal, every = hessian.rows == hessian.columns, np.arange(self.size)
        self.diagonal_columns, off = hessian.rows[self.on_diagonal], ~self.on_diagonal
        rows = np.concatenate([every, hessian.columns[off], jacobian.columns])
        columns = np.concatenate([every, hessian.rows[off], jacobian.rows + self.width])
        self.order = np.argsort(columns * self.size + rows)
        self._indices = rows[self.order]
        self._indptr = np.concatenate([[0], np.bincount(columns).cumsum()])
        self.diagonal_places = self._indptr[1 : self.width + 1] - 1
        self._local = threading.local()

    @cached_property
    def column_lengths(self) -> Floats:
        """Of the factor L."""
        return np.diff(self.solver(0)[0].factors()[0].indptr) + 1.0

    def solver(self, index: int) -> tuple[Any, Any]:
        """This thread's solver for problem `index`, and the matrix through which to update it."""
        import qdldl
        from scipy import sparse

        known = vars(self._local)
        if (key := str(index)) not in known:
            identity = (self.order < self.size).astype(float)
            matrix = sparse.csc_matrix((identity, self._indices, self._indptr))
            known[key] = qdldl.Solver(matrix, upper=True), matrix
        return known[key]


class _Sparse:
    def __init__(
        self, pattern: _SparsePattern, jacobians: SparseBatch, hessians: Floats, d: Floats
    ) -> None:
        self._pattern, top = pattern, np.zeros((len(d), pattern.width))
        top[:, pattern.diagonal_columns] = hessians[:, pattern.on_diagonal]
        slopes = np.broadcast_to(jacobians.values, (len(d), jacobians.values.shape[1]))
        entries = np.hstack([top, -d, hessians[:, ~pattern.on_diagonal], slopes])
        self._entries = entries.take(pattern.order, axis=1)

    def factorise(self, rows: Ints, diagonal: Floats) -> Bools:
        pattern, definite = self._pattern, np.zeros(len(rows), bool)
        for place, row in enumerate(rows):
            solver, matrix = pattern.solver(row)
            matrix.data[:] = self._entries[row]
            matrix.data[pattern.diagonal_places] += diagonal[place]
            solver.update(matrix, upper=True)
            pivots = solver.factors()[1]
            signs = int((pivots > 0).sum()), int((pivots < 0).sum())
            definite[place] = signs == (pattern.width, pattern.size - pattern.width)
        return definite

    def solve(self, rows: Ints, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        steps = np.hstack([a, b])
        for row, step in zip(rows, steps, strict=True):
            step[:] = self._pattern.solver(row)[0].solve(step)
        return steps[:, : a.shape[1]], steps[:, a.shape[1] :]
