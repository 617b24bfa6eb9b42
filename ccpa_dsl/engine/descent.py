"""The rounds of `search="local"`: each group descends from its start, and nothing is proved.

A batch goes through the rows of `plan.DESCENTS` in order. One with integers first goes through its
searches, for as long as it has no feasible point.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.halting import check_halt
from ccpa_dsl.base.meter import Exhausted, Meter
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.outcome import SolverNote
from ccpa_dsl.engine.stopping import allowance_used
from ccpa_dsl.engine.threads import ONE_BLAS_THREAD
from ccpa_dsl.numerics.finite import FAR
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers import plan
from ccpa_dsl.solvers.solver import Solver
from ccpa_dsl.solvers.stochastic.sampling import evaluate_starts
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.solvers.traits import Traits

if TYPE_CHECKING:
    from ccpa_dsl.engine.run import Run
    from ccpa_dsl.runtime.problem import Problem

_QUOTA = 0.25
"""Seconds of work in one round, after which a checkpoint and the callback get their turn."""
_MOST_WORK = 40.0
"""Seconds after which a descent that creeps on is given up, unless the user has set a limit."""
_ELEMENTS_PER_BATCH = 1 << 18
"""Of a kernel's operations: a descent's working arrays then stay in the cache."""
_ESCAPED = FAR**0.5
"""A variable with no bound that has gone this far has met no minimum."""
_NUDGE = 1e-4
"""Of each variable's scale: the move from a start that is stationary, and so may be a saddle."""
_UNCOUNTED = 1 << 60
"""An allowance of evaluations that is never used up."""


@dataclass
class Descents(Record):
    """Groups `first` onwards of one of the problem's `descent_kernels`."""

    block: int
    first: int
    x: Floats
    f: Floats
    """(G,), with NaN until a group is first evaluated."""
    violation: Floats
    converged: Bools
    start: Floats
    multipliers: Floats | None
    tolerance: float
    """The feasibility tolerance."""
    may_nudge: bool
    stage: int = -1
    """The place of the solver at work: see `_solver_at`. Past the last, the batch is done."""
    rows: Ints | None = None
    used: Floats | None = None
    """The groups that it still works on, and the share of its allowance that it has used there."""
    memory: Any = None
    attempts: int = 0
    work: float = 0.0
    done: bool = False
    solver: tuple[str, str] = ("none", "the start was not left")
    """The name and the reason of the last that worked."""

    @property
    def feasible(self) -> Bools:
        return (self.violation <= self.tolerance) & (self.f < np.inf)

    def own(self, kernels: Sequence[Kernel]) -> Kernel:
        kernel = kernels[self.block]
        whole = len(self.x) == kernel.count
        return kernel if whole else kernel.take(slice(self.first, self.first + len(self.x)))


