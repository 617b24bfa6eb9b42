"""Branch and bound on the Lagrangian relaxation, many nodes at a time, the lowest bounds first.

All nodes share one set of cells, which is refined wherever one of them is loose. A cell is dropped
once the root's multipliers show that it holds no better point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.interval import EPSILON
from ccpa_dsl.solvers.decomposition.cells import VERTICES, Cells, divisible, refine
from ccpa_dsl.solvers.decomposition.nodes import KeyRanges, branch
from ccpa_dsl.solvers.decomposition.polish import polish
from ccpa_dsl.solvers.decomposition.relaxation import CellRelaxation, RelaxedNodes
from ccpa_dsl.solvers.decomposition.rest import NOISE, RemainingVariables
from ccpa_dsl.solvers.tree_search import BestFirstSearch, Tree

_FIRST_GAP = 5e-7
"""The relative gap to aim at until the scheduler has set one: half of the default."""
_STEP_VERTICES = 1 << 17
"""The vertices of all the nodes of one step: their costs then stay in the cache."""
_DUAL_SHARE, LOOSE_SHARE = 0.02, 0.25
"""Of a gap: what an inexact dual and coarse cells may each account for."""
_ENOUGH = 0.99
"""Of the tolerance: the gap at which a node is closed, with a margin for rounding."""
_FEW_CELLS = 200
"""Cutting so few into quarters takes no longer than halving them."""
_MOST_CELLS, CELLS_EACH = 100_000, 40
"""The first, and the second for each subgroup."""
_POLISH_SHARE = 0.25
"""Of the work, for making the nodes' points feasible."""


@dataclass
class LagrangianTree(Tree[KeyRanges]):
    cells: Cells
    multipliers: Floats
    """(q,): the root's."""
    ceiling: float
    """No point has an objective as high as this."""
    pruned_at: float = np.inf
    """The best value when cells were last dropped."""

    @staticmethod
    def start(cells: Cells, root: KeyRanges, ceiling: float) -> LagrangianTree:
        return LagrangianTree(root, np.full(1, np.inf), cells, root.multipliers[0].copy(), ceiling)


