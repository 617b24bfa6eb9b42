"""Build a recurrence from its step, with one block for each series that stands alone."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from math import prod

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.ir.bodies import slot, tile
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import Facts, dependencies, gather
from ccpa_dsl.ir.layout import Layout
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Map,
    Operand,
    Ref,
    as_ref,
    ordered,
    pack,
)
from ccpa_dsl.ir.recurrence import Step
from ccpa_dsl.ir.slicing import Slicer
from ccpa_dsl.ir.tensor import Tensor, Tensors
from ccpa_dsl.numerics.components import components

StepFunction = Callable[[Tensors, Tensor, list[Tensor]], Tensor]
"""The earlier items (L, *item), oldest first, and one row of each input -> the new item."""

_Series = tuple[Step, list[Operand], Ints]
"""A step, its arguments, and the elements of the state (blocks, width) that each block has."""

_OF_TWO_VARIABLES = {
    "scale": "mul",
    "shrink": "div",
    "over": "div",
    "power": "pow",
    "exponential": "pow",
}


class TooDense(Exception):
    """The derivatives of a recurrence would have so many entries."""


def recurrence(
    tensors: Tensors,
    step: StepFunction,
    initial: Tensor,
    inputs: Sequence[Tensor],
    count: int,
    span: Span | None = None,
) -> Tensor:
    """The L items `initial` and `count` more, (L + count, *item). Each input has `count` rows."""
    builder, width, item = tensors.builder, prod(initial.shape), prod(initial.shape[1:])
    start = initial.rearrange(lambda array: np.broadcast_to(array, (count, *array.shape)))
    args = [
        Const.of(np.arange(count) == 0, count),
        *[as_operand(builder, t) for t in (start, *inputs)],
    ]
    whole = _trace(step, initial.shape, [tensor.shape[1:] for tensor in inputs])
    if (entries := count * _jacobian_entries(whole)) > limits.RECURRENCE_ENTRIES:
        raise TooDense(entries)
    series = _split(whole, args, count) if item > 1 else None
    pieces = []
    for part, own, elements in series or [(whole, args, np.arange(width)[None])]:
        states = builder.recurrence(part, count, own, origin=pack(span))
        places = np.arange(count)[:, None] * width + elements[:, None]
        pieces.append((places.ravel(), states))
    newest = tensors.assemble((count, *initial.shape), pieces).rearrange(lambda array: array[:, -1])
    return tensors.concatenate([initial, newest])


def as_operand(builder: Builder, tensor: Tensor, axis: int = 0) -> Operand:
    """The elements as one operand. A constant among variables becomes 0 * variable + constant.

    That variable is of its own column, or for the `axis` 1 its own row, so nothing new is linked.
    """
    if tensor.index is None or tensor.data is None:
        return tensor.operand()
    assert tensor.node is not None
    index = tensor.index.reshape(len(tensor.index), -1)
    beside = index.max(axis, keepdims=True)
    variables = Ref(
        tensor.node, np.where(index >= 0, index, np.where(beside >= 0, beside, index.max())).ravel()
    )
    fixed = tensor.fixed()
    kept = builder.map("mul", Const.of(~fixed, len(fixed)), variables)
    return builder.map("add", kept, Const.of(np.where(fixed, tensor.data.ravel(), 0), len(fixed)))


def _jacobian_entries(step: Step) -> float:
    """At most, in the state. Those of an affine step are not kept for each derivative."""
    if step.width**2 <= limits.RECURRENCE_ENTRIES // limits.RECURRENCE_ITEMS or step.is_affine:
        return 0.0
    reads: Facts = {}
    for node in ordered([step.output]):
        own = np.full(node.size, float(node is step.state.node))
        reads[node] = gather(node, reads, np.add).clip(max=step.width) if node.args else own
    output = as_ref(step.output)
    return float(reads[output.node][output.index].sum())


def _trace(step: StepFunction, shape: tuple[int, ...], shapes: list[tuple[int, ...]]) -> Step:
    """The state holds the last L items. A flag picks the initial ones at the first step."""
    every = [shape, (), shape, *shapes]
    slots = [slot(prod(one), number) for number, one in enumerate(every)]
    state, first, initial, *given = (
        Tensor(ref.node, ref.index.reshape(one), None)
        for ref, one in zip(slots, every, strict=True)
    )
    inner = Tensors()
    earlier = inner.apply("where", first, initial, state)
    item = step(inner, earlier, given).rearrange(lambda a: np.broadcast_to(a, (1, *shape[1:])))
    output = inner.concatenate([earlier.rearrange(lambda array: array[1:]), item])
    return Step(slots[0], tuple(slots[1:]), output.flat())


def _split(step: Step, args: list[Operand], count: int) -> list[_Series] | None:
    """The kinds of series within a step that share no state; None if there is one series."""
    step, args = _unshared(step, args, count)
    output = as_ref(step.output)
    nodes = ordered([output, step.state])
    offsets, parents, children = dependencies(nodes)
    fed_back = offsets[output.node] + output.index, offsets[step.state.node] + step.state.index
    edges = np.vstack([np.column_stack([parents, children]), np.column_stack(fed_back)])
    labels = components(edges, sum(node.size for node in nodes))[fed_back[1]]
    labels = np.unique(labels, return_inverse=True)[1]
    if not labels.any():
        return None
    layout = Layout([(output, labels), (step.state, labels)], int(labels.max()) + 1)
    found = [_series(step, args, count, layout, groups) for groups in layout.families()]
    matrices = [n for part, _, _ in found for n in ordered([part.output]) if isinstance(n, Dense)]
    return None if any(len(node.matrix) > 1 for node in matrices) else found


def _unshared(step: Step, args: list[Operand], count: int) -> tuple[Step, list[Operand]]:
    """The step with an input of its own for each reading of an argument or a constant vector."""
    sources = {ref.node: arg for ref, arg in zip(step.given, args, strict=True)}
    builder, new = Builder(), {step.state.node: step.state}
    slots: dict[Hashable, tuple[Ref, Operand]] = {}

    def read(operand: Operand, keep_scalar: bool = False) -> Operand:
        if isinstance(operand, Ref) and operand.node not in sources:
            return new[operand.node].take(operand.index)
        if isinstance(operand, Ref):
            values = sources[operand.node].take(tile(operand.index, operand.node.size, count))
        elif keep_scalar and operand.scalar is not None:
            return operand
        else:
            values = operand.take(np.tile(np.arange(operand.size), count))
        return slots.setdefault(operand.key, (slot(operand.size, len(slots) + 1), values))[0]

    for node in ordered([step.output]):
        if isinstance(node, Map):
            name = _OF_TWO_VARIABLES.get(node.op.name, node.op.name)
            new[node] = as_ref(builder.map(name, *[read(arg, True) for arg in node.args]))
        elif not isinstance(node, Input):
            new[node] = as_ref(builder.like(node, [read(arg) for arg in node.args]))
    output = read(step.output)
    given = tuple(ref for ref, _ in slots.values())
    return Step(step.state, given, output), [values for _, values in slots.values()]


def _series(step: Step, args: list[Operand], count: int, layout: Layout, groups: Ints) -> _Series:
    """The series `groups`, which are wired alike, as the blocks of one recurrence."""
    slicer, output = Slicer(layout, groups, 1), as_ref(step.output)
    slicer.build()
    columns = slicer.inputs[step.state.node.label]
    own = [
        (as_ref(slicer.whole(ref.node)), arg, ref.size, slicer.inputs[ref.node.label])
        for ref, arg in zip(step.given, args, strict=True)
        if ref.node.label in slicer.inputs
    ]
    times = np.arange(count)[:, None]
    given = [arg.take((times * size + rows[:, None]).ravel()) for _, arg, size, rows in own]
    state = as_ref(slicer.whole(step.state.node))
    new = slicer.read(output.node, output.index[columns[0]])
    return Step(state, tuple(ref for ref, *_ in own), new), given, columns
