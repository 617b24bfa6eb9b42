"""Whether a graph has kinks or jumps."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import assert_never

from ccpa_dsl.ir.blockwise import Blockwise, Body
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
    Scan,
    kind_of,
    ordered,
)


def is_smooth(outputs: Sequence[Operand], constant: Container[Node] = ()) -> bool:
    """Whether no operation has a kink or a jump. The inputs `constant` hold no variable."""
    return all(_is_smooth(kind_of(node), constant) for node in ordered(outputs))


def _is_smooth(node: AnyNode, constant: Container[Node]) -> bool:
    match node:
        case Map() if node.op.name == "where":
            return isinstance(test := node.args[0], Const) or test.node in constant
        case Map():
            return node.op.smooth
        case Reduce():
            return node.op in ("sum", "prod")
        case Blockwise():
            return node.smooth and all(
                is_smooth([body.output], _constant_inputs(node, body))
                for body in node.bodies.values()
            )
        case Input() | Join() | Scan() | Dense():
            return True
    assert_never(node)


def _constant_inputs(node: Blockwise, body: Body) -> set[Node]:
    if not node.unrolls:
        return set()
    pairs = zip(body.given, node.args, strict=True)
    return {ref.node for ref, arg in pairs if isinstance(arg, Const)}
