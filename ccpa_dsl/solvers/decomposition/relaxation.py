"""The Lagrangian relaxation over cells: its bound, its points, and where it is loose.

It falls short of the optimum in two ways. A vertex lies below the function, which finer cells mend.
And the solution mixes vertices between which a subgroup is not convex, which only branching mends.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import SMALLEST_NORMAL, Interval
from ccpa_dsl.numerics.interval_sums import total
from ccpa_dsl.solvers.bounding.enclosures import Lagrangian
from ccpa_dsl.solvers.bounding.limits import allowed_ranges
from ccpa_dsl.solvers.decomposition.cells import VERTICES, Cells
from ccpa_dsl.solvers.decomposition.dual import DualSolution, VertexTable
from ccpa_dsl.solvers.decomposition.rest import NOISE, RemainingVariables
from ccpa_dsl.solvers.decomposition.subgroups import Points, Unsuitable


class RelaxedNodes(NamedTuple):
    """The solutions of B relaxations, over n subgroups and C cells."""

    dual: DualSolution
    bound: Floats
    """(B,). It is proved if the relaxation holds no subgroup in place."""
    reduced: Floats
    """(B, C): by how much the bound rises if a cell's subgroup must lie in that cell."""
    points: Points
    values: Floats
    """(B, q + 2, n) and (B, q + 2, n, 1 + q): the mixed point, and then the dual's choices."""
    looseness: Floats
    """(B, n): how far the Lagrangian at the chosen vertices lies above its bound."""
    nonconvexity: Floats
    """(B, n): how much higher still it is at the mixed point; +inf if there is none."""


class CellRelaxation:
    """Over the subgroups that have `cells`, while `rest` holds any others."""

    def __init__(self, cells: Cells, rest: RemainingVariables, count: int) -> None:
        subgroups = rest.subgroups
        self.subgroups, self.cells, self.rest = subgroups, cells, rest
        owners = subgroups.owner[cells.segment]
        counts = np.bincount(owners)
        self.members = np.flatnonzero(counts)
        if len(self.members) < count:
            raise Unsuitable
        self.counts = counts[self.members]
        """(n,): the cells of each."""
        vertices = cells.vertices.reshape(VERTICES * len(cells), -1)
        self.table = VertexTable(vertices, VERTICES * self.counts, rest.sides, subgroups.effort)

    def solve(
        self, start: Floats, allowed: Bools | None, accuracy: float, cutoff: float = np.inf
    ) -> RelaxedNodes:
        """From the multipliers `start` (B, q), with the `allowed` (B, C) cells or else all."""
        barriers = None if allowed is None else np.where(allowed, 0.0, np.inf).repeat(VERTICES, 1)
        dual = self.table.maximise(start, barriers, accuracy, cutoff - self.rest.objective)
        reduced, least = self._reduced_costs(dual.multipliers, barriers)
        self.subgroups.effort.note(seconds(150, 100 * dual.picks.size))
        points, mixable = self._points(dual)
        values = self.subgroups.values(points)
        lagrangian = values[..., 0] + np.einsum("bjnq,bq->bjn", values[..., 1:], dual.multipliers)
        weights = dual.weights[..., None]
        chosen = np.where(weights > 0, weights * lagrangian[:, 1:], 0.0).sum(1)
        nonconvexity = np.where(mixable, np.fmax(lagrangian[:, 0] - chosen, 0.0), np.inf)
        bound = self._bound(dual.multipliers, least)
        return RelaxedNodes(dual, bound, reduced, points, values, chosen - least, nonconvexity)

    def loose_cells(self, relaxed: RelaxedNodes, gaps: Floats) -> Bools:
        """(C,): those to bisect, so that each relaxation's looseness falls below `gaps` (B,)."""
        excess = relaxed.looseness - gaps[:, None] / len(self.counts)
        # Where the vertex has no value, nothing tells which other cells matter.
        excess = np.where(excess == np.inf, SMALLEST_NORMAL, excess)
        return np.asarray((relaxed.reduced < excess.repeat(self.counts, 1)).any(0))

    def cell_bounds(self, multipliers: Floats) -> Floats:
        """(C,): a bound of the objective while a cell's subgroup lies in that cell."""
        reduced, least = self._reduced_costs(multipliers[None], None)
        return iv.down(self._bound(multipliers[None], least) + iv.down(reduced[0]))

    def _reduced_costs(self, multipliers: Floats, barriers: Floats | None) -> tuple[Floats, Floats]:
        """Of the cells (B, C), and the least Lagrangian (B, n) from which they count."""
        values, least = self.table.lagrangian(multipliers, barriers)
        self.subgroups.effort.note(seconds(10, 8 * values.size))
        values = reduce(np.minimum, (values[:, vertex::VERTICES] for vertex in range(VERTICES)))
        return values - least.repeat(self.counts, 1), least

    def _points(self, dual: DualSolution) -> tuple[Points, Bools]:
        """The mixed point and the choices. Where those do not mix, the first takes the heaviest."""
        segments, positions = self.cells.points(dual.picks)
        if (rough := self.cells.rough[dual.picks // VERTICES]).any():
            multipliers = dual.multipliers[rough.nonzero()[0]]
            positions[rough] = self._best_positions(dual.picks[rough] // VERTICES, multipliers)
        steps = positions - positions[:, :1]
        integer = self.subgroups.domain.integer[segments]
        mixable = ((segments == segments[:, :1]) & ~(integer & (steps != 0))).all(1)
        mixed = positions[:, 0] + mixable * (dual.weights[:, None] @ steps)[:, 0]
        mixed = np.clip(mixed, positions.min(1), positions.max(1))
        pairs = (segments[:, :1], segments), (mixed[:, None], positions)
        return Points(np.concatenate(pairs[0], 1), np.concatenate(pairs[1], 1)), mixable

    def _best_positions(self, cells: Ints, multipliers: Floats) -> Floats:
        """The truly best vertex of each of `cells`: the bounds do not tell the sides of a jump."""
        points = self.cells.points(VERTICES * cells[:, None] + np.arange(VERTICES))
        values = self.subgroups.values(points)
        lagrangian = values[..., 0] + np.vecdot(values[..., 1:], multipliers[:, None])
        return points.position[np.arange(len(cells)), lagrangian.argmin(1)]

    def _bound(self, multipliers: Floats, least: Floats) -> Floats:
        """The dual value, rounded down."""
        subgroups, sides = self.subgroups, self.rest.sides
        if len(self.members) == subgroups.count:
            only = np.zeros(1, np.intp)
            sides = subgroups.less_constants(allowed_ranges(subgroups.subproblem, only))
        sizes = NOISE * np.abs(subgroups.constants)  # They were added up with rounding.
        constants = Lagrangian.of(multipliers, sides).constant, -np.abs(multipliers) @ sizes[1:]
        fixed = np.broadcast_to([self.rest.objective, -sizes[0]], (len(least), 2))
        terms = np.column_stack([least, *constants, fixed])
        bound = iv.down(total(Interval(terms, terms)).low - SMALLEST_NORMAL)
        return np.where(least.max(1) < np.inf, bound, np.inf)
