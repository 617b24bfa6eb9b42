"""A turn: what one cycle of Algorithm 2 does for a batch, some groups of one kernel in step.

Each group evolves a renewed population while that improves (lines 5 to 7), and Algorithm 1 then
polishes its best individual. One-variable groups skip the evolution and restart Algorithm 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.ccpa.chaos import chaotic_points
from ccpa_dsl.engine.ccpa.local_search import QuasiNewtonState
from ccpa_dsl.engine.ccpa.plan import Plan
from ccpa_dsl.engine.ccpa.sansde import Population
from ccpa_dsl.engine.ccpa.scoring import scores
from ccpa_dsl.runtime.kernel import Context, Kernel

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

WINDOW = 50
"""The generations over which a group's improvement is judged."""
_NARROWEST_RESTART = 1e-4
_SMALLEST_HALF = 1 << 12
"""Coordinates evaluated in a step. With fewer, the step's fixed cost outweighs a second worker."""


@dataclass
class Turn(Record):
    """A batch's way through one cycle."""

    plan: Plan
    active: Ints
    """The batch's groups that are still in the present stage, evolution or polish."""
    values: Floats
    """(G,): each group's value at the shared best point."""
    starts: Floats
    start_values: Floats
    """Where each group's polish is to start, and its value there."""
    population: Population | None = None
    recent: Floats | None = None
    """Each active group's improvement in this window."""
    search: QuasiNewtonState | None = None

    @classmethod
    def of(cls, plan: Plan) -> Turn:
        groups, width = plan.variables.shape
        values, start_values = np.full(groups, np.inf), np.full(groups, np.inf)
        return cls(plan, np.arange(groups), values, np.empty((groups, width)), start_values)

    @property
    def over(self) -> bool:
        return len(self.active) == 0

    @property
    def step_cost(self) -> int:
        """The fewest evaluations that the next step can do with."""
        return len(self.active) * (1 if self.search else self.plan.individuals)

    def shared_out(self) -> list[Turn]:
        """This turn as two that can run side by side, if each has work enough."""
        plan, half = self.plan, len(self.active) // 2
        step = half * min(plan.individuals, plan.width + 1) * plan.width
        if plan.coupled or step < _SMALLEST_HALF:
            return [self]
        cut = int(self.active[-half])
        return [self._part(0, cut), self._part(cut, len(plan.variables))]

    def _part(self, first: int, last: int) -> Turn:
        plan, rows = self.plan, np.arange(first, last)
        active = (first <= self.active) & (self.active < last)
        return Turn(
            replace(plan, first_row=plan.first_row + first, variables=plan.variables[rows]),
            self.active[active] - first,
            self.values[rows],
            self.starts[rows],
            self.start_values[rows],
            self.population and self.population.take(active),
            None if self.recent is None else self.recent[active],
            self.search and self.search.take(active),
        )


class Order(NamedTuple):
    """A job: go on with `turn`."""

    turn: Turn
    x: Floats
    """(G, k): the batch's part of the shared best point."""
    context: Context | None
    """The whole of that point, if the batch's values depend on it."""
    tolerance: float
    final: bool
    """The budget ends here, so a step is worth taking even if only part of it can be paid for."""


class TurnResult(NamedTuple):
    """The turn afterwards, each group's best point, and how much better that is."""

    turn: Turn
    x: Floats
    gains: Floats


def advance(problem: Problem, order: Order, meter: Meter, rng: np.random.Generator) -> TurnResult:
    """Advance `order.turn` until it is over or the meter cannot pay for a step."""
    turn = order.turn
    rescoring = 0 if order.context is None else len(order.x) + turn.step_cost
    if not meter.affords(1 if order.final else rescoring + turn.step_cost):
        return TurnResult(turn, order.x, np.zeros(len(order.x)))
    stepper = _Stepper(turn.plan.kernel(problem, order.context), order, meter, rng)
    stepper.run()
    return TurnResult(turn, stepper.x, np.fmax(stepper.values_before - turn.values, 0.0))


