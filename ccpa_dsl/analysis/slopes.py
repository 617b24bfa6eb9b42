"""Ranges of first and second derivatives over boxes, by reverse mode in interval arithmetic.

Second derivatives come from running the same sweep on dual numbers (forward over reverse).
The graphs of `autodiff` would not do: they round as they fold constants, and pick a side at a kink.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import assert_never

import numpy as np

from ccpa_dsl.analysis.duals import ZERO, Dual, number, slope
from ccpa_dsl.analysis.intervals import Intervals, join, spread, times_blocks
from ccpa_dsl.base.arrays import Floats, Ints, starts_of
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
    Ref,
    Scan,
    kind_of,
)
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import ENTIRE, Interval
from ccpa_dsl.numerics.interval_functions import truth
from ccpa_dsl.numerics.interval_sums import pairs, running_sums, segment_sums

Summand = tuple[Ints, Dual]
"""Elements of a node, and what one reader adds to their adjoints."""


@np.errstate(all="ignore")
def gradient_range(intervals: Intervals, output: Ref, weights: Floats | None = None) -> Interval:
    """(boxes, k): the gradient of `sum(weights * output)`, with weights (boxes or 1, size).

    It holds every generalised gradient at a kink. On a box where an element of nonzero weight may
    jump or be undefined, it is unbounded.
    """
    found = _Sweep(intervals).gradient(output, weights)
    return _masked(found.value, intervals, output, weights)


@np.errstate(all="ignore")
def hessian_product_range(
    intervals: Intervals, output: Ref, directions: Floats, weights: Floats | None = None
) -> Interval:
    """(boxes, d, k): the Hessian of `sum(weights * output)` times directions (boxes or 1, d, k).

    Entries are unbounded where a kink or a jump may lie in the box.
    """
    return derivative_ranges(intervals, output, directions, weights)[1]


@np.errstate(all="ignore")
def derivative_ranges(
    intervals: Intervals, output: Ref, directions: Floats, weights: Floats | None = None
) -> tuple[Interval, Interval]:
    """`gradient_range` and `hessian_product_range`, for the cost of the second."""
    sweep = _Sweep(intervals)
    sweep.set_tangents(iv.point(directions.swapaxes(0, 1)))
    found = sweep.gradient(output, weights)
    first = _masked(found.value, intervals, output, weights)
    shape = directions.shape[1], *first.low.shape
    second = _masked(found.tangent or ZERO, intervals, output, weights)
    shape = np.broadcast_shapes(shape, second.low.shape)
    return first, Interval(*(np.broadcast_to(end, shape).swapaxes(0, 1) for end in second))


@np.errstate(all="ignore")
def second_derivatives(intervals: Intervals) -> dict[Node, Interval]:
    """For each node, the second derivative as all variables rise together at unit speed.

    It is unbounded across a kink, and means nothing where the element is not continuous.
    """
    sweep = _Sweep(intervals)
    sweep.set_tangents(number(1).value)
    return {node: rate.tangent or ZERO for node, rate in sweep.rates(number(1)).items()}


def _masked(x: Interval, intervals: Intervals, output: Ref, weights: Floats | None) -> Interval:
    fine = intervals.continuous(output)
    fine = np.asarray((fine if weights is None else fine | (weights == 0)).all(1, keepdims=True))
    box = intervals.whole(intervals.nodes[0])
    shape = np.broadcast_shapes(fine.shape, (len(box.low), intervals.nodes[0].size))
    return iv.select(np.broadcast_to(fine, shape), x, ENTIRE)


class _Sweep:
    def __init__(self, intervals: Intervals) -> None:
        self._intervals = intervals
        self._tangents: dict[Node, Interval] = {}

    def set_tangents(self, directions: Interval) -> None:
        """Give every node its tangent, so that later sweeps work on dual numbers."""
        rates = self.rates(Dual(directions))
        self._tangents = {node: rate.value for node, rate in rates.items()}

    def rates(self, directions: Dual) -> dict[Node, Dual]:
        """Forward mode."""
        found: dict[Node, Dual] = {}
        for node in self._intervals.nodes:
            rates = [
                _take(found[arg.node], arg.index) if isinstance(arg, Ref) else number(0)
                for arg in node.args
            ]
            found[node] = self._rate(kind_of(node), rates or [directions])
        return found

    def gradient(self, output: Ref, weights: Floats | None) -> Dual:
        seed = number(1) if weights is None else Dual(iv.point(weights))
        summands: dict[Node, list[Summand]] = {output.node: [(output.index, seed)]}
        for node in reversed(self._intervals.nodes):
            if node in summands:
                adjoint = _accumulate(summands.pop(node), node.size)
                if isinstance(node, Input):
                    return adjoint
                for ref, summand in self._pull_back(kind_of(node), adjoint):
                    summands.setdefault(ref.node, []).append((ref.index, summand))
        return number(0)

    def _read(self, operand: Operand) -> Dual:
        value = self._intervals.compact(operand)
        if isinstance(operand, Const):
            return Dual(value, constant=True)
        tangent = self._tangents.get(operand.node)
        return Dual(value, tangent and tangent.take(operand.index))

    def _slopes(self, node: Map, places: Sequence[int]) -> list[Dual]:
        y = Dual(self._intervals.whole(node), self._tangents.get(node))
        args = [self._read(arg) for arg in node.args]
        return [slope(node.op, place, y, args) for place in places]

    def _rate(self, node: AnyNode, rates: list[Dual]) -> Dual:
        """The node's rate of change, from those of its arguments."""
        sizes = [arg.size for arg in node.args]
        match node:
            case Input():
                return rates[0]
            case Map():
                places = [i for i, arg in enumerate(node.args) if isinstance(arg, Ref)]
                slopes = zip(places, self._slopes(node, places), strict=True)
                return reduce(Dual.__add__, [slope * rates[place] for place, slope in slopes])
            case Join():
                return _join(rates, sizes)
            case Reduce():
                terms = self._member_slopes(node) * rates[0]
                return terms.through(lambda x: segment_sums(spread(x, sizes[0]), node.lengths))
            case Scan():
                return rates[0].through(lambda x: running_sums(spread(x, sizes[0]), node.width))
            case Dense():
                return rates[0].through(lambda x: times_blocks(node.matrix, spread(x, sizes[0])))
            case Blockwise():
                return self._through_blocks(node, rates[-1], adjoint=False)
            case _:
                assert_never(node)

    def _pull_back(self, node: AnyNode, adjoint: Dual) -> list[tuple[Ref, Dual]]:
        """What the node adds to the adjoint of each variable argument."""
        match node:
            case Input():
                return []
            case Map():
                refs = {
                    place: arg
                    for place, arg in enumerate(node.args)
                    if isinstance(arg, Ref) and (node.op.partials[place] or _is_branch(node, place))
                }
                slopes = zip(refs.values(), self._slopes(node, list(refs)), strict=True)
                return [(ref, adjoint * slope) for ref, slope in slopes]
            case Join():
                return [
                    (arg, _take(adjoint, np.arange(start, start + arg.size)))
                    for arg, start in zip(node.args, node.bounds, strict=False)
                    if isinstance(arg, Ref)
                ]
            case Reduce():
                summand = _take(adjoint, np.repeat(np.arange(node.size), node.lengths))
                summand = summand * self._member_slopes(node)
            case Scan():
                mirror = np.arange(node.size).reshape(-1, node.width)[:, ::-1].ravel()
                backwards = _take(adjoint, mirror)
                summand = backwards.through(
                    lambda x: running_sums(spread(x, node.size), node.width)
                )
                summand = _take(summand, mirror)
            case Dense():
                transposed = node.matrix.swapaxes(2, 3)
                summand = adjoint.through(lambda x: times_blocks(transposed, spread(x, node.size)))
            case Blockwise():
                return [(ref, self._through_blocks(node, adjoint, True)) for ref in node.refs]
            case _:
                assert_never(node)
        return [(node.refs[0], summand)]

    def _through_blocks(self, node: Blockwise, x: Dual, adjoint: bool) -> Dual:
        linear = node.linear_map(*map(self._intervals.compact, node.args))
        return x.through(lambda b: linear(b, adjoint)) if linear else Dual(ENTIRE, ENTIRE)

    def _member_slopes(self, node: Reduce) -> Dual:
        """The derivative of each segment's result in each of its members."""
        if node.op == "sum":
            return number(1)
        x = self._read(node.args[0])
        if node.op == "prod":
            return _other_factors(x, node.lengths)
        segment = np.repeat(np.arange(node.size), node.lengths)
        y = self._intervals.whole(node).take(segment)
        low, high = spread(x.value, len(segment))
        may_win = high >= y.low if node.op == "max" else low <= y.high
        alone = np.add.reduceat(may_win * 1, starts_of(node.lengths), 1)[:, segment] == 1
        kinked = x.tangent and iv.select(may_win & ~alone, ENTIRE, ZERO)
        return Dual(truth(may_win & alone, may_win), kinked)


