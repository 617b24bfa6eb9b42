"""Sparse forward mode: the nonzero entries of a Jacobian, as a graph.

Each element carries the derivatives in just the variables that it depends on (Griewank and Walther,
Evaluating Derivatives, chapter 7). The patterns are worked out here, once, so the graph that is
left only multiplies and adds. Unlike a colouring, it is not slowed by a dense row or column.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import assert_never

import numpy as np

from ccpa_dsl.autodiff.blockwise import Seeds, block_derivative
from ccpa_dsl.autodiff.local import map_slope, reduce_slope
from ccpa_dsl.base.arrays import distinct, ranges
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
from ccpa_dsl.numerics.sparse import SparseMatrix, SparsityPattern, sparse_matrix

_REPEATS = 2
"""If a matrix's arguments repeat a variable more often than this, a product beats a sum."""


GraphMatrix = SparseMatrix[Operand]
"""Its values are the elements of a graph, or constants."""


class TooManyEntries(Exception):
    pass


def sparse_jacobian(
    output: Operand, width: int, limit: float = np.inf, label: str = "x"
) -> GraphMatrix | None:
    """The Jacobian in the input `label`, on a canonical pattern.

    None if some node would have over `limit` entries.
    """
    builder, nodes = Builder(), ordered([output])
    builder.remember(nodes)
    walk = JacobianWalk(builder, limit, label)
    try:
        for node in nodes:
            walk.visit(node)
        found = walk.jacobian(output)
    except TooManyEntries:
        return None
    return sparse_matrix(found.rows, found.columns, found.values, output.size, width)


def no_entries(height: int, width: int = 0) -> GraphMatrix:
    return sparse_matrix(np.zeros(0, np.intp), np.zeros(0, np.intp), Const.of(0, 0), height, width)


