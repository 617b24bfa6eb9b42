"""The core of a large group: the few subgroups over which a search branches.

The solution of the relaxation is feasible but for a few subgroups, however many there are (the
Shapley-Folkman lemma). So the best point differs from its rounding only in subgroups that are cheap
to move, and the others can be held.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, ranges, starts_of
from ccpa_dsl.solvers.decomposition.cells import VERTICES
from ccpa_dsl.solvers.decomposition.nodes import KeyRanges
from ccpa_dsl.solvers.decomposition.relaxation import RelaxedNodes
from ccpa_dsl.solvers.decomposition.rest import RemainingVariables
from ccpa_dsl.solvers.decomposition.subgroups import Points, Subgroups
from ccpa_dsl.solvers.decomposition.tree import LagrangianSearch, LagrangianTree

CORE_SIZE = 48
_MOST_ALIKE = 4
"""Of interchangeable subgroups that are at the same point."""
_LEAST_MOVE = 0.01
"""Of a typical subgroup's reach: a shorter move cannot help to meet a constraint."""
_GOLDEN = (5**0.5 - 1) / 2


def core_search(search: LagrangianSearch, relaxed: RelaxedNodes) -> LagrangianSearch:
    """From the search of all subgroups, and its root. Later attempts choose partly at random."""
    tree, subgroups = search.tree, search.rest.subgroups
    subproblem, count = subgroups.subproblem, subgroups.count
    dear = relaxed.nonconvexity[0] > search.tolerance(tree.bound[0]) / count
    points = _rounded(subgroups, relaxed, dear)
    costs = np.where(dear, 0.0, _moving_costs(search, points))
    costs *= subproblem.rng.lognormal(0, min(subproblem.attempts, 1), count)
    costs[_surplus(subgroups, points)] = np.inf
    free = np.zeros(count, bool)
    free[np.argpartition(costs, CORE_SIZE)[:CORE_SIZE]] = True
    cells = tree.cells.take(free.repeat(search.relaxation.counts))
    root = KeyRanges.root(CORE_SIZE, tree.multipliers, tree.bound[0])
    rest = RemainingVariables(subgroups, points.take(~free))
    return LagrangianSearch(LagrangianTree.start(cells, root, tree.ceiling), rest)


def _rounded(subgroups: Subgroups, relaxed: RelaxedNodes, dear: Bools) -> Points:
    """The mixed point, but where that is `dear`: there, each choice gets its share of subgroups.

    Those that are alike are dealt out in turn, so that the sums change least.
    """
    dealt, choices = np.flatnonzero(dear), np.zeros(subgroups.count, np.intp)
    dealt = dealt[np.argsort(subgroups.kinds[dealt], kind="stable")]
    shares = _GOLDEN * np.arange(len(dealt)) % 1
    choices[dealt] = 1 + relaxed.dual.weights[0, :-1].cumsum().searchsorted(shares, "right")
    return relaxed.points.take((0, choices, np.arange(len(choices))))


def _moving_costs(search: LagrangianSearch, points: Points) -> Floats:
    """(n,): the least rise of the Lagrangian for each unit by which a subgroup moves the sums."""
    subgroups, cells, counts = search.rest.subgroups, search.tree.cells, search.relaxation.counts
    scales, costs = search.relaxation.table.scales[1:], np.full(len(cells), np.inf)
    here = subgroups.values(points).repeat(counts, 0)
    for vertex in range(VERTICES):
        change = subgroups.values(Points(cells.segment, cells.positions[:, vertex])) - here
        rise = np.abs(change[:, 0] + change[:, 1:] @ search.tree.multipliers)
        move = np.abs(change[:, 1:]) @ (1 / scales)
        costs = np.fmin(costs, np.where(move > _LEAST_MOVE, rise / move, np.inf))
    return np.minimum.reduceat(costs, starts_of(counts))


def _surplus(subgroups: Subgroups, points: Points) -> Ints:
    """The subgroups that would add nothing to a core, since enough others are just like them."""
    ranks = points.segment - subgroups.first_segments
    keys = np.stack([points.position, ranks, subgroups.kinds])
    order = np.lexsort(keys)
    counts = np.diff(np.flatnonzero(np.r_[True, np.diff(keys[:, order]).any(0), True]))
    return order[ranges(0 * counts, counts) >= _MOST_ALIKE]
