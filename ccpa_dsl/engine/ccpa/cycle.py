"""Algorithm 2: cycles in which every group has one turn, run a round at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.ccpa.chaos import chaotic_points
from ccpa_dsl.engine.ccpa.merge import SharedPoint
from ccpa_dsl.engine.ccpa.plan import plan_groups, plan_random_groups
from ccpa_dsl.engine.ccpa.turn import Order, Turn, advance
from ccpa_dsl.engine.outcome import SolverNote
from ccpa_dsl.engine.run import Run
from ccpa_dsl.runtime.kernel import Kernel

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

FIRST_TOLERANCE = 1e-5
"""Each cycle squares the tolerance of the one before."""

_ROUNDS = 50
"""A round takes about this fraction of the budget, and less early in the run."""
_COUPLED_GENERATIONS = 4
"""The least that a coupled batch gets, since it first spends one on evaluating again."""
_JOB_WORK = 1 << 21
_ROUND_WORK = 1 << 23
"""In coordinates evaluated. A round of this size takes about a second."""
_OPERATIONS_PER_COORDINATE = 256
_SANSDE_ELEMENTS = 10
"""The operations that SaNSDE itself does on one coordinate of a trial."""


@dataclass
class Cycle(Record):
    """The state of CCPA."""

    point: SharedPoint
    turns: list[Turn]
    """Those of this cycle that are not over, the next first."""
    number: int = -1
    tolerance: float = FIRST_TOLERANCE


class Ccpa:
    """The published method. With `random_groups` it is the paper's ablation, CCR."""

    def __init__(self, problem: Problem, random_groups: int | None = None) -> None:
        self._problem = problem
        self._random_groups = random_groups

    @property
    def kernels(self) -> Sequence[Kernel]:
        return self._problem.independent_blocks

    def start(self, run: Run) -> Cycle:
        return Cycle(SharedPoint(run.x.copy(), run.value), [])

    def step(self, run: Run, cycle: Cycle) -> None:
        if not cycle.turns:
            self._open(run, cycle)
        if len(cycle.turns) == 1:  # whatever the number of workers, which must not change results
            cycle.turns = cycle.turns[0].shared_out()
        turns, wants = self._next_turns(run, cycle.turns)
        coupling = {turn.plan.coupled for turn in turns}
        allowances = run.share(wants, reserve=len(coupling))  # each kind takes a check to merge
        if not any(allowances):
            run.evaluate(self._chaotic_point(run))
            return
        context = self._problem.context(cycle.point.x) if True in coupling else None
        final = allowances != wants and run.limit == run.budget
        orders = [
            Order(
                turn,
                cycle.point.x[turn.plan.variables],
                context if turn.plan.coupled else None,
                cycle.tolerance,
                final,
            )
            for turn in turns
        ]
        # Every coupled job takes the whole context along, which can outweigh its work.
        to_send = sum(order.context.x.size for order in orders if order.context)
        work = sum(count * turn.plan.width for count, turn in zip(allowances, turns, strict=True))
        outcomes = run.map(advance, orders, allowances, here=to_send > work)
        cycle.point.merge(run, outcomes)
        unfinished = [outcome.turn for outcome in outcomes if not outcome.turn.over]
        cycle.turns = cycle.turns[len(turns) :] + unfinished

    def work(self, run: Run, cycle: Cycle) -> float:
        """The estimated seconds so far, had every group taken its share of the evaluations."""
        kernels = self._problem.group_kernels
        elements = sum(k.variables.size * (k.cost + _SANSDE_ELEMENTS * k.width) for k in kernels)
        return seconds(elements=run.nfev * elements / self._problem.size)

    def notes(self, cycle: Cycle) -> tuple[SolverNote, ...]:
        if self._random_groups:
            return ()
        notes = []
        for width in sorted({kernel.width for kernel in self._problem.group_kernels}, reverse=True):
            groups = np.concatenate(
                [k.variables for k in self._problem.group_kernels if k.width == width]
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
        cycle.tolerance = cycle.tolerance**2 if cycle.number else FIRST_TOLERANCE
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
        """The turns that this round runs, and the evaluations that each would like.

        Random groups all interact, so they run one at a time, each seeing the last one's gain.
        """
        evaluations = min(run.budget // _ROUNDS, run.nfev // 4)
        pace = evaluations / sum(len(turn.active) * turn.plan.width for turn in waiting)
        wants, work = [], 0
        for turn in waiting:
            plan = turn.plan
            weight = plan.width + plan.cost // _OPERATIONS_PER_COORDINATE
            fair = min(int(pace * len(turn.active) * plan.width), _JOB_WORK // weight)
            generation = len(plan.variables) * plan.individuals
            wants.append(max(fair, generation * (_COUPLED_GENERATIONS if plan.coupled else 1)))
            work += wants[-1] * weight
            if work >= _ROUND_WORK or self._random_groups:
                break
        return waiting[: len(wants)], wants

    def _chaotic_point(self, run: Run) -> Floats:
        lower, upper = self._problem.lower[None], self._problem.upper[None]
        return chaotic_points(lower, upper, 1, run.rng())[0, 0]
