"""Elements of a graph as affine functions of its variables and of its nonlinear nodes.

The weights are the Jacobian of the linear nodes, which folds to constants, and the offsets are
their values where all else is 0. So the rules for linear nodes are those of `autodiff.sparse`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.autodiff.sparse import GraphMatrix, JacobianWalk, TooManyEntries, no_entries
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Dense, Map, Node, Operand, Ref, ordered
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.numerics.sparse import SparseMatrix


class AffineExtractor:
    """The caller says what each node that is not linear stands for, and reads any other.

    Elements that would take over `limit` entries get none, and the offset NaN. So does all that is
    computed from them.
    """

    def __init__(self, limit: float) -> None:
        self._builder = Builder()
        self._walk = JacobianWalk(self._builder, limit)
        self._offsets: dict[Node, Operand] = {}

    def define(self, node: Node, rows: AffineMap) -> None:
        """Let the node's elements be these functions of the caller's columns, which ascend."""
        self._walk.define(node, SparseMatrix(rows.pattern, Const.of(rows.values, rows.nnz)))
        self._offsets[node] = Const.of(rows.offset, node.size)

    def rows(self, operand: Operand) -> AffineMap:
        """For the first group. A weight of 0 keeps its entry."""
        matrix, offset = self.parts(operand)
        return AffineMap(matrix.pattern, _numbers(matrix.values)[0], _numbers(offset)[0])

    def parts(self, operand: Operand) -> tuple[GraphMatrix, Operand]:
        """The weights and the offsets, as constants, which may be held."""
        for node in self._unvisited(operand):
            try:
                self._walk.visit(node)
                offsets = [self._offset(arg) for arg in node.args]
                self._offsets[node] = self._builder.like(node, offsets)
            except TooManyEntries:
                self.define(node, AffineMap.constant(np.full(node.size, np.nan)))
        try:
            return self._walk.jacobian(operand), self._offset(operand)
        except TooManyEntries:
            return no_entries(operand.size), Const.of(np.nan, operand.size)

    def _offset(self, operand: Operand) -> Operand:
        if isinstance(operand, Const):
            return operand
        return self._offsets[operand.node].take(operand.index)

    def _unvisited(self, operand: Operand) -> list[Node]:
        """The linear nodes between the operand and those that are known, in order."""
        stack, found = [operand], set()
        while stack:
            ref = stack.pop()
            if isinstance(ref, Ref) and ref.node not in self._offsets and ref.node not in found:
                assert ref.node.linear, "it must be defined first"
                found.add(ref.node)
                stack += ref.node.args
        return sorted(found, key=lambda node: node.serial)


def dense_rows(refs: Sequence[Ref], limit: int) -> tuple[Floats, Floats] | None:
    """A (groups or 1, n, k) and b (groups or 1, n) such that the affine `refs` are A x + b.

    None if the rows of all the nodes, were they dense, would take more than `limit` numbers.
    """
    (x, *nodes), extractor, groups = ordered(refs), AffineExtractor(limit), 1
    extractor.define(x, AffineMap.of_columns(np.arange(x.size)))
    for node in nodes:
        if not node.linear:  # None of `refs` reads it.
            extractor.define(node, AffineMap.constant(np.zeros(node.size)))
        elif isinstance(node, Dense):
            groups = max(groups, len(node.matrix))
        elif isinstance(node, Map) and node.op.name in ("scale", "shrink"):
            groups = max(groups, *[len(a.values) for a in node.args if isinstance(a, Const)])
        if (limit := limit - groups * x.size * max(node.size, node.args[0].size)) < 0:
            return None
    matrix, offset = extractor.parts(Builder().join(refs))
    dense = np.zeros((len(weights := _numbers(matrix.values)), offset.size, x.size))
    dense[:, matrix.rows, matrix.columns] = weights
    return dense, _numbers(offset)


def _numbers(operand: Operand) -> Floats:
    assert isinstance(operand, Const)
    values = operand.values
    return values if values.shape[1] == operand.size else values.repeat(operand.size, 1)
