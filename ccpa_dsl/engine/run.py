"""One run's state: its budget, its best point, its random streams and its workers."""

from __future__ import annotations

import copy
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ccpa_dsl.base.arrays import Floats, keep_heap
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.halting import Interrupted, halting_when
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.backend import choose, problem_for
from ccpa_dsl.engine.pool import Halted, Pool
from ccpa_dsl.engine.settings import Settings
from ccpa_dsl.solvers.admission import admitted, is_doubtful
from ccpa_dsl.solvers.incumbent import rank
from ccpa_dsl.solvers.subproblem import Subproblem

if TYPE_CHECKING:
    from ccpa_dsl.runtime.kernel import Kernel
    from ccpa_dsl.runtime.problem import Problem

S = TypeVar("S")
R = TypeVar("R")
Job = Callable[["Problem", S, Meter, np.random.Generator], R]

UNLIMITED = 1 << 62
_HISTORY_SPACING = 1.005
"""Rows of the history lie this factor of evaluations apart, which bounds their number."""


@dataclass
class RunState(Record, kind="run.Ledger"):
    """The part of a run that a checkpoint keeps, beside the method's state."""

    seed: int
    x: Floats
    value: float = math.inf
    """The objective at `x`, to be minimised."""
    nfev: int = 0
    round: int = 0
    streams: int = 0
    """Random streams handed out so far."""
    passed: int = 0
    """The last evaluation limit that the method has come as near to as it can."""
    elapsed: float = 0.0
    history: list[float] = field(default_factory=list)
    """nfev and value in turn, of feasible points."""
    violation: float = 0.0
    """The most by which `x` violates a constraint."""
    certificate: Any = None
    """What is proved about `x`, if the method proves anything."""
    backend: str = "numpy"
    converged: bool = True
    """False while a local search has not."""
    multipliers: Floats | None = None
    """(1, c): those that a local search has converged with, as in `LocalSolution`."""
    cases: dict[str, Any] | None = None
    """Of a run on many cases: arrays with a row for each. See `engine.cases`."""

    def copy(self) -> RunState:
        """`x` and the certificate are shared, since they are replaced and never changed."""
        return replace(self, history=self.history.copy())


