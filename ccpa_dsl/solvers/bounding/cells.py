"""Each variable's range cut into cells, the pairs of cells on the edges of a tree, and min-sum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, ranges, starts_of
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.bounding.boxes import Cut
from ccpa_dsl.solvers.bounding.edges import Edges
from ccpa_dsl.solvers.tree_search import Nodes, Tree


@dataclass
class GridCells(Record):
    """C ranges, sorted by variable."""

    variable: Ints
    group: Ints
    low: Floats
    high: Floats


@dataclass
class Pairs(Nodes):
    """P pairs of cells, sorted by edge, and what is known of the edge's term on each.

    As a node, a pair stands for all the choices of cells that have it.
    """

    edge: Ints
    ends: Ints
    """(P, 2): the cell of the child, and that of the parent."""
    plain: Floats
    """A lower bound on the pair; NaN until the pair has been enclosed."""
    at_middle: Floats
    """A lower bound at its midpoint."""
    least_slopes: Floats
    most_slopes: Floats
    """(P, 2): the range of the gradient."""

    @staticmethod
    def of(group: Ints, edge: Ints, ends: Ints) -> Pairs:
        plain, at_middle = np.full((2, len(edge)), np.nan)
        least_slopes, most_slopes = np.zeros((2, *ends.shape))
        bound = np.full(len(edge), -np.inf)
        return Pairs(group, bound, edge, ends, plain, at_middle, least_slopes, most_slopes)


@dataclass
class Grid(Tree[Pairs]):
    """The cells and pairs that may still hold the minimum of G groups."""

    cells: GridCells
    edge_count: int
    bounded: bool = False
    """The pairs have had their bounds since the cells were last halved."""

    @staticmethod
    def start(edges: Edges, lower: Floats, upper: Floats) -> Grid:
        count, width = lower.shape
        variable, group = np.divmod(np.arange(count * width), count)
        cells = GridCells(variable, group, lower[group, variable], upper[group, variable])
        edge, group = np.divmod(np.arange(count * (width - 1)), count)
        ends = np.stack([edges.child[edge], edges.parent[edge]], 1) * count + group[:, None]
        return Grid(Pairs.of(group, edge, ends), np.full(count, np.inf), cells, width - 1)

    @property
    def bound(self) -> Floats:
        """The pairs of any one edge cover all the points, so the best edge counts."""
        least = np.full((len(self.dropped), self.edge_count), np.inf)
        np.minimum.at(least, (self.nodes.group, self.nodes.edge), self.nodes.bound)
        return np.minimum(least.max(1), self.dropped)

    def take(self, rows: Ints | Bools) -> Self:
        grid = super().take(rows)
        grid.keep(grid.nodes)
        grid.cells.group[grid.nodes.ends] = grid.nodes.group[:, None]
        return grid

    def keep(self, pairs: Pairs) -> None:
        """Keep only these of the pairs, and their cells."""
        used = np.bincount(pairs.ends.ravel(), minlength=len(self.cells.low)) > 0
        self.nodes = replace(pairs, ends=(used.cumsum() - 1)[pairs.ends])
        self.cells = self.cells.take(used)

    def halve(self, cut: Cut) -> None:
        """Every cell that divides is cut in two, and every pair into all the pairs of halves."""
        counts = 1 + cut.divides
        cells, first = self.cells.take(np.arange(len(counts)).repeat(counts)), starts_of(counts)
        cells.high[first[cut.divides]] = cut.below[cut.divides]
        cells.low[first[cut.divides] + 1] = cut.above[cut.divides]
        source, ends = np.arange(len(self.nodes)), self.nodes.ends
        for side in (0, 1):
            repeats = counts[ends[:, side]]
            halves = ranges(first[ends[:, side]], repeats)
            source, ends = source.repeat(repeats), ends.repeat(repeats, 0)
            ends[:, side] = halves
        pairs = replace(self.nodes.take(source), ends=ends)
        pairs.plain[np.any(cut.divides[self.nodes.ends], axis=1)[source]] = np.nan
        self.cells, self.nodes, self.bounded = cells, pairs, False


@np.errstate(all="ignore")
def min_marginals(grid: Grid, edges: Edges, costs: Floats) -> Floats:
    """For each pair, the least total of finite `costs` over the choices of cells that have it.

    Unlike `Forest.cheapest`, which finds one best choice in full tables, it has only some pairs.
    """
    child, parent = np.ascontiguousarray(grid.nodes.ends.T)
    pair_ends = grid.nodes.edge.searchsorted(np.arange(len(edges.child) + 1)).tolist()
    cell_ends = grid.cells.variable.searchsorted(np.arange(len(edges.child) + 2)).tolist()
    spans = [
        (slice(pair_ends[e], pair_ends[e + 1]), slice(cell_ends[v], cell_ends[v + 1]))
        for e, v in enumerate(edges.parent.tolist())
    ]
    subtrees, message = np.zeros((2, len(grid.cells.low)))
    excess = np.empty_like(costs)  # over the best pair of the same edge and parent cell
    for pairs, cells in reversed(spans):
        totals = costs[pairs] + subtrees[child[pairs]]
        message[cells] = np.inf
        np.minimum.at(message, parent[pairs], totals)
        subtrees[cells] += message[cells]
        excess[pairs] = np.fmin(totals - message[parent[pairs]], np.inf)
    best = np.where(grid.cells.variable == edges.parent[0], subtrees, np.inf)
    for pairs, _ in spans:
        excess[pairs] += best[parent[pairs]]
        np.minimum.at(best, child[pairs], excess[pairs])
    return excess
