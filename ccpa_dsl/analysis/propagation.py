"""Shrink boxes by propagating required ranges down the graph (the HC4 method), many at once.

A forward pass bounds every element. A backward pass then cuts each element's range to what its
readers allow. No point is lost at which all the outputs are defined and within their ranges.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.analysis.intervals import Interval, Intervals, spread
from ccpa_dsl.analysis.preimages import factor, preimage, summands
from ccpa_dsl.base.arrays import Bools, Floats, Ints, equal_runs
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.nodes import (
    AnyNode,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Ref,
    Scan,
    kind_of,
    ordered,
)
from ccpa_dsl.ir.ops import CONDITIONS
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics import interval_quick
from ccpa_dsl.numerics.interval import ENTIRE, select
from ccpa_dsl.numerics.interval_functions import is_true

_WORTHWHILE = 0.9
"""Another round is made only if some variable's width fell below this share of what it was."""
_LARGEST_PRODUCT = 2_000_000
"""A matrix product with more terms than this, in all boxes together, tightens nothing."""
_LARGEST_EXACT = 50_000
"""On larger arrays, keeping exact results exact would slow compilation noticeably."""
_NO_DEMAND = iv.between(np.nan, np.nan)
"""For an element that need not even be defined, such as one in a branch that may not be taken."""

Demand = tuple[Ref, Interval]


@np.errstate(all="ignore")
def tighten(
    outputs: Sequence[Operand],
    ranges: Sequence[Interval],
    box: Interval,
    integer: Bools | None = None,
    rounds: int = 3,
    quick: bool = False,
) -> Interval:
    """The boxes (boxes or 1, k), shrunk. One that is proved empty becomes (inf, -inf) throughout.

    Each output has a range, which broadcasts to (boxes, size). `integer` marks whole variables.
    """
    nodes = ordered(outputs)
    empty = np.asarray((box.low > box.high).any(1, keepdims=True))
    for _ in range(rounds):
        box = select(empty, iv.between(0, 0), box)
        backward = _Backward(Intervals(nodes, box, quick=quick), quick)
        found = iv.intersect(box, backward.run(outputs, ranges))
        if integer is not None:
            found = select(integer, Interval(np.ceil(found.low), np.floor(found.high)), found)
        empty = empty | backward.empty | (found.low > found.high).any(1, keepdims=True)
        narrower = found.high - found.low < _WORTHWHILE * (box.high - box.low)
        bounded = (np.isinf(found.low) < np.isinf(box.low)) | (
            np.isinf(found.high) < np.isinf(box.high)
        )
        box = found
        if not ((narrower | bounded) & ~empty).any():
            break
    return select(empty, iv.between(np.inf, -np.inf), box)


