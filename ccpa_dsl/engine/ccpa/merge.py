"""Line 10 of Algorithm 2: the groups' improvements go into the shared best point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.ccpa.turn import TurnResult
from ccpa_dsl.engine.run import Run

_MOST_CHECKS = 24


@dataclass
class SharedPoint(Record):
    """The point that all groups improve.

    It is not always the run's best: it keeps improvements that the total loses in rounding.
    """

    x: Floats
    value: float

    def merge(self, run: Run, outcomes: list[TurnResult]) -> None:
        improved = [outcome for outcome in outcomes if outcome.gains.any()]
        if independent := [outcome for outcome in improved if not outcome.turn.plan.coupled]:
            for outcome in independent:
                self.x[outcome.turn.plan.variables] = outcome.x
            self.value = run.evaluate(self.x)
        if coupled := [outcome for outcome in improved if outcome.turn.plan.coupled]:
            self._merge_coupled(run, coupled)

    def _merge_coupled(self, run: Run, outcomes: list[TurnResult]) -> None:
        """Groups that share terms may spoil each other's gains, so the true objective decides.

        Try all their moves together. Where a set of moves does harm, try its halves in turn,
        the half with the larger gains first.
        """
        gains = np.concatenate([outcome.gains for outcome in outcomes])
        widths = np.concatenate([np.full(len(o.x), o.x.shape[1]) for o in outcomes])
        ranks = np.argsort(np.argsort(-gains, kind="stable"), kind="stable").repeat(widths)
        places = np.concatenate([outcome.turn.plan.variables.ravel() for outcome in outcomes])
        proposal = np.concatenate([outcome.x.ravel() for outcome in outcomes])
        untried = [(0, int(np.count_nonzero(gains)))]
        for _ in range(_MOST_CHECKS):
            first, last = untried.pop()
            chosen = (first <= ranks) & (ranks < last)
            x = self.x.copy()
            x[places[chosen]] = proposal[chosen]
            if (value := run.evaluate(x)) <= self.value:
                self.x, self.value = x, value
            elif last - first > 1:
                middle = (first + last) // 2
                untried += [(middle, last), (first, middle)]
            if not untried or run.left <= 0 or run.halted():
                return
