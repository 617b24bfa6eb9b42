"""A batch of groups of one form, and the rule that chooses its next solver.

The search solver whose last attempt gained most for its work is the leader, and goes on. The others
get a share of the time, and all of it when nothing gains. Bounding solvers get a share beside them,
and work that halves the gap does not count against it. docs/auto.md states the rule in full.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.minima import MetMinima
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.bounding.rounding import first_bounds
from ccpa_dsl.solvers.solver import Role, Solver

LEAST_QUOTA = 0.03
"""Seconds. A shorter attempt would not repay its setting up."""
_SLOW, _FAST = 0.01, np.log(10)
"""Gains of an attempt: the gap shrinks by a hundredth, and tenfold."""
_EXPLORATION, _WARY_EXPLORATION = 0.2, 0.5
"""The share of the search that goes to others than the leader, and that beside a slow leader."""
_SMALL = 32
"""With so few variables every solver is quick, so no leader is trusted."""
_TRIAL = 0.25
"""The length of those others' attempts, as a share of the leader's."""
_PRECEDENCE = 3.0
"""Each of them gets this many times the work of the next in the plan."""
_BOUNDING_SHARE = 0.25
"""Fruitless bounding, as a share of the search, where no proof was asked for."""
_PROOF_SHARE = 2.0
"""The same where one was. Once the search is over, the proof gets all the time."""


@dataclass
class SolverStatistics(Record):
    """One solver's history in a batch."""

    used: Floats
    """(G,): the share of its allowance since its last gain. At 1 it retires from the group."""
    complete: Bools
    """(G,): where it has said that no other search is worth trying."""
    attempts: int = 0
    gains: int = 0
    """Attempts that made progress."""
    work: float = 0.0
    fruitless: float = 0.0
    """A bounding solver's work since it last halved the gap."""
    gain: float = 0.0
    """The logarithm of the factor by which its last attempt shrank the gap, or else the value."""
    rate: float = 0.0
    """That gain, for each second of work."""
    next_step: float = 0.0
    """As in `Report`."""
    memory: Any = None
    rows: Ints | None = None
    """The groups that the memory is of."""


class AttemptBudget(NamedTuple):
    """What the scheduler allows a batch in one round. Times are estimated seconds."""

    quota: float
    """The length of an attempt."""
    patience: float
    """The fruitless work after which a search solver should give up."""
    bounding: float
    """The fruitless work that a bounding solver may do however short the search was."""
    share: float
    """Its share of the variables that are still open."""
    feasibility_tol: float
    gap: float | None
    """The relative gap that the user wants proved."""

    @property
    def proof_wanted(self) -> bool:
        return self.gap is not None


class Assignment(NamedTuple):
    """The next attempt in a batch: the solver's place in the plan, its groups and its length."""

    solver: int
    rows: Ints
    quota: float
    exploring: bool = False
    """It takes the turn from a leader."""


def final_descent(solvers: Sequence[Solver]) -> Solver | None:
    """The local solver that goes first from a new best point, even if its gap is closed."""
    return next((solver for solver in solvers if solver.role is Role.LOCAL), None)


