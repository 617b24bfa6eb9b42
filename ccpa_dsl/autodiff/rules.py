"""The table of derivative rules: each kind of node as a linear map, and its transpose.

Forward and reverse mode know no kind but the input. `analysis/slopes.py` has rules of its own,
since a graph folds constants with a rounding, and caps infinite slopes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from ccpa_dsl.autodiff.local import map_slope, reduce_slope
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Dense, Join, Map, Node, Operand, Reduce, Scan
from ccpa_dsl.ir.rules import RuleTable

Kind = TypeVar("Kind", bound=Node)
Guard = Callable[[Builder, Operand, Operand], Operand]
"""An adjoint and a slope -> where their product is taken for 0."""


class Derivative(ABC, Generic[Kind]):
    """A node's derivative in its arguments `places`. The others are held."""

    def __init__(self, builder: Builder, node: Kind, places: Sequence[int]) -> None:
        self.builder, self.node, self.places = builder, node, places

    @abstractmethod
    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        """The node's tangent, from one for each argument. Those of the held ones are 0."""

    @abstractmethod
    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        """What the node adds to the adjoint of each of the arguments `places`, unless it is 0."""

    @abstractmethod
    def guarded_vjp(self, adjoint: Operand, guard: Guard) -> dict[int, Operand]:
        """As `vjp`, beneath a branch of `where`: there a zero adjoint must beat a NaN."""


DERIVATIVES: RuleTable[type[Derivative[Any]]] = RuleTable("derivative rule")


def derivative(builder: Builder, node: Node, places: Sequence[int]) -> Derivative[Any]:
    return DERIVATIVES[node](builder, node, places)


class _BySlopes(Derivative[Kind]):
    """Each element of an argument is read once, with a slope of its own."""

    @abstractmethod
    def guarded_vjp(self, adjoint: Operand, guard: Guard | None) -> dict[int, Operand]: ...

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        return self.guarded_vjp(adjoint, None)

    def _chain(self, adjoint: Operand, slope: Operand, guard: Guard | None) -> Operand:
        builder = self.builder
        product = builder.product(adjoint, slope)
        if guard is None or (isinstance(slope, Const) and _holds(is_finite(builder, slope))):
            return product
        zero = Const.of(0, adjoint.size)
        return builder.map("where", guard(builder, adjoint, slope), zero, product)


@DERIVATIVES.register(Map)
class _Map(_BySlopes[Map]):
    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        builder, node = self.builder, self.node
        total: Operand = Const.of(0, node.size)
        if node.op.name == "where":
            return builder.map("where", node.args[0], *tangents[1:]) if any(self.places) else total
        if node.op.name in ("add", "sub"):
            return builder.map(node.op.name, *tangents)
        for place in self.places:
            if slope := map_slope(builder, node, place):
                total = builder.map("add", total, builder.product(slope, tangents[place]))
        return total

    def guarded_vjp(self, adjoint: Operand, guard: Guard | None) -> dict[int, Operand]:
        builder, node = self.builder, self.node
        if node.op.name == "where":
            zero = Const.of(0, node.size)
            branches = {1: (adjoint, zero), 2: (zero, adjoint)}
            return {i: builder.map("where", node.args[0], *branches[i]) for i in self.places if i}
        slopes = ((i, map_slope(builder, node, i)) for i in self.places)
        return {i: self._chain(adjoint, slope, guard) for i, slope in slopes if slope}


@DERIVATIVES.register(Reduce)
class _Reduce(_BySlopes[Reduce]):
    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        weighted = self.builder.product(reduce_slope(self.builder, self.node), tangents[0])
        return self.builder.reduce("sum", weighted, self.node.lengths)

    def guarded_vjp(self, adjoint: Operand, guard: Guard | None) -> dict[int, Operand]:
        spread = adjoint.take(np.repeat(np.arange(self.node.size), self.node.lengths))
        return {0: self._chain(spread, reduce_slope(self.builder, self.node), guard)}


class _Linear(Derivative[Kind]):
    """The node is its own derivative, and its slopes are constants."""

    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        return self.builder.like(self.node, tangents)

    def guarded_vjp(self, adjoint: Operand, guard: Guard) -> dict[int, Operand]:
        return self.vjp(adjoint)


@DERIVATIVES.register(Join)
class _Join(_Linear[Join]):
    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        bounds = self.node.bounds
        return {i: adjoint.take(np.arange(bounds[i], bounds[i + 1])) for i in self.places}


@DERIVATIVES.register(Scan)
class _Scan(_Linear[Scan]):
    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        mirror = np.arange(self.node.size).reshape(-1, self.node.width)[:, ::-1].ravel()
        return {0: self.builder.scan(adjoint.take(mirror), self.node.width).take(mirror)}


@DERIVATIVES.register(Dense)
class _Dense(_Linear[Dense]):
    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        name = self.node.name and f"{self.node.name}_T"
        return {0: self.builder.dense(adjoint, self.node.matrix.swapaxes(2, 3), name)}


def is_finite(builder: Builder, values: Operand) -> Operand:
    return builder.map("lt", builder.map("abs", values), Const.of(np.inf, values.size))


def _holds(condition: Operand) -> bool:
    return isinstance(condition, Const) and condition.scalar == 1
