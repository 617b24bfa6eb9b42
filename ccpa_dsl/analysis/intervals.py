"""Interval arithmetic over a graph: a range for every element, on one box or on many at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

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
    Ref,
    Scan,
    kind_of,
)
from ccpa_dsl.ir.ops import CONDITIONS, REDUCERS
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics import interval_quick, interval_sums
from ccpa_dsl.numerics.interval import Interval as Interval
from ccpa_dsl.numerics.interval_functions import is_true

_LARGEST_EXACT = 50_000
"""On larger arrays, keeping exact results exact would slow compilation noticeably."""
_EVERYWHERE = np.ones((1, 1), bool)
_UNDECIDED = iv.between(0, 1)


class Intervals:
    """Ranges that hold each element's exact value, wherever in the box it is defined.

    The first axis of the box and of the constants runs over groups or boxes. `narrow` may replace
    each node's range by a smaller one. With `quick`, exact results may widen by a rounding.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        box: Interval,
        narrow: Callable[[Node, Interval], Interval] | None = None,
        quick: bool = False,
    ) -> None:
        self.nodes = nodes
        self._ranges: dict[Node, Interval] = {}
        self._continuous: dict[Node, Bools] = {}
        # A jump turns the least widening of a whole number into a whole step.
        self._quick = quick and not any(isinstance(n, Map) and n.op.jumps for n in nodes)
        if len(box.low) == len(box.high) == 1:
            box = Interval(*map(_without_repeats, box))
        elif len(box.low) > box.low.shape[1]:
            box = Interval(*map(np.asfortranarray, box))
        with np.errstate(all="ignore"):
            for node in nodes:
                found = self._range(kind_of(node), box)
                self._ranges[node] = narrow(node, found) if narrow else found

    def of(self, operand: Operand) -> Interval:
        """(groups or 1, size); for a constant, its own shape. Do not write to the arrays."""
        x = self.compact(operand)
        return x if isinstance(operand, Const) else spread(x, operand.size)

    def compact(self, operand: Operand) -> Interval:
        """(groups or 1, size or 1)."""
        if isinstance(operand, Const):
            return iv.point(operand.values)
        return self._ranges[operand.node].take(operand.index)

    def whole(self, node: Node) -> Interval:
        """The range of all the node's elements, (groups or 1, size or 1)."""
        return self._ranges[node]

    def continuous(self, operand: Operand) -> Bools:
        """(groups or 1, size): where it is proved to be defined and continuous all over the box."""
        with np.errstate(all="ignore"):
            mask = self._is_continuous(operand)
        return np.broadcast_to(mask, (len(mask), operand.size))

    def _range(self, node: AnyNode, box: Interval) -> Interval:
        args = [self.compact(arg) for arg in node.args]
        exact = not self._quick and all(x.low.size <= _LARGEST_EXACT for x in args)
        match node:
            case Input():
                return box
            case Map():
                return self._map(node, args, exact)
            case Join():
                return join(args, [arg.size for arg in node.args])
            case Reduce():
                return _reduce(node, spread(args[0], node.args[0].size), exact)
            case Scan():
                return interval_sums.running_sums(spread(args[0], node.size), node.width, exact)
            case Dense():
                return times_blocks(node.matrix, spread(args[0], node.args[0].size))
            case Blockwise():
                return node.enclose(*args)
            case _:
                assert_never(node)

    def _map(self, node: Map, args: list[Interval], exact: bool) -> Interval:
        def rule(general: Callable[..., Interval]) -> Callable[..., Interval]:
            return general if exact else interval_quick.VERSIONS.get(general, general)

        found = rule(node.op.enclose)(*args)
        if node.op.name == "mul":
            left, right = node.args
            if isinstance(left, Ref) and isinstance(right, Ref) and left.node is right.node:
                same = left.index == right.index
                return iv.select(same, rule(iv.square)(args[0]), found) if same.any() else found
        elif node.op.name in CONDITIONS:
            # Comparing NaN gives a truth value, which the ranges of the arguments do not show.
            defined = reduce(np.logical_and, map(self._is_continuous, node.args))
            return iv.select(defined, found, _UNDECIDED)
        return found

    def _is_continuous(self, operand: Operand) -> Bools:
        if isinstance(operand, Const):
            return _EVERYWHERE
        while operand.node not in self._continuous:
            node = self.nodes[len(self._continuous)]
            mask = self._continuity(kind_of(node))
            self._continuous[node] = _EVERYWHERE if mask is _EVERYWHERE or mask.all() else mask
        return take(self._continuous[operand.node], operand.index)

    def _continuity(self, node: AnyNode) -> Bools:
        masks = [self._is_continuous(arg) for arg in node.args]
        match node:
            case Map():
                return self._map_continuity(node, masks)
            case Input() | Join() | Reduce() | Scan() | Dense():
                own = _EVERYWHERE
            case Blockwise():
                own = node.continuous(*map(self.compact, node.args))
            case _:
                assert_never(node)
        return own if all(m is _EVERYWHERE for m in masks) else _both(own, all_read(node, masks))

    def _map_continuity(self, node: Map, masks: list[Bools]) -> Bools:
        if node.op.total:
            return reduce(_both, masks)
        args = [self.compact(arg) for arg in node.args]
        if node.op.name == "where":
            masks = [masks[0], np.where(is_true(args[0]).low > 0, masks[1], masks[2])]
        return reduce(_both, masks) & node.op.continuous(self._ranges[node], *args)


