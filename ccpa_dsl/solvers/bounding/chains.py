"""Bounds along chains and trees, by min-sum over interval cells.

Each variable's range is cut into cells, and each edge's term is bounded on each pair of cells. The
min-sum recursion then gives the least total, which bounds the objective, and the least total
through each pair, which rules pairs out. The lowest cells are halved, and so on.

The terms on either side of a variable slope against each other even at a minimum, which would leave
an error of first order in the cells' width. So linear functions that add up to zero on each cell
are moved between its terms, until each is nearly flat on the best path through that cell.

It needs a finite box and no constraints. Vanaret, Gotteland, Durand and Alliot (Certified global
minima for a benchmark of difficult optimization problems) give optima to check it against.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import EPSILON, Interval
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.bounding.boxes import cut_of, midpoint, typical_size
from ccpa_dsl.solvers.bounding.candidates import propose
from ccpa_dsl.solvers.bounding.cells import Grid, Pairs, min_marginals
from ccpa_dsl.solvers.bounding.edges import Edges, find_edges
from ccpa_dsl.solvers.bounding.enclosures import (
    IntervalFunction,
    graph_of,
    mean_value_bound,
    steps_from,
)
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.solvers.tree_search import TreeSearch

_REFINED_SHARES = 0.4, 0.1, 1.0
"""A cell is halved if its bound lies within this share of the gap: the first for which some do,
and fit in memory."""
_TIE_BREAK = 1e-9
"""Costs are perturbed by this share, so that the best cells all lie on one path."""
_FIRST_PAIRS = 2000
"""Fewer pairs than this take no less time, so the first cells are halved untested."""
_SLOPE_BITS = 30
"""Moved slopes are rounded to this many bits of the largest, so that they add up exactly."""


def is_tree(kernel: Kernel) -> bool:
    """Whether the objective's terms link the variables in pairs, along a tree."""
    return kernel.cached("is tree", lambda e: find_edges(e.objective, e.width) is not None)


def bound_along_tree(subproblem: Subproblem) -> Report:
    kernel = subproblem.kernel
    assert kernel.expressions is not None
    (objective,) = take_groups([kernel.expressions.objective], kernel.form_rows)
    edges = find_edges(objective, kernel.width)
    if edges is None or not kernel.domain.bounded.all():
        return FINISHED
    finished = MinSumSearch(subproblem, edges).run()
    if finished.all():
        subproblem.memory = None  # After a better point, a new grid may fit where this did not.
    return Report(finished)