class _Backward:
    def __init__(self, intervals: Intervals, quick: bool) -> None:
        self._intervals, self._quick = intervals, quick
        self.empty = np.zeros((1, 1), bool)

    def run(self, outputs: Sequence[Operand], ranges: Sequence[Interval]) -> Interval:
        """The range that is left for the input."""
        demands: dict[Node, Interval] = {}

        def demand(ref: Ref, x: Interval) -> None:
            x = _scattered(x, ref.index, ref.node.size)
            demands[ref.node] = _common(demands[ref.node], x) if ref.node in demands else x

        for output, allowed in zip(outputs, ranges, strict=True):
            allowed = Interval(*map(np.atleast_2d, allowed))
            if isinstance(output, Ref):
                demand(output, allowed)
            else:
                self._met(self._intervals.compact(output), allowed)
        for node in reversed(self._intervals.nodes):
            if node in demands:
                asked = demands.pop(node)
                y = self._met(self._intervals.whole(node), asked)
                if isinstance(node, Input):
                    return y
                for ref, x in self._demands(kind_of(node), y, ~np.isnan(asked.low)):
                    demand(ref, x)
        return ENTIRE

    def _met(self, reached: Interval, asked: Interval) -> Interval:
        y = _common(reached, asked)
        missed = y.low > y.high
        if not missed.any():
            return y
        self.empty = self.empty | missed.any(1, keepdims=True)
        return select(missed, reached, y)

    def _demands(self, node: AnyNode, y: Interval, needed: Bools) -> list[Demand]:
        """What the node's range `y` asks of its arguments, where its value is `needed`."""
        args = [self._intervals.compact(arg) for arg in node.args]
        large = self._quick or max(y.low.size, args[0].low.size) > _LARGEST_EXACT
        m = interval_quick if large else iv
        match node:
            case Input() | Blockwise():
                return []
            case Map() if node.op.name in CONDITIONS:
                return []
            case Map() if node.op.name == "where":
                surely, possibly = is_true(args[0])
                branches = zip(node.args[1:], (surely == 1, possibly == 0), strict=True)
                return [
                    (a, _only(y, needed & taken)) for a, taken in branches if isinstance(a, Ref)
                ]
            case Map():
                return [
                    (
                        arg,
                        _only(
                            preimage(node.op, place, y, args, m),
                            needed & _counts(node, place, args),
                        ),
                    )
                    for place, arg in enumerate(node.args)
                    if isinstance(arg, Ref)
                ]
            case Join():
                return [
                    (arg, _only(y, needed).take(np.arange(start, start + arg.size)))
                    for arg, start in zip(node.args, node.bounds, strict=False)
                    if isinstance(arg, Ref)
                ]
            case Reduce():
                segment = np.repeat(np.arange(node.size), node.lengths)
                y, needed = y.take(segment), needed[:, segment]
                if node.op == "sum":
                    x = summands(y, spread(args[0], len(segment)), node.lengths, m)
                else:
                    low = y.low if node.op == "min" else ENTIRE.low
                    x = Interval(low, y.high if node.op == "max" else ENTIRE.high)
                return [(node.refs[0], _only(x, needed))]
            case Scan():
                every = np.arange(node.size)
                before = select(every % node.width > 0, y.take(np.roll(every, 1)), iv.between(0, 0))
                return [(node.refs[0], _only(m.sub(y, before), needed))]
            case Dense():
                return _columns(node, y, needed, args[0])
            case _:
                assert_never(node)


def _counts(node: Map, place: int, args: Sequence[Interval]) -> Bools | bool:
    """Where a NaN in this argument would reach the result: not in NaN^0, nor in 1^NaN."""
    if node.op.name not in ("pow", "power", "exponential"):
        return True
    other = args[1 - place]
    return (other.low > place) | (other.high < place)


def _columns(node: Dense, y: Interval, needed: Bools, x: Interval) -> list[Demand]:
    """A matrix product, taken term by term."""
    (rows, columns), ref = node.matrix.shape[2:], node.refs[0]
    if node.size * columns * len(y.low) > _LARGEST_PRODUCT:
        return []
    shape = len(node.matrix), node.size // rows, rows, columns
    weights = iv.point(np.broadcast_to(node.matrix, shape).reshape(shape[0], -1))
    row, column = np.divmod(np.arange(node.size * columns), columns)
    column += row // rows * columns
    terms = spread(interval_quick.mul(weights, x.take(column)), len(row))
    terms = summands(y.take(row), terms, np.full(node.size, columns), interval_quick)
    zero = weights.low == 0
    found = factor(terms, iv.point(weights.low + zero), interval_quick)
    return [(Ref(ref.node, ref.index[column]), _only(found, needed[:, row] & ~zero))]


def _only(x: Interval, needed: Bools) -> Interval:
    return x if needed.all() else select(needed, x, _NO_DEMAND)


def _common(a: Interval, b: Interval) -> Interval:
    return Interval(np.fmax(a.low, b.low), np.fmin(a.high, b.high))


def _scattered(x: Interval, index: Ints, size: int) -> Interval:
    """Demands on the elements `index`, which may repeat, as one on each of `size` elements."""
    x = spread(x, len(index))
    if len(index) > 1 and not (index[1:] > index[:-1]).all():
        order, first, _ = equal_runs(index)
        low, high = x.take(order)
        x = Interval(np.fmax.reduceat(low, first, 1), np.fmin.reduceat(high, first, 1))
        index = index[order[first]]
    if len(index) == size:
        return x

    def placed(end: Floats) -> Floats:
        full = np.full((size, len(end)), np.nan).T
        full[:, index] = end
        return full

    return Interval(placed(x.low), placed(x.high))
