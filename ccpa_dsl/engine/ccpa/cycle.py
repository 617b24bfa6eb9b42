"""Algorithm 2: cycles in which every group has one turn, played a round at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.arrays import Floats
from ccpa_dsl.engine.ccpa.chaos import chaotic_points
from ccpa_dsl.engine.ccpa.merge import SharedPoint
from ccpa_dsl.engine.ccpa.plan import plan_groups, plan_random_groups
from ccpa_dsl.engine.ccpa.turn import Order, Turn, advance
from ccpa_dsl.engine.result import SolverNote
from ccpa_dsl.engine.run import Run
from ccpa_dsl.engine.state import Record

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

FIRST_TOLERANCE = 1e-5
TIGHTENING = 1e-3

_ROUNDS = 100
"""A round takes about this fraction of the budget, and less early in the run."""
_FEWEST_STEPS = 4
_JOB_WORK = 1 << 21
_ROUND_WORK = 1 << 23
"""In coordinates scored. A round of this size takes about a second."""
_OPERATIONS_PER_COORDINATE = 256


@dataclass
class Cycle(Record):
    """The state of CCPA."""

    point: SharedPoint
    turns: list[Turn]
    """Those of this cycle that are not over, next to play first."""
    number: int = -1


class Ccpa:
    """The published method. With `random_groups` it is the paper's ablation, CCR."""

    def __init__(self, problem: Problem, random_groups: int | None = None) -> None:
        self._problem = problem
        self._random_groups = random_groups

    def start(self, run: Run) -> Cycle:
        return Cycle(SharedPoint(run.x.copy(), run.value), [])

    def step(self, run: Run, cycle: Cycle) -> None:
        if not cycle.turns:
            self._open(run, cycle)
        turns, wants = self._next_turns(run, cycle.turns)
        coupling = {turn.plan.coupled for turn in turns}
        allowances = run.share(wants, reserve=len(coupling))  # each kind takes a check to merge
        if not any(allowances):
            run.evaluate(self._chaotic_point(run))
            return
        context = self._problem.context(cycle.point.x) if True in coupling else None
        tolerance = FIRST_TOLERANCE * TIGHTENING**cycle.number
        final = allowances != wants and run.limit == run.budget
        orders = [
            Order(
                turn,
                cycle.point.x[turn.plan.variables],
                context if turn.plan.coupled else None,
                tolerance,
                final,
            )
            for turn in turns
        ]
        outcomes = run.map(advance, orders, allowances)
        cycle.point.merge(run, outcomes)
        unfinished = [outcome.turn for outcome in outcomes if not outcome.turn.over]
        cycle.turns = cycle.turns[len(turns) :] + unfinished

    def notes(self, cycle: Cycle) -> tuple[SolverNote, ...]:
        if self._random_groups:
            return ()
        notes = []
        for width in sorted({kernel.width for kernel in self._problem.kernels}, reverse=True):
            groups = np.concatenate(
                [k.variables for k in self._problem.kernels if k.width == width]
            )
            solver, reason = (
                ("SaNSDE and quasi-Newton polish", "the published method for a group")
                if width > 1
                else ("quasi-Newton with restarts", "the published method for one variable")
            )
            notes.append(SolverNote(len(groups), width, solver, reason, groups))
        return tuple(notes)

    def _open(self, run: Run, cycle: Cycle) -> None:
        """Begin the next cycle."""
        cycle.number += 1
        if size := self._random_groups:
            plans = plan_random_groups(self._problem, run.budget, cycle.number, size, run.rng())
        else:
            plans = plan_groups(self._problem, run.budget, cycle.number)
        cycle.turns = [Turn.of(plan) for plan in plans]
        if cycle.number and cycle.point.value == math.inf:
            # While two coupled groups are both undefined, neither can see a better point.
            fresh = self._chaotic_point(run)
            for plan in plans:
                if plan.coupled:
                    cycle.point.x[plan.variables] = fresh[plan.variables]

    def _next_turns(self, run: Run, waiting: list[Turn]) -> tuple[list[Turn], list[int]]:
        """The turns that this round plays, and the evaluations that each would like.

        Random groups all interact, so they play one at a time, each seeing the last one's gain.
        """
        evaluations = min(run.budget // _ROUNDS, run.nfev // 4)
        variables = [len(turn.active) * turn.plan.variables.shape[1] for turn in waiting]
        pace = evaluations / sum(variables)
        wants, work = [], 0
        for turn, count in zip(
            waiting[: 1 if self._random_groups else None], variables, strict=False
        ):
            width = turn.plan.variables.shape[1]
            weight = width + turn.plan.cost // _OPERATIONS_PER_COORDINATE
            least = (_FEWEST_STEPS if turn.plan.coupled else 1) * len(turn.values)
            wants.append(
                max(least * turn.plan.individuals, int(min(pace * count, _JOB_WORK / weight)))
            )
            work += wants[-1] * weight
            if work >= _ROUND_WORK:
                break
        return waiting[: len(wants)], wants

    def _chaotic_point(self, run: Run) -> Floats:
        lower, upper = self._problem.lower[None], self._problem.upper[None]
        return chaotic_points(lower, upper, 1, run.rng())[0, 0]
