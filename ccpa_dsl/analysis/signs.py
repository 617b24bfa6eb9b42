"""Strict signs and strict monotonicity.

A sound range of exp(x) reaches 0 once the function underflows, though no value is 0. Such elements
are found from the formula instead.
"""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np

from ccpa_dsl.analysis.intervals import Interval, Intervals, all_read, spread
from ccpa_dsl.base.arrays import Bools, Floats, take
from ccpa_dsl.ir.nodes import Const, Join, Map, Node, Operand, Reduce, Ref, kind_of
from ccpa_dsl.numerics.interval import SMALLEST

_NEVER_ZERO = frozenset({"exp", "sigmoid", "softplus", "erfc", "normcdf", "log_normcdf", "gamma"})
_ZERO_AS_FIRST = frozenset(
    {"neg", "abs", "square", "sqrt", "norm", "power", "pow", "exponential", "div", "over", "shrink"}
    | {"log1p", "expm1", "sinh", "tanh", "atan", "asinh", "erf"}
)
"""These are zero only where their first argument is."""


class Signs:
    def __init__(self, intervals: Intervals) -> None:
        self.intervals = intervals

    def of(self, operand: Operand) -> Interval:
        """The range, with an end at 0 moved inward if it is never reached. Only signs are sound."""
        x = self.intervals.of(operand)
        if isinstance(operand, Const) or not ((x.low == 0) | (x.high == 0)).any():
            return x
        return _opened(x, take(self._nonzero[operand.node], operand.index))

    @np.errstate(all="ignore")
    def trend(self, node: Map) -> Floats:
        """1 or -1 where the node is strictly monotone in its only variable argument, else 0."""
        if len(node.refs) != 1 or not node.op.strict:
            return np.zeros((1, node.size))
        place = 0 if isinstance(node.args[0], Ref) else 1
        y, args = self.intervals.whole(node), [self.of(arg) for arg in node.args]
        if node.op.domain[0] == 0:  # The logarithm's pole lies at an end, and keeps the order.
            args[place] = _opened(args[place], np.ones((1, 1), bool))
        low, high = spread(node.op.slopes[place](y, *args), node.size)
        return ((low >= 0) * 1.0 - (high <= 0)) * node.op.continuous(y, *args)

    @cached_property
    def _nonzero(self) -> dict[Node, Bools]:
        known: dict[Node, Bools] = {}
        for node in self.intervals.nodes:
            known[node] = self.intervals.whole(node).sign != 0
            if not known[node].all():
                masks = [
                    arg.values != 0 if isinstance(arg, Const) else take(known[arg.node], arg.index)
                    for arg in node.args
                ]
                known[node] = known[node] | self._follows(node, masks)
        return known

    def _follows(self, node: Node, masks: list[Bools]) -> Bools | bool:
        """Where the node cannot be zero, given where its arguments cannot."""
        name = node.op.name if isinstance(node, Map) else isinstance(node, Reduce) and node.op
        if name in _NEVER_ZERO:
            return True
        if name in _ZERO_AS_FIRST:
            return masks[0]
        if name in ("mul", "scale", "prod", "min", "max") or isinstance(node, Join):
            return all_read(kind_of(node), masks)
        if name in ("add", "sum"):
            ranges = [self.intervals.compact(arg) for arg in node.args]
            sides = [x.low >= 0 for x in ranges], [x.high <= 0 for x in ranges]
            one_sign = reduce(np.logical_or, (all_read(kind_of(node), side) for side in sides))
            return one_sign & ~all_read(kind_of(node), [~mask for mask in masks])
        return False


def _opened(x: Interval, mask: Bools) -> Interval:
    return Interval(
        np.where(mask & (x.low == 0) & (x.high > 0), SMALLEST, x.low),
        np.where(mask & (x.high == 0) & (x.low < 0), -SMALLEST, x.high),
    )
