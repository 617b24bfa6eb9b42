"""The open nodes of a branch-and-bound search over cells, and how a node is divided.

Interchangeable subgroups are kept in the order of their keys. That loses no value of the objective,
and spares the search all the permutations of each point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.domain import WHOLE_WITHIN
from ccpa_dsl.solvers.decomposition.cells import VERTICES
from ccpa_dsl.solvers.decomposition.relaxation import CellRelaxation, RelaxedNodes
from ccpa_dsl.solvers.tree_search import Nodes


@dataclass
class KeyRanges(Nodes):
    """B nodes of one group, each of which confines the n subgroups to ranges of keys."""

    lower: Floats
    upper: Floats
    """(B, n)."""
    multipliers: Floats

    @staticmethod
    def root(count: int, multipliers: Floats, bound: float) -> KeyRanges:
        keys, group = np.full((1, count), np.inf), np.zeros(1, np.intp)
        return KeyRanges(group, np.full(1, bound), -keys, keys, multipliers[None].copy())

    def allowed(self, relaxation: CellRelaxation) -> Bools:
        """(B, C): the cells that reach into each node."""
        cells, counts = relaxation.cells, relaxation.counts
        above = cells.end > self.lower.repeat(counts, 1)
        return above & (cells.start < self.upper.repeat(counts, 1))


def branch(
    relaxation: CellRelaxation, nodes: KeyRanges, relaxed: RelaxedNodes, rows: Ints, at: Ints
) -> KeyRanges:
    """Two nodes for each of `rows`, which part the cells that its subgroup `at` mixes."""
    cells, each = relaxation.cells, np.arange(len(rows))
    picks, weights = relaxed.dual.picks[rows], relaxed.dual.weights[rows]
    mixed, vertex = np.divmod(picks[each, :, at], VERTICES)
    centre = np.vecdot(weights, cells.start[mixed] + vertex / 2 * (cells.end - cells.start)[mixed])
    after = np.searchsorted(0.5 * (cells.start + cells.end), centre)
    cut = cells.start[np.clip(after, mixed.min(1) + 1, mixed.max(1))]

    subgroups, members = relaxation.subgroups, relaxation.members
    first_keys, kinds = subgroups.first_segments[members], subgroups.kinds[members]
    cuts = (cut - first_keys[at])[:, None] + first_keys
    alike, nodes = kinds == kinds[at, None], nodes.take(rows)
    below = (weights[:, None] @ (cells.start[picks // VERTICES] < cuts[:, None]))[:, 0]
    # Of those alike, as many go below the cut as the relaxation puts there, rounded either way.
    count = np.floor((alike * below).sum(1) + WHOLE_WITHIN)
    decided = (alike & (nodes.upper <= cuts)).sum(1), (alike & (nodes.lower < cuts)).sum(1) - 1
    rank = alike.cumsum(1) - 1 - np.clip(count, *decided)[:, None]
    left, right = nodes, nodes.take(each)
    left.upper = np.where(alike & (rank <= 0), np.minimum(nodes.upper, cuts), nodes.upper)
    right.lower = np.where(alike & (rank >= 0), np.maximum(right.lower, cuts), right.lower)
    return KeyRanges.joined([left, right])