class MinSumSearch(TreeSearch[Pairs]):
    """It is not best first: pairs share their cells, so each step bounds them all together."""

    tree: Grid

    def __init__(self, subproblem: Subproblem, edges: Edges) -> None:
        kernel, self.edges = subproblem.kernel, edges
        new = subproblem.memory is None
        subproblem.memory = subproblem.memory or Grid.start(edges, kernel.lower, kernel.upper)
        super().__init__(subproblem, subproblem.memory)
        while new and len(self.tree.nodes) < _FIRST_PAIRS:
            new = self._refine()

    def step(self, rows: Ints) -> None:
        grid = self.tree
        if grid.bounded:
            pairs = grid.nodes
            beaten = pairs.bound >= self.cutoffs()[pairs.group]
            grid.keep(grid.drop(pairs, beaten | self.subproblem.closed[pairs.group]))
            if not self._refine():
                grid.keep(grid.drop(grid.nodes, np.ones(len(grid.nodes), bool)))
                return
        if self._enclose():
            self._bound_pairs()

    @cached_property
    def _kernels(self) -> list[tuple[Kernel, Ints, Ints]]:
        """For each form: its kernel, each edge's place in it or -1, and its columns' ends."""
        count, found = len(self.subproblem.x), []
        for form in self.edges.forms(count):
            places = np.full(len(self.edges.child), -1)
            places[form.variables[:, 0] // 2] = np.arange(len(form.variables))
            unused = np.broadcast_to(0.0, (count * len(form.variables), form.variables.shape[1]))
            kernel = kernel_of(form.output, None, Domain.box(unused, unused))
            found.append((kernel, places, form.variables % 2))
        return found

    @np.errstate(all="ignore")
    def _refine(self) -> bool:
        """Halve the lowest cells. Returns False if memory or precision is used up."""
        subproblem, cells, pairs = self.subproblem, self.tree.cells, self.tree.nodes
        domain, place = subproblem.kernel.domain, (cells.group, cells.variable)
        size = typical_size(subproblem.x, domain)[place]
        cut = cut_of(cells.low, cells.high, size, domain.integer[place])
        lowest, bound = np.full(len(cells.low), np.inf), subproblem.bound[cells.group]
        np.minimum.at(lowest, pairs.ends.ravel(), pairs.bound.repeat(2))
        height = finite((lowest - bound) / (subproblem.f[cells.group] - bound))
        for share in _REFINED_SHARES:
            divides = cut.divides & (height <= share)
            growth = (1 + divides[pairs.ends]).prod(1).sum() / len(pairs)
            if divides.any() and growth * pairs.numbers <= self.most_numbers():
                self.tree.halve(cut._replace(divides=divides))
                return True
        return False

    def _enclose(self) -> bool:
        """Bound the terms on the new pairs. Returns False if it pauses first."""
        grid, pairs, effort = self.tree, self.tree.nodes, self.subproblem.effort
        for kernel, places, sides in self._kernels:
            waiting = np.flatnonzero(np.isnan(pairs.plain) & (places[pairs.edge] >= 0))
            step = graph_of(kernel).chunk
            for chunk in (waiting[i : i + step] for i in range(0, len(waiting), step)):
                if effort.quota_spent:
                    return False
                place = places[pairs.edge[chunk]]
                at = chunk[:, None], sides[place]
                box = Interval(grid.cells.low[pairs.ends[at]], grid.cells.high[pairs.ends[at]])
                effort.charge(len(chunk) // len(places), 0.0)
                function = IntervalFunction(kernel, pairs.group[chunk] * len(sides) + place, effort)
                enclosure = function.over(box)
                pairs.least_slopes[at], pairs.most_slopes[at] = enclosure.gradient()
                pairs.at_middle[chunk] = function.over(iv.point(midpoint(*box))).value().low
                pairs.plain[chunk] = enclosure.value().low
        return True

    @np.errstate(all="ignore")
    def _bound_pairs(self) -> None:
        """Offer the best path, and bound the whole objective through each pair."""
        grid, pairs = self.tree, self.tree.nodes
        self.subproblem.effort.charge(0, seconds(40 * grid.edge_count, 400 * len(pairs)))
        paths = self._paths(grid)
        self._propose(grid, paths)
        pairs.bound = np.maximum(
            *(self._bounds(grid, _pair_bounds(grid, s)) for s in (0.0, _moved_slopes(grid, paths)))
        )
        grid.bounded = True

    def _paths(self, grid: Grid) -> Floats:
        """For each pair, roughly the least objective at the midpoints of cells that have it."""
        values = grid.nodes.at_middle
        noise = _TIE_BREAK * abs(finite(values)).mean() * self.subproblem.rng.random(len(values))
        return min_marginals(
            grid, self.edges, np.where(np.isfinite(values), values + noise, np.inf)
        )

    def _bounds(self, grid: Grid, costs: Floats) -> Floats:
        """For each pair, a proved bound of the objective on the choices of cells that have it."""
        groups, count = grid.nodes.group, grid.edge_count
        offset = np.broadcast_to(self.edges.offset, len(grid.dropped))
        largest = np.zeros((len(offset), count))
        np.maximum.at(largest, (groups, grid.nodes.edge), abs(costs))
        error = 8 * (count + 1) * EPSILON * (largest.sum(1) + abs(offset))
        totals = min_marginals(grid, self.edges, finite(costs))
        return np.fmax(totals + (offset - error)[groups], -np.inf)

    def _propose(self, grid: Grid, paths: Floats) -> None:
        """Offer the midpoints of the best cells."""
        cells, x = grid.cells, self.subproblem.x.copy()
        values = np.full(len(cells.low), np.inf)
        np.minimum.at(values, grid.nodes.ends.ravel(), paths.repeat(2))
        least = np.full(x.shape, np.inf)
        np.minimum.at(least, (cells.group, cells.variable), values)
        best = cells.take(values == least[cells.group, cells.variable])
        x[best.group, best.variable] = midpoint(best.low, best.high)
        propose(self.subproblem, np.arange(len(x)), x)


def _pair_bounds(grid: Grid, moved: Floats | float) -> Floats:
    """A bound (P,) of each pair's term plus `moved` (P, 2) times the step from its midpoint."""
    pairs, cells = grid.nodes, grid.cells
    reach = steps_from(midpoint(cells.low, cells.high), Interval(cells.low, cells.high))
    steps = Interval(reach.low[pairs.ends], reach.high[pairs.ends])
    slopes = Interval(iv.down(pairs.least_slopes + moved), iv.up(pairs.most_slopes + moved))
    plain = mean_value_bound(pairs.plain, iv.point(moved), steps)
    return np.maximum(plain, mean_value_bound(pairs.at_middle, slopes, steps))


def _moved_slopes(grid: Grid, paths: Floats) -> Floats:
    """(P, 2): slopes that depend on the edge and the cell alone, and add up to 0 on each cell."""
    pairs, count = grid.nodes, len(grid.cells.low)
    keys, link = np.unique((pairs.edge[:, None] * count + pairs.ends).ravel(), return_inverse=True)
    cell, values = keys % count, paths.repeat(2)
    least, slopes = np.full(len(keys), np.inf), np.zeros(len(keys))
    np.minimum.at(least, link, values)
    best: Bools = values == least[link]
    slopes[link[best]] = finite(0.5 * (pairs.least_slopes + pairs.most_slopes)).ravel()[best]
    mean = np.bincount(cell, slopes, count) / np.bincount(cell, minlength=count)
    moved, largest = finite(mean[cell] - slopes), np.zeros(count)
    np.maximum.at(largest, cell, abs(moved))
    quantum = np.ldexp(1.0, np.clip(np.frexp(largest)[1] - _SLOPE_BITS, -900, 900))[cell]
    moved = np.round(np.clip(moved / quantum, -(2.0**_SLOPE_BITS), 2.0**_SLOPE_BITS)) * quantum
    last = np.zeros(count, np.intp)
    last[cell] = np.arange(len(keys))
    moved[last] -= np.bincount(cell, moved, count)
    return moved[link].reshape(-1, 2)
