"""Turn variables of a graph into constants, and held constants into numbers or inputs.

Holding is partial evaluation: every element that only held values reach becomes a constant itself,
so it is computed once for each set of values, and links no variables.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.definedness import can_fail
from ccpa_dsl.base.arrays import Bools, Ints, distinct, starts_of
from ccpa_dsl.ir.builder import Builder, labelled
from ccpa_dsl.ir.flow import Facts
from ccpa_dsl.ir.held import Held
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
    ordered,
)
from ccpa_dsl.ir.ops import MERGES

_GENERAL = {"scale": "mul", "shrink": "div", "over": "div", "power": "pow", "exponential": "pow"}
"""The operation that each with a constant argument stands for."""


class Partial(NamedTuple):
    operand: Operand
    varies: Bools
    """The elements that still depend on a variable."""


def hold(
    outputs: Sequence[Operand], positions: Ints, values: Const, *, drop: bool = False
) -> list[Partial]:
    """`outputs` with `values` for those variables. With `drop`, x loses their positions."""
    builder, nodes = Builder(), ordered(outputs)
    new: dict[Node, Operand] = {}
    varies: Facts = {}
    failing: set[Node] = set()

    def read(operand: Operand) -> Partial:
        if isinstance(operand, Const):
            return Partial(operand, np.zeros(operand.size, bool))
        mask = varies[operand.node][operand.index]
        return Partial(builder.select(new[operand.node], operand.index), mask)

    for node in nodes:
        if can_fail(node) or any(ref.node in failing for ref in node.refs):
            failing.add(node)
        args = list(map(read, node.args))
        if isinstance(node, Input):
            found = _point(builder, node, positions, values, drop)
        elif isinstance(node, Map):
            guarded = [getattr(arg, "node", None) in failing for arg in node.args]
            found = _elementwise(builder, node, args, guarded)
        elif isinstance(node, Join):
            found = _joined(builder, node.size, node.bounds, args)
        elif isinstance(node, Reduce | Scan | Dense) and 0 < args[0].varies.mean() < 1:
            found = _linear_split(builder, node, args[0])
        else:
            found = _whole_arguments(builder, node, args)
        new[node], varies[node] = labelled(found.operand, node.label), found.varies
    return list(map(read, outputs))


def _point(builder: Builder, x: Input, positions: Ints, values: Const, drop: bool) -> Partial:
    varies = np.ones(x.size, bool)
    varies[positions] = False
    free = np.flatnonzero(varies)
    kept = Input(size=len(free), label=x.label).whole if drop else Ref(x, free)
    return Partial(builder.place(x.size, [(free, kept), (positions, values)]), varies)


def _elementwise(builder: Builder, node: Map, args: list[Partial], guarded: list[bool]) -> Partial:
    kinds = sum(arg.varies.astype(np.intp) << place for place, arg in enumerate(args))
    name, pieces = _GENERAL.get(node.op.name, node.op.name), []
    for kind in distinct(np.asarray(kinds)):
        at = np.flatnonzero(kinds == kind)
        parts = [builder.select(arg.operand, at) for arg in args]
        origin = node.origin if isinstance(node.origin, int) else node.origins(at)
        result = builder.map(name, *parts, origin=origin)
        for factor in {"mul": (0, 1), "div": (0,)}.get(name, ()):
            # A coefficient of 0 removes its term, even where that has no value.
            if isinstance(parts[factor], Held) and kind and guarded[1 - factor]:
                zero = Const.of(0, len(at))
                result = builder.map("where", builder.map("ne", parts[factor], zero), result, zero)
        pieces.append((at, result))
    whole = pieces[0][1] if len(pieces) == 1 else builder.place(node.size, pieces)
    return Partial(whole, np.asarray(kinds) > 0)


def _joined(builder: Builder, size: int, starts: Ints, args: list[Partial]) -> Partial:
    pieces = [
        (start + at, builder.select(arg.operand, at))
        for start, arg in zip(starts, args, strict=False)
        for at in (np.flatnonzero(arg.varies), np.flatnonzero(~arg.varies))
        if len(at)
    ]
    return Partial(builder.place(size, pieces), np.concatenate([arg.varies for arg in args]))


def _linear_split(builder: Builder, node: Reduce | Scan | Dense, arg: Partial) -> Partial:
    """The node of the variable members, merged with that of the constant ones."""
    operand, mask = arg
    free, fixed = np.flatnonzero(mask), np.flatnonzero(~mask)
    op = node.op if isinstance(node, Reduce) else "sum"
    merge, neutral = MERGES[op]
    members = [(free, Const.of(neutral, len(free))), (fixed, builder.select(operand, fixed))]
    constant = builder.like(node, [builder.place(operand.size, members)])
    variable = builder.select(operand, free)
    if isinstance(node, Reduce):
        counts = np.add.reduceat(mask, starts_of(node.lengths), dtype=np.intp)
        varies = counts > 0
        part = builder.reduce(op, variable, counts[varies], node.origin)
    elif isinstance(node, Scan):
        blocks = mask.reshape(-1, node.width)
        varies = blocks.cumsum(1).ravel() > 0
        part = builder.ragged_scan(variable, blocks.sum(1)).take(mask.cumsum()[varies] - 1)
    else:
        matrix = node.matrix * mask.reshape(-1, 1, node.matrix.shape[3])
        varies = matrix.any((0, 3)).ravel()
        filled = variable.take(np.maximum(mask.cumsum() - 1, 0))
        part = builder.dense(filled, matrix, node.name).take(np.flatnonzero(varies))
    pieces = [(np.arange(node.size), constant)]
    if len(at := np.flatnonzero(varies)):
        pieces.append((at, builder.map(merge, part, constant.take(at))))
    return Partial(builder.place(node.size, pieces), varies)


def _whole_arguments(builder: Builder, node: Node, args: list[Partial]) -> Partial:
    """An argument must be constant or vary throughout, so its constants read a variable."""
    operands = []
    for operand, mask in args:
        if mask.any() and len(fixed := np.flatnonzero(~mask)):
            free = np.flatnonzero(mask)
            beside = builder.select(operand, free[np.maximum(mask.cumsum()[fixed] - 1, 0)])
            chosen = builder.map(
                "where", Const.of(1, len(fixed)), builder.select(operand, fixed), beside
            )
            operand = builder.place(
                mask.size, [(free, builder.select(operand, free)), (fixed, chosen)]
            )
        operands.append(operand)
    result = builder.like(node, operands)
    return Partial(result, np.full(node.size, isinstance(result, Ref)))


def held_constants(outputs: Sequence[Operand]) -> list[Held]:
    """The distinct ones that the graphs read."""
    operands = [*(arg for node in ordered(outputs) for arg in node.args), *outputs]
    return list({one.key: one for one in operands if isinstance(one, Held)}.values())


def release(outputs: Sequence[Operand], standing: Callable[[Held], Operand]) -> list[Operand]:
    """`outputs` with what `standing` gives for each held constant: numbers, or another input."""
    builder = Builder()

    def read(operand: Operand) -> Operand:
        return standing(operand) if isinstance(operand, Held) else operand

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if not any(isinstance(arg, Held) for arg in args):
            return None
        if isinstance(node, Map):
            name = _GENERAL.get(node.op.name, node.op.name)
            return builder.map(name, *map(read, args), origin=node.origin)
        return builder.like(node, list(map(read, args)))

    return list(map(read, builder.rewrite(outputs, rule)))
