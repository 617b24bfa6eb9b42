"""The points that bounding solvers offer to the search."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.incumbent import best_values, is_fair
from ccpa_dsl.solvers.subproblem import Subproblem

_GRIDS = 2.0 ** np.array([-8, -24])[:, None]
"""As shares of a point's size: how far a descent stops from a flat minimum, and a sharp one."""


def propose(subproblem: Subproblem, groups: Ints, x: Floats) -> None:
    """Move the points (B, k) into the domain, evaluate them and offer them."""
    if len(groups):
        evaluator = subproblem.evaluator(groups)
        x = np.where(subproblem.kernel.domain.integer[groups], np.round(x), x)
        _offer(evaluator, x[:, None])


def _offer(evaluator: Evaluator, points: Floats) -> None:
    """Points (B, m, k), but for those that are better only by using the feasibility tolerance."""
    subproblem, points = evaluator.subproblem, evaluator.clip(points)
    if subproblem.kernel.constraints is None:
        evaluator.propose(points)
        return
    f, violation = evaluator.objective(points).ravel(), evaluator.violation(points).ravel()
    rows, x = evaluator.rows.repeat(points.shape[1]), points.reshape(len(f), -1)
    fair = is_fair(subproblem, rows, f, violation)
    subproblem.offer(rows[fair], x[fair], f[fair], violation[fair])


def propose_best(subproblem: Subproblem, groups: Ints, x: Floats, merits: Floats) -> None:
    """Propose each group's points of least merit, if that is below its best value."""
    least = best_values(subproblem)
    if len(better := np.flatnonzero(merits < least[groups])):
        np.minimum.at(least, groups[better], merits[better])
        best = better[merits[better] == least[groups[better]]]
        best = best[np.unique(groups[best], return_index=True)[1]]
        propose(subproblem, groups[best], x[best])


def solve_from(subproblem: Subproblem, groups: Ints, x: Floats) -> tuple[Floats, Floats]:
    """Offer the local solutions near `x`, integers held. Returns them and their multipliers."""
    from ccpa_dsl.solvers.constrained.local import WARM, solve_local

    domain = subproblem.kernel.domain[groups]
    x = np.where(domain.integer, np.round(x), x)
    lower, upper = (np.where(domain.integer, x, side) for side in (domain.lower, domain.upper))
    found = solve_local(subproblem, groups, x, lower, upper, WARM)
    subproblem.offer(groups, found.x, found.f, found.violation)
    return found.x, -found.multipliers


@np.errstate(all="ignore")
def propose_round_points(subproblem: Subproblem) -> None:
    """Try the best points with their tiny elements set to 0, and with all their elements rounded.

    Where the minimum is 0, a relative gap closes only at the minimiser itself, which a descent
    approaches without end. Such a minimiser is often a round number.
    """
    if not len(rows := np.flatnonzero(subproblem.feasible & ~subproblem.closed)):
        return
    evaluator, x = subproblem.evaluator(rows), subproblem.x[rows, None]
    size = np.maximum(abs(x).max(2, keepdims=True), np.minimum(evaluator.span[:, None], 1.0))
    grid = _GRIDS * np.ldexp(1.0, np.frexp(size)[1] - 1)
    rounded = np.round(x / grid) * grid
    points = np.concatenate([np.where(rounded == 0, 0.0, x), rounded], axis=1)
    points = np.where(subproblem.kernel.domain.integer[rows, None], x, points)
    _offer(evaluator, points)
