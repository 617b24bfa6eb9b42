"""Roll a formula that is written out term by term back into array operations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.builder import Builder, labelled
from ccpa_dsl.ir.nodes import (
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
    ordered,
)

_FEW_NODES = 150
"""A graph this small is left as the user wrote it."""
_MANY_NODES = 1500
"""A graph still this large after merging like terms has all like operations of a depth merged."""
_LARGE = 20_000
"""Nodes of this size gain nothing from being merged."""

Classes = dict[Node, tuple[int, int]]
"""Each node's depth and its class. A class has one depth."""


def reroll(output: Ref) -> Ref:
    nodes = ordered([output])
    if len(nodes) > _FEW_NODES:
        output = _merge(output, nodes, _by_role(nodes))
        nodes = ordered([output])
    if len(nodes) > _MANY_NODES:
        output = _merge(output, nodes, _by_depth(nodes))
    return output


def _kind(node: Node) -> Hashable:
    """Equal for nodes that one node can stand for."""
    if node.size > _LARGE:
        return node
    match node := kind_of(node):
        case Input():
            return node
        case Map():
            return node.op, *[isinstance(arg, Ref) for arg in node.args]
        case Reduce():
            return node.op
        case Scan():
            return node.width
        case Dense():
            return node.matrix.shape[2:] if node.size * node.matrix.shape[3] <= _LARGE else node
        case Blockwise():
            return node.key, *[isinstance(arg, Ref) for arg in node.args]
        case Join():
            return None
    assert_never(node)


def _depths(nodes: Sequence[Node]) -> dict[Node, int]:
    depths: dict[Node, int] = {}
    for node in nodes:
        depths[node] = 1 + max([depths[ref.node] for ref in node.refs], default=0)
    return depths


def _by_depth(nodes: Sequence[Node]) -> Classes:
    numbers: dict[Hashable, int] = {}
    return {
        node: (depth, numbers.setdefault((depth, _kind(node)), len(numbers)))
        for node, depth in _depths(nodes).items()
    }


def _by_role(nodes: Sequence[Node]) -> Classes:
    """Nodes are alike when the same operations lie beneath them and lead up from them."""
    numbers: dict[Hashable, int] = {}
    forms: dict[Node, int] = {}
    for node in nodes:
        below = [forms[ref.node] for ref in node.refs]
        key = _kind(node), frozenset(below) if isinstance(node, Join) else tuple(below)
        forms[node] = numbers.setdefault(key, len(numbers))
    roles = {nodes[-1]: 0}
    for node in reversed(nodes):
        for place, ref in enumerate(node.refs):
            if ref.node not in roles:
                role = forms[ref.node], roles[node], 0 if isinstance(node, Join) else place
                roles[ref.node] = numbers.setdefault(role, len(numbers))
    return {node: (depth, roles[node]) for node, depth in _depths(nodes).items()}


def _merge(output: Ref, nodes: Sequence[Node], classes: Classes) -> Ref:
    members: dict[tuple[int, int], list[Node]] = {}
    for node in nodes:
        members.setdefault(classes[node], []).append(node)
    builder = Builder()
    new: dict[Node, tuple[Operand, int]] = {}

    def read(operand: Operand) -> Operand:
        if not isinstance(operand, Ref):
            return operand
        merged, start = new[operand.node]
        return merged.take(operand.index + start)

    for _, alike in sorted(members.items(), key=lambda item: item[0]):
        if isinstance(alike[0], Join):
            merged = builder.join([read(arg) for node in alike for arg in node.args])
        else:
            columns = zip(*[node.args for node in alike], strict=True)
            args = [builder.join([read(arg) for arg in column]) for column in columns]
            merged = labelled(_combine(builder, alike, args), alike[0].label)
        start = 0
        for node in alike:
            new[node] = merged, start
            start += node.size
    return as_ref(read(output))


def _combine(builder: Builder, alike: list[Node], args: list[Operand]) -> Operand:
    first = alike[0]
    if len(alike) == 1:
        return builder.like(first, args)
    if all(isinstance(node.origin, int) for node in alike):
        origin = np.repeat([node.origin for node in alike], [node.size for node in alike])
    else:
        origin = np.concatenate([node.origins(np.arange(node.size)) for node in alike])
    match first := kind_of(first):
        case Map():
            return builder.map(first.op.name, *args, origin=origin)
        case Reduce():
            lengths = np.concatenate([node.lengths for node in alike if isinstance(node, Reduce)])
            return builder.reduce(first.op, args[0], lengths, origin)
        case Dense():
            shape = first.matrix.shape[2:]
            blocks = [
                np.broadcast_to(node.matrix, (1, node.size // shape[0], *shape))
                for node in alike
                if isinstance(node, Dense)
            ]
            return builder.dense(args[0], np.concatenate(blocks, 1), first.name)
        case Blockwise():
            return builder.blockwise(type(first), args, origin, **first.settings)
        case Scan() | Join() | Input():
            return builder.like(first, args)
    assert_never(first)
