"""What fusion needs to know of each node before it places any: one pass from the inputs up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.codegen.native.indices import IndexMap
from ccpa_dsl.codegen.native.spelling import cost_of
from ccpa_dsl.ir.nodes import Input, Join, Map, Node, Reduce, Ref

WIDEST_UNROLLED = 4
"""Short axes, such as the coordinates of a point in space, are written out in the loop's body."""
_SMALLEST_CUT, _MOST_CUTS = 64, 4
"""A loop over a join of this size is cut where its parts meet, rather than the join stored."""


@dataclass(frozen=True)
class Facts:
    depth: int
    """The loops that must end, one after another, before its elements can be read."""
    fusible: bool = False
    """An element can be computed inside the loop that reads it."""
    cost: float = 1.0
    """Operations that an element takes there, if all that is fusible beneath it is fused too."""
    period: int = 1
    """Each so many consecutive elements share a value beneath them."""
    cuts: tuple[int, ...] = ()
    """The elements at which a large join beneath it changes from one part to the next."""


class GraphStructure:
    def __init__(self, nodes: Sequence[Node], unrolled: int) -> None:
        """Vectors of up to `unrolled` elements are taken apart into single numbers."""
        self._unrolled = unrolled
        self._indices: dict[int, tuple[Ints, IndexMap]] = {}
        self._facts: dict[Node, Facts] = {}
        for node in nodes:
            self._facts[node] = self._study(node)

    def __getitem__(self, node: Node) -> Facts:
        return self._facts[node]

    def index(self, ref: Ref) -> IndexMap:
        if id(ref.index) not in self._indices:
            self._indices[id(ref.index)] = ref.index, IndexMap.of(ref.index)
        return self._indices[id(ref.index)][1]

    def pieces(self, node: Node, index: IndexMap) -> list[IndexMap]:
        """The iterations of a loop over these elements, split so that each piece fuses well."""
        facts = self[node]
        if index.size <= self._unrolled:
            return [IndexMap(1, first) for first in range(index.size)]
        if not index.is_consecutive:
            return [IndexMap(index.size)]
        if cuts := _within(facts.cuts, index):
            return [IndexMap(end - start, start) for start, end in pairwise([0, *cuts, index.size])]
        period = _period_within(facts.period, index)
        return [IndexMap(index.size // period, first, period) for first in range(period)]

    def _study(self, node: Node) -> Facts:
        if isinstance(node, Input):
            return Facts(0)
        depth = max((self._depth(ref) for ref in node.refs), default=0)
        costs = [self[ref.node].cost for ref in node.refs]
        match node:
            case Map():
                period = max(map(self._period, node.refs))
                cost = cost_of(node.op.name) + sum(costs)
                return Facts(depth, True, cost, period, self._cuts(node))
            case Reduce() if self._is_short(node):
                return Facts(depth, True, int(node.lengths[0]) * (1 + costs[0]))
            case Join() if node.size <= self._unrolled:
                return Facts(depth, True, max(costs))
            case Join() if node.size >= _SMALLEST_CUT and len(node.args) <= _MOST_CUTS + 1:
                return Facts(depth, True, max(costs), 1, tuple(node.bounds[1:-1].tolist()))
        return Facts(depth + 1)

    def _is_short(self, node: Reduce) -> bool:
        even = node.lengths.min() == node.lengths.max() <= WIDEST_UNROLLED
        return bool(even) or node.args[0].size <= self._unrolled

    def _depth(self, ref: Ref) -> int:
        """A node that is read many times over is stored first."""
        facts = self[ref.node]
        repeated = facts.fusible and ref.size > WIDEST_UNROLLED * ref.node.size
        return facts.depth + (repeated and not self.index(ref).is_uniform)

    def _period(self, ref: Ref) -> int:
        index = self.index(ref)
        if index.table is None:
            return _period_within(self[ref.node].period, index) if index.is_consecutive else 1
        width = int(np.argmax(index.table[: WIDEST_UNROLLED + 1] != index.table[0]))
        if width < 2 or index.size % width:
            return 1
        rows = index.table.reshape(-1, width)
        return width if (rows == rows[:, :1]).all() else 1

    def _cuts(self, node: Map) -> tuple[int, ...]:
        reads = [(self[ref.node].cuts, self.index(ref)) for ref in node.refs]
        cuts = {cut for own, index in reads if index.is_consecutive for cut in _within(own, index)}
        return tuple(sorted(cuts)) if len(cuts) <= _MOST_CUTS else ()


def _within(cuts: Sequence[int], index: IndexMap) -> list[int]:
    return [cut - index.start for cut in cuts if 0 < cut - index.start < index.size]


def _period_within(period: int, index: IndexMap) -> int:
    return period if index.start % period == index.size % period == 0 else 1
