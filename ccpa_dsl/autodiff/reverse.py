"""Reverse mode: the gradient of a scalar."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import assert_never

import numpy as np

from ccpa_dsl.autodiff.local import map_slope, reduce_slope
from ccpa_dsl.autodiff.recurrence import Linearisation
from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.builder import Builder, labelled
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
    digest,
    kind_of,
    ordered,
)

Share = tuple[Ints, Operand]
"""Elements of a node, and what one reader adds to their adjoints."""
Guard = Callable[[Builder, Operand, Operand], Operand]
"""An adjoint and a slope -> where their product is taken for 0."""


def gradient(output: Operand, size: int, again: bool = False) -> Operand:
    """The derivative of `output` in the `size` elements of the input x.

    Set `again` if the result will be differentiated.
    """
    builder = Builder()
    nodes = ordered([output])
    builder.remember(nodes)
    shares: dict[Node, list[Share]] = {}
    if isinstance(output, Ref):
        shares[output.node] = [(output.index, Const.of(1, 1))]
    chosen: set[Node] = set()  # Beneath a branch of `where`, a zero adjoint must beat a NaN.
    guard = _unless_undefined if again else _unless_zero
    for node in reversed(nodes):
        if node not in shares:
            continue
        if isinstance(node, Input) and node.label != "x":
            continue
        adjoint = _accumulate(builder, shares.pop(node), node.size)
        if isinstance(node, Input):
            return adjoint
        labelled(adjoint, node.label and f"d_{node.label}")
        places = [place for place, arg in enumerate(node.args) if isinstance(arg, Ref)]
        found = _vjp(builder, kind_of(node), places, adjoint, guard if node in chosen else None)
        for place, ref in zip(places, node.refs, strict=True):
            if (share := found.get(place)) is not None:
                shares.setdefault(ref.node, []).append((ref.index, share))
            if node in chosen or (isinstance(node, Map) and node.op.name == "where"):
                chosen.add(ref.node)
    return Const.of(0, size)


def _vjp(
    builder: Builder, node: AnyNode, places: list[int], adjoint: Operand, guard: Guard | None
) -> dict[int, Operand]:
    """What the node adds to the adjoint of each of the arguments `places`, unless it is 0."""
    match node:
        case Map() if node.op.name == "where":
            zero = Const.of(0, node.size)
            branches = {1: (adjoint, zero), 2: (zero, adjoint)}
            return {i: builder.map("where", node.args[0], *branches[i]) for i in places if i}
        case Map():
            slopes = ((i, map_slope(builder, node, i)) for i in places)
            return {i: _chain(builder, adjoint, slope, guard) for i, slope in slopes if slope}
        case Reduce():
            spread = adjoint.take(np.repeat(np.arange(node.size), node.lengths))
            return {0: _chain(builder, spread, reduce_slope(builder, node), guard)}
        case Scan():
            mirror = np.arange(node.size).reshape(-1, node.width)[:, ::-1].ravel()
            return {0: builder.scan(adjoint.take(mirror), node.width).take(mirror)}
        case Dense():
            name = node.name and f"{node.name}_T"
            return {0: builder.dense(adjoint, node.matrix.swapaxes(2, 3), name)}
        case Recurrence():
            return Linearisation(builder, node, places).vjp(adjoint)
        case Join():
            return {i: adjoint.take(np.arange(node.bounds[i], node.bounds[i + 1])) for i in places}
        case Input():
            return {}
    assert_never(node)


def _chain(builder: Builder, adjoint: Operand, slope: Operand, guard: Guard | None) -> Operand:
    product = builder.product(adjoint, slope)
    if guard is None or (type(slope) is Const and np.isfinite(slope.values).all()):
        return product
    return builder.map("where", guard(builder, adjoint, slope), Const.of(0, adjoint.size), product)


def _unless_zero(builder: Builder, adjoint: Operand, slope: Operand) -> Operand:
    return builder.map("eq", adjoint, Const.of(0, adjoint.size))


def _unless_undefined(builder: Builder, adjoint: Operand, slope: Operand) -> Operand:
    """An adjoint that just happens to be 0 still has a derivative, which the product must keep."""
    finite = builder.map("lt", builder.map("abs", slope), Const.of(np.inf, slope.size))
    return builder.map("and", _unless_zero(builder, adjoint, slope), builder.map("not", finite))


def _accumulate(builder: Builder, shares: list[Share], size: int) -> Operand:
    """The sum of the shares, each scattered to its elements."""
    merged: dict[Hashable, Share] = {}
    for index, value in shares:
        key = digest(index)
        merged[key] = index, builder.map("add", merged[key][1], value) if key in merged else value
    shares = [_distinct(builder, *share) for share in merged.values()]
    shares.sort(key=lambda share: int(share[0][0]))
    every = np.concatenate([index for index, _ in shares])
    if len(shares) == 1 or np.bincount(every).max() == 1:
        return builder.place(size, shares)
    if len(shares) > 8:
        return builder.place(
            size, [_distinct(builder, every, builder.join([v for _, v in shares]))]
        )
    total = builder.place(size, shares[:1])
    for share in shares[1:]:
        total = builder.map("add", total, builder.place(size, [share]))
    return total


def _distinct(builder: Builder, index: Ints, value: Operand) -> Share:
    """The same share, with the values of a repeated element added up."""
    if (index[1:] > index[:-1]).all():
        return index, value
    order = np.argsort(index, kind="stable")
    first = np.flatnonzero(np.diff(index[order], prepend=-1))
    if len(first) == len(index):
        return index, value
    lengths = np.diff(first, append=len(index))
    return index[order[first]], builder.reduce("sum", value.take(order), lengths)