class LagrangianSearch(BestFirstSearch[KeyRanges]):
    """Works on a tree, whose cells are of the subgroups that `rest` does not hold."""

    finds_points = True
    tree: LagrangianTree

    def __init__(self, tree: LagrangianTree, rest: RemainingVariables) -> None:
        super().__init__(rest.subgroups.subproblem, tree)
        self.rest, self._subgroups, self._effort = rest, rest.subgroups, rest.subgroups.effort
        self._began, self._polishing = self._effort.work, 0.0
        self._use(tree.cells)

    @property
    def cutoff(self) -> float:
        """The value that a point must beat."""
        subproblem = self.subproblem
        return float(subproblem.f[0]) if subproblem.feasible[0] else self.tree.ceiling

    def cutoffs(self) -> Floats:
        return np.full(1, self.cutoff)

    def targets(self) -> Floats:
        gap = _ENOUGH * self.tolerance(self.cutoff) if self.subproblem.feasible[0] else 0.0
        return self.cutoffs() - gap

    def proved(self) -> Floats:
        """Nothing if some subgroups are held. A bound above all values rules out every point.

        That claim must hold within the tolerance, which the subgroups' own constraints do not get.
        """
        tree, bound = self.tree, self.tree.bound
        if len(self.relaxation.members) < self._subgroups.count:
            return np.full(1, -np.inf)
        if bound[0] < tree.ceiling:
            return bound
        doubtful = self.subproblem.feasible[0] or self._subgroups.constrained
        return np.full(1, np.inf if tree.ceiling < np.inf and not doubtful else -np.inf)

    def tolerance(self, value: float) -> float:
        """The gap that suffices if the objective is about `value`."""
        wanted = self.subproblem.tolerance[0] or _FIRST_GAP * abs(value)
        return float(max(wanted, NOISE * abs(value)))

    def relax_root(self, gap: float) -> RelaxedNodes:
        tree = self.tree
        relaxed = self.relaxation.solve(
            tree.multipliers[None], None, _DUAL_SHARE * gap, self.cutoff
        )
        tree.multipliers = relaxed.dual.multipliers[0]
        tree.nodes.bound = np.maximum(tree.nodes.bound, relaxed.bound)
        tree.nodes.multipliers[:] = tree.multipliers
        return relaxed

    def refine(self, chosen: Bools) -> Bools:
        """Cut the chosen cells, as far as precision and memory allow. Returns which were cut."""
        cells = self.tree.cells
        room = len(cells) < _MOST_CELLS + CELLS_EACH * len(self.relaxation.members)
        chosen = divisible(self._subgroups, cells, chosen & room)
        if count := int(chosen.sum()):
            self._use(refine(self._subgroups, cells, chosen, 1 + (count <= _FEW_CELLS)))
        return chosen

    def batch_size(self, open_nodes: int) -> int:
        return max(1, _STEP_VERTICES // (VERTICES * len(self.tree.cells)))

    def step(self, rows: Ints) -> None:
        self._prune_cells()
        self._effort.note(seconds(250, 4 * self.tree.nodes.lower.size))
        super().step(rows)

    def expand(self, nodes: KeyRanges) -> list[KeyRanges]:
        relaxation, tolerance = self.relaxation, self.tolerance(nodes.bound[0])
        relaxed = relaxation.solve(
            nodes.multipliers, nodes.allowed(relaxation), _DUAL_SHARE * tolerance, self.cutoff
        )
        nodes.multipliers, nodes.bound = (
            relaxed.dual.multipliers,
            np.fmax(nodes.bound, relaxed.bound),
        )
        self.try_points(relaxed)
        return self._successors(nodes, relaxed, tolerance)

    def try_points(self, relaxed: RelaxedNodes, gain: float = 0.0) -> None:
        """Offer the best feasible point, and polish the most promising of the others."""
        totals = np.ones(relaxed.values.shape[2]) @ relaxed.values
        f, met = totals[..., 0] + self.rest.objective, self.rest.is_met(totals[..., 1:])
        best = np.unravel_index(np.where(met, f, np.inf).argmin(), f.shape)
        if met[best] and f[best] < self.cutoff:
            self.rest.offer(relaxed.points.take(best))
        before = self._effort.work
        if self._polishing > _POLISH_SHARE * (before - self._began):
            return
        estimates = _lagrangian(relaxed)
        row = np.where(met[:, 0], np.inf, estimates).argmin()
        tolerance = self.tolerance(relaxed.bound[row])
        if not met[row, 0] and estimates[row] < self.cutoff - LOOSE_SHARE * tolerance:
            start = relaxed.points.take((row, 0))
            polish(self.rest, start, relaxed.dual.multipliers[row], gain or _DUAL_SHARE * tolerance)
            self._polishing += self._effort.work - before

    def _successors(
        self, nodes: KeyRanges, relaxed: RelaxedNodes, tolerance: float
    ) -> list[KeyRanges]:
        """Each node's halves; or the node again, if it is closed or finer cells will do more."""
        relaxation, picked = self.relaxation, relaxed.dual.picks // VERTICES
        gaps = np.maximum(self.cutoff - nodes.bound, 0.0)
        live = gaps > _ENOUGH * tolerance * self.subproblem.feasible[0]
        apart = (picked != picked[:, :1]).any(1)
        at = np.where(apart, self._priorities(relaxed), -1.0).argmax(1)
        gain = relaxed.nonconvexity[np.arange(len(at)), at]
        branching = live & apart.any(1)
        gaps = np.where(live, LOOSE_SHARE * np.minimum(gaps, np.maximum(gain, tolerance)), np.inf)
        loose = relaxation.loose_cells(relaxed, gaps)
        within = ~apart & (relaxed.nonconvexity > gaps[:, None] / apart.shape[1])
        loose[picked[:, 0][within | (live & ~branching)[:, None] & (relaxed.looseness > 0)]] = True
        refined = self.refine(loose)[picked].any((1, 2))
        looseness = (relaxed.looseness + np.where(within, relaxed.nonconvexity, 0.0)).sum(1)
        branching &= ~refined | (gain >= looseness)
        stuck = live & ~branching & ~refined
        self.tree.drop(nodes, stuck)
        rows = np.flatnonzero(branching)
        return [branch(relaxation, nodes, relaxed, rows, at[rows]), nodes.take(~branching & ~stuck)]

    def _priorities(self, relaxed: RelaxedNodes) -> Floats:
        """(B, n): the nonconvexity, or where the choices do not mix, how far apart they are."""
        summands = relaxed.values[:, 1:, :, 1:]
        weights, sizes = relaxed.dual.weights, np.abs(relaxed.dual.multipliers)
        spread = np.einsum("bj,bjnq,bq->bn", weights, np.abs(summands - summands[:, :1]), sizes)
        mixed = relaxed.nonconvexity < np.inf
        return np.where(mixed, relaxed.nonconvexity + EPSILON * spread, spread)

    def _use(self, cells: Cells) -> None:
        count = self.tree.nodes.lower.shape[1]
        self.relaxation = CellRelaxation(cells, self.rest, count)
        self.tree.cells = cells

    def _prune_cells(self) -> None:
        tree, cutoff = self.tree, self.cutoff
        if cutoff >= tree.pruned_at:
            return
        bounds = self.relaxation.cell_bounds(tree.multipliers)
        kept, tree.pruned_at = bounds < cutoff, cutoff
        if np.add.reduceat(kept, self.relaxation.table.starts // VERTICES).all():
            tree.dropped[0] = bounds[~kept].min(initial=tree.dropped[0])
            self._use(tree.cells.take(kept))


def _lagrangian(relaxed: RelaxedNodes) -> Floats:
    """(B,): about its value at the mixed point."""
    nonconvexity = np.nan_to_num(relaxed.nonconvexity, posinf=0.0)
    return relaxed.bound + (relaxed.looseness + nonconvexity).sum(1)
