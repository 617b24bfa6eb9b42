"""Convexity by the rules of composition, from the monotonicity and curvature in the table.

Products, powers and logarithms need a finer measure. The *order* of an element u is a number p for
which |u|^p / p is convex: 1 for a convex |u|, 1/2 for a sum of squares, 0 where log |u| is convex,
-1 where 1 / |u| is concave, -inf for a constant and inf for nothing known. A lower order implies
all the higher ones. One rule for sums and one for products then cover norms, log-sum-exp, a
quadratic over a linear function, geometric means and posynomials.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from math import inf
from typing import Any, NamedTuple, assert_never

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.analysis.intervals import Interval, Intervals, all_read, concatenate, fill
from ccpa_dsl.analysis.signs import Signs
from ccpa_dsl.base.arrays import Bools, Floats, starts_of, take
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.nodes import (
    AnyNode,
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Scan,
    kind_of,
)
from ccpa_dsl.numerics import interval as iv

YES, NO = np.ones((1, 1), bool), np.zeros((1, 1), bool)
_UNKNOWN = np.full((1, 1), inf)
_EXPONENTS = {"neg": 1.0, "abs": 1.0, "square": 2.0, "sqrt": 0.5, "norm": 0.5}


class Shape(NamedTuple):
    """What is proved of each element, on a domain that is then convex. Arrays broadcast."""

    convex: Bools = NO
    concave: Bools = NO
    order: Floats = _UNKNOWN
    inverse_order: Floats = _UNKNOWN
    """The order of its reciprocal."""

    @property
    def affine(self) -> Bools:
        return self.convex & self.concave

    def also(self, other: Shape) -> Shape:
        flags = self.convex | other.convex, self.concave | other.concave
        return Shape(*flags, *map(np.minimum, self[2:], other[2:]))

    def only(self, mask: Bools) -> Shape:
        if mask.all():
            return self
        orders = (np.where(mask, order, inf) for order in self[2:])
        return Shape(self.convex & mask, self.concave & mask, *orders)


AFFINE = Shape(YES, YES)
_CONSTANT = Shape(YES, YES, -_UNKNOWN, -_UNKNOWN)


class Composition:
    """The shapes of a graph's elements. `revise` may replace what the rules give for a node."""

    def __init__(
        self, intervals: Intervals, revise: Callable[[Composition, Node, Shape], Shape]
    ) -> None:
        self.intervals, self._signs = intervals, Signs(intervals)
        self._shapes: dict[Node, Shape] = {}
        for node in intervals.nodes:
            y = intervals.whole(node)
            found = revise(self, node, _completed(self._shape(kind_of(node)), y))
            self._shapes[node] = _completed(found, y)

    def of(self, operand: Operand) -> Shape:
        if isinstance(operand, Const):
            return _CONSTANT
        return Shape(*(take(fact, operand.index) for fact in self._shapes[operand.node]))

    def _shape(self, node: AnyNode) -> Shape:
        args = [self.of(arg) for arg in node.args]
        match node:
            case Input():
                return AFFINE
            case Map():
                return self._map(node, args)
            case Join():
                sizes = [arg.size for arg in node.args]
                return Shape(*(concatenate(facts, sizes) for facts in zip(*args, strict=True)))
            case Reduce():
                return _reduction(node, args[0], self.intervals.compact(node.args[0]))
            case Scan():
                return Shape(all_read(node, [args[0].convex]), all_read(node, [args[0].concave]))
            case Dense():
                return _matrix_product(node, args[0])
            case Blockwise():
                return self._blockwise(node, args)
            case _:
                assert_never(node)

    def _blockwise(self, node: Blockwise, args: list[Shape]) -> Shape:
        ranges = [self.intervals.compact(arg) for arg in node.args]
        slopes = zip(node.slopes(*ranges), args, strict=True)
        convex, concave = zip(*[_inherited(sign, arg) for sign, arg in slopes], strict=True)
        low, high = node.curvature(*ranges)
        found = Shape((low >= 0) & all_read(node, convex), (high <= 0) & all_read(node, concave))
        return found.only(node.continuous(*ranges))

    def _map(self, node: Map, args: list[Shape]) -> Shape:
        op, y = node.op, self.intervals.whole(node)
        ranges, defined = self._domain(node, args)
        curvature = op.curvature(y, *ranges)
        convex, concave = curvature.low >= 0, curvature.high <= 0
        for slope, arg in zip(op.slopes, args, strict=True):
            if not arg.affine.all():
                kept = _inherited(slope(y, *ranges), arg, op.jumps)
                convex, concave = convex & kept[0], concave & kept[1]
        return Shape(convex, concave).also(_by_order(node, args, ranges)).only(defined)

    def _domain(self, node: Map, args: list[Shape]) -> tuple[list[Interval], Bools]:
        """The arguments' ranges within the node's domain, and where that domain is convex."""
        op, y = node.op, self.intervals.whole(node)
        ranges = [self.intervals.compact(arg) for arg in node.args]
        if op.total or op.jumps:
            return ranges, YES if op.total else self.intervals.continuous(node.whole)
        place = 0 if isinstance(node.args[-1], Const) else len(ranges) - 1
        x = ranges[place] = self._signs.of(node.args[place])
        throughout = YES & op.continuous(y, *ranges)
        if throughout.all():
            return ranges, throughout
        # Where a concave argument is large enough, or a convex one small enough, is a convex set.
        low, high = _limits(node, x, ranges[-1])
        ranges[place] = iv.clip(x, np.nextafter(low, inf), np.nextafter(high, -inf))
        peaked = args[place].concave | (x.low == 0) & (low == 0) & (args[place].inverse_order <= 0)
        cut_below = (x.low <= low) & (low > -inf) & ~peaked
        cut_above = (x.high >= high) & (high < inf) & ~args[place].convex
        inside = op.continuous(y, *ranges) & ~cut_below & ~cut_above
        ranges[place] = iv.select(throughout, x, ranges[place])
        return ranges, throughout | inside


