"""Runs a method's rounds until something ends the run."""

from __future__ import annotations

import math
import os
import secrets
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.engine.checkpoint import Checkpoint
from ccpa_dsl.engine.conclusion import Ending, Findings, conclude, examine
from ccpa_dsl.engine.descent import LocalSearch
from ccpa_dsl.engine.halting import Halt
from ccpa_dsl.engine.method import KeepsMinima, Method
from ccpa_dsl.engine.outcome import Outcome
from ccpa_dsl.engine.pool import open_pool
from ccpa_dsl.engine.pool.base import SerialPool
from ccpa_dsl.engine.reporter import Callback, Reporter
from ccpa_dsl.engine.run import Run, RunState
from ccpa_dsl.engine.settings import Settings
from ccpa_dsl.engine.supervisor import Abandoned, Supervisor
from ccpa_dsl.engine.threads import ONE_BLAS_THREAD
from ccpa_dsl.runtime.cases import Cases

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

CCPA_EVALUATIONS_PER_VARIABLE = 3000
_BRIEF_SECONDS = 0.03
"""For so long, nobody misses the handling of Ctrl-C."""
_BRIEF_SIZE, _BRIEF_EVALUATION = 400, 1e-3
"""Variables and constraints, and the seconds of an evaluation. No step of such a model is long."""


def drive(
    problem: Problem, settings: Settings, supervisor: Supervisor, *means: Any, **named: Any
) -> Outcome:
    """Search under checked settings, which may also hold milestones or ask for random groups.

    Signals are the caller's to catch, with `supervisor.halt`. An exception carries an `outcome`.
    """
    run, ending = search(problem, settings, supervisor, *means, **named)
    halt, findings = supervisor.halt, Findings()
    if run.value == math.inf and halt.signal:
        raise KeyboardInterrupt
    with suppress(Abandoned):
        findings = supervisor.run(partial(examine, run))
    return conclude(run, ending, findings, halt.signal)


