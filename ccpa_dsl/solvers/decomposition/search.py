"""The two solvers: a search for the best point, and a proof.

Both first refine the cells until the dual bound is about as good as it can get. That settles a
convex group, and most large ones. The search then branches over a core of the subgroups for a
while. The proof branches over them all, for as long as it is let.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import Interval, up
from ccpa_dsl.solvers.bounding.enclosures import IntervalFunction
from ccpa_dsl.solvers.decomposition.cells import cover
from ccpa_dsl.solvers.decomposition.core import CORE_SIZE, core_search
from ccpa_dsl.solvers.decomposition.minima import combine_minima
from ccpa_dsl.solvers.decomposition.nodes import KeyRanges
from ccpa_dsl.solvers.decomposition.polish import NARROW, polish
from ccpa_dsl.solvers.decomposition.relaxation import RelaxedNodes
from ccpa_dsl.solvers.decomposition.rest import RemainingVariables
from ccpa_dsl.solvers.decomposition.subgroups import Subgroups, Unsuitable
from ccpa_dsl.solvers.decomposition.tree import (
    CELLS_EACH,
    LOOSE_SHARE,
    LagrangianSearch,
    LagrangianTree,
)
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

_MOST_ROUNDS, _MOST_ROOT_CELLS = 50, 10_000
"""The root cannot pause, so past these, the branching goes on with the refinement."""
_HEADROOM = 1e-3
"""A bound must exceed all values by this share, far beyond rounding, to rule them all out."""
_SEARCH_SECONDS = 0.3


@np.errstate(all="ignore")
def search_core(subproblem: Subproblem) -> Report:
    """For one group. Each attempt takes another core."""
    with suppress(Unsuitable):
        subgroups = Subgroups(subproblem)
        large = subgroups.count > CORE_SIZE
        # With one multiplier, a single real subgroup is left to place. No other search does better.
        single = len(subgroups.coupling) == 1 and not subgroups.domain.integer.all()
        before = subproblem.f[0] if subproblem.attempts else np.inf
        whole, relaxed = _root(subgroups)
        with _concluding(whole, before):
            whole.try_points(relaxed)
            if len(whole.open()):
                search = core_search(whole, relaxed) if large else whole
                if single:
                    tree, gain = search.tree, LOOSE_SHARE * whole.tolerance(whole.tree.bound[0])
                    combine_minima(search.rest, tree.cells, tree.multipliers, gain)
                search.run(_SEARCH_SECONDS)
        unproved = len(whole.open()) > 0
        subproblem.search_complete[0] = subproblem.feasible[0] and (single or not unproved)
        if unproved and large:
            return Report()
    return FINISHED


@np.errstate(all="ignore")
def prove(subproblem: Subproblem) -> Report:
    """For one group."""
    with suppress(Unsuitable):
        subgroups, before = Subgroups(subproblem), subproblem.f[0]
        subproblem.memory = subproblem.memory or _root(subgroups)[0].tree
        search = LagrangianSearch(subproblem.memory, RemainingVariables(subgroups))
        with _concluding(search, before):
            search.run()
        return Report(not len(search.open()))  # The final polish may have closed the gap.
    return FINISHED


def _root(subgroups: Subgroups) -> tuple[LagrangianSearch, RelaxedNodes]:
    """The search of all subgroups, and the relaxation of its root."""
    subproblem, multipliers = subgroups.subproblem, np.zeros(len(subgroups.coupling))
    root = KeyRanges.root(subgroups.count, multipliers, -np.inf)
    search = LagrangianSearch(
        LagrangianTree.start(cover(subgroups), root, _ceiling(subproblem)),
        RemainingVariables(subgroups),
    )
    gap = search.relaxation.table.scales[0]
    for rounds in range(_MOST_ROUNDS):
        relaxed = search.relax_root(gap)
        search.raise_bound()
        if not (rounds or subproblem.feasible[0]):  # In case the run ends soon.
            search.try_points(relaxed, gain=np.inf)
        # Cells need be no finer than the tolerance, or than what only branching can close.
        unavoidable = LOOSE_SHARE * finite(relaxed.nonconvexity).max()
        final, looseness = (
            max(search.tolerance(search.tree.bound[0]), unavoidable),
            relaxed.looseness.sum(),
        )
        loose = search.relaxation.loose_cells(relaxed, np.full(1, LOOSE_SHARE * final))
        crowded = len(search.tree.cells) > _MOST_ROOT_CELLS + CELLS_EACH * subgroups.count
        if crowded or not len(search.open()) or rounds == _MOST_ROUNDS - 1:
            break
        if looseness > LOOSE_SHARE * final and search.refine(loose).any():
            gap = max(min(LOOSE_SHARE * looseness, gap), final)
        elif gap > 2 * final:
            gap = final
        else:
            break
    return search, relaxed


def _ceiling(subproblem: Subproblem) -> float:
    kernel = subproblem.kernel
    function = IntervalFunction(kernel, ONLY, subproblem.effort)
    highest = function.over(Interval(kernel.lower, kernel.upper)).value().high
    return float(up(highest + _HEADROOM * np.abs(highest))[0])


@contextmanager
def _concluding(search: LagrangianSearch, before: float) -> Iterator[None]:
    """After the block, report the bound, and polish the best point unless its value is `before`."""
    try:
        yield
    finally:
        search.raise_bound()
    subgroups = search.rest.subgroups
    subproblem = subgroups.subproblem
    new = subproblem.feasible[0] and subproblem.f[0] != before
    if new and (points := subgroups.locate(subproblem.x[0])) is not None:
        polish(search.rest, points, search.tree.multipliers, share=NARROW)
