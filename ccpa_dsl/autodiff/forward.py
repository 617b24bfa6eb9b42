"""Forward mode: a Jacobian times directions, which ride on the axis of candidates."""

from __future__ import annotations

from ccpa_dsl.autodiff.rules import derivative
from ccpa_dsl.ir.builder import Builder, labelled
from ccpa_dsl.ir.nodes import Const, Input, Node, Operand, Ref, ordered


def tangents(output: Operand) -> Operand:
    """The derivative of `output` in x along a new input, `dx`."""
    builder = Builder()
    nodes = ordered([output])
    builder.remember(nodes)
    known: dict[Node, Operand] = {}

    def along(arg: Operand) -> Operand:
        if isinstance(arg, Ref) and arg.node in known:
            return known[arg.node].take(arg.index)
        return Const.of(0, arg.size)

    for node in nodes:
        if isinstance(node, Input):
            if node.label == "x":
                known[node] = Input(size=node.size, label="dx").whole
            continue
        moved = [along(arg) for arg in node.args]
        if places := [place for place, tangent in enumerate(moved) if isinstance(tangent, Ref)]:
            tangent = derivative(builder, node, places).jvp(moved)
            if isinstance(tangent, Ref):
                known[node] = labelled(tangent, node.label and f"d_{node.label}")
    return along(output)
