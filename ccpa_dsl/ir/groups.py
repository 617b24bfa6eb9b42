"""The graph of some of the groups of a form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.nodes import Const, Dense, Node, Operand, Ref, ordered


def take_groups(outputs: Sequence[Operand], rows: Ints | slice) -> list[Operand]:
    """`outputs` with their constants cut to `rows`, which may repeat. Nothing is folded."""
    new: dict[Node, Node] = {}

    def read(operand: Operand) -> Operand:
        if isinstance(operand, Ref):
            return Ref(new[operand.node], operand.index) if operand.node in new else operand
        if len(operand.values) == 1:
            return operand
        return Const(operand.values[rows], operand.size, operand.label)

    for node in ordered(outputs):
        args = tuple(map(read, node.args))
        if isinstance(node, Dense) and len(node.matrix) > 1:
            new[node] = replace(node, args=args, matrix=node.matrix[rows])
        elif any(arg is not old for arg, old in zip(args, node.args, strict=True)):
            new[node] = replace(node, args=args)
    return [read(output) for output in outputs]
