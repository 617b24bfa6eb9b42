"""When a solver retires from a group, and when a multistart has seen enough.

Solvers report what they saw, and these rules alone turn that into a decision.

Suppose a better minimum is found r times as often as the best known one. The chance that h
independent searches all end at the known one first is (1 + r)^-h. So h hits rule out r > 3 / h with
95% confidence. Groups of one form are taken for draws from one family, and pool their hits.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.solvers.solver import Hits, Report, Role, Solver
from ccpa_dsl.solvers.subproblem import Subproblem

_PROMISING = 0.25
"""The share of a promising attempt's work that counts. None does if a proof was asked for."""
_STILL_GAINING = 0.1
"""The share that counts of an unfinished descent that has made progress."""
_CHEAP_HITS = 400
"""Wanted while searches are cheap. They rule out r > 0.0075."""
_CHEAP_SHARE, _LEAST_CHEAP_SHARE = 0.06, 0.006
"""Searches count as cheap until they have taken this share of the solver's patience. The share
falls with the square of the share of the starts that miss, down to the second."""
_FEWEST_HITS, _MOST_HITS = 5, 40
"""Wanted after that, where every start ends at the best value and where hardly any does."""
_OWN_HITS = 3
"""Each of the groups that pool their hits still needs this many."""
_UNANIMOUS = 0.98
"""One hit each will do where this share of the starts hit, and no group shows another minimum."""


def allowance_used(
    solver: Solver, report: Report, subproblem: Subproblem, progress: Bools
) -> Floats:
    """(G,): the solver retires from a group when these add up to 1 since its last gain there."""
    weight = np.where(report.promising, 0.0 if subproblem.proof_wanted else _PROMISING, 1.0)
    waited = weight * subproblem.effort.work / (solver.patience * subproblem.patience)
    used = np.maximum(solver.trials_used(report), waited) + np.zeros(len(progress))
    if solver.role is Role.LOCAL:
        used[progress & (used < 1)] *= _STILL_GAINING
    return used


def hits_needed(hits: Hits, patience: float) -> Floats | float:
    """For each group, before its search may stop."""
    agreement = hits.direct.sum() / max(hits.starts.sum(), 1.0)
    if hits.pooled >= _CHEAP_HITS and agreement >= _UNANIMOUS and not hits.divided:
        return 1.0
    dear = _MOST_HITS - (_MOST_HITS - _FEWEST_HITS) * np.sqrt(agreement)
    cheap = hits.work < max(_CHEAP_SHARE * (1 - agreement) ** 2, _LEAST_CHEAP_SHARE) * patience
    own = _OWN_HITS + np.minimum(2 * hits.misled, _MOST_HITS)
    return np.maximum(np.where(cheap, _CHEAP_HITS, dear) / hits.pooled, own)
