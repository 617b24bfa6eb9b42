"""When a local descent is over: the test that all of them share."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.solvers.evaluator import Evaluator

FULL_PRECISION = 2e-16
"""A descent to the last digit ends when its steps gain this share of the value."""
ROUGH_PRECISION = 1e-10
"""The same for a rough one: enough to tell minima apart."""
HOPELESS = 2e-5
"""A rough descent also ends when a step gains this share of what it lacks to reach the goal."""
LONGEST_MEMORY = 1e3
"""The recent gain is capped at this many times what suffices, to forget the first plunge."""
OVERTIME = 3.0
"""Quotas of work after which rough descents are cut off: they cannot be resumed."""
_SAME_GOAL, _MAJORITY, _FEWEST_VOTES = 1e-7, 0.6, 24
"""Once this share of a group's rough descents, and so many, have ended this near to its goal, the
slow ones are not waited for."""
WORTH_DROPPING = 1 / 8
"""The share of the rows that must have ended before the working arrays are cut down."""


class Descent:
    """The points `x` and values `f` of B descents, and whether each has `converged`."""

    def __init__(
        self, evaluator: Evaluator, starts: Floats, goal: Floats | None, decay: float
    ) -> None:
        """Descents with a `goal` to beat are rough. A step's gain fades by `decay` a step."""
        count, effort = len(evaluator), evaluator.effort
        self.x = evaluator.clip(starts)
        self.f = np.full(count, np.inf)
        self.converged = np.zeros(count, bool)
        self.damping = np.zeros(count)
        """Where a damped descent left off."""
        self.live: Ints = np.arange(count)
        """The rows that the working arrays hold."""
        self._effort, self.goal, self.decay = effort, goal, decay
        self._recent_gain = np.full(count, np.inf)
        self._steps = 0
        self._groups, self._hit = evaluator.rows, np.zeros(count, bool)
        self._majority = np.maximum(_MAJORITY * np.bincount(evaluator.rows), _FEWEST_VOTES)
        self.stop = effort.quota if goal is None else effort.work + OVERTIME * effort.quota

    @property
    def paused(self) -> bool:
        return self._effort.work >= self.stop and self._steps > 1

    def record(self, x: Floats, f: Floats) -> None:
        self.x[self.live], self.f[self.live] = x, f

    def judge(self, f: Floats, gain: Floats, stuck: Bools) -> Bools | None:
        """After a step: the live rows to go on with, or None if it is best to keep them all."""
        self._steps += 1
        if self.goal is None:
            enough = FULL_PRECISION * np.abs(f)
        else:
            enough = ROUGH_PRECISION * np.abs(f) + HOPELESS * np.fmax(f - self.goal, 0.0)
        faded = np.maximum(self._recent_gain * self.decay, gain)
        self._recent_gain = np.fmin(faded, LONGEST_MEMORY * enough + gain)
        done = stuck | ~(self._recent_gain > enough) | self.converged[self.live]
        if self.goal is not None and done.any():
            done |= self._outvoted(f, done, self.goal)
        finished = np.count_nonzero(done)
        if not finished:
            return None
        self.converged[self.live] = done
        return ~done if finished >= WORTH_DROPPING * len(done) else None

    def _outvoted(self, f: Floats, done: Bools, goal: Floats) -> Bools:
        """The rows that are still above a goal at which most descents of their group have ended."""
        groups = self._groups[self.live]
        self._hit[self.live] = done & (np.abs(f - goal) <= _SAME_GOAL * np.abs(goal))
        return (np.bincount(self._groups, self._hit) >= self._majority)[groups] & (f > goal)

    def keep(self, going: Bools) -> None:
        self.live, self._recent_gain = self.live[going], self._recent_gain[going]
        if self.goal is not None:
            self.goal = self.goal[going]
