"""Derivatives of the functions of square matrices.

Reference: Giles, Collected matrix derivative results for forward and reverse mode algorithmic
differentiation, 2008.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from ccpa_dsl.autodiff.blockwise import BlockDerivative
from ccpa_dsl.autodiff.rules import DERIVATIVES
from ccpa_dsl.ir.bodies import tile
from ccpa_dsl.ir.linalg import (
    Cofactors,
    Determinant,
    LinearSolve,
    LogDeterminant,
    MatrixExponential,
    MatrixFunction,
    MatrixProduct,
)
from ccpa_dsl.ir.nodes import Const, Operand

Kind = TypeVar("Kind", bound=MatrixFunction)


class _MatrixDerivative(BlockDerivative[Kind]):
    """Matrix algebra on operands that hold one matrix for each of the node's blocks."""

    def transposed(self, a: Operand, rows: int | None = None) -> Operand:
        """`a` has so many rows, or else as many as the node's order."""
        size = a.size // self.node.blocks
        index = np.arange(size).reshape(rows or self.node.order, -1).T.ravel()
        return a.take(tile(index, size, self.node.blocks))

    def product(self, a: Operand, b: Operand, inner: int | None = None) -> Operand:
        """`b` has `inner` rows, or else as many as the node's order."""
        inner = inner or self.node.order
        rows, columns = (part.size // (self.node.blocks * inner) for part in (a, b))
        return self.builder.blockwise(
            MatrixProduct, [a, b], order=inner, rows=rows, columns=columns
        )

    def solved(self, a: Operand, b: Operand) -> Operand:
        n = self.node.order
        columns = b.size // (self.node.blocks * n)
        return self.builder.blockwise(LinearSolve, [a, b], order=n, columns=columns)

    def inverse_transposed(self, a: Operand) -> Operand:
        identity = np.tile(np.eye(self.node.order).ravel(), self.node.blocks)
        return self.transposed(self.solved(a, Const.of(identity, a.size)))

    def inner_product(self, a: Operand, b: Operand) -> Operand:
        lengths = np.full(self.node.blocks, a.size // self.node.blocks)
        return self.builder.reduce("sum", self.builder.map("mul", a, b), lengths)

    def scaled(self, factors: Operand, a: Operand) -> Operand:
        each = np.arange(self.node.blocks).repeat(a.size // self.node.blocks)
        return self.builder.map("mul", factors.take(each), a)

    def added(self, terms: Iterable[Operand]) -> Operand:
        return reduce(partial(self.builder.map, "add"), terms)


@DERIVATIVES.register(MatrixProduct)
class _Product(_MatrixDerivative[MatrixProduct]):
    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        a, b = self.node.args
        pairs = (tangents[0], b), (a, tangents[1])
        return self.added(self.product(*pairs[place]) for place in self.places)

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        node, (a, b) = self.node, self.node.args
        return {
            place: self.product(self.transposed(a, node.rows), adjoint, node.rows)
            if place
            else self.product(adjoint, self.transposed(b), node.columns)
            for place in self.places
        }


@DERIVATIVES.register(LinearSolve)
class _Solve(_MatrixDerivative[LinearSolve]):
    """dX = A^-1 (dB - dA X)."""

    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        right = tangents[1]
        if 0 in self.places:
            right = self.builder.map("sub", right, self.product(tangents[0], self.node.whole))
        return self.solved(self.node.args[0], right)

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        node = self.node
        z = self.solved(self.transposed(node.args[0]), adjoint)
        found = {1: z} if 1 in self.places else {}
        if 0 in self.places:
            minus = self.builder.map("neg", z)
            found[0] = self.product(minus, self.transposed(node.whole), node.columns)
        return found


class _ByGradient(_MatrixDerivative[Kind]):
    """A number from one matrix."""

    @abstractmethod
    def gradient(self) -> Operand: ...

    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        return self.inner_product(self.gradient(), tangents[0])

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        return {0: self.scaled(adjoint, self.gradient())}


@DERIVATIVES.register(LogDeterminant)
class _LogDeterminant(_ByGradient[LogDeterminant]):
    def gradient(self) -> Operand:
        return self.inverse_transposed(self.node.args[0])


@DERIVATIVES.register(Determinant)
class _Determinant(_ByGradient[Determinant]):
    def gradient(self) -> Operand:
        return self.builder.blockwise(Cofactors, self.node.args, order=self.node.order)


@DERIVATIVES.register(Cofactors)
class _Cofactors(_MatrixDerivative[Cofactors]):
    """These are higher derivatives of the determinant, so each is its own adjoint."""

    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        return self.added(self._along(place, tangents[place]) for place in self.places)

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        return {place: self._along(place, adjoint) for place in self.places}

    def _along(self, place: int, f: Operand) -> Operand:
        builder, n, a = self.builder, self.node.order, self.node.args[0]
        dc = builder.blockwise(Cofactors, [a, f], order=n, directions=1)
        if place == self.node.directions:
            return dc
        # The node is <C, E> W - C E' W with W = A^-T. So a third derivative needs a regular A.
        e, w = self.node.args[1], self.inverse_transposed(a)
        c = builder.blockwise(Cofactors, [a], order=n)
        dw = builder.map("neg", self.product(self.product(w, self.transposed(f)), w))
        return self.added(
            builder.map(
                "sub",
                self.scaled(self.inner_product(left, e), right),
                self.product(self.product(left, self.transposed(e)), right),
            )
            for left, right in ((dc, w), (c, dw))
        )


@DERIVATIVES.register(MatrixExponential)
class _Exponential(_MatrixDerivative[MatrixExponential]):
    """The adjoint of a Frechet derivative is that at the transposed arguments."""

    @property
    def direction_size(self) -> int:
        return (2 * self.node.working_order) ** 2

    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        return self.added(self._along(self.node.args, i, tangents[i]) for i in self.places)

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        args = [self.transposed(arg) for arg in self.node.args]
        return {place: self._along(args, place, adjoint) for place in self.places}

    def _along(self, args: Sequence[Operand], place: int, direction: Operand) -> Operand:
        """The matrix gains a direction. A direction, in which it is linear, is replaced."""
        kept = [arg for i, arg in enumerate(args) if i == 0 or i != place]
        return self.builder.blockwise(
            MatrixExponential, [*kept, direction], order=self.node.order, directions=len(kept)
        )