class LocalSearch:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @property
    def kernels(self) -> Sequence[Kernel]:
        return self._problem.descent_kernels

    def start(self, run: Run) -> list[Descents]:
        settings, batches = run.settings, []
        start = run.x if settings.x0 is None else settings.x0
        for block, kernel in enumerate(self.kernels):
            size = max(1, _ELEMENTS_PER_BATCH * 8 // kernel.cost) if kernel.count > 1 else 1
            for first in range(0, kernel.count, size):
                rows = slice(first, first + size)
                x = start[kernel.variables[rows]]
                if kernel.domain.integer.any() or not self._problem.descends_as_written:
                    x = x.clip(kernel.lower[rows], kernel.upper[rows])
                    x = np.where(kernel.domain.integer[rows], x.round() + 0.0, x)
                y = None if settings.multipliers is None else settings.multipliers[rows].copy()
                unknown = np.full(len(x), np.nan), np.zeros(len(x)), np.zeros(len(x), bool)
                options = settings.feasibility_tol, not settings.warm
                batches.append(Descents(block, first, x, *unknown, x.copy(), y, *options))
        if self._is_whole(batches) and np.array_equal(start, run.x) and run.value < np.inf:
            batches[0].f[0], batches[0].violation[0] = run.value, run.violation
        return batches

    def _is_whole(self, batches: list[Descents]) -> bool:
        """The only group is the model as written, so the run's values are its own."""
        return self._problem.has_graphs and self._problem.descends_as_written and len(batches) == 1

    def step(self, run: Run, state: list[Descents]) -> str | None:
        places = [place for place, batch in enumerate(state) if not batch.done]
        sizes = [state[place].x.size for place in places]
        wants = run.share([run.left * size // sum(sizes) + 1 for size in sizes])
        before = run.nfev
        for place, batch in zip(
            places, run.map(advance, [state[p] for p in places], wants), strict=True
        ):
            state[place] = batch
        if self._is_whole(state) and np.isfinite(state[0].f[0]):
            run.offer(state[0].x[0].copy(), float(state[0].f[0]), float(state[0].violation[0]))
        else:
            x = run.x.copy()
            for batch in state:
                x[batch.own(self.kernels).variables] = batch.x
            run.evaluate(x)
        self.conclude(run, state)
        if run.state.converged:
            return "converged to a local optimum"
        limited = run.settings.max_evals is not None or run.settings.time_limit is not None
        if run.nfev <= before + 1 and run.settings.max_evals is not None:
            run.state.passed = run.limit
        if all(batch.done or (batch.work > _MOST_WORK and not limited) for batch in state):
            return "did not converge" if run.feasible else "did not reach a feasible point"
        return None

    def conclude(self, run: Run, state: list[Descents]) -> None:
        converged = all(batch.done and batch.converged.all() for batch in state)
        run.state.converged = converged and run.feasible
        if run.state.converged and self._problem.descends_as_written:
            run.state.multipliers = state[0].multipliers

    def work(self, run: Run, state: list[Descents]) -> float:
        return sum(batch.work for batch in state)

    def notes(self, state: list[Descents]) -> tuple[SolverNote, ...]:
        kinds: dict[tuple[int, str, str], list[Ints]] = {}
        for batch in state:
            variables = batch.own(self.kernels).variables
            kinds.setdefault((variables.shape[1], *batch.solver), []).append(variables)
        return tuple(
            SolverNote(sum(map(len, pieces)), *kind, np.concatenate(pieces))
            for kind, pieces in kinds.items()
        )


def advance(problem: Problem, batch: Descents, meter: Meter, rng: np.random.Generator) -> Descents:
    """The job: let the batch's solvers work in turn, until it is done or the round is over."""
    traits = Traits(batch.own(problem.reference.descent_kernels))
    return _advance(batch.own(problem.descent_kernels), traits, batch, meter, rng, of_run=True)


@np.errstate(all="ignore")
def descend_each(kernel: Kernel, starts: Floats, tolerance: float) -> Descents:
    """Outside any run: let each group of a kernel descend from its start (G, k)."""
    count, traits, rng = len(starts), Traits(kernel), np.random.default_rng(0)
    unknown = np.full(count, np.nan), np.zeros(count), np.zeros(count, bool)
    batch = Descents(0, 0, starts.copy(), *unknown, starts.copy(), None, tolerance, False)
    with ONE_BLAS_THREAD:
        while not batch.done and batch.work < _MOST_WORK:
            check_halt()
            _advance(kernel, traits, batch, Meter(_UNCOUNTED), rng, of_run=False)
    return batch


def _advance(
    kernel: Kernel,
    traits: Traits,
    batch: Descents,
    meter: Meter,
    rng: np.random.Generator,
    *,
    of_run: bool,
) -> Descents:
    effort = Effort(meter, _QUOTA)

    def subproblem_of(rows: Ints) -> Subproblem:
        own = kernel if len(rows) == kernel.count else kernel.take(rows)
        subproblem = Subproblem(own, batch.x[rows], batch.f[rows], effort, rng, local=True)
        subproblem.violation, subproblem.start = batch.violation[rows], batch.start[rows]
        subproblem.feasibility_tol, subproblem.of_model = batch.tolerance, of_run
        subproblem.multipliers = None if batch.multipliers is None else batch.multipliers[rows]
        subproblem.bound[:] = -np.inf
        subproblem.expose(subproblem.x)
        return subproblem

    with suppress(Exhausted):
        while not (batch.done or effort.quota_spent):
            if batch.rows is None:
                _next_stage(batch, traits, rng)
            else:
                _attempt(batch, traits, subproblem_of)
    batch.work += effort.work
    return batch


def _solver_at(stage: int, traits: Traits) -> tuple[Solver | None, bool]:
    """None if its row does not apply; and whether it is a search for a feasible point."""
    searches = len(plan.SEARCHES)
    solver, applies = plan.SEARCHES[stage] if stage < searches else plan.DESCENTS[stage - searches]
    return solver if applies(traits) else None, stage < searches


def _next_stage(batch: Descents, traits: Traits, rng: np.random.Generator) -> None:
    """Move on to the next solver that has groups to work on."""
    first = 0 if traits.integers else len(plan.SEARCHES)
    if not batch.converged.all():
        for stage in range(max(batch.stage + 1, first), len(plan.SEARCHES) + len(plan.DESCENTS)):
            wanted = ~batch.feasible if stage < len(plan.SEARCHES) else ~batch.converged
            if wanted.any() and _solver_at(stage, traits)[0]:
                batch.stage, batch.rows, batch.memory = stage, wanted.nonzero()[0], None
                batch.used, batch.attempts = np.zeros(len(batch.rows)), 0
                return
    batch.done, may_nudge, batch.may_nudge = True, batch.may_nudge and traits.unconstrained, False
    if may_nudge and (stationary := (batch.x == batch.start).all(axis=1) & batch.converged).any():
        kernel = traits.kernel
        moved = batch.x + _NUDGE * kernel.domain.scale * rng.uniform(-1, 1, batch.x.shape)
        batch.start = np.where(
            stationary[:, None], moved.clip(kernel.lower, kernel.upper), batch.start
        )
        batch.stage, batch.converged, batch.done = -1, batch.converged & ~stationary, False
        batch.x[stationary], batch.f[stationary] = batch.start[stationary], np.nan


def _attempt(batch: Descents, traits: Traits, subproblem_of: Callable[[Ints], Subproblem]) -> None:
    rows, (solver, searching) = batch.rows, _solver_at(batch.stage, traits)
    assert rows is not None and batch.used is not None and solver is not None
    subproblem = subproblem_of(rows)
    subproblem.memory, subproblem.attempts = batch.memory, batch.attempts
    batch.solver = solver.name, solver.reason
    try:
        evaluate_starts(subproblem)
        report = solver.attempt(subproblem)
    finally:
        batch.x[rows], batch.f[rows] = subproblem.x, subproblem.f
        batch.violation[rows], batch.start[rows] = subproblem.violation, subproblem.start
    if subproblem.multipliers is not None:
        if batch.multipliers is None:
            batch.multipliers = np.full((len(batch.x), subproblem.multipliers.shape[1]), np.nan)
        batch.multipliers[rows] = subproblem.multipliers
    if searching:
        batch.used += allowance_used(solver, report, subproblem, np.zeros(len(rows), bool))
        going = (batch.used < 1) & ~subproblem.feasible
    else:
        escaped = ((np.abs(subproblem.x) > _ESCAPED) & ~subproblem.kernel.domain.bounded).any(
            axis=1
        )
        batch.converged[rows] = subproblem.feasible & ~escaped & report.converged
        going = ~(batch.converged[rows] | escaped | report.finished)
    batch.rows, batch.used = rows[going] if going.any() else None, batch.used[going]
    memory = subproblem.memory if going.any() else None
    batch.memory, batch.attempts = memory and memory.take(going), batch.attempts + 1
