"""Sparse forward mode: the nonzero entries of a Jacobian, as a graph.

Each element carries the derivatives in just the variables that it depends on (Griewank and Walther,
Evaluating Derivatives, chapter 7). The patterns are worked out here, once, so the graph that is
left only multiplies and adds. Unlike a colouring, it is not slowed by a dense row or column.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import assert_never

import numpy as np

from ccpa_dsl.autodiff.blockwise import Seeds, block_derivative
from ccpa_dsl.autodiff.local import map_slope, reduce_slope
from ccpa_dsl.base.arrays import Bools, Floats, Ints, distinct, ranges, starts_of
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.bodies import in_blocks
from ccpa_dsl.ir.builder import Builder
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
    ordered,
)

_REPEATS = 2
"""If a matrix's arguments repeat a variable more often than this, a product beats a sum."""


@dataclass(frozen=True)
class Entries:
    """`values[i]` is the derivative of element `rows[i]` in variable `columns[i]`. Rows ascend."""

    rows: Ints
    columns: Ints
    values: Operand

    def where(self, mask: Bools) -> Entries:
        kept = np.flatnonzero(mask)
        values = self.values.take(kept) if len(kept) else Const.of(0, 0)
        return Entries(self.rows[kept], self.columns[kept], values)


class _TooLarge(Exception):
    pass


def sparse_jacobian(
    output: Operand, width: int, limit: float = np.inf, label: str = "x"
) -> Entries | None:
    """The Jacobian in the input `label`, with distinct entries that are sorted by row, then column.

    None if some node would have over `limit` entries.
    """
    builder, nodes = Builder(), ordered([output])
    builder.remember(nodes)
    walk = _Walk(builder, width, limit, label)
    try:
        for node in nodes:
            walk.visit(kind_of(node))
        parts = list(walk.read(output))
    except _TooLarge:
        return None
    nothing = np.zeros(0, np.intp)
    return walk.added(parts) if parts else Entries(nothing, nothing, Const.of(0, 0))


