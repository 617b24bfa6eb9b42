"""What the constraints say about a batch of boxes."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import SMALLEST_NORMAL, Interval
from ccpa_dsl.solvers.bounding.duals import box_multipliers, linearise
from ccpa_dsl.solvers.bounding.enclosures import Enclosure, Lagrangian
from ccpa_dsl.solvers.bounding.limits import allowed_ranges
from ccpa_dsl.solvers.subproblem import Subproblem


class ConstraintRanges:
    """The constraints of the `groups` (B,), over the boxes of an enclosure."""

    def __init__(self, subproblem: Subproblem, groups: Ints, enclosure: Enclosure) -> None:
        constraints = subproblem.kernel.constraints
        assert constraints is not None
        self._subproblem, self._groups, self._enclosure = subproblem, groups, enclosure
        low, high = self._ranges = Interval(*(end[:, 1:] for end in enclosure.values))
        self._slacks = iv.intersect(allowed_ranges(subproblem, groups), self._ranges)
        self._undecided = (low < constraints.lower[groups]) | (high > constraints.upper[groups])

    @property
    def impossible(self) -> Bools:
        """(B,): the boxes with no feasible point."""
        return np.any(self._slacks.low > self._slacks.high, axis=1)

    @property
    def satisfied(self) -> Bools:
        """(B,): the boxes with no other points."""
        return ~self._undecided.any(1) & self._enclosure.continuous

    def slopes(self) -> Interval:
        """(B, k): the gradient of the undecided constraints, each as a share of its range."""
        widths = self._ranges.high - self._ranges.low
        usable = self._undecided & (widths > SMALLEST_NORMAL) & (widths < np.inf)
        factors = self._subproblem.rng.uniform(0.5, 1.5, widths.shape)  # so that none cancel
        weights = np.pad(np.where(usable, factors / widths, 0.0), ((0, 0), (1, 0)))
        return self._enclosure.gradient(Lagrangian(weights, np.zeros(len(widths))))

    def lagrangian(self, x: Floats, radii: Floats) -> Lagrangian | None:
        """One that suits each box, given a point in it. None if there are too many constraints."""
        if (linear := linearise(self._subproblem, self._groups, x)) is None:
            return None
        return Lagrangian.of(box_multipliers(linear, radii, self._slacks), self._slacks)
