"""Whether a graph has kinks or jumps."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import assert_never

from ccpa_dsl.ir.nodes import (
    AnyNode,
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Recurrence,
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
        case Recurrence():
            slots = zip(node.step.given, node.args, strict=True)
            return is_smooth([node.step.output], {s.node for s, a in slots if isinstance(a, Const)})
        case Input() | Join() | Scan() | Dense():
            return True
    assert_never(node)
