"""Which elements of a node a loop needs, and how they fall into the node's parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.codegen.native.indices import IndexMap
from ccpa_dsl.codegen.native.loops import LoopValue
from ccpa_dsl.ir.nodes import Const, Join, Node, Operand, Reduce, Ref


class Slot(NamedTuple):
    """Names a loop. Loops run in the order of their slots."""

    depth: int
    rank: int
    """Negative for a loop that stores something for another of the same depth."""
    size: int


class Demand(NamedTuple):
    """A loop needs these elements of a node. `value` is filled in when the node is placed."""

    slot: Slot
    elements: IndexMap
    value: LoopValue


def part_at(join: Join, element: int) -> int:
    return int(join.bounds.searchsorted(element, "right")) - 1


def straddles(node: Node, demands: list[Demand]) -> bool:
    """Whether some demand spans parts of a join, or segments of a reduction, that are unlike."""
    if isinstance(node, Reduce) and node.lengths.min() != node.lengths.max():
        return not all(demand.elements.is_uniform for demand in demands)
    return isinstance(node, Join) and any(
        len({part_at(node, end) for end in demand.elements.extent}) > 1 for demand in demands
    )


def members_of(node: Reduce, segments: IndexMap) -> list[IndexMap]:
    """The first member of each of these segments, the second, and so on."""
    if segments.is_uniform:
        first, width = int(node.lengths[: segments.start].sum()), int(node.lengths[segments.start])
        return [IndexMap(segments.size, first + j, 0) for j in range(width)]
    width = int(node.lengths[0])
    return [IndexMap(node.size, j, width).take(segments) for j in range(width)]


def once_if_repeated(operand: Operand, share: int) -> Operand:
    items = operand.full if isinstance(operand, Const) else operand.index[None]
    shares = items.reshape(len(items), -1, share)
    return operand.take(np.arange(share)) if (shares == shares[:, :1]).all() else operand


def covers(node: Node, demands: list[Demand]) -> bool:
    """Whether they take each of the node's elements just once."""
    if sum(demand.elements.size for demand in demands) != node.size:
        return False
    every = np.concatenate([demand.elements.positions for demand in demands])
    return bool(np.bincount(every).max() == 1)


def by_part(at: IndexMap, ref: Ref, join: Join) -> list[tuple[IndexMap, Operand]]:
    """Writes of a join's elements, as writes of its parts' own."""
    parts = join.bounds.searchsorted(ref.index, "right") - 1
    order = np.argsort(parts, kind="stable")
    members = np.split(order, np.bincount(parts, minlength=len(join.args)).cumsum()[:-1])
    return [
        (at.take(IndexMap.of(chosen)), arg.take(ref.index[chosen] - start))
        for chosen, arg, start in zip(members, join.args, join.bounds, strict=False)
        if len(chosen)
    ]
