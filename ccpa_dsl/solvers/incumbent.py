"""Which point becomes the incumbent, the best point so far.

Points are compared by Deb's rule: a feasible one beats an infeasible one, feasible ones are ranked
by their objective, and infeasible ones by their violation (Deb, An efficient constraint handling
method for genetic algorithms, 2000).

By that rule alone, a point that uses up the feasibility tolerance would beat the true minimum. So
solvers whose points approach the constraints from outside offer only those that pass `is_fair`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.numerics.interval import LARGEST, up

if TYPE_CHECKING:
    from ccpa_dsl.solvers.subproblem import Subproblem

_ACCURATE = 1e-2
"""Of the feasibility tolerance: the violation that a converged solver, HiGHS too, may leave."""
SENSITIVITY_MARGIN = 10
"""A violation of v lowers the objective by up to about this times v times the multipliers."""
_NEGLIGIBLE_GAIN = 1e-9
"""Of the objective: a thousandth of the default gap."""
_CLEAR_GAIN = 1e-4
"""Of the objective: a gain that the feasibility tolerance is unlikely to explain."""


def infeasibility(f: Floats | float, violation: Floats | float, tolerance: float) -> Floats:
    """What Deb's rule ranks by first: 0 if feasible, and +inf if the objective has no value."""
    beyond = np.where(violation <= tolerance, 0.0, np.fmin(violation, LARGEST))
    return np.where(f < np.inf, beyond, np.inf)


def rank(f: float, violation: float, tolerance: float) -> tuple[float, float]:
    """Deb's rule as a key, for a point of the whole model.

    Equal violations tie whatever the objective, since the largest hides the other groups' progress.
    """
    if f < np.inf and violation <= tolerance:
        return 0.0, f
    first = float(infeasibility(f, violation, tolerance))
    return first, 0.0


def winners(subproblem: Subproblem, rows: Ints, f: Floats, violation: Floats) -> Ints:
    """The points that are best in their groups `rows`, and no worse than the incumbent."""
    least = infeasibility(subproblem.f, subproblem.violation, subproblem.feasibility_tol)
    held, offered = least.copy(), infeasibility(f, violation, subproblem.feasibility_tol)
    np.fmin.at(least, rows, offered)
    lowest = np.where(held == least, subproblem.f, np.inf)
    ties = (offered == least[rows]) & (f < np.inf)
    np.fmin.at(lowest, rows[ties], f[ties])
    return np.flatnonzero(ties & (f == lowest[rows]))


def accurate_violation(subproblem: Subproblem) -> float:
    """The violation up to which a point is feasible with room to spare."""
    return _ACCURATE * subproblem.feasibility_tol


@np.errstate(all="ignore")
def is_fair(
    subproblem: Subproblem,
    rows: Ints,
    f: Floats,
    violation: Floats,
    multipliers: Floats | None = None,
    final: Bools | bool = True,
) -> Bools:
    """Which points of the groups `rows` would not win merely by using the feasibility tolerance.

    A point may be accurate, or no less so than the incumbent. One that is `final`, since no more
    accurate one will follow from it, may instead gain clearly. `multipliers` (B, c), if known, tell
    how much of the gain is due to the violation.
    """
    held, size = subproblem.feasible[rows], np.abs(f)
    allowed = np.where(held, subproblem.violation[rows], 0.0)
    accurate = violation <= np.maximum(allowed, accurate_violation(subproblem))
    needed = _CLEAR_GAIN * size
    if multipliers is not None:
        due = SENSITIVITY_MARGIN * violation * np.abs(multipliers).sum(1)
        accurate &= due <= _NEGLIGIBLE_GAIN * size
        needed += due
    clear = ~held | (subproblem.f[rows] - f > needed)
    return accurate | (final & clear) | (violation > subproblem.feasibility_tol)


def best_values(subproblem: Subproblem) -> Floats:
    """(G,): the objective at the best feasible point; +inf while there is none."""
    return np.where(subproblem.feasible, subproblem.f, np.inf)


@np.errstate(all="ignore")
def targets(subproblem: Subproblem) -> Floats:
    """(G,): the bound that closes each group's gap; +inf while it has no feasible point."""
    return np.where(subproblem.feasible, up(subproblem.f - subproblem.tolerance), np.inf)
