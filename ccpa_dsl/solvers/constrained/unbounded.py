"""Telling an unbounded objective from a solve that has merely run away.

The group is solved in three ever larger boxes. It counts as unbounded if it has a feasible point,
each solve converges, and the objective falls as much in the last step as in the one before. No
finite computation can prove more: the objective might turn further out.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.solvers.constrained.local import solve_local
from ccpa_dsl.solvers.divergence import keeps_falling
from ccpa_dsl.solvers.subproblem import Subproblem

_RADII = np.array([1e6, 1e14, 1e22])
"""In the first, an equation can still be met within the usual tolerance."""
_CLEAR = 1e-6
"""The share of the objective by which it must fall, for that to be more than a solve's error."""


def check_unbounded(subproblem: Subproblem, rows: Ints) -> None:
    """Set `subproblem.unbounded` for these groups, and offer the points of the smallest boxes."""
    if not len(rows):
        return
    kernel, each = subproblem.kernel, rows.repeat(len(_RADII))
    lower, upper = kernel.lower[each], kernel.upper[each]
    centre, radius = np.clip(0.0, lower, upper), np.tile(_RADII, len(rows))[:, None]
    lower = np.where(lower == -np.inf, centre - radius, lower)
    upper = np.where(upper == np.inf, centre + radius, upper)
    starts = kernel.domain.region[0][each] + 0.5 * kernel.domain.scale[each]
    found = solve_local(subproblem, each, starts, lower, upper)
    near = slice(0, None, len(_RADII))
    subproblem.offer(rows, found.x[near], found.f[near], found.violation[near])
    first, second, third = found.f.reshape(len(rows), -1).T
    falling = keeps_falling(first, second, third) & (second - third > _CLEAR * abs(third))
    solved = found.converged.reshape(len(rows), -1).all(axis=1)
    subproblem.unbounded[rows] |= falling & solved & subproblem.feasible[rows]
