"""Where variables may lie, and where a search should look first."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.lazy import lazy

WHOLE_WITHIN = 1e-9
"""A constant this near a whole number is that number, spoilt by rounding, as 0.7 / 0.1 is."""
_ROUNDINGS = 4
"""Past a million, floats are too far apart for that: a short formula errs by this many of them."""


@np.errstate(invalid="ignore")
def whole_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds of integers, narrowed to whole numbers. Rounding error in a bound is forgiven."""

    def forgiven(bound: Floats) -> Floats:
        nearest, error = np.rint(bound), _ROUNDINGS * np.spacing(np.abs(bound))
        return np.where(np.abs(bound - nearest) <= np.maximum(error, WHOLE_WITHIN), nearest, bound)

    return np.ceil(forgiven(lower)) + 0.0, np.floor(forgiven(upper)) + 0.0


@dataclass(frozen=True)
class Domain:
    """Arrays of one shape. Only the bounds and `integer` restrict the answer."""

    lower: Floats
    upper: Floats
    """Either may be infinite."""
    integer: Bools
    """The variables that must be whole. Their bounds are whole or infinite."""
    start: Floats
    """The model's starting values, with NaN where it gives none."""

    @staticmethod
    def box(lower: Floats, upper: Floats) -> Domain:
        """Real variables with no starting values."""
        shape = lower.shape
        return Domain(lower, upper, np.broadcast_to(False, shape), np.broadcast_to(np.nan, shape))

    def __getitem__(self, index: Any) -> Domain:
        return Domain(self.lower[index], self.upper[index], self.integer[index], self.start[index])

    def with_fixed(self, positions: Ints, values: Floats) -> Domain:
        lower, upper, start = self.lower.copy(), self.upper.copy(), self.start.copy()
        lower[..., positions] = upper[..., positions] = start[..., positions] = values
        return Domain(lower, upper, self.integer, start)

    @lazy
    def bounded(self) -> Bools:
        """The variables with two finite bounds."""
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    @lazy
    def region(self) -> tuple[Floats, Floats]:
        """The finite box from which starts are drawn.

        It is the bounds where both are finite. Otherwise it lies around the starting value, or
        the allowed value nearest to 0, and reaches as far as that is large, but at least 1 from 0.
        """
        if self.bounded.all():
            return self.lower, self.upper
        given = np.isfinite(self.start) & (self.start != 0)
        centre = np.clip(np.where(given, self.start, 0.0), self.lower, self.upper)
        reach = np.where(given & (centre != 0), np.abs(centre), np.maximum(np.abs(centre), 1.0))
        low, high = np.maximum(centre - reach, self.lower), np.minimum(centre + reach, self.upper)
        return np.where(self.bounded, self.lower, low), np.where(self.bounded, self.upper, high)

    @lazy
    def scale(self) -> Floats:
        """The size of a large step in each variable; 0 for a fixed one."""
        low, high = self.region
        return high - low
