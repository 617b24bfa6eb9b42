"""The steps of recurrences: the linear one, and any step taken at all times at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Ints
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
    Recurrence,
    Reduce,
    Ref,
    Scan,
    Step,
    kind_of,
    ordered,
)


def slot(size: int, number: int) -> Ref:
    """An input of a step: its state for the number 0, and else that argument's share."""
    return Input(size=size, label=f"_given{number}" if number else "_state").whole


def tile(index: Ints, size: int, count: int) -> Ints:
    """The positions `index` in each of `count` consecutive blocks of `size`."""
    return (np.arange(count)[:, None] * size + index).ravel()


def added_into(builder: Builder, values: Operand, positions: Ints, size: int) -> Operand:
    """A vector of `size` with `values` added up at their `positions`, and 0 elsewhere."""
    order = np.argsort(positions, kind="stable")
    first = np.flatnonzero(np.diff(positions[order], prepend=-1))
    sums = builder.reduce("sum", values.take(order), np.diff(first, append=len(order)))
    return builder.place(size, [(positions[order[first]], sums)])


def linear_recurrence(
    builder: Builder, pattern: Ints, entries: Operand, added: Operand, width: int, length: int
) -> Operand:
    """s[t] = A[t] s[t-1] + added[t], where A[t] has its `entries` at the flat places `pattern`."""
    if not len(pattern):
        return added
    inner, (rows, columns) = Builder(), np.divmod(pattern, width)
    state, matrix, shift = slot(width, 0), slot(len(pattern), 1), slot(width, 2)
    product = added_into(inner, inner.map("mul", matrix, state.take(columns)), rows, width)
    step = Step(state, (matrix, shift), inner.map("add", product, shift), pattern)
    return builder.recurrence(step, length, [entries, added])


def is_affine(step: Step) -> bool:
    """Whether the new state is an affine function of the old one."""
    reached = {step.state.node}
    for node in ordered([step.output]):
        uses = [isinstance(arg, Ref) and arg.node in reached for arg in node.args]
        if not any(uses):
            continue
        reached.add(node)
        name = node.op.name if isinstance(node, Map) else ""
        factor = (name == "mul" and not all(uses)) or (name == "div" and not uses[1])
        if not (node.linear or factor or (name == "where" and not uses[0])):
            return False
    return True


def at_all_times(
    builder: Builder, outputs: Sequence[Operand], values: Mapping[Node, Operand], count: int
) -> list[Operand]:
    """`count` copies of the graphs of a step, end to end. `values` has as many of each input."""
    known = dict(values)

    def read(operand: Operand) -> Operand:
        if isinstance(operand, Const):
            return operand.take(np.tile(np.arange(operand.size), count))
        return builder.select(known[operand.node], tile(operand.index, operand.node.size, count))

    for node in ordered(outputs):
        if not isinstance(node, Input):
            known[node] = _copies(builder, kind_of(node), list(map(read, node.args)), count)
    return list(map(read, outputs))


def _copies(builder: Builder, node: AnyNode, args: list[Operand], count: int) -> Operand:
    match node:
        case Map():
            zeros = [arg for arg in args if isinstance(arg, Const) and arg.scalar == 0]
            if zeros and node.op.name in ("mul", "scale"):
                return zeros[0]
            return builder.map(node.op.name, *args)
        case Join():
            spans = map(np.arange, node.bounds[:-1], node.bounds[1:])
            places = [tile(span, node.size, count) for span in spans]
            return builder.place(count * node.size, zip(places, args, strict=True))
        case Reduce():
            return builder.reduce(node.op, args[0], np.tile(node.lengths, count))
        case Dense() if node.matrix.shape[1] > 1:
            return builder.dense(args[0], np.tile(node.matrix, (1, count, 1, 1)), node.name)
        case Dense() | Scan() | Recurrence() | Input():
            return builder.like(node, args)
    assert_never(node)
