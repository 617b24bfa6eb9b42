"""A form: the graph of one group, whose constants have a row for every group that is like it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.builder import Builder, labelled
from ccpa_dsl.ir.flow import block_shape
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
    digest,
    kind_of,
    ordered,
)

_MERGED_NUMBERS = 4_000_000
"""Forms stay apart when stacking their constants would take more numbers than this."""


@dataclass(frozen=True)
class Form:
    """When the graph that was cut up itself stood for c groups, the constants have c * G rows."""

    variables: Ints
    """(G, k): the positions in the original input that each group's columns take."""
    context: Ints
    """(G, n): likewise for the input `context`."""
    output: Operand
    listed: Ints | None = None
    """(G, c): which of the listed values, such as constraints, end each group's output."""


def merge_alike(forms: Sequence[Form], copies: int) -> list[Form]:
    """One form for those that came from different places in the source but are the same."""
    alike: dict[Hashable, list[Form]] = {}
    for form in forms:
        alike.setdefault(_signature(form) if len(forms) > 1 else None, []).append(form)
    merged = []
    for members in alike.values():
        if len(members) == 1 or _stacked_size(members) * copies > _MERGED_NUMBERS:
            merged += members
        else:
            merged.append(_stack(members, copies))
    return merged


def _signature(form: Form) -> Hashable:
    nodes = ordered([form.output])
    numbers = {node: number for number, node in enumerate(nodes)}

    def wire(arg: Operand) -> Hashable:
        return (numbers[arg.node], digest(arg.index)) if isinstance(arg, Ref) else arg.size

    def kind(node: Node) -> Hashable:
        match node := kind_of(node):
            case Map():
                return node.op
            case Reduce():
                return node.op, digest(node.lengths)
            case Input():
                return node.label
            case Blockwise():
                return node.key
            case Join() | Scan() | Dense():
                return type(node).__name__, block_shape(node)
        assert_never(node)

    graph = [(kind(node), node.size, *map(wire, node.args)) for node in nodes]
    return form.variables.shape[1], wire(form.output), *graph


def _stacked_size(forms: Sequence[Form]) -> int:
    """The numbers that stacking adds: a shared matrix is repeated if another form's differs."""
    groups = sum(len(form.variables) for form in forms)
    return sum(
        groups * nodes[0].matrix[0].size
        for nodes in zip(*[ordered([form.output]) for form in forms], strict=True)
        if isinstance(nodes[0], Dense)
        and len({digest(node.matrix) for node in nodes if isinstance(node, Dense)}) > 1
    )


def _stack(forms: Sequence[Form], copies: int) -> Form:
    builder = Builder()
    new: dict[Node, Operand] = {}

    def rows(arrays: list[Floats]) -> Floats:
        if all(len(array) == 1 and np.array_equal(array, arrays[0]) for array in arrays):
            return arrays[0]
        shape = np.broadcast_shapes(*[array.shape[1:] for array in arrays])
        parts = [
            np.broadcast_to(array, (copies * len(form.variables), *shape)).reshape(
                copies, -1, *shape
            )
            for array, form in zip(arrays, forms, strict=True)
        ]
        return np.concatenate(parts, 1).reshape(-1, *shape)

    def operand(alike: Sequence[Operand]) -> Operand:
        if isinstance(first := alike[0], Ref):
            return new[first.node].take(first.index)
        values = [arg.values for arg in alike if isinstance(arg, Const)]
        return Const.of(rows(values), first.size, first.label)

    for nodes in zip(*[ordered([form.output]) for form in forms], strict=True):
        node = nodes[0]
        args = [operand(alike) for alike in zip(*[n.args for n in nodes], strict=True)]
        if isinstance(node, Dense):
            matrix = rows([other.matrix for other in nodes if isinstance(other, Dense)])
            new[node] = labelled(builder.dense(args[0], matrix, node.name), node.label)
        else:
            new[node] = builder.like(node, args)
    listed = [form.listed for form in forms if form.listed is not None]
    return Form(
        np.concatenate([form.variables for form in forms]),
        np.concatenate([form.context for form in forms]),
        operand([form.output for form in forms]),
        np.concatenate(listed) if listed else None,
    )
