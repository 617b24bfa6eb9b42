"""The graph of some elements alone: of one group among those that are wired alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.builder import Builder, labelled
from ccpa_dsl.ir.flow import block_shape
from ccpa_dsl.ir.layout import Layout, needs
from ccpa_dsl.ir.nodes import (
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
    as_ref,
    kind_of,
    squeeze,
)
from ccpa_dsl.ir.trimming import trim_blocks


class Slicer:
    """Builds the graph of the groups `groups`, which are wired alike."""

    def __init__(self, layout: Layout, groups: Ints, copies: int) -> None:
        self.builder = Builder()
        self.inputs: dict[str | None, Ints] = {}
        self._layout, self._groups, self._copies = layout, groups, copies
        self._new: dict[Node, Operand] = {}

    def build(self, keep: Node | None = None) -> None:
        """`keep` is an input whose elements stay where they are."""
        for node in self._layout.nodes:
            place = self._layout.placements[node]
            if not place.counts[self._groups[0]]:
                continue
            rows = place.rows(self._groups)
            if node is keep:
                self._new[node] = Ref(node, rows[0])
            elif isinstance(node, Input):
                self.inputs[node.label] = rows
                self._new[node] = Input(size=rows.shape[1], label=node.label).whole
            else:
                self._new[node] = labelled(self._slice(node, rows), node.label)

    def read(self, node: Node, elements: Ints) -> Operand:
        """Elements of the first group, in the new graph."""
        return self._new[node].take(self._layout.placements[node].local[elements])

    def whole(self, node: Node) -> Operand:
        """What stands for all of the first group's elements of a node."""
        return self._new[node]

    def _stacked(self, values: Floats, index: Ints) -> Floats:
        """`values[:, index]` with a row for each copy of each group, or one for all."""
        values = values[:, None] if values.shape[1] == 1 else squeeze(values[:, index], (1,))
        if values.shape[:2] != (1, 1):
            values = np.broadcast_to(values, (self._copies, len(index), *values.shape[2:]))
        return values.reshape(-1, *values.shape[2:])

    def _slice(self, node: Node, rows: Ints) -> Operand:
        builder, pieces = self.builder, []
        for i, at, positions in needs(node, rows[0]):
            arg = node.args[i]
            if isinstance(arg, Ref):
                pieces.append((at, self.read(arg.node, arg.index[positions])))
            else:
                index = rows
                if isinstance(node, Blockwise):
                    index = needs(node, rows.ravel())[i][2].reshape(len(rows), -1)
                pieces.append((at, Const.of(self._stacked(arg.values, index), len(at), arg.label)))
        return cut_node(builder, node, rows, pieces, self._stacked)


def cut_node(
    builder: Builder,
    node: Node,
    rows: Ints,
    pieces: Sequence[tuple[Ints, Operand]],
    stacked: Callable[[Floats, Ints], Floats],
) -> Operand:
    """The elements `rows` (G, n) of a node, from what `needs` says that the first row reads.

    `stacked` picks the blocks (G, b) of a matrix.
    """
    args = [piece for _, piece in pieces]
    origin = node.origin if isinstance(node.origin, int) else node.origin[rows[0]]
    match node := kind_of(node):
        case Map():
            return builder.map(node.op.name, *args, origin=origin)
        case Reduce():
            return builder.reduce(node.op, args[0], node.lengths[rows[0]], origin)
        case Scan():
            return builder.scan(args[0], node.width)
        case Dense():
            height = block_shape(node)[0]
            matrix = stacked(node.matrix, rows[:, ::height] // height)
            return builder.dense(args[0], matrix, node.name)
        case Blockwise():
            return builder.blockwise(type(node), args, origin, **node.settings)
        case Join() | Input():
            return builder.place(rows.shape[1], pieces)
    assert_never(node)


def prune(output: Ref, copies: int = 1) -> Ref:
    """The graph without the elements that nothing reads, in an order that favours slices."""
    (output,) = trim_blocks([output], None)
    layout = Layout([(output, np.zeros(output.size, np.intp))], 1)
    slicer = Slicer(layout, np.zeros(1, np.intp), copies)
    slicer.build(keep=layout.nodes[0])
    return as_ref(slicer.read(output.node, output.index))
