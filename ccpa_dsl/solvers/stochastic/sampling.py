"""The first points of a group, and plain sampling where no other solver can take a step."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.base.meter import Exhausted
from ccpa_dsl.solvers.stochastic.starts import random_points
from ccpa_dsl.solvers.subproblem import Subproblem

_TURNS = 16
_LEAST_SECONDS = 0.2
"""Enough for a small group to use up any allowance that it cannot take a step with."""


def evaluate_starts(subproblem: Subproblem) -> None:
    """Evaluate the groups whose value is still NaN. One that has none gets another start."""
    if not len(new := np.flatnonzero(np.isnan(subproblem.f))):
        return
    if len(paid := new[: subproblem.effort.left]):
        evaluator, points = subproblem.evaluator(paid), subproblem.x[paid, None]
        violation, values = evaluator.violation(points)[:, 0], evaluator.objective(points)[:, 0]
        subproblem.violation[paid], subproblem.f[paid] = violation, np.inf
        evaluator.offer(points[:, 0], values, violation if subproblem.kernel.constraints else None)
    if len(paid) < len(new):
        raise Exhausted
    if (undefined := subproblem.f == np.inf).any():
        _find_values(subproblem)
        subproblem.start[undefined] = subproblem.x[undefined]


def try_obvious_points(subproblem: Subproblem, groups: Bools) -> None:
    """Offer the origin, the lowest corner and the highest, if no feasible point is known."""
    if not len(rows := np.flatnonzero(groups & ~subproblem.feasible)):
        return
    evaluator = subproblem.evaluator(rows)
    origin = evaluator.clip(np.zeros(evaluator.lower.shape))
    corners = (np.where(np.isinf(end), origin, end) for end in (evaluator.lower, evaluator.upper))
    points = np.stack([origin, *corners], axis=1)
    # Only exactly, since an equation whose terms are all tiny is nearly met at the origin.
    if (feasible := evaluator.violation(points) == 0).any():
        evaluator.take(feasible.nonzero()[0]).propose(points[feasible][:, None])


def _find_values(subproblem: Subproblem) -> None:
    """Look for a point that has a value, in the groups that have none yet."""
    for turn in range(_TURNS):
        if not len(rows := np.flatnonzero(subproblem.f == np.inf)) or subproblem.effort.quota_spent:
            return
        evaluator = subproblem.evaluator(rows)
        points = random_points(evaluator, 1 + turn, turn)
        whole = subproblem.kernel.domain.integer[rows, None]
        evaluator.propose(np.where(whole, np.round(points), points))


def spend_on_samples(subproblem: Subproblem) -> None:
    """Try random steps of random sizes from the best points, for one turn at most.

    A gradient that was refused can leave n evaluations, each of which takes a time of order n.
    """
    effort, rng = subproblem.effort, subproblem.rng
    share = max(1, effort.left // (_TURNS * len(subproblem.x)))
    until = effort.work + max(effort.quota, _LEAST_SECONDS)
    while effort.left > 0 and effort.work < until:
        evaluator = subproblem.evaluator(rng.permutation(len(subproblem.x))[: effort.left])
        shape = len(evaluator), min(share, effort.left // len(evaluator), 16)
        steps = rng.standard_normal((*shape, subproblem.x.shape[1]))
        steps *= 10.0 ** rng.uniform(-2, -0.3, (*shape, 1)) * evaluator.span[:, None]
        points = subproblem.x[evaluator.rows, None] + steps
        whole = subproblem.kernel.domain.integer[evaluator.rows, None]
        points = np.where(whole, np.round(points), points)
        evaluator.propose(evaluator.clip(points))
