"""A good point under one coupling constraint, by the dynamic programme of `structured.beam`.

Where the subgroups are concave between their local minima, all but one of them lie on such a
minimum of the Lagrangian at the optimum. The programme finds the cheapest combinations of minima
that nearly meet the constraint, and one subgroup then takes up what is left.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.numerics.brackets import Brackets
from ccpa_dsl.solvers.decomposition.cells import VERTICES, Cells, refine
from ccpa_dsl.solvers.decomposition.polish import polish
from ccpa_dsl.solvers.decomposition.rest import RemainingVariables
from ccpa_dsl.solvers.decomposition.subgroups import Points, Subgroups
from ccpa_dsl.solvers.structured.beam import Choices, cheapest_picks, finalists_of

_MINIMA = 8
_ROUNDS, _CUTS = 2, 3
"""Of refining the cells that hold the minima."""
_BINS = 4096


def combine_minima(
    rest: RemainingVariables, cells: Cells, multipliers: Floats, gain: float
) -> None:
    """For the subgroups that have `cells`. A polish ends when it gains less than `gain`."""
    subgroups, (multiplier,) = rest.subgroups, multipliers
    if not multiplier:
        return
    goal = float((rest.sides.high if multiplier > 0 else rest.sides.low)[0])
    anywhere, minima = _tabulate(subgroups, cells, multiplier)
    for _ in range(_ROUNDS):
        chosen = np.zeros(len(cells), bool)
        chosen[minima.points.astype(np.intp) // VERTICES] = True
        cells = refine(subgroups, cells, chosen, _CUTS)
        anywhere, minima = _tabulate(subgroups, cells, multiplier)
    if not (minima.cost.min(1) < np.inf).all():
        return
    picks = cheapest_picks(subgroups.subproblem, minima, goal, _BINS)
    finalists = finalists_of(subgroups.subproblem, minima, anywhere, picks, goal).astype(np.intp)
    point = _take_up_slack(subgroups, cells, anywhere, finalists, goal)
    polish(rest, point, multipliers, gain)


def _tabulate(subgroups: Subgroups, cells: Cells, multiplier: float) -> tuple[Choices, Choices]:
    """Each subgroup's vertices by their numbers, and those that are minima or ends."""
    counts = VERTICES * np.unique(subgroups.owner[cells.segment], return_counts=True)[1]
    values = subgroups.values(cells.points(np.arange(counts.sum())))
    cost, distance = values @ np.array([1.0, multiplier]), values[:, 1]
    cost -= np.minimum.reduceat(cost, starts_of(counts)).repeat(counts)
    steps = np.minimum(np.arange(counts.max() + 1), counts[:, None] - 1)
    numbers = starts_of(counts)[:, None] + steps
    basins = Brackets.of_basins(numbers.astype(float), cost[numbers], _MINIMA)[0]
    minima = np.hstack([basins.t[1].astype(np.intp), numbers[:, [0, -1]]])
    anywhere, best = (Choices(n.astype(float), cost[n], distance[n]) for n in (numbers, minima))
    return anywhere, best


def _take_up_slack(
    subgroups: Subgroups, cells: Cells, anywhere: Choices, finalists: Ints, goal: float
) -> Points:
    """The best of the `finalists` (F, n), with the one subgroup moved whose move is cheapest."""
    segments, positions = cells.points(finalists)
    before = subgroups.values(Points(segments, positions))
    wanted = before[..., 1] + goal - before[..., 1].sum(1, keepdims=True)
    moved = Points(segments.copy(), positions.copy())
    reached = np.zeros(finalists.shape, bool)
    for member, (numbers, _, distance) in enumerate(zip(*anywhere, strict=True)):
        order = np.argsort(distance, kind="stable")
        curve, targets = cells.points(numbers[order].astype(np.intp)), wanted[:, member]
        after = distance[order].searchsorted(targets).clip(1, len(order) - 1)
        moved.segment[:, member] = curve.segment[after]
        moved.position[:, member] = np.interp(targets, distance[order], curve.position)
        reached[:, member] = (distance.min() <= targets) & (targets <= distance.max())
        reached[:, member] &= curve.segment[after - 1] == curve.segment[after]
    reached &= ~subgroups.domain.integer[segments]
    rise = np.where(reached, subgroups.values(moved)[..., 0] - before[..., 0], np.inf)
    totals = np.fmin(before[..., 0].sum(1, keepdims=True) + rise, np.inf)
    best = np.unravel_index(totals.argmin(), totals.shape)
    if reached[best]:
        segments[best], positions[best] = moved.segment[best], moved.position[best]
    return Points(segments[best[0]], positions[best[0]])
