"""Build bodies, and apply a body to many inputs at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Ints, equal_runs
from ccpa_dsl.ir.blockwise import Blockwise, Body
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import (
    AnyNode,
    Const,
    Dense,
    Input,
    Join,
    Map,
    Operand,
    Reduce,
    Ref,
    Scan,
    kind_of,
    ordered,
)
from ccpa_dsl.ir.recurrence import Step


def slot(size: int, number: int) -> Ref:
    """An input of a body: its state for the number 0, and else one that it is given."""
    return Input(size=size, label=f"_given{number}" if number else "_state").whole


def tile(index: Ints, size: int, count: int) -> Ints:
    """The positions `index` in each of `count` consecutive blocks of `size`."""
    return (np.arange(count)[:, None] * size + index).ravel()


def in_blocks(numbers: Ints, size: int) -> Ints:
    """All the positions in the blocks `numbers`, which have `size` each."""
    return (numbers.reshape(-1, 1) * size + np.arange(size)).ravel()


def added_into(builder: Builder, values: Operand, positions: Ints, size: int) -> Operand:
    """A vector of `size` with `values` added up at their `positions`, and 0 elsewhere."""
    order, first, lengths = equal_runs(positions)
    sums = builder.reduce("sum", values.take(order), lengths)
    return builder.place(size, [(positions[order[first]], sums)])


def any_in_block(builder: Builder, values: Operand, blocks: int, size: int) -> Operand:
    """A vector of `size`, in as many blocks as `values`: nonzero where that block of them is."""
    lengths = np.full(blocks, values.size // blocks)
    zero, one = Const.of(0, values.size), Const.of(1, values.size)
    nonzero = builder.map("where", builder.map("eq", values, zero), zero, one)
    return builder.reduce("sum", nonzero, lengths).take(np.arange(blocks).repeat(size // blocks))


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


def inline(
    builder: Builder, body: Body, outputs: Sequence[Operand], values: Sequence[Operand]
) -> list[Operand]:
    """Graphs of the body's inputs, at each of many `values` of those inputs, end to end."""
    known = {ref.node: value for ref, value in zip(body.inputs, values, strict=True)}
    count = values[0].size // body.state.size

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
        case Blockwise():
            return builder.blockwise(type(node), args, **node.settings)
        case Dense() | Scan() | Input():
            return builder.like(node, args)
    assert_never(node)
