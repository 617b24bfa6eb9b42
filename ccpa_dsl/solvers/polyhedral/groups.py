"""What solvers that work on one group at a time share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.incumbent import accurate_violation, is_fair
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

_DEFAULT_GAP = 1e-7
"""A tenth of the gap that makes a run optimal by default."""
_MOST_STEPS = 80
"""Of a local solve at trial values of the integers. It is tripled until some point is feasible."""
_VARIABLES_AT_ONCE, _MOST_AT_ONCE = 600, 32
"""Local solves are batched up to these sizes, which cost little more than one solve."""


@dataclass
class Memories(Record):
    """A state for each group, and how many turns it has had."""

    states: list[Any]
    turns: Ints

    def take(self, rows: Ints | Bools) -> Memories:
        kept = np.arange(len(self.states))[rows]
        return Memories([self.states[row] for row in kept], self.turns[kept])


def one_by_one(attempt: Callable[[Subproblem], Report], subproblem: Subproblem) -> Report:
    """Give the open groups a turn each, the least served first, until it is time to pause."""
    count = len(subproblem.x)
    memory = subproblem.memory or Memories([None] * count, np.zeros(count, np.intp))
    subproblem.memory, finished = memory, subproblem.closed
    trials, (promising, converged), next_step = np.zeros(count), np.zeros((2, count), bool), 0.0
    for row in np.argsort(memory.turns, kind="stable"):
        if finished[row]:
            continue
        part = subproblem.part(ONLY + row)
        part.memory, part.attempts = memory.states[row], int(memory.turns[row])
        part.patience /= count
        part.expose(part.x)
        try:
            finished[row], trials[row], promising[row], next_step, converged[row] = attempt(part)
        finally:
            memory.states[row] = part.memory
            memory.turns[row] += 1
            subproblem.offer(ONLY + row, part.x, part.f, part.violation)
            subproblem.raise_bound(ONLY + row, part.bound)
            if part.multipliers is not None:
                subproblem.keep_multipliers(ONLY + row, part.multipliers)
            subproblem.search_complete[row], subproblem.unbounded[row] = (
                part.search_complete[0],
                part.unbounded[0],
            )
        if subproblem.effort.quota_spent:
            break
    return Report(finished, trials, promising, next_step, converged)


def cutoff(subproblem: Subproblem) -> float:
    """The value that a point of the only group must beat for its gap to stay open."""
    if not subproblem.feasible[0]:
        return np.inf
    return float(subproblem.f[0] - 0.5 * subproblem.tolerance[0])


def relative_gap(subproblem: Subproblem) -> float:
    """The relative gap at which HiGHS may stop, on the only group."""
    f, tolerance = abs(subproblem.f[0]), subproblem.tolerance[0]
    if subproblem.feasible[0] and f > 0 and tolerance > 0:
        return float(min(0.5 * tolerance / f, 0.5))
    if subproblem.gap is None:
        return _DEFAULT_GAP
    return 0.0 if subproblem.feasible[0] else min(0.5 * subproblem.gap, 0.5)


def solves_at_once(subproblem: Subproblem) -> int:
    """For each group."""
    return int(np.clip(_VARIABLES_AT_ONCE // subproblem.x.size, 1, _MOST_AT_ONCE))


def in_domain(subproblem: Subproblem, rows: Ints, x: Floats) -> Floats:
    domain = subproblem.kernel.domain[rows]
    x = np.where(domain.integer, np.round(x) + 0.0, x)
    return np.fmin(np.fmax(x, domain.lower), domain.upper)


def offer_if_accurate(subproblem: Subproblem, rows: Ints, x: Floats) -> tuple[Floats, Bools]:
    """Offer points (B, k) of a relaxation, but let none win by using up the tolerance.

    Returns their objective, and which of them are feasible with room to spare.
    """
    evaluator, x = subproblem.evaluator(rows), in_domain(subproblem, rows, x)
    f, violation = evaluator.objective(x[:, None])[:, 0], evaluator.violation(x[:, None])[:, 0]
    # Once there is an incumbent, it can wait for the local solve that follows an inaccurate point.
    fair = is_fair(subproblem, rows, f, violation, final=~subproblem.feasible[rows])
    subproblem.offer(rows[fair], x[fair], f[fair], violation[fair])
    return f, violation <= accurate_violation(subproblem)


def offer_despite_halt(subproblem: Subproblem, z: Floats) -> tuple[float, bool]:
    """`offer_if_accurate` for the only group. A halt first lets this one point be saved."""
    effort = subproblem.effort
    with effort.holding(1):
        effort.charge(0, 0.0)
    f, accurate = offer_if_accurate(subproblem, ONLY, z[None, : subproblem.kernel.width])
    effort.check()
    return float(f[0]), bool(accurate[0])


def complete(
    subproblem: Subproblem, rows: Ints, x: Floats, warm: bool = False, box: Interval | None = None
) -> tuple[Floats, Floats, Floats]:
    """Round the integers of points (B, k), solve for the other variables, and offer the results.

    Returns the points, their objective and their violation. `box` may narrow the bounds.
    """
    from ccpa_dsl.solvers.constrained.local import COLD, WARM, solve_local

    domain, x = subproblem.kernel.domain[rows], in_domain(subproblem, rows, x)
    if not domain.integer.all():
        ends = box or (domain.lower, domain.upper)
        lower, upper = (np.where(domain.integer, x, end[:, : x.shape[1]]) for end in ends)
        steps = _MOST_STEPS * (1 if subproblem.feasible.any() else 3)
        found = solve_local(subproblem, rows, x, lower, upper, WARM if warm else COLD, steps)
        x = in_domain(subproblem, rows, found.x)
    evaluator = subproblem.evaluator(rows)
    f, violation = evaluator.objective(x[:, None])[:, 0], evaluator.violation(x[:, None])[:, 0]
    subproblem.offer(rows, x, f, violation)
    return x, f, violation