class _Walk:
    """A node's Jacobian is the sum of up to two parts: a constant one, which folds, and another."""

    def __init__(self, builder: Builder, width: int, limit: float, label: str) -> None:
        self._label = label
        self._builder, self._width, self._limit = builder, width, limit
        self._known: dict[Node, list[Entries]] = {}

    def visit(self, node: AnyNode) -> None:
        parts = [part for part in self._parts(node) if len(part.rows)]
        constant = [part for part in parts if isinstance(part.values, Const)]
        varying = [part for part in parts if isinstance(part.values, Ref)]
        if constant and varying and _same_pattern(constant[0], varying[0]):
            constant, varying = [], parts
        self._known[node] = [self.added(kind) for kind in (constant, varying) if kind]

    def read(self, operand: Operand) -> Iterator[Entries]:
        if isinstance(operand, Const):
            return
        for part in self._known[operand.node]:
            if operand.is_whole:
                yield part
                continue
            lengths = np.bincount(part.rows, minlength=operand.node.size)
            counts = lengths[operand.index]
            if self._check(counts.sum()):
                at = ranges(starts_of(lengths)[operand.index], counts)
                rows = np.arange(operand.size).repeat(counts)
                yield Entries(rows, part.columns[at], part.values.take(at))

    def added(self, parts: Sequence[Entries]) -> Entries:
        builder, kinds = self._builder, list[Entries]()
        for part in parts:
            if kinds and _same_pattern(kinds[-1], part):
                values = builder.map("add", kinds.pop().values, part.values)
                part = Entries(part.rows, part.columns, values)
            kinds.append(part)
        keys = np.concatenate([part.rows * self._width + part.columns for part in kinds])
        self._check(len(keys))
        values = builder.join([part.values for part in kinds])
        if not (keys[1:] > keys[:-1]).all():
            order = np.argsort(keys, kind="stable")
            first = np.flatnonzero(np.diff(keys[order], prepend=-1))
            values = builder.reduce("sum", values.take(order), np.diff(first, append=len(keys)))
            keys = keys[order[first]]
        return Entries(*np.divmod(keys, self._width), values)

    def _check(self, count: int | np.integer) -> bool:
        if count > self._limit:
            raise _TooLarge
        return bool(count)

    def _parts(self, node: AnyNode) -> Iterator[Entries]:
        match node:
            case Input():
                if node.label == self._label:
                    yield Entries(node.whole.index, node.whole.index, Const.of(1, node.size))
            case Map():
                yield from self._mapped(node)
            case Join():
                for first, arg in zip(node.bounds, node.args, strict=False):
                    yield from (
                        Entries(p.rows + first, p.columns, p.values) for p in self.read(arg)
                    )
            case Reduce():
                segments = np.arange(node.size).repeat(node.lengths)
                for part in self.read(node.args[0]):
                    slope = reduce_slope(self._builder, node).take(part.rows)
                    values = self._builder.product(slope, part.values)
                    yield Entries(segments[part.rows], part.columns, values)
            case Scan():
                for part in self.read(node.args[0]):
                    counts = node.width - part.rows % node.width
                    self._check(counts.sum())
                    at = np.arange(len(counts)).repeat(counts)
                    yield Entries(ranges(part.rows, counts), part.columns[at], part.values.take(at))
            case Dense():
                yield from (self._multiplied(node.matrix, p) for p in self.read(node.args[0]))
            case Blockwise():
                yield from self._by_blocks(node)
            case _:
                assert_never(node)

    def _by_blocks(self, node: Blockwise) -> Iterator[Entries]:
        """Dense in each block: one direction for each variable that the block reads."""
        parts = [(i, part) for i, arg in enumerate(node.args) for part in self.read(arg)]
        if not parts:
            return
        keys = [part.rows // node.arg_sizes[i] * self._width + part.columns for i, part in parts]
        used = distinct(np.concatenate(keys))
        rule = block_derivative(self._builder, node, sorted({i for i, _ in parts}))
        self._check(len(used) * rule.direction_size)
        seeds = [
            Seeds(i, part.rows, used.searchsorted(key), part.values)
            for (i, part), key in zip(parts, keys, strict=True)
        ]
        (blocks, columns), height = np.divmod(used, self._width), node.result_size
        if values := rule.jvp_many(blocks, seeds):
            yield Entries(in_blocks(blocks, height), columns.repeat(height), values)

    def _mapped(self, node: Map) -> Iterator[Entries]:
        builder = self._builder
        for place, arg in enumerate(node.args):
            for part in self.read(arg):
                if node.op.name == "where" and place:
                    branches = (part.values, Const.of(0, len(part.rows)))[
                        :: 1 if place == 1 else -1
                    ]
                    values = builder.map("where", node.args[0].take(part.rows), *branches)
                elif slope := map_slope(builder, node, place):
                    values = builder.product(slope.take(part.rows), part.values)
                else:
                    continue
                yield Entries(part.rows, part.columns, values)

    def _multiplied(self, matrix: Floats, part: Entries) -> Entries:
        builder, (height, width) = self._builder, matrix.shape[2:]
        blocks, places = np.divmod(part.rows, width)
        keys = blocks * self._width + part.columns
        used = distinct(keys)
        if len(keys) <= _REPEATS * len(used):
            self._check(len(keys) * height)
            weights = matrix[:, blocks % matrix.shape[1], :, places].swapaxes(0, 1)
            at = np.arange(len(keys)).repeat(height)
            factors = Const.of(weights.reshape(len(matrix), -1), len(at))
            values, columns = builder.product(factors, part.values.take(at)), part.columns
        else:
            # The matrix times one dense vector for each variable of each block.
            self._check(
                len(used) * (max(height, width) if matrix.shape[1] == 1 else height * width)
            )
            positions = used.searchsorted(keys) * width + places
            vectors = builder.place(len(used) * width, [(positions, part.values)])
            blocks, columns = np.divmod(used, self._width)
            values = builder.dense(vectors, matrix if matrix.shape[1] == 1 else matrix[:, blocks])
        rows = (blocks[:, None] * height + np.arange(height)).ravel()
        return Entries(rows, columns.repeat(height), values)


def _same_pattern(a: Entries, b: Entries) -> bool:
    return np.array_equal(a.rows, b.rows) and np.array_equal(a.columns, b.columns)