class Run:
    """What a method works with. Values are to be minimised here, also under `maximize`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        run_state: RunState,
        pool: Pool,
        halted: Halted,
        *,
        reference: bool = False,
    ) -> None:
        """With `reference` it evaluates on NumPy, which builds nothing and suits any thread."""
        self._problem, self._reference = problem, reference
        self.settings = settings
        self.state = run_state
        self.halted = halted
        """Whether the time is up or a signal has come."""
        self.budget = min(settings.max_evals or UNLIMITED, UNLIMITED)
        self._pool = pool

    @property
    def problem(self) -> Problem:
        """The problem, on the back end that the run is on."""
        return problem_for(self._problem, "numpy" if self._reference else self.state.backend)

    def with_state(self, run_state: RunState) -> Run:
        twin = copy.copy(self)
        twin.state = run_state
        return twin

    def choose_backend(self, kernels: Sequence[Kernel], work_seconds: float) -> None:
        """Between rounds: move to native code if that is asked for, or will pay."""
        run_state, wanted = self.state, self.settings.backend
        with suppress(Interrupted):
            run_state.backend = choose(
                wanted, self._problem, kernels, work_seconds, run_state.backend
            )

    @property
    def x(self) -> Floats:
        """The best point so far; do not write to it."""
        return self.state.x

    @property
    def value(self) -> float:
        """The value at `x`, or +inf while every point has been NaN."""
        return self.state.value

    @property
    def nfev(self) -> int:
        return self.state.nfev

    @property
    def limit(self) -> int:
        """The next milestone, or else the budget."""
        milestones = self.settings.milestones
        ahead = milestones[bisect_left(milestones, max(self.nfev, self.state.passed) + 1) :]
        return min((self.budget, *ahead[:1]))

    @property
    def left(self) -> int:
        """The evaluations that may be spent before `limit`."""
        return self.limit - self.nfev

    @property
    def reached(self) -> bool:
        """Whether the best point meets the target."""
        target = self.settings.target
        return target is not None and self.feasible and self.value <= self.problem.sign * target

    @property
    def violation(self) -> float:
        return self.state.violation

    @property
    def feasible(self) -> bool:
        return self.violation <= self.settings.feasibility_tol

    def evaluate(self, x: Floats, *, unchecked: bool = False) -> float:
        """The true value at `x`, moved into its domain; it becomes the best point if no worse.

        Costs one evaluation, and works after a halt too. NaN comes back as +inf, and so does
        any point once the budget is spent. Set `unchecked` for a point that no solver has chosen.
        """
        run_state, problem = self.state, self.problem
        if run_state.nfev >= self.budget or np.isnan(x).any():
            return math.inf
        if self.settings.search == "local" and problem.descends_as_written:
            x = np.minimum(np.maximum(x, problem.lower), problem.upper)
        else:
            x = problem.complete(x)
        value, violation = problem.sign * float(problem.objective(x)), problem.violation(x)
        run_state.nfev += 1
        if not value < math.inf:
            return math.inf
        if unchecked or value == -math.inf:
            x, value, violation = self.admissible(x, value, violation)
        if value < math.inf:
            self.offer(x, value, violation)
        return value

    @np.errstate(all="ignore")
    def admissible(
        self, x: Floats, value: float, violation: float, known: bool = True
    ) -> tuple[Floats, float, float]:
        """The same point if `solvers.admission` admits it, and else one beside it, or +inf.

        If the best point is `known` to be admissible, `x` is approached from there.
        """
        problem, run_state = self.problem, self.state
        if not (problem.has_graphs and is_doubtful(problem.as_written, np.array(value))):
            return x, value, violation
        effort, best = Effort(Meter(UNLIMITED), math.inf), run_state.value if known else math.inf
        trial = Subproblem(
            problem.as_written,
            run_state.x[None].copy(),
            np.array([best]),
            effort,
            _generator((0, 0)),
        )
        trial.violation[0], trial.feasibility_tol = (
            run_state.violation,
            self.settings.feasibility_tol,
        )
        if admitted(trial.evaluator(), x[None], np.array([value]))[0]:
            return x, value, violation
        if trial.f[0] == np.inf and problem.families and math.isfinite(value):
            return x, value, math.inf  # It may be a constraint that has no value.
        x = trial.x[0]
        value = problem.sign * problem.objective(x) if trial.f[0] < np.inf else math.inf
        return x, value, problem.violation(x)

    def offer(self, x: Floats, value: float, violation: float, *, ties: bool = True) -> None:
        """Make an evaluated point the best if it is better or, with `ties`, as good."""
        run_state, tolerance = self.state, self.settings.feasibility_tol
        new = rank(value, violation, tolerance)
        old = rank(run_state.value, run_state.violation, tolerance)
        if new < old and violation <= tolerance:
            self._record(value)
        if new < old or (ties and new == old):
            run_state.x, run_state.value, run_state.violation = x, value, violation

    def share(self, wants: Sequence[int], reserve: int = 1) -> list[int]:
        """Allowances for jobs: their `wants`, cut in proportion so that `reserve` stays left."""
        available, total = max(0, self.left - reserve), sum(map(int, wants))
        if total <= available:
            return [int(want) for want in wants]
        shares = [int(want) * available // total for want in wants]
        spare = available - sum(shares)
        for index in [index for index, want in enumerate(wants) if want][:spare]:
            shares[index] += 1
        return shares

    def rng(self) -> np.random.Generator:
        """A fresh random stream, fixed by the seed and by how many were taken before."""
        return _generator(self._stream())

    def map(
        self, job: Job[S, R], states: Sequence[S], allowances: Sequence[int], *, here: bool = False
    ) -> list[R]:
        """`job(problem, state, meter, rng)` for each state, here or on workers, in order.

        `job` is a module-level function. It may change its state, but only what it returns comes
        back. Given a meter that is already done, it returns at once. Jobs start in order, so put
        the longest first. Set `here` if sending the states would take longer than the work.
        """
        if sum(allowances) > self.budget - self.nfev:
            raise ValueError("the allowances exceed the budget")
        tasks = [
            (job, state, allowance, self._stream(), self.state.backend)
            for state, allowance in zip(states, allowances, strict=True)
        ]
        here = here or len(tasks) == 1
        done = {} if here else dict(self._pool.run(_perform, tasks, self.halted))
        results = []
        for index, task in enumerate(tasks):
            result, used = done.get(index) or _perform(self._problem, task, self.halted)
            self.state.nfev += used
            results.append(result)
        return results

    def _stream(self) -> tuple[int, int]:
        self.state.streams += 1
        return self.state.seed, self.state.streams

    def _record(self, value: float) -> None:
        """Add a row to the history, in place of the last if that is near and no milestone's."""
        history, milestones = self.state.history, self.settings.milestones
        if (
            len(history) >= 4
            and history[-2] < history[-4] * _HISTORY_SPACING
            and bisect_left(milestones, history[-2]) == bisect_left(milestones, self.nfev)
        ):
            del history[-2:]
        history += [self.nfev, value]


def _generator(stream: tuple[int, int]) -> np.random.Generator:
    seed, number = stream
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(number,))))


def _perform(
    problem: Problem, task: tuple[Job[Any, R], Any, int, tuple[int, int], str], halted: Halted
) -> tuple[R, int]:
    job, state, allowance, stream, backend = task
    meter = Meter(allowance, halted)
    keep_heap()
    with np.errstate(all="ignore"), halting_when(halted):
        return job(problem_for(problem, backend), state, meter, _generator(stream)), meter.used
