"""Counting one job's evaluations against its allowance."""

from __future__ import annotations

from collections.abc import Callable

from ccpa_dsl.base.halting import never


class Exhausted(Exception):
    """A job asked for more evaluations than it has left, or its run is halting."""


class Meter:
    """An allowance of evaluations, which also ends when the run halts (deadline or signal)."""

    def __init__(self, allowance: int, halted: Callable[[], bool] = never) -> None:
        self.allowance = allowance
        self.used = 0
        self.halted = halted

    @property
    def left(self) -> int:
        return self.allowance - self.used

    @property
    def done(self) -> bool:
        return not self.affords(1)

    def affords(self, count: int) -> bool:
        return count <= self.left and not self.halted()

    def charge(self, count: int) -> None:
        """Pay for `count` evaluations ahead of making them, or raise `Exhausted` and pay none."""
        if not self.affords(count):
            raise Exhausted
        self.used += int(count)
