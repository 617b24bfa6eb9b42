"""Which groups are decomposed. The solvers are imported when first called."""

from __future__ import annotations

from functools import partial

from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.decomposition.structure import structure_of
from ccpa_dsl.solvers.integer.plan import is_linear
from ccpa_dsl.solvers.subproblem import Confidence, Role, Solver, Subproblem

_MOST_GROUPS, _MOST_GROUPS_FIRST = 2000, 100
"""Of one form, since they are decomposed one at a time: at all, and before any other search."""
_LEAST_RATIO, _LEAST_RATIO_FIRST = 2, 4
"""Likewise, of subgroups to coupling constraints. Each of those leaves a subgroup's duality gap."""
_NARROWEST = 5
"""With fewer variables, plain branch and bound is as quick."""
_NARROWEST_KNAPSACK = 500
"""HiGHS is as quick on a smaller linear group, and takes over where the dual leaves a gap."""


def coupled_solvers(kernel: Kernel) -> tuple[tuple[Solver, ...], tuple[Solver, ...]]:
    """The solvers that go before the other searches, and those that go after them."""
    if kernel.constraints is None or kernel.width < _NARROWEST or kernel.count > _MOST_GROUPS:
        return (), ()
    linear = is_linear(kernel)
    if linear and not (kernel.width >= _NARROWEST_KNAPSACK and kernel.domain.integer.all()):
        return (), ()
    structure = structure_of(kernel) if kernel.domain.bounded.all() else None
    if structure is None:
        return (), ()
    ratio = (structure.labels.max() + 1) / len(structure.coupling)
    if ratio < _LEAST_RATIO:
        return (), ()
    if linear:
        return (SEARCH,), ()
    plain = kernel.smooth and not kernel.domain.integer.any()
    if kernel.count > (1 if plain else _MOST_GROUPS_FIRST) or ratio < _LEAST_RATIO_FIRST:
        return (), (SEARCH, PROOF)
    return (SEARCH,), (PROOF,)


def _attempt(name: str, subproblem: Subproblem) -> Confidence:
    from ccpa_dsl.solvers.decomposition import search
    from ccpa_dsl.solvers.polyhedral.groups import one_by_one

    return one_by_one(getattr(search, name), subproblem)


_REASON = "a few constraints tie separate subgroups together"
SEARCH = Solver("Lagrangian decomposition", _REASON, partial(_attempt, "search_core"))
PROOF = Solver("Lagrangian branch and bound", _REASON, partial(_attempt, "prove"), Role.BOUNDING)
