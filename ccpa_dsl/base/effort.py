"""What a job has spent: evaluations, and seconds as the cost model estimates them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ccpa_dsl.base.meter import Exhausted, Meter

_GRACE_SECONDS = 0.1
"""Enough to evaluate a solver's last points, and well within the supervisor's grace period."""


class Effort:
    """A meter, and `work`: the seconds used, by `base.cost` and never by a clock."""

    def __init__(self, meter: Meter, quota: float) -> None:
        self.work = 0.0
        self.quota = quota
        """The work after which a solver should pause, so that the round can end."""
        self.cut = False
        """Whether the allowance or a halt has stopped some step."""
        self.refused = 0
        """The evaluations that the step which it stopped would have needed."""
        self.meter = meter
        self._held = 0
        self._grace = 0.0
        """The work up to which a halt still lets steps through, to save what was found."""

    @property
    def left(self) -> int:
        """The evaluations that may still be charged."""
        return self.meter.left - self._held

    @property
    def quota_spent(self) -> bool:
        """Whether the solver should pause now, and keep its state for its next attempt."""
        return self.cut or self.work >= self.quota

    def charge(self, evaluations: int, seconds: float) -> None:
        """Pay ahead for one step. Raises `Exhausted` if it is too dear, or the run is halting."""
        if evaluations > self.left or (self.work >= self._grace and self.meter.halted()):
            self.cut, self.refused = True, max(self.refused, int(evaluations) + self._held)
            raise Exhausted
        self.meter.used += int(evaluations)
        self.work += seconds

    def note(self, seconds: float) -> None:
        """Count work that evaluates nothing. Never raises."""
        self.work += seconds

    @contextmanager
    def holding(self, evaluations: int) -> Iterator[None]:
        """Run a block that may be cut short, keeping back enough to evaluate what it has found."""
        self._held += evaluations
        self._grace = 0.0
        try:
            yield
        except Exhausted:
            self._grace = self.work + _GRACE_SECONDS
        finally:
            self._held -= evaluations

    @contextmanager
    def lasting(self, seconds: float) -> Iterator[None]:
        """Run a block with a quota of its own, for a solver within a solver."""
        quota, self.quota = self.quota, self.work + seconds
        try:
            yield
        finally:
            self.quota = quota

    def check(self) -> None:
        """Raise `Exhausted` if a block was cut short; call it once the findings are safe."""
        if self.cut:
            self._grace = 0.0
            raise Exhausted
