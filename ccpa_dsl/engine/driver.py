"""`solve`: runs a method's rounds until something ends the run."""

from __future__ import annotations

import math
import os
import secrets
import signal
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.engine.checkpoint import Checkpoint
from ccpa_dsl.engine.halting import Halt
from ccpa_dsl.engine.method import Method
from ccpa_dsl.engine.outcome import Ending, Findings, examine, make_result
from ccpa_dsl.engine.pool import open_pool
from ccpa_dsl.engine.reporter import Callback, Reporter
from ccpa_dsl.engine.result import Result
from ccpa_dsl.engine.run import Ledger, Run
from ccpa_dsl.engine.settings import FEASIBILITY_TOL, Settings, check_settings
from ccpa_dsl.engine.supervisor import Abandoned, Supervisor
from ccpa_dsl.engine.threads import ONE_BLAS_THREAD
from ccpa_dsl.errors import ModelError

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

CCPA_EVALUATIONS_PER_VARIABLE = 3000


def solve(
    problem: Problem,
    method: str = "auto",
    seed: int | None = None,
    max_evals: float | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    x0: ArrayLike | None = None,
    workers: int = 1,
    callback: Callback | None = None,
    *,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    gap: float | None = None,
    feasibility_tol: float = FEASIBILITY_TOL,
    errors: str | None = None,
    backend: str = "auto",
) -> Result:
    """Search for the feasible point with the best value of `problem`'s objective.

    Args:
        problem: what `compile_file` or `compile_source` returned.
        method: "auto" picks each group's solver from the formula; "ccpa" is the published method.
        seed: fixes the result, unless the run is cut short. Drawn at random if None.
        max_evals: the most evaluations to use. "ccpa" takes 3000 a variable if None.
        time_limit: the most seconds that this call may take.
        target: stop at a value this good or better.
        x0: a point in the box to start from, flat or by name. The result is never worse.
        workers: the number of local processes that share the groups.
        callback: called with a `Progress` at least every second or so. True stops the run.
        scheduler: the address of a Dask scheduler, whose workers then share the groups.
        checkpoint: a file to save the run in at intervals, and to resume from if it exists.
        gap: go on until the result is proved to within this share of its value, or a limit.
        feasibility_tol: the most by which a feasible point may violate a constraint.
        errors: how standard errors are taken: "squares", "likelihood" or "none".
        backend: "numpy", "native", or "auto", which compiles native code once that will pay.

    Ctrl-C ends the run with the best point so far, and sets `Result.interrupted`. So do SIGTERM
    and SIGHUP, but once the checkpoint is saved they go on to their usual handlers.

    Raises:
        ModelError: an argument is unusable, or the objective was NaN at every point tried.
    """
    settings = check_settings(
        problem,
        method,
        seed,
        max_evals,
        time_limit,
        target,
        x0,
        gap=gap,
        feasibility_tol=feasibility_tol,
        errors=errors,
        backend=backend,
    )
    supervisor = Supervisor(settings.time_limit)
    halt = supervisor.halt
    try:
        with halt.on_signals():
            result = drive(problem, settings, supervisor, callback, workers, scheduler, checkpoint)
    finally:
        if halt.signal not in (0, signal.SIGINT):
            signal.raise_signal(halt.signal)
    return replace(result, interrupted=halt.signal) if halt.signal else result


def drive(
    problem: Problem,
    settings: Settings,
    supervisor: Supervisor,
    callback: Callback | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """`solve` on checked settings, which may also hold milestones or ask for random groups.

    Signals are the caller's to catch, with `supervisor.halt`.
    """
    if callback is not None and not callable(callback):
        raise ModelError(f"callback must be a function of one argument, not {callback!r}")
    if settings.method == "ccpa" and settings.max_evals is None:
        settings = replace(settings, max_evals=CCPA_EVALUATIONS_PER_VARIABLE * problem.size)
    store = None if checkpoint is None else Checkpoint(checkpoint, problem, settings)
    saved = store.load() if store else None
    ledger, state, verdict = saved or (_new_ledger(problem, settings), None, None)
    halt = supervisor.halt
    reporter = Reporter(problem, settings, ledger, supervisor, callback, store)

    def search() -> Ending:
        with open_pool(workers, scheduler, problem, joining=True) as pool:
            method = _method(problem, settings)  # first, so that the limit reaches SciPy's BLAS
            with ONE_BLAS_THREAD, np.errstate(all="ignore"):
                run = Run(problem, settings, ledger, pool, halt)
                run.choose_backend(0.0)
                if saved is None:
                    run.evaluate(ledger.x, unchecked=True)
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
            vars(error)["result"] = make_result(run, Ending(cause, False), Findings(), halt.signal)
        raise
    run, findings = reporter.finish(halt()), Findings()
    if run.value == math.inf and halt.signal:
        raise KeyboardInterrupt
    with suppress(Abandoned):
        findings = supervisor.run(partial(examine, run))
    return make_result(run, ending, findings, halt.signal)


def _method(problem: Problem, settings: Settings) -> Method:
    if settings.method == "ccpa":
        from ccpa_dsl.engine.ccpa import Ccpa

        return Ccpa(problem, settings.random_groups)
    from ccpa_dsl.engine.scheduler import Auto

    return Auto(problem)


def _new_ledger(problem: Problem, settings: Settings) -> Ledger:
    seed = secrets.randbelow(1 << 31) if settings.seed is None else settings.seed
    if settings.x0 is not None:
        return Ledger(seed, settings.x0)
    share = np.random.default_rng(seed).random(problem.size)
    (low, high), start = problem.domain.region, problem.domain.start
    return Ledger(seed, np.where(np.isnan(start), low * (1 - share) + high * share, start))


def _rounds(
    run: Run, method: Method, state: Any, verdict: str | None, reporter: Reporter, halt: Halt
) -> Ending:
    ledger = run.ledger
    while True:
        halted = halt()
        reporter.after_round(ledger, state, verdict, whole=not halted)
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
        if max(run.nfev, ledger.passed) >= run.budget:
            return Ending("used up the evaluation budget")
        if reporter.stop_requested:
            return Ending("stopped by the callback", False)
        run.choose_backend(method.work(run, state))
        before, limit = run.nfev, run.limit
        verdict = method.step(run, state)
        ledger.round += 1
        if run.nfev == before:
            ledger.passed = limit


def _halted(halt: Halt) -> Ending:
    return Ending(halt.reason, orderly=not (halt.signal or halt.requested))
