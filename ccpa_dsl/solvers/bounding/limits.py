"""What a point must satisfy to matter: the constraints, and an objective below the best value."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.analysis.propagation import tighten
from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.bounding.enclosures import IntervalFunction
from ccpa_dsl.solvers.incumbent import best_values
from ccpa_dsl.solvers.subproblem import Subproblem

_ROUNDS = 2
_SWEEPS_PER_ROUND = 4


def allowed_ranges(subproblem: Subproblem, groups: Ints) -> Interval:
    """(B, c): the constraints' ranges.

    Until a group has a feasible point they include the feasibility tolerance, so that ruling out
    every box proves that there is none.
    """
    constraints = subproblem.kernel.constraints
    if constraints is None:
        return iv.point(np.zeros((len(groups), 0)))
    slack = np.where(subproblem.feasible[groups, None], 0.0, subproblem.feasibility_tol)
    exact = Interval(constraints.lower[groups], constraints.upper[groups])
    return iv.select(
        slack > 0, Interval(iv.down(exact.low - slack), iv.up(exact.high + slack)), exact
    )


def propagate(subproblem: Subproblem, groups: Ints, box: Interval) -> Interval:
    """The boxes (B, k), less points that are infeasible or worse than the best; maybe empty."""
    function = IntervalFunction(subproblem.kernel, groups, subproblem.effort)
    function.charge(_ROUNDS * _SWEEPS_PER_ROUND)
    allowed = allowed_ranges(subproblem, groups)
    best = best_values(subproblem)[groups, None]
    ranges = Interval(
        np.hstack([np.full_like(best, -np.inf), allowed.low]), np.hstack([best, allowed.high])
    )
    integer = subproblem.kernel.domain.integer[groups]
    return tighten([function.output], [ranges], box, integer, _ROUNDS, quick=True)
