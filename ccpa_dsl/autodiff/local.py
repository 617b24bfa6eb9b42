"""The derivative of one node with respect to one of its arguments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Map, Operand, Reduce


@dataclass(frozen=True)
class GraphValue:
    """An operand with arithmetic operators, so that the table's rules read as formulas."""

    m: Algebra
    operand: Operand

    def __add__(self, other: GraphValue | float) -> GraphValue:
        return self.m.add(self, other)

    def __sub__(self, other: GraphValue | float) -> GraphValue:
        return self.m.sub(self, other)

    def __mul__(self, other: GraphValue | float) -> GraphValue:
        return self.m.mul(self, other)

    def __truediv__(self, other: GraphValue | float) -> GraphValue:
        return self.m.div(self, other)

    def __rsub__(self, other: float) -> GraphValue:
        return self.m.sub(other, self)

    def __rtruediv__(self, other: float) -> GraphValue:
        return self.m.div(other, self)

    def __neg__(self) -> GraphValue:
        return self.m.neg(self)

    __radd__ = __add__
    __rmul__ = __mul__


@dataclass(frozen=True)
class Algebra:
    """The table's operations as methods, on vectors of one size."""

    builder: Builder
    size: int

    def __getattr__(self, name: str) -> Callable[..., GraphValue]:
        return lambda *args: GraphValue(self, self.builder.map(name, *map(self.operand, args)))

    def operand(self, value: GraphValue | float) -> Operand:
        return value.operand if isinstance(value, GraphValue) else Const.of(value, self.size)

    @staticmethod
    def may_lie_between(value: GraphValue, low: float, high: float) -> bool:
        c = value.operand
        if not isinstance(c, Const):
            return True
        m = value.m
        inside = m.where(m.gt(value, low), m.lt(value, high), 0).operand
        return not isinstance(inside, Const) or inside.scalar != 0


def map_slope(builder: Builder, node: Map, place: int) -> Operand | None:
    """The element-wise derivative in argument `place`, or None if it is zero."""
    rule = node.op.partials[place]
    if rule is None:
        return None
    m = Algebra(builder, node.size)
    return m.operand(rule(m, GraphValue(m, node.whole), *[GraphValue(m, arg) for arg in node.args]))


def reduce_slope(builder: Builder, node: Reduce) -> Operand:
    """The derivative of each segment's result in each of its members. Ties split it equally."""
    m = Algebra(builder, node.args[0].size)
    segment = np.repeat(np.arange(node.size), node.lengths)

    def over_segment(op: str, value: GraphValue) -> GraphValue:
        return GraphValue(m, builder.reduce(op, value.operand, node.lengths).take(segment))

    x = GraphValue(m, node.args[0])
    if node.op == "sum":
        return m.operand(1)
    if node.op == "prod":
        is_zero = m.eq(x, 0)
        zero, nonzero = m.where(is_zero, 1, 0), m.where(is_zero, 1, x)
        others = over_segment("prod", nonzero) / nonzero
        return m.where(m.eq(over_segment("sum", zero), zero), others, 0).operand
    best = m.where(m.eq(x, GraphValue(m, node.whole.take(segment))), 1, 0)
    return (best / over_segment("sum", best)).operand
