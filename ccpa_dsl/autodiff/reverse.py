"""Reverse mode: the gradient of a scalar."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ccpa_dsl.autodiff.rules import derivative, is_finite
from ccpa_dsl.base.arrays import Ints, equal_runs
from ccpa_dsl.ir.builder import Builder, labelled
from ccpa_dsl.ir.nodes import Const, Input, Map, Node, Operand, Ref, digest, ordered

Contribution = tuple[Ints, Operand]
"""Elements of a node, and what one reader adds to their adjoints."""


def gradient(output: Operand, size: int, again: bool = False) -> Operand:
    """The derivative of `output` in the `size` elements of the input x.

    Set `again` if the result will be differentiated.
    """
    builder = Builder()
    nodes = ordered([output])
    builder.remember(nodes)
    parts: dict[Node, list[Contribution]] = {}
    if isinstance(output, Ref):
        parts[output.node] = [(output.index, Const.of(1, 1))]
    chosen: set[Node] = set()  # Beneath a branch of `where`, a zero adjoint must beat a NaN.
    guard = _unless_undefined if again else _unless_zero
    for node in reversed(nodes):
        if node not in parts:
            continue
        if isinstance(node, Input) and node.label != "x":
            continue
        adjoint = _accumulate(builder, parts.pop(node), node.size)
        if isinstance(node, Input):
            return adjoint
        labelled(adjoint, node.label and f"d_{node.label}")
        places = [place for place, arg in enumerate(node.args) if isinstance(arg, Ref)]
        rule = derivative(builder, node, places)
        found = rule.guarded_vjp(adjoint, guard) if node in chosen else rule.vjp(adjoint)
        for place, ref in zip(places, node.refs, strict=True):
            if (part := found.get(place)) is not None:
                parts.setdefault(ref.node, []).append((ref.index, part))
            if node in chosen or (isinstance(node, Map) and node.op.name == "where"):
                chosen.add(ref.node)
    return Const.of(0, size)


def _unless_zero(builder: Builder, adjoint: Operand, slope: Operand) -> Operand:
    return builder.map("eq", adjoint, Const.of(0, adjoint.size))


def _unless_undefined(builder: Builder, adjoint: Operand, slope: Operand) -> Operand:
    """An adjoint that just happens to be 0 still has a derivative, which the product must keep."""
    finite = is_finite(builder, slope)
    return builder.map("and", _unless_zero(builder, adjoint, slope), builder.map("not", finite))


def _accumulate(builder: Builder, parts: list[Contribution], size: int) -> Operand:
    """The sum of the contributions, each scattered to its elements."""
    merged: dict[Hashable, Contribution] = {}
    for index, value in parts:
        key = digest(index)
        merged[key] = index, builder.map("add", merged[key][1], value) if key in merged else value
    parts = [_distinct(builder, *part) for part in merged.values()]
    parts.sort(key=lambda part: int(part[0][0]))
    every = np.concatenate([index for index, _ in parts])
    if len(parts) == 1 or np.bincount(every).max() == 1:
        return builder.place(size, parts)
    if len(parts) > 8:
        return builder.place(size, [_distinct(builder, every, builder.join([v for _, v in parts]))])
    total = builder.place(size, parts[:1])
    for part in parts[1:]:
        total = builder.map("add", total, builder.place(size, [part]))
    return total


def _distinct(builder: Builder, index: Ints, value: Operand) -> Contribution:
    """The same contribution, with the values of a repeated element added up."""
    if (index[1:] > index[:-1]).all():
        return index, value
    order, first, lengths = equal_runs(index)
    if len(first) == len(index):
        return index, value
    return index[order[first]], builder.reduce("sum", value.take(order), lengths)
