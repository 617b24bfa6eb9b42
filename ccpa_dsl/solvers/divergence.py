"""The one test of an objective that falls without bound: `keeps_falling`, on three values.

Its callers differ only in how they get points in geometric progression: here along a ray; in
`constrained.unbounded` by solves in growing boxes, since a ray would leave curved constraints; and
in `admission` and `engine.singularities` on the way into a pole.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics.finite import FAR

if TYPE_CHECKING:
    from ccpa_dsl.solvers.subproblem import Subproblem

_ESCAPED = 1e-4 * FAR
_FACTORS = np.array([1e3, 1e6])
"""The escaped variables are pushed on by these, to see how the objective goes on."""
_SIGNIFICANT = 1e-9
"""A fall of less than this share of the value may be rounding."""
_UNDIMINISHED = 0.9
"""A logarithm falls as much in each stretch as in the one before. What has a limit falls less."""


def keeps_falling(first: Floats, second: Floats, third: Floats) -> Bools:
    """Whether values at points in geometric progression fall like a logarithm, or faster."""
    least = np.maximum(_UNDIMINISHED * (first - second), _SIGNIFICANT * np.abs(second))
    return (third == -np.inf) | (second - third > least) & (first > second)


def falls_along_ray(subproblem: Subproblem) -> Bools:
    """The groups whose best point has run as far as any search goes, and is still falling there.

    No finite computation can prove this: the objective might turn further out.
    """
    kernel, x = subproblem.kernel, subproblem.x
    escaped = (np.abs(x) >= _ESCAPED) & np.isinf(np.where(x > 0, kernel.upper, kernel.lower))
    falling = escaped.any(axis=1) & (subproblem.bound == -np.inf)
    if len(rows := np.flatnonzero(falling)):
        evaluator = subproblem.evaluator(rows)
        points = x[rows, None] * np.where(escaped[rows, None], _FACTORS[:, None], 1.0)
        f, (far, further) = subproblem.f[rows], evaluator.objective(points).T
        feasible = evaluator.violation(points).max(axis=1) <= subproblem.feasibility_tol
        falling[rows] = feasible & keeps_falling(f, far, further)
    return falling