@dataclass
class Batch(Record):
    """Groups `first` onwards of one of the problem's independent blocks."""

    block: int
    first: int
    x: Floats
    start: Floats
    f: Floats
    """(G,), with NaN until a group is first evaluated."""
    violation: Floats
    bound: Floats
    tolerance: Floats
    """(G,): the gap that suffices."""
    ceiling: Floats
    allowance: Floats
    """(G,), as in `Precision`. The ceiling is NaN where it has not been needed."""
    withdrawn: Bools
    """The groups in which a point has beaten a bound. No other bound of theirs is believed."""
    finished: Bools
    """The groups that cannot improve: fixed, at their bound within rounding, or infeasible."""
    unbounded: Bools
    statistics: list[SolverStatistics]
    explored: float = 0.0
    """The work of the attempts that took the turn from a solver that was gaining."""
    refused: int = 0
    """The evaluations that the last attempt lacked for a step, if samples could not use them up."""
    minima: MetMinima | None = None

    @classmethod
    def at(cls, block: int, kernel: Kernel, rows: slice, x: Floats, solvers: int) -> Batch:
        kernel = kernel.take(rows)
        points = np.clip(x[kernel.variables], kernel.lower, kernel.upper)
        points = np.where(kernel.domain.integer, np.round(points) + 0.0, points)
        count = len(points)
        statistics = [
            SolverStatistics(np.zeros(count), np.zeros(count, bool)) for _ in range(solvers)
        ]
        return cls(
            block,
            rows.start,
            points,
            points.copy(),
            f=np.full(count, np.nan),
            violation=np.zeros(count),
            bound=first_bounds(kernel),
            tolerance=np.zeros(count),
            ceiling=np.full(count, np.nan),
            allowance=np.zeros(count),
            withdrawn=np.zeros(count, bool),
            finished=np.zeros(count, bool),
            unbounded=np.zeros(count, bool),
            statistics=statistics,
        )

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.x))

    @property
    def work(self) -> float:
        return sum(record.work for record in self.statistics)

    @property
    def sufficient_gap(self) -> Floats:
        """(G,): from `f` to the bound."""
        return np.fmax(self.tolerance, self.allowance - (self.ceiling - self.f))

    def closed(self, feasibility_tol: float) -> Bools:
        """The groups that need no better point and no better bound."""
        within = (self.f - self.bound <= self.sufficient_gap) & (self.violation <= feasibility_tol)
        return within | (self.bound == np.inf)

    def withdraw(self, rows: Ints) -> None:
        """Give up these groups' bounds, and with them every reason for which a search ended."""
        rows = rows[~self.withdrawn[rows]]
        self.bound[rows], self.withdrawn[rows], self.finished[rows] = -np.inf, True, False
        for record in self.statistics:
            record.complete[rows] = False

    def next_turn(self, solvers: Sequence[Solver], budget: AttemptBudget) -> Assignment | None:
        """The attempt that is due, or None if every solver has retired or used up its share."""
        open_rows = self._open_rows(solvers, budget)
        provers = [i for i in open_rows if solvers[i].role is Role.BOUNDING]
        searchers = [i for i in open_rows if i not in provers]
        records = self.statistics
        searched = sum(
            r.work for r, s in zip(records, solvers, strict=True) if s.role is not Role.BOUNDING
        )
        gaining = [i for i in searchers if records[i].rate > 0]
        leader = max(gaining, key=lambda i: records[i].rate, default=None)
        exploration = 1.0 if leader is None else self._exploration(records[leader])
        allowed = (_PROOF_SHARE if budget.proof_wanted else _BOUNDING_SHARE) * searched
        if not searchers:
            allowed = np.inf if budget.proof_wanted else max(allowed, budget.bounding)
        elif leader is not None and solvers[leader].role is Role.LOCAL:
            allowed -= budget.bounding  # A proof needs the end of the descent.
        if exploration and provers and sum(records[i].fruitless for i in provers) < allowed:
            prover = min(provers, key=lambda i: records[i].fruitless)
            return Assignment(prover, open_rows[prover], budget.quota)
        others = [i for i in searchers if i != leader]
        quota = budget.quota if leader is None else max(_TRIAL * budget.quota, LEAST_QUOTA)
        if leader is not None and (not others or self.explored + quota > exploration * searched):
            return Assignment(leader, open_rows[leader], budget.quota)
        if not others:
            return None
        after = [records[i].work + max(quota, records[i].next_step) for i in others]
        usage = [work * _PRECEDENCE**place for place, work in enumerate(after)]
        least_used = others[int(np.argmin(usage))]
        return Assignment(least_used, open_rows[least_used], quota, exploring=leader is not None)

    def reopen(self) -> None:
        """Give every solver another go at the groups that are not finished."""
        for record in self.statistics:
            record.used[:], record.complete[:], record.fruitless = 0.0, False, 0.0

    def _exploration(self, leader: SolverStatistics) -> float:
        """The share of the search that the other solvers may take from this one."""
        if leader.gain < _SLOW or self.x.shape[1] <= _SMALL:
            return _WARY_EXPLORATION
        return _EXPLORATION if leader.gain < _FAST else 0.0

    def _open_rows(self, solvers: Sequence[Solver], budget: AttemptBudget) -> dict[int, Ints]:
        """The groups that each solver still has to work on, for those that have any."""
        if self.finished.all() and not budget.proof_wanted:
            return {}
        unproved = ~self.closed(budget.feasibility_tol)
        complete = np.logical_or.reduce([record.complete for record in self.statistics])
        open_rows = {}
        for index, (solver, record) in enumerate(zip(solvers, self.statistics, strict=True)):
            if solver.role is Role.BOUNDING:
                wanted = unproved & ~self.withdrawn & (budget.proof_wanted | ~self.finished)
            else:
                wanted = unproved & (record.complete | ~complete) | (
                    solver is final_descent(solvers)
                )
                wanted &= ~self.finished
            if len(rows := np.flatnonzero(wanted & (record.used < 1))):
                open_rows[index] = rows
        return open_rows
