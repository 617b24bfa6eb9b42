"""The rest of a group, as seen by the subgroups that a search moves."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, excess
from ccpa_dsl.numerics.interval import EPSILON, Interval
from ccpa_dsl.solvers.decomposition.subgroups import Points, Subgroups
from ccpa_dsl.solvers.incumbent import accurate_violation

NOISE = 16 * EPSILON
"""The relative rounding error of a long sum."""


class RemainingVariables:
    """A point of the group that holds some subgroups in place while the others move."""

    def __init__(self, subgroups: Subgroups, held: Points | None = None) -> None:
        self.subgroups, self._x = subgroups, subgroups.subproblem.x[0]
        self.objective, self.sides = float(subgroups.constants[0]), subgroups.sides
        """What is added to the others' objective, and where their constraints must sum."""
        ends = np.nan_to_num(np.abs(self.sides), posinf=0.0).max(0)
        noise = np.minimum(NOISE * ends, subgroups.subproblem.feasibility_tol)
        self._slack = np.maximum(accurate_violation(subgroups.subproblem), noise)
        if held is not None:
            totals = np.ascontiguousarray(subgroups.values(held).T).sum(1)
            self._x, self.objective = subgroups.placed(held, self._x), self.objective + totals[0]
            self.sides = Interval(*(side - totals[1:] for side in self.sides))

    def is_met(self, sums: Floats) -> Bools:
        """Whether the others' `sums` (..., q) meet the coupling constraints, with room to spare."""
        return np.asarray((excess(sums, *self.sides) <= self._slack).all(-1))

    def offer(self, points: Points) -> None:
        x = self.subgroups.placed(points, self._x)
        self.subgroups.subproblem.evaluator().propose(x[None, None])
