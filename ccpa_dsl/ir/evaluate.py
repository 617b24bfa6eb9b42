"""Evaluate a recurrence of constants, node by node."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Floats, starts_of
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
    Step,
    kind_of,
    ordered,
)
from ccpa_dsl.ir.ops import REDUCERS


@np.errstate(all="ignore")
def iterate(step: Step, length: int, args: Sequence[Floats]) -> Floats:
    """The values (groups, size) of a recurrence whose arguments are (groups or 1, size) each."""
    groups = max(map(len, args))
    given = [
        np.broadcast_to(arg, (groups, arg.shape[1])).reshape(-1, length, slot.size)
        for arg, slot in zip(args, step.given, strict=True)
    ]
    nodes = [kind_of(node) for node in ordered([step.output])]
    states = np.zeros((len(given[0]), length + 1, step.width))
    for t in range(length):
        known = {slot.node: values[:, t] for slot, values in zip(step.given, given, strict=True)}
        known[step.state.node] = states[:, t]
        for node in nodes:
            known[node] = _value(node, known, len(states))
        states[:, t + 1] = _read(step.output, known, len(states))
    return states[:, 1:].reshape(groups, -1)


def _read(operand: Operand, known: Mapping[Node, Floats], count: int) -> Floats:
    if isinstance(operand, Const):
        return operand.full.repeat(count, 0)
    return known[operand.node].take(operand.index, 1)


def _value(node: AnyNode, known: Mapping[Node, Floats], count: int) -> Floats:
    args = [_read(arg, known, count) for arg in node.args]
    match node:
        case Input():
            return known[node]
        case Map():
            return np.asarray(node.op.evaluate(*args), float)
        case Join():
            return np.concatenate(args, 1)
        case Reduce():
            return REDUCERS[node.op].reduceat(args[0], starts_of(node.lengths), 1)
        case Scan():
            return args[0].reshape(count, -1, node.width).cumsum(2).reshape(count, -1)
        case Dense():
            blocks = args[0].reshape(count, -1, node.matrix.shape[3], 1)
            return (node.matrix @ blocks).reshape(count, -1)
        case Recurrence():
            return iterate(node.step, node.length, args)
    assert_never(node)