def _inherited(sign: Interval, arg: Shape, jumps: bool = False) -> tuple[Bools, Bools]:
    """Where an argument with slopes of this sign keeps a function convex, and where concave."""
    rises, falls = sign.low >= 0, sign.high <= 0
    free = arg.affine | rises & falls & jumps
    return (
        free | rises & arg.convex | falls & arg.concave,
        free | rises & arg.concave | falls & arg.convex,
    )


def _limits(node: Map, x: Interval, last: Interval) -> tuple[Floats, Floats]:
    """The ends of the part of the domain that `x` is in, taking an end at 0 for a possible pole."""
    low, high = node.op.domain
    fractional = node.op.name == "power" and last.low % 1 != 0
    return np.where((x.low == 0) | fractional, 0.0, low), np.where(x.high == 0, 0.0, high)


def _completed(shape: Shape, y: Interval) -> Shape:
    """Curvature from orders, and orders from curvature."""
    positive, negative = y.low >= 0, y.high <= 0
    outward, inward = shape.order <= 1, shape.inverse_order <= -1  # |u| is convex, or concave.
    convex = shape.convex | positive & outward | negative & inward
    concave = shape.concave | positive & inward | negative & outward
    constant = y.is_point & (convex | concave)
    convex, concave = convex | constant, concave | constant
    outward = positive & convex | negative & concave | convex & concave
    inward = positive & concave | negative & convex
    return Shape(
        convex,
        concave,
        np.minimum(shape.order, np.where(outward, 1.0, inf)),
        np.minimum(shape.inverse_order, np.where(inward, -1.0, inf)),
    )


def _by_order(node: Map, args: Sequence[Shape], ranges: Sequence[Interval]) -> Shape:
    a, b = args[0], args[-1]
    match node.op.name:
        case "mul" | "scale":
            return _product(a, b)
        case "div" | "shrink" | "over":
            return _product(a, _power(b, -1.0))
        case "power":
            return _power(a, ranges[1].low)
        case name if name in _EXPONENTS:
            return _power(a, _EXPONENTS[name])
        case "add" | "sub":
            x, y = ranges[0], ranges[1] if node.op.name == "add" else iv.neg(ranges[1])
            alike = (x.low >= 0) & (y.low >= 0) | (x.high <= 0) & (y.high <= 0)
            return _sum(np.maximum(a.order, b.order), alike)
        case "exp":
            return Shape(NO, NO, np.where(a.convex, 0.0, inf), np.where(a.concave, 0.0, inf))
        case "log" | "log2" | "log10":
            return Shape(a.order <= 0, a.inverse_order <= 0)
        case "log1p":
            return Shape((a.order <= 0) & (ranges[0].low >= 0))
    return Shape()


def _sum(order: Floats, same_signs: Bools) -> Shape:
    """Minkowski's inequality."""
    return Shape(order=np.where(same_signs & (order <= 1), order, inf))


def _product(a: Shape, b: Shape) -> Shape:
    """Hölder's inequality: the reciprocals of orders add, if the orders add to at most 0."""

    def order(p: Floats, q: Floats) -> Floats:
        general = np.where((p == 0) | (q == 0), 0.0, 1 / (1 / p + 1 / q))
        general = np.where(p + q <= 0, general, inf)
        return np.where(np.minimum(p, q) == -inf, np.maximum(p, q), general)

    return Shape(NO, NO, order(a.order, b.order), order(a.inverse_order, b.inverse_order))


def _power(base: Shape, exponent: Floats | float) -> Shape:
    def order(p: Floats, inverse: Floats) -> Floats:
        return np.where(exponent == 0, inf, np.where(exponent > 0, p, inverse) / np.abs(exponent))

    return Shape(
        NO, NO, order(base.order, base.inverse_order), order(base.inverse_order, base.order)
    )


def _reduction(node: Reduce, members: Shape, x: Interval) -> Shape:
    def over(combine: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        if values.shape[1] == 1 and combine is not np.add:
            return values
        return combine.reduceat(fill(values, node.args[0].size), starts_of(node.lengths), 1)

    if node.op == "prod":
        orders = []
        for p in members[2:]:  # Only the case in which no order is positive.
            total = -1 / over(np.add, 1 / np.abs(p))
            orders.append(np.where(over(np.logical_and, p <= 0), total, inf))
        return Shape(NO, NO, *orders)
    convex, concave = over(np.logical_and, members.convex), over(np.logical_and, members.concave)
    if node.op != "sum":
        return Shape(convex & (node.op == "max"), concave & (node.op == "min"))
    alike = reduce(
        np.logical_or, (over(np.logical_and, side) for side in (x.low >= 0, x.high <= 0))
    )
    return Shape(convex, concave).also(_sum(over(np.maximum, members.order), alike))


def _matrix_product(node: Dense, x: Shape) -> Shape:
    if x.affine.all():
        return AFFINE

    def meets(entries: Bools, mask: Bools) -> Bools:
        blocks = fill(mask, node.args[0].size).reshape(len(mask), -1, entries.shape[3], 1)
        found = entries @ blocks
        return found.reshape(len(found), -1)

    plus, minus = node.matrix > 0, node.matrix < 0
    return Shape(
        ~(meets(plus, ~x.convex) | meets(minus, ~x.concave)),
        ~(meets(plus, ~x.concave) | meets(minus, ~x.convex)),
    )