class JacobianWalk:
    """A node's Jacobian is the sum of up to two parts: a constant one, which folds, and another.

    Each method raises `TooManyEntries` if it would make over `limit` entries.
    """

    def __init__(self, builder: Builder, limit: float, label: str = "x") -> None:
        self._builder, self._limit, self._label = builder, limit, label
        self._known: dict[Node, list[GraphMatrix]] = {}

    def visit(self, node: Node) -> None:
        """Find the node's Jacobian, from those of its arguments."""
        parts = [part for part in self._parts(kind_of(node)) if part.nnz]
        constant = [part for part in parts if isinstance(part.values, Const)]
        varying = [part for part in parts if isinstance(part.values, Ref)]
        if constant and varying and constant[0].pattern.equals(varying[0].pattern):
            constant, varying = [], parts
        canonical = isinstance(node, Input | Map | Join)
        self._known[node] = [self._added(kind, canonical) for kind in (constant, varying) if kind]

    def define(self, node: Node, jacobian: GraphMatrix) -> None:
        """Take this as the node's Jacobian, in place of a visit."""
        self._known[node] = [jacobian] if jacobian.nnz else []

    def jacobian(self, operand: Operand) -> GraphMatrix:
        parts = list(self._read(operand))
        return self._added(parts, canonical=True) if parts else no_entries(operand.size)

    def _read(self, operand: Operand) -> Iterator[GraphMatrix]:
        if isinstance(operand, Const):
            return
        for part in self._known[operand.node]:
            if operand.is_whole:
                yield part
            elif self._check(part.pattern.lengths[operand.index].sum()):
                yield part.take(operand.index)

    def _added(self, parts: Sequence[GraphMatrix], canonical: bool) -> GraphMatrix:
        """Their sum, on a canonical pattern. With `canonical`, each part is known to have one."""
        builder, kinds = self._builder, list[GraphMatrix]()
        for part in parts:
            if kinds and kinds[-1].pattern.equals(part.pattern):
                part = part.with_values(builder.map("add", kinds.pop().values, part.values))
            kinds.append(part)
        self._check(sum(part.nnz for part in kinds))
        if canonical and len(kinds) == 1:
            return kinds[0]
        pattern = SparsityPattern.of_sum([part.pattern for part in kinds])
        joined = SparseMatrix(pattern, builder.join([part.values for part in kinds]))
        return joined.canonical(partial(builder.reduce, "sum"))

    def _check(self, count: int | np.integer) -> bool:
        if count > self._limit:
            raise TooManyEntries
        return bool(count)

    def _parts(self, node: AnyNode) -> Iterator[GraphMatrix]:
        match node:
            case Input():
                if node.label == self._label:
                    every = node.whole.index
                    yield sparse_matrix(every, every, Const.of(1, node.size), node.size)
            case Map():
                yield from self._mapped(node)
            case Join():
                for first, arg in zip(node.bounds, node.args, strict=False):
                    for part in self._read(arg):
                        yield sparse_matrix(part.rows + first, part.columns, part.values, node.size)
            case Reduce():
                segments = np.arange(node.size).repeat(node.lengths)
                for part in self._read(node.args[0]):
                    slope = reduce_slope(self._builder, node).take(part.rows)
                    values = self._builder.product(slope, part.values)
                    yield sparse_matrix(segments[part.rows], part.columns, values, node.size)
            case Scan():
                for part in self._read(node.args[0]):
                    counts = node.width - part.rows % node.width
                    self._check(counts.sum())
                    at, rows = np.arange(part.nnz).repeat(counts), ranges(part.rows, counts)
                    yield sparse_matrix(rows, part.columns[at], part.values.take(at), node.size)
            case Dense():
                yield from (self._multiplied(node, p) for p in self._read(node.args[0]))
            case Blockwise():
                yield from self._by_blocks(node)
            case _:
                assert_never(node)

    def _by_blocks(self, node: Blockwise) -> Iterator[GraphMatrix]:
        """Dense in each block: one direction for each variable that the block reads."""
        parts = [(i, part) for i, arg in enumerate(node.args) for part in self._read(arg)]
        if not parts:
            return
        span = 1 + max(part.columns.max() for _, part in parts)
        keys = [part.rows // node.arg_sizes[i] * span + part.columns for i, part in parts]
        used = distinct(np.concatenate(keys))
        rule = block_derivative(self._builder, node, sorted({i for i, _ in parts}))
        self._check(len(used) * rule.direction_size)
        seeds = [
            Seeds(i, part.rows, used.searchsorted(key), part.values)
            for (i, part), key in zip(parts, keys, strict=True)
        ]
        (blocks, columns), height = np.divmod(used, span), node.result_size
        if values := rule.jvp_many(blocks, seeds):
            yield sparse_matrix(
                in_blocks(blocks, height), columns.repeat(height), values, node.size
            )

    def _mapped(self, node: Map) -> Iterator[GraphMatrix]:
        builder = self._builder
        for place, arg in enumerate(node.args):
            for part in self._read(arg):
                if node.op.name == "where" and place:
                    branches = (part.values, Const.of(0, part.nnz))[:: 1 if place == 1 else -1]
                    values = builder.map("where", node.args[0].take(part.rows), *branches)
                elif slope := map_slope(builder, node, place):
                    values = builder.product(slope.take(part.rows), part.values)
                else:
                    continue
                yield part.with_values(values)

    def _multiplied(self, node: Dense, part: GraphMatrix) -> GraphMatrix:
        builder, matrix, span = self._builder, node.matrix, 1 + part.columns.max()
        height, width = matrix.shape[2:]
        blocks, places = np.divmod(part.rows, width)
        keys = blocks * span + part.columns
        used = distinct(keys)
        if len(keys) <= _REPEATS * len(used):
            self._check(len(keys) * height)
            weights = matrix[:, blocks % matrix.shape[1], :, places].swapaxes(0, 1)
            if node.size == height and isinstance(part.values, Const):
                # One block: row by row, its entries seldom need sorting.
                weights, at = weights.swapaxes(1, 2), np.tile(np.arange(len(keys)), height)
                rows = np.arange(height).repeat(len(keys))
            else:
                at, rows = np.arange(len(keys)).repeat(height), in_blocks(blocks, height)
            factors = Const.of(weights.reshape(len(matrix), -1), len(at))
            values = builder.product(factors, part.values.take(at))
            return sparse_matrix(rows, part.columns[at], values, node.size)
        # The matrix times one dense vector for each variable of each block.
        self._check(len(used) * (max(height, width) if matrix.shape[1] == 1 else height * width))
        positions = used.searchsorted(keys) * width + places
        vectors = builder.place(len(used) * width, [(positions, part.values)])
        blocks, columns = np.divmod(used, span)
        values = builder.dense(vectors, matrix if matrix.shape[1] == 1 else matrix[:, blocks])
        return sparse_matrix(in_blocks(blocks, height), columns.repeat(height), values, node.size)