class _Stepper:
    """A turn while a job works on it, with the kernel of its active groups."""

    def __init__(
        self, kernel: Kernel, order: Order, meter: Meter, rng: np.random.Generator
    ) -> None:
        self.order, self.meter, self.rng = order, meter, rng
        self.turn, self.plan = order.turn, order.turn.plan
        self.whole = kernel
        self.kernel = kernel.take(self.turn.active)
        self.x = order.x.copy()
        self.values_before = self.turn.values.copy()

    def run(self) -> None:
        turn = self.turn
        if turn.population is None and turn.search is None:
            self._begin()
        elif self.order.context is not None:
            self._reevaluate()
        while not turn.over and self.meter.affords(1 if self.order.final else turn.step_cost):
            if turn.population is not None:
                self._evolve(turn.population)
            elif turn.search is not None:
                self._polish(turn.search)
        if turn.population is not None:
            self._offer(*turn.population.best())
        elif turn.search is not None:
            self._offer(turn.search.x, turn.search.values)

    def _begin(self) -> None:
        """Line 11: a new population, which keeps the best point."""
        turn = self.turn
        points = chaotic_points(*self._region(), self.plan.individuals, self.rng)
        points[:, 0] = self.x
        values = scores(self.meter, self.whole, points)
        turn.values, self.values_before = values[:, 0].copy(), values[:, 0].copy()
        if self.whole.width > 1:
            turn.population, turn.recent = Population.of(points, values), np.zeros(len(points))
        else:
            turn.starts, turn.start_values = Population.of(points[:, 1:], values[:, 1:]).best()
            self._offer(turn.starts, turn.start_values)
            self._start_polish()

    def _region(self) -> tuple[Floats, Floats]:
        """Where new points are drawn: the box, or for some restarts a part around the best."""
        lower, upper = self.whole.lower, self.whole.upper
        if self.whole.width > 1 or self.plan.cycle == 0:
            return lower, upper
        exponents = np.maximum(self.rng.uniform(-0.5, 1.0, lower.shape), 0.0)
        radius = (upper - lower) * _NARROWEST_RESTART**exponents
        return np.maximum(lower, self.x - radius), np.minimum(upper, self.x + radius)

    def _reevaluate(self) -> None:
        """Evaluate all that the turn holds again, since the other groups have moved."""
        turn = self.turn
        turn.values = scores(self.meter, self.whole, self.x[:, None])[:, 0]
        self.values_before = turn.values.copy()
        if turn.population is not None:
            turn.population.values = scores(self.meter, self.kernel, turn.population.x)
        elif turn.search is not None:
            turn.search.reevaluate(self.kernel, self.meter)

    def _evolve(self, population: Population) -> None:
        turn = self.turn
        assert turn.recent is not None
        turn.recent += population.evolve(self.kernel, self.meter, self.rng).mean(axis=1)
        spent = population.age >= self.plan.generations
        if population.age % WINDOW and not spent:
            return
        x, values = population.best()
        self._offer(x, values)
        turn.starts[turn.active], turn.start_values[turn.active] = x, values
        going = (turn.recent > self.order.tolerance) & (not spent)
        self._keep(going)
        turn.population, turn.recent = population.take(going), np.zeros(len(turn.active))
        if turn.over:
            self._start_polish()

    def _start_polish(self) -> None:
        turn = self.turn
        turn.population = turn.recent = None
        if not self.plan.iterations:
            turn.active = turn.active[:0]
            return
        turn.active, self.kernel = np.arange(self.whole.count), self.whole
        turn.search = QuasiNewtonState.at(turn.starts, turn.start_values, self.plan.dense)
        if self.order.context is not None and self.whole.width > 1:
            turn.search.reevaluate(self.kernel, self.meter)

    def _polish(self, search: QuasiNewtonState) -> None:
        if not search.step(self.kernel, self.meter, self.order.tolerance):
            return
        going = ~search.finished & (search.iterations < self.plan.iterations)
        if not going.all():
            self._offer(search.x, search.values)
            self._keep(going)
            self.turn.search = search.take(going) if going.any() else None

    def _keep(self, going: Bools) -> None:
        """Drop the groups that have finished this stage."""
        self.turn.active = self.turn.active[going]
        if not self.turn.over:
            self.kernel = self.whole.take(self.turn.active)

    def _offer(self, x: Floats, values: Floats) -> None:
        """Line 8: record the active groups' points where they beat the best so far."""
        better = values < self.turn.values[self.turn.active]
        rows = self.turn.active[better]
        self.x[rows], self.turn.values[rows] = x[better], values[better]
