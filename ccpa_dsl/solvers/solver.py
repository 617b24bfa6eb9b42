"""What a solver is to the engine, and what it reports."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.records import Record

if TYPE_CHECKING:
    from ccpa_dsl.runtime.kernel import Kernel
    from ccpa_dsl.solvers.subproblem import Subproblem


class Report(NamedTuple):
    """What one attempt saw, in each group or in all alike. `engine.stopping` judges it."""

    finished: Bools | bool = False
    """It has nothing left to try: it has converged or searched everything, or does not apply."""
    trials: Floats | float = 1.0
    """How often it has applied its method: sweeps, dives or restarts."""
    promising: Bools | bool = False
    """It sees an end ahead, though it has no better point to show."""
    next_step: float = 0.0
    """The estimated seconds of its next step, if that is long and cannot pause."""
    converged: Bools | bool = False
    """It has left a local minimum that no descent could sharpen."""


FINISHED = Report(finished=True)


@dataclass
class Hits(Record):
    """What the independent searches of a multistart have shown in G groups. Arrays are (G,)."""

    count: Floats
    """Searches that ended at the best value."""
    misled: Floats
    """The most hits that a value of any of these groups had, and then was beaten."""
    starts: Floats
    direct: Floats
    """Descents from fresh starts since the best value was found, and those that were hits."""
    work: Floats
    pooled: int
    """The groups at the outset."""
    divided: bool = False
    """Some group has shown two minima."""

    @classmethod
    def none(cls, groups: int) -> Hits:
        count, misled, starts, direct, work = np.zeros((5, groups))
        return cls(count, misled, starts, direct, work, groups)

    def clear(self, rows: Bools) -> None:
        self.count[rows] = self.starts[rows] = self.direct[rows] = self.work[rows] = 0.0

    def beaten(self, rows: Bools) -> None:
        """Start again in the groups that have a new best value."""
        self.misled[:] = max(self.misled.max(), self.count[rows].max(initial=0.0))
        self.clear(rows)


class Role(Enum):
    """What a solver is for, which decides when the scheduler calls it."""

    LOCAL = "local"
    """It works from the best point, so it is called back when another solver has improved that.
    The first of a plan's local solvers also finishes the groups whose gap is closed."""
    GLOBAL = "global"
    """It looks for better points anywhere."""
    BOUNDING = "bounding"
    """It raises bounds, and may offer points. It is called back when the best point improves."""


@dataclass(frozen=True)
class Solver:
    """A way to improve groups, and the reason for which the summary says it was chosen."""

    name: str
    reason: str
    attempt: Callable[[Subproblem], Report]
    """Works until it is done or `effort.quota_spent`. It may raise `Exhausted` at any step."""
    role: Role = Role.GLOBAL
    trials: float = math.inf
    patience: float = math.inf
    """It retires after so many fruitless trials, or this share of the run's patience."""
    footprint: Callable[[Kernel], int] = lambda _: 0
    """Roughly the numbers that one group takes in its working arrays. Batches are cut by it."""

    def trials_used(self, report: Report) -> Floats:
        """The share of its trials that an attempt has used; 1 where it has finished."""
        return np.where(report.finished, 1.0, report.trials / self.trials)
