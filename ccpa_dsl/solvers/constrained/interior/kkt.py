"""Newton's equations for B problems of one pattern, with diagonal matrices S >= 0 and D > 0:

    [ H + S   J' ] [dx]   [a]
    [   J    -D  ] [dy] = [b]

The step dx leads downhill if H + S + J' D^-1 J is positive definite, which each factorisation
tests. A dense problem factorises that matrix. A sparse one factorises the whole system as L D L'
in a fixed order, by QDLDL, and counts the positive pivots.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics import symmetric
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.sparse import SparseBatch, SparsityPattern
from ccpa_dsl.numerics.symmetric import DenseSystem, LdlAnalysis, SparseSystem

_SURELY_DENSE = 0.25
"""With this share of a full triangle in H or in J, sparse factors would be full too."""
_MOST_QR_FLOPS = 2e7
"""Up to this size, a fit is solved by QR, which does not square the condition number."""


class KktSystem(Protocol):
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
        count, width = jacobian.height, jacobian.width
        self._places = hessian.rows * width + hessian.columns
        qr_flops = 4 * (count + width) * width**2
        self._orthogonal = fit and jacobian.is_dense and qr_flops <= _MOST_QR_FLOPS
        self.factor_seconds = symmetric.cholesky_seconds(width) + seconds(flops=jacobian.gram_flops)
        """For one problem, like `solve_seconds`."""
        self.solve_seconds = seconds(elements=width**2 + 4 * len(jacobian.rows))
        self.size = width**2 + len(jacobian.rows)
        """The numbers that one problem's factors take."""
        self._sparse: LdlAnalysis | None = None
        entries = len(hessian.rows) + len(jacobian.rows)
        if self._orthogonal:
            self.factor_seconds += seconds(flops=4 * qr_flops)
        elif self.factor_seconds > seconds(calls=symmetric.LDL_CALLS) and (
            entries < _SURELY_DENSE * width * (count + width) / 2
        ):
            self._consider(LdlAnalysis(_augmented_pattern(jacobian, hessian)))

    def _consider(self, sparse: LdlAnalysis) -> None:
        lengths = sparse.column_lengths()
        time = seconds(symmetric.LDL_CALLS, 0.4 * lengths @ lengths + 12 * lengths.sum())
        if time < self.factor_seconds:
            self._sparse, self.factor_seconds, self.size = sparse, time, int(lengths.sum())
            self.solve_seconds = seconds(calls=4, elements=5 * self.size)

    def system(self, jacobians: SparseBatch, hessians: Floats, d: Floats) -> KktSystem:
        """The equations with these entries of H (B, h) and of D (B, count)."""
        if self._sparse is not None:
            return _Augmented(self._sparse, jacobians, hessians, d)
        weights, width = 1 / d, self.jacobian.width
        matrices = np.zeros((len(d), width, width)) if self._orthogonal else jacobians.gram(weights)
        matrices.reshape(len(d), -1)[:, self._places] += hessians
        if self._orthogonal:
            return _Condensed(_QrSystem(matrices, jacobians, weights), jacobians, weights)
        return _Condensed(DenseSystem(matrices), jacobians, weights)


class _Condensed:
    """(H + S + J' D^-1 J) dx = a + J' D^-1 b, where `system` has that matrix but for S."""

    def __init__(self, system: DenseSystem, jacobians: SparseBatch, weights: Floats) -> None:
        self._system, self._jacobians, self._weights = system, jacobians, weights

    def factorise(self, rows: Ints, diagonal: Floats) -> Bools:
        return self._system.factorise(rows, diagonal)

    def solve(self, rows: Ints, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        jacobians, weights = self._jacobians.take(rows), self._weights[rows]
        dx = self._system.substitute(rows, a + jacobians.vjp(weights * b))
        return dx, weights * (jacobians.jvp(dx) - b)


class _QrSystem(DenseSystem):
    """That matrix as R' (I + R^-T H R^-1) R, where R is from the QR of D^-1/2 J above S^1/2."""

    def __init__(self, lower: Floats, jacobians: SparseBatch, weights: Floats) -> None:
        super().__init__(lower)
        self._jacobians, self._weights, self._inverses = jacobians, weights, np.zeros(lower.shape)

    def factorise(self, rows: Ints, diagonal: Floats) -> Bools:
        identity, lower = np.eye(diagonal.shape[1]), self._matrices[rows]
        scaled = self._jacobians.take(rows).dense * np.sqrt(self._weights[rows])[:, :, None]
        stacked = np.concatenate([scaled, np.sqrt(diagonal)[:, None] * identity], axis=1)
        factors = finite(np.asarray(np.linalg.qr(finite(stacked), "r")))
        regular = np.einsum("bii->bi", factors).all(axis=1)
        inverses = np.linalg.inv(np.where(regular[:, None, None], factors, identity))
        self._inverses[rows] = inverses
        middle = identity + inverses.mT @ (lower + np.tril(lower, -1).mT) @ inverses
        return self._decompose(rows, middle) & regular

    def substitute(self, rows: Ints, right: Floats) -> Floats:
        inverses = self._inverses[rows]
        inner = super().substitute(rows, (right[:, None] @ inverses)[:, 0])
        return (inverses @ inner[:, :, None])[:, :, 0]


def _augmented_pattern(jacobian: SparsityPattern, hessian: SparsityPattern) -> SparsityPattern:
    """The lower triangle of the whole system: the entries of H, of J and of D, in that order."""
    size = jacobian.width + jacobian.height
    of_d = np.arange(jacobian.width, size)
    rows = np.concatenate([hessian.rows, jacobian.rows + jacobian.width, of_d])
    columns = np.concatenate([hessian.columns, jacobian.columns, of_d])
    return SparsityPattern(rows, columns, size, size)


class _Augmented:
    """The whole system."""

    def __init__(
        self, analysis: LdlAnalysis, jacobians: SparseBatch, hessians: Floats, d: Floats
    ) -> None:
        slopes = np.broadcast_to(jacobians.values, (len(d), jacobians.values.shape[1]))
        self._system = SparseSystem(analysis, np.hstack([hessians, slopes, -d]))

    def factorise(self, rows: Ints, diagonal: Floats) -> Bools:
        return self._system.factorise(rows, diagonal)

    def solve(self, rows: Ints, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        steps = self._system.substitute(rows, np.hstack([a, b]))
        return steps[:, : a.shape[1]], steps[:, a.shape[1] :]
