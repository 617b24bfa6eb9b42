"""The weak Wolfe line search, for B descents that are each at their own stage of it.

A step must lower the value enough (Armijo's condition) and flatten the slope enough (the curvature
condition). One that is too long is cut back along a parabola; one that is too short is lengthened.
The weak form needs no smoothness, so BFGS keeps working at kinks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats

ARMIJO, CURVATURE = 1e-4, 0.9
"""The usual c1 and c2 of quasi-Newton methods."""
MOST_TRIALS = 24
GROWTH = 4.0
LEAST_CUT, MOST_CUT = 0.5, 0.1
"""What is left of a step that was too long."""


class Verdict(NamedTuple):
    accepted: Bools
    failed: Bools
    """No length along the direction lowered the value."""


class WolfeSearch:
    """`length` (B,) is the multiple of each direction to try next."""

    def __init__(self, count: int) -> None:
        self.length = np.ones(count)
        self._trials = np.zeros(count, np.intp)
        self._too_long = np.full(count, np.inf)

    def keep(self, rows: Bools) -> None:
        self.length, self._trials = self.length[rows], self._trials[rows]
        self._too_long = self._too_long[rows]

    def judge(self, rise: Floats, slope: Floats, new_slope: Floats, whole: Bools) -> Verdict:
        """Take in a trial, and set the next length: 1 where this search is over.

        `rise` is the change of the value, and the slopes at both ends are along the whole step.
        A step that is not `whole` was cut by a bound, so a longer one is no use.
        """
        length = self.length
        self._trials += 1
        lower = (rise <= ARMIJO * slope) & (slope < 0)
        last = self._trials >= MOST_TRIALS
        short = lower & whole & ~last & (new_slope < CURVATURE * slope)
        accepted, failed = lower & ~short, ~lower & (last | (slope == 0))
        over = accepted | failed
        if over.all():
            length[:] = 1.0
        else:
            self._too_long = np.where(lower, self._too_long, length)
            longer = np.minimum(GROWTH * length, 0.5 * (length + self._too_long))
            cut = np.fmin(np.fmax(-0.5 * slope / (rise - slope), MOST_CUT), LEAST_CUT)
            self.length = np.where(over, 1.0, np.where(short, longer, cut * length))
        self._trials[over], self._too_long[over] = 0, np.inf
        return Verdict(accepted, failed)
