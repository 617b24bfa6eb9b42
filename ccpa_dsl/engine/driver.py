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

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.engine.checkpoint import Checkpoint
from ccpa_dsl.engine.conclusion import Ending, Findings, conclude, examine
from ccpa_dsl.engine.halting import Halt
from ccpa_dsl.engine.method import Method
from ccpa_dsl.engine.outcome import Outcome
from ccpa_dsl.engine.pool import open_pool
from ccpa_dsl.engine.reporter import Callback, Reporter
from ccpa_dsl.engine.run import Run, RunState
from ccpa_dsl.engine.settings import Settings
from ccpa_dsl.engine.supervisor import Abandoned, Supervisor
from ccpa_dsl.engine.threads import ONE_BLAS_THREAD

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

CCPA_EVALUATIONS_PER_VARIABLE = 3000


def drive(
    problem: Problem,
    settings: Settings,
    supervisor: Supervisor,
    callback: Callback | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Outcome:
    """Search under checked settings, which may also hold milestones or ask for random groups.

    Signals are the caller's to catch, with `supervisor.halt`. An exception carries an `outcome`.
    """
    if callback is not None and not callable(callback):
        raise ModelError(f"callback must be a function of one argument, not {callback!r}")
    if settings.method == "ccpa" and settings.max_evals is None:
        settings = replace(settings, max_evals=CCPA_EVALUATIONS_PER_VARIABLE * problem.size)
    store = None if checkpoint is None else Checkpoint(checkpoint, problem, settings)
    saved = store.load() if store else None
    run_state, state, verdict = saved or (_first_run_state(problem, settings), None, None)
    halt = supervisor.halt
    reporter = Reporter(problem, settings, run_state, supervisor, callback, store)

    def search() -> Ending:
        with open_pool(workers, scheduler, problem, joining=True) as pool:
            method = _method(problem, settings)  # first, so that the limit reaches SciPy's BLAS
            with ONE_BLAS_THREAD, np.errstate(all="ignore"):
                run = Run(problem, settings, run_state, pool, halt)
                run.choose_backend(0.0)
                if saved is None:
                    run.evaluate(run_state.x, unchecked=True)
                begun = method.start(run) if state is None else state
                ending = _rounds(run, method, begun, verdict, reporter, halt)
                return ending._replace(solvers=method.notes(begun))

    try:
        ending = supervisor.run(search, reporter.heartbeat)
    except Abandoned:
        ending = _halted(halt)
    except BaseException as error:
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else f"failed: {error!r}"
        with suppress(Exception):  # such as that there is no point yet; `error` matters more
            run = reporter.finish(halted=True)
            vars(error)["outcome"] = conclude(run, Ending(cause, False), Findings(), halt.signal)
        raise
    run, findings = reporter.finish(halt()), Findings()
    if run.value == math.inf and halt.signal:
        raise KeyboardInterrupt
    with suppress(Abandoned):
        findings = supervisor.run(partial(examine, run))
    return conclude(run, ending, findings, halt.signal)


def _method(problem: Problem, settings: Settings) -> Method:
    if settings.method == "ccpa":
        from ccpa_dsl.engine.ccpa import Ccpa

        return Ccpa(problem, settings.random_groups)
    from ccpa_dsl.engine.scheduler import Auto

    return Auto(problem)


def _first_run_state(problem: Problem, settings: Settings) -> RunState:
    seed = secrets.randbelow(1 << 31) if settings.seed is None else settings.seed
    if settings.x0 is not None:
        return RunState(seed, settings.x0)
    share = np.random.default_rng(seed).random(problem.size)
    (low, high), start = problem.domain.region, problem.domain.start
    return RunState(seed, np.where(np.isnan(start), low * (1 - share) + high * share, start))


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
        run.choose_backend(method.work(run, state))
        before, limit = run.nfev, run.limit
        verdict = method.step(run, state)
        run_state.round += 1
        if run.nfev == before:
            run_state.passed = limit


def _halted(halt: Halt) -> Ending:
    return Ending(halt.reason, orderly=not (halt.signal or halt.requested))
