"""From the groups' bounds to a claim about the whole problem.

No comparison has an absolute slack, so multiplying the objective by a positive constant changes no
claim. A gap is measured from a proved upper bound of the value, never from a float alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.analysis.slopes import gradient_range
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.records import Record
from ccpa_dsl.ir.nodes import as_ref, ordered
from ccpa_dsl.numerics.interval import EPSILON, Interval, absolute, up
from ccpa_dsl.solvers.bounding.rounding import first_bounds, first_test

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

DEFAULT_GAP = 1e-6

GROUPS_SHARE = 0.9
"""Of its share of the gap, a group's search aims at this much. The rest covers rounding."""


@dataclass
class Certificate(Record):
    bound: float = -np.inf
    """No feasible point has a lower value of the objective to minimise."""
    closed: bool = False
    """The best point is feasible, and within the gap of `bound`."""
    infeasible: bool = False
    proved: int = 0
    """The groups that are within their share of the gap."""
    groups: int = 0
    unbounded: bool = False
    """The objective is proved, or was seen, to fall without end."""
    contradicted: bool = False
    """The best point shows that some group's bound is wrong."""
    share: float = 0.0
    """A gap such that the whole gap is closed once all the groups are within it."""


class GroupBounds(NamedTuple):
    """What is known of the independent groups, block after block. The arrays after `x` are (G,)."""

    x: Floats
    """Their best points, as one point of the model."""
    bound: Floats
    ceiling: Floats
    allowance: Floats
    """As in `Precision`."""
    unbounded: bool = False


class Best(NamedTuple):
    """The run's best point."""

    x: Floats
    value: float
    violation: float
    of_groups: bool = True
    """It is the groups' point, and not an earlier one that rounding or a tolerance favours."""


@np.errstate(all="ignore")
def certify(
    problem: Problem,
    best: Best,
    groups: GroupBounds,
    gap: float | None,
    feasibility_tol: float = 1e-6,
) -> Certificate:
    count, value = len(groups.bound), best.value
    feasible = best.violation <= feasibility_tol and value < np.inf
    if problem.whole is None:
        return Certificate(groups=count)
    if groups.unbounded and feasible and problem.additive:
        return Certificate(groups=count, unbounded=True)
    if problem.infeasible or (groups.bound == np.inf).any():
        if not feasible and feasibility_tol <= problem.presolve_margin:
            return Certificate(np.inf, infeasible=True, groups=count)
        return Certificate(groups=count, contradicted=feasible)
    gaps = np.maximum(up(np.fmin(groups.ceiling - groups.bound, np.inf)), 0.0)
    gaps[groups.ceiling <= groups.bound] = 0.0
    if problem.additive:
        total, noise = _added(problem.offset, groups.bound)
    else:
        total, noise = _composed(problem, groups.x, gaps), 0.0
    share = _share(problem, best, count, gap)
    if not (feasible and np.isfinite(value)):
        return Certificate(total if value > -np.inf else -np.inf, groups=count, share=share)
    allowed = _allowed(value, gap)
    within = gaps <= np.maximum(share, groups.allowance)
    distance = _Distance(problem, best, groups, total, noise)
    # A point that uses the feasibility tolerance may beat a bound. Any other shows it wrong.
    if best.violation == 0 and value < total and not distance.is_rounding(total - value):
        return Certificate(groups=count, contradicted=True)
    settled = bool(within.all())
    closed = (value - total <= allowed or settled) and distance.closes(allowed, settled)
    proved = count if closed else int(within.sum())
    return Certificate(min(total, value), closed, proved=proved, groups=count, share=share)


class _Distance(NamedTuple):
    """From the bound `total` up to the value. The whole model is enclosed only if need be."""

    problem: Problem
    best: Best
    groups: GroupBounds
    total: float
    noise: float

    def closes(self, allowed: float, rounding_counts: bool) -> bool:
        return any(
            max(self.best.value, ceiling) - self.total <= allowed + rounding_counts * allowance
            for ceiling, allowance in self._precisions()
        )

    def is_rounding(self, difference: float) -> bool:
        return any(difference <= allowance for _, allowance in self._precisions())

    def _precisions(self) -> Iterator[tuple[float, float]]:
        problem, groups, whole = self.problem, self.groups, self.problem.whole
        if problem.additive and self.best.of_groups:
            ceiling = -_added(-problem.offset, -groups.ceiling)[0]
            yield ceiling, float(groups.allowance.sum()) + 3 * self.noise
        assert whole is not None
        found = first_test(whole, self.best.x[whole.variables])
        yield float(found.ceiling[0]), float(found.allowance[0]) + 3 * self.noise


def _share(problem: Problem, best: Best, count: int, gap: float | None) -> float:
    allowed = np.float64(_allowed(best.value, gap))
    if not allowed or problem.additive:
        return float(allowed / count)
    # The slope at the point suggests a share, and the steepest slope that far out confirms it.
    share = allowed / _sensitivity(problem, best.x, 0.0, count)
    return float(np.fmin(allowed / _sensitivity(problem, best.x, share, count), share))


def _allowed(value: float, gap: float | None) -> float:
    return (DEFAULT_GAP if gap is None else gap) * abs(value) if np.isfinite(value) else 0.0


def _added(offset: float, bounds: Floats) -> tuple[float, float]:
    """The offset plus the bounds, rounded down, and the most that the rounding can amount to."""
    depth = 16 + np.log2(len(bounds))  # NumPy adds pairwise, down to short runs.
    noise = float(depth * EPSILON * (abs(offset) + abs(bounds).sum()))
    total = float(offset + bounds.sum() - noise)
    return (total, noise) if np.isfinite(total) else (-np.inf, 0.0)


def _composed(problem: Problem, x: Floats, gaps: Floats) -> float:
    """A bound of an objective that rises with each group's, but is not their sum."""
    assert problem.whole is not None and problem.shifted is not None
    moved = _moved(problem, x, gaps).of(problem.shifted).low
    return max(float(first_bounds(problem.whole)[0]), moved.item())


def _sensitivity(problem: Problem, x: Floats, gap: float, count: int) -> float:
    """The steepest slope of such an objective while all the `count` groups' fall by `gap`."""
    assert problem.shifted is not None
    slopes = gradient_range(_moved(problem, x, np.full(count, gap)), as_ref(problem.shifted))
    return float(absolute(slopes).high[0, problem.size :].sum())


def _moved(problem: Problem, x: Floats, gaps: Floats) -> Intervals:
    """The ranges at `x`, where each group's objective may be lower by up to its gap."""
    assert problem.shifted is not None
    falls = np.zeros(problem.size)
    falls[np.concatenate([block.variables.min(1) for block in problem.independent_blocks])] = gaps
    box = Interval(np.concatenate([x, -falls])[None], np.concatenate([x, 0 * x])[None])
    return Intervals(ordered([problem.shifted]), box, quick=True)