def fill(values: NDArray[Any], size: int) -> NDArray[Any]:
    """`values`, with a last axis of this length."""
    return values if values.shape[-1] == size else np.repeat(values, size, -1)


def concatenate(parts: Sequence[NDArray[Any]], sizes: Sequence[int]) -> NDArray[Any]:
    """Along the last axis, on which each part has its size or length 1; the others broadcast."""
    lead = np.broadcast_shapes(*{part.shape[:-1] for part in parts})
    total = sum(sizes)
    if lead[-1] > total:
        joined = np.empty((*lead[:-1], total, lead[-1]), parts[0].dtype).swapaxes(-1, -2)
    else:
        joined = np.empty((*lead, total), parts[0].dtype)
    start = 0
    for part, size in zip(parts, sizes, strict=True):
        joined[..., start : start + size] = part
        start += size
    return joined


def spread(x: Interval, size: int) -> Interval:
    return Interval(fill(x.low, size), fill(x.high, size))


def join(parts: Sequence[Interval], sizes: Sequence[int]) -> Interval:
    lows, highs = zip(*parts, strict=True)
    return Interval(concatenate(lows, sizes), concatenate(highs, sizes))


def times_blocks(matrix: Floats, x: Interval) -> Interval:
    """The matrix of a `Dense` node times each block of the last axis."""
    blocks = (end.reshape(*end.shape[:-1], -1, matrix.shape[3]) for end in np.broadcast_arrays(*x))
    product = interval_sums.matmul(matrix, Interval(*blocks))
    return Interval(*(end.reshape(*end.shape[:-2], -1) for end in product))


def all_read(node: AnyNode, masks: Sequence[Bools]) -> Bools:
    """Where every element that the node's element reads is marked, in each group."""
    sizes = [arg.size for arg in node.args]
    match node:
        case Input() | Map():
            return reduce(_both, masks, _EVERYWHERE)
        case Join():
            return concatenate(masks, sizes)
        case Reduce():
            return np.logical_and.reduceat(fill(masks[0], sizes[0]), starts_of(node.lengths), 1)
        case Scan():
            blocks = fill(masks[0], sizes[0]).reshape(len(masks[0]), -1, node.width)
            return np.logical_and.accumulate(blocks, 2).reshape(len(blocks), -1)
        case Dense():
            rows, columns = node.matrix.shape[2:]
            blocks = fill(masks[0], sizes[0]).reshape(len(masks[0]), -1, columns)
            return np.repeat(blocks.all(2), rows, 1)
        case Blockwise():
            parts = (
                fill(m, n).reshape(len(m), node.blocks, -1)
                for m, n in zip(masks, sizes, strict=True)
            )
            marked = reduce(np.logical_and, (part.all(2) for part in parts))
            return np.repeat(marked, node.result_size, 1)
        case _:
            assert_never(node)


def _both(a: Bools, b: Bools) -> Bools:
    return b if a is _EVERYWHERE else a if b is _EVERYWHERE else a & b


def _without_repeats(row: Floats) -> Floats:
    return row[:, :1] if row.size > 1 and (row == row[0, 0]).all() else row


def _reduce(node: Reduce, x: Interval, exact: bool) -> Interval:
    if node.op == "sum":
        return interval_sums.segment_sums(x, node.lengths, exact)
    if node.op == "prod":
        times = iv.mul if exact else interval_quick.mul
        return interval_sums.pairwise(times, x, node.lengths)
    extreme = {name: REDUCERS[name] for name in ("min", "max")}[node.op]
    return Interval(*(extreme.reduceat(end, starts_of(node.lengths), 1) for end in x))