def search(
    problem: Problem,
    settings: Settings,
    supervisor: Supervisor,
    callback: Callback | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> tuple[Run, Ending]:
    """The run as it ends, before anything is claimed of it."""
    if callback is not None and not callable(callback):
        raise ModelError(f"callback must be a function of one argument, not {callback!r}")
    if settings.method == "ccpa" and settings.max_evals is None:
        settings = replace(settings, max_evals=CCPA_EVALUATIONS_PER_VARIABLE * problem.size)
    store = None if checkpoint is None else Checkpoint(checkpoint, problem, settings)
    saved = store.load() if store else None
    run_state, state, verdict = saved or (_first_run_state(problem, settings), None, None)
    halt = supervisor.halt
    reporter = Reporter(problem, settings, run_state, supervisor, callback, store)

    def work() -> Ending:
        with open_pool(workers, scheduler, problem, joining=True) as pool:
            method = _method(problem, settings)  # first, so that the limit reaches SciPy's BLAS
            with ONE_BLAS_THREAD, np.errstate(all="ignore"):
                run = Run(problem, settings, run_state, pool, halt)
                run.choose_backend(method.kernels, 0.0)
                if saved is None:
                    run.evaluate(run_state.x, unchecked=True)
                begun = method.start(run) if state is None else state
                ending = _rounds(run, method, begun, verdict, reporter, halt)
                minima = method.minima(begun) if isinstance(method, KeepsMinima) else ()
                return ending._replace(solvers=method.notes(begun), minima=minima)

    try:
        ending = supervisor.run(work, reporter.heartbeat)
    except Abandoned:
        ending = _halted(halt)
    except BaseException as error:
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else f"failed: {error!r}"
        with suppress(Exception):  # such as that there is no point yet; `error` matters more
            run = reporter.finish(halted=True)
            vars(error)["outcome"] = conclude(run, Ending(cause, False), Findings(), halt.signal)
        raise
    return reporter.finish(halt()), ending


class _Pace:
    """Skips the brief search of a form at first, and for twice as long after each that fails.

    The first search compiles its routines, and a search that is not brief wastes the trial.
    """

    def __init__(self) -> None:
        self._skipped, self._to_skip = 0, 1

    def may_be_brief(self) -> bool:
        self._skipped += 1
        return self._skipped > self._to_skip

    def record(self, brief: bool) -> None:
        self._skipped, self._to_skip = 0, 0 if brief else max(1, 2 * self._to_skip)


def drive_briefly(problem: Problem, settings: Settings) -> Outcome | None:
    """A local search of a small model, on the caller's thread. None unless it converges at once.

    It sets up no thread, pool, limit or signal handler, which would take longer than the search.
    What it leaves is done again by `drive`, to the same result.
    """
    small = problem.size + len(problem.constraint_lower) <= _BRIEF_SIZE
    if not (settings.search == "local" and small and problem.descends_as_written):
        return None
    if settings.backend == "native" or problem.as_written.seconds(1) > _BRIEF_EVALUATION:
        return None
    pace = problem.as_written.invariant(_Pace, lambda _: _Pace())
    if not pace.may_be_brief():
        return None
    halt, method = Halt(min(settings.time_limit or math.inf, _BRIEF_SECONDS)), LocalSearch(problem)
    run = Run(problem, settings, _first_run_state(problem, settings), SerialPool(problem), halt)
    run.evaluate(run.x, unchecked=True)
    state = method.start(run)
    verdict = None if run.reached or run.left <= 0 else method.step(run, state)
    pace.record(brief=not halt())
    if halt() or verdict is None or not run.state.converged or not math.isfinite(run.value):
        return None
    run.state.elapsed = halt.elapsed
    return conclude(run, Ending(verdict, solvers=method.notes(state)), Findings(), 0)


def _method(problem: Problem, settings: Settings) -> Method:
    if settings.method == "ccpa":
        from ccpa_dsl.engine.ccpa import Ccpa

        return Ccpa(problem, settings.random_groups)
    if isinstance(problem, Cases):
        from ccpa_dsl.engine.cases import AutoForCases, LocalForCases

        return LocalForCases(problem) if settings.search == "local" else AutoForCases(problem)
    if settings.search == "local":
        return LocalSearch(problem)
    from ccpa_dsl.engine.scheduler import Auto

    return Auto(problem)


def _first_run_state(problem: Problem, settings: Settings) -> RunState:
    seed = secrets.randbelow(1 << 31) if settings.seed is None else settings.seed
    if settings.search == "local":
        x = local_start(problem) if settings.x0 is None else settings.x0
        return RunState(seed, x, converged=False)
    if settings.x0 is not None:
        return RunState(seed, settings.x0)
    share = np.random.default_rng(seed).random(problem.size)
    (low, high), start = problem.domain.region, problem.domain.start
    return RunState(seed, np.where(np.isnan(start), low * (1 - share) + high * share, start))


def local_start(problem: Problem) -> Floats:
    """Where the model gives none: near 0, or, with no constraints, in the middle of a range."""
    domain = problem.domain
    x = np.clip(0.0, domain.lower, domain.upper)
    if not problem.families:
        low, high = domain.region
        x = np.where(domain.bounded, low / 2 + high / 2, x)
    return np.where(np.isnan(domain.start), x, domain.start)


def _rounds(
    run: Run, method: Method, state: Any, verdict: str | None, reporter: Reporter, halt: Halt
) -> Ending:
    run_state = run.state
    while True:
        halted = halt()
        reporter.after_round(run_state, state, verdict, whole=not halted)
        if halt.signal:
            return _halted(halt)
        if run.value == -math.inf and run.feasible:
            return Ending("the objective is unbounded: it is infinite at this point", False)
        if run.reached:
            return Ending("reached the target")
        if halted or halt.requested:
            return _halted(halt)
        if verdict is not None:
            return Ending(verdict)
        if max(run.nfev, run_state.passed) >= run.budget:
            return Ending("used up the evaluation budget")
        if reporter.stop_requested:
            return Ending("stopped by the callback", False)
        run.choose_backend(method.kernels, method.work(run, state))
        before, limit = run.nfev, run.limit
        verdict = method.step(run, state)
        run_state.round += 1
        if run.nfev == before:
            run_state.passed = limit


def _halted(halt: Halt) -> Ending:
    return Ending(halt.reason, orderly=not (halt.signal or halt.requested))