def _is_branch(node: Map, place: int) -> bool:
    return node.op.name == "where" and place > 0


def _take(x: Dual, index: Ints) -> Dual:
    return x.through(lambda part: part.take(index))


def _join(parts: Sequence[Dual], sizes: Sequence[int]) -> Dual:
    varies = any(part.tangent for part in parts)
    tangent = join([part.tangent or ZERO for part in parts], sizes) if varies else None
    return Dual(join([part.value for part in parts], sizes), tangent)


def _other_factors(x: Dual, lengths: Ints) -> Dual:
    """For each member of a product, the product of the others."""
    if (lengths == 1).all():
        return number(1)
    size = int(lengths.sum())
    left, right, halved = pairs(lengths)
    pair, partner = np.empty((2, size), np.intp)
    pair[left] = pair[right] = np.arange(len(left))
    partner[left], partner[right] = right, left
    partner[partner == np.arange(size)] = size
    partners = _take(_join([x, number(1)], [size, 1]), partner)
    return _take(_other_factors(_take(x * partners, left), halved), pair) * partners


def _accumulate(summands: list[Summand], size: int) -> Dual:
    """The sum of the summands, each scattered to its elements."""
    every = np.arange(size)
    if all(len(index) == size and (size == 1 or (index == every).all()) for index, _ in summands):
        return reduce(Dual.__add__, [value for _, value in summands])
    index = np.concatenate([index for index, _ in summands])
    counts = np.bincount(index, minlength=size)
    if len(unread := np.flatnonzero(counts == 0)):
        summands, index = [*summands, (unread, number(0))], np.concatenate([index, unread])
    sizes = [len(index) for index, _ in summands]
    joined = _join([value for _, value in summands], sizes) if len(summands) > 1 else summands[0][1]
    if (index[1:] < index[:-1]).any():
        joined = _take(joined, np.argsort(index, kind="stable"))
    if len(index) == size:
        return joined
    return joined.through(lambda x: segment_sums(spread(x, len(index)), np.maximum(counts, 1)))
