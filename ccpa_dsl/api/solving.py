"""`solve`, and the steps of it that the commands share."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.api.result import Result
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.engine.driver import drive, drive_briefly
from ccpa_dsl.engine.halting import Halt
from ccpa_dsl.engine.reporter import Callback
from ccpa_dsl.engine.settings import FEASIBILITY_TOL, Settings, check_settings
from ccpa_dsl.engine.supervisor import Supervisor
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.runtime.points import fixed_by_name, point_by_name
from ccpa_dsl.runtime.problem import Problem


def solve(
    problem: Problem,
    method: str = "auto",
    seed: int | None = None,
    max_evals: float | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    x0: ArrayLike | Result | None = None,
    workers: int = 1,
    callback: Callback | None = None,
    *,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    gap: float | None = None,
    feasibility_tol: float = FEASIBILITY_TOL,
    errors: str | None = None,
    backend: str = "auto",
    fix: Mapping[str, ArrayLike] | None = None,
    search: str = "global",
) -> Result:
    """Search for the feasible point with the best value of `problem`'s objective.

    Args:
        problem: what `compile_file` or `compile_source` returned.
        method: "auto" picks each group's solver from the formula; "ccpa" is the published method.
        seed: fixes the result, unless the run is cut short. Drawn at random if None.
        max_evals: the most evaluations to use. "ccpa" takes 3000 a variable if None.
        time_limit: the most seconds that this call may take.
        target: stop at a value this good or better.
        x0: a point in the box to start from, flat or by name, or an earlier `Result`. The result
            is never worse.
        workers: the number of local processes that share the groups.
        callback: called with a `Progress` at least every second or so. True stops the run.
        scheduler: the address of a Dask scheduler, whose workers then share the groups.
        checkpoint: a file to save the run in at intervals, and to resume from if it exists.
        gap: go on until the result is proved to within this share of its value, or a limit.
        feasibility_tol: the most by which a feasible point may violate a constraint.
        errors: how standard errors are taken: "squares", "chi2", "likelihood" or "none".
        backend: "numpy", "native", or "auto", which compiles native code once that will pay.
        fix: values at which to hold variables, or single elements, by name. They stay in `x`.
        search: "local" descends from the start to the nearest optimum, and proves nothing.

    Ctrl-C ends the run with the best point so far, and sets `Result.interrupted`. So do SIGTERM
    and SIGHUP, but once the checkpoint is saved they go on to their usual handlers.

    Raises:
        ModelError: an argument is unusable, or the objective was NaN at every point tried.
    """
    problem = fixed(problem, fix)
    settings = checked_settings(
        problem,
        method=method,
        seed=seed,
        max_evals=max_evals,
        time_limit=time_limit,
        target=target,
        x0=x0,
        gap=gap,
        feasibility_tol=feasibility_tol,
        errors=errors,
        backend=backend,
        search=search,
    )
    alone = callback is None and checkpoint is None and scheduler is None and workers == 1
    if alone and (outcome := drive_briefly(problem, settings)):
        return Result.of(outcome, problem, settings)
    supervisor = Supervisor(settings.time_limit)
    with handling_signals(halt := supervisor.halt):
        result = run(problem, settings, supervisor, callback, workers, scheduler, checkpoint)
    return replace(result, interrupted=halt.signal) if halt.signal else result


@contextmanager
def handling_signals(halt: Halt) -> Iterator[None]:
    """A signal ends the search. Afterwards any but Ctrl-C goes on to its usual handler."""
    try:
        with halt.on_signals():
            yield
    finally:
        if halt.signal not in (0, signal.SIGINT):
            signal.raise_signal(halt.signal)


def fixed(problem: Problem, fix: Any) -> Problem:
    """The problem with those variables held."""
    if fix is None or not isinstance(problem, Problem):
        return problem
    positions, values = fixed_by_name(fix, problem)
    return problem.with_fixed(positions, values) if len(positions) else problem


def checked_settings(problem: Problem, x0: Any = None, **options: Any) -> Settings:
    earlier = x0 if isinstance(x0, Result) and isinstance(problem, Problem) else None
    settings = check_settings(problem, x0=None if earlier else x0, **options)
    if earlier:
        settings = _warm(settings, problem, earlier)
    if settings.search == "global" or not problem.descends_as_written:
        _ = problem.independent_blocks  # Compiling is no part of the time limit.
    if settings.errors not in (None, "none"):
        from ccpa_dsl.statistics.errors import check_errors

        check_errors(problem, settings.errors)
    return settings


def _warm(settings: Settings, problem: Problem, earlier: Result) -> Settings:
    """Start from a result, whose bounds may have been others."""
    x, solution = earlier.x, earlier.solution
    if solution is None or solution.problem.variables != problem.variables:
        x, solution = point_by_name(earlier.variables.items(), problem), None
    x, y = np.minimum(np.maximum(x, problem.lower), problem.upper), None
    if not np.isfinite(x).all():
        raise ModelError("the result to start from has no finite point", help="leave `x0` out")
    local = settings.search == "local" and problem.descends_as_written
    if local and problem.families and solution and solution.problem.families == problem.families:
        y = solution.duals
        if y is None and solution.usable:
            y = finite(solution.problem.sign * solution.multipliers[None])
    return replace(settings, x0=x, warm=True, multipliers=y)


def run(problem: Problem, settings: Settings, *arguments: Any, **means: Any) -> Result:
    """`drive`. An exception that ends the search carries the `result` until then."""
    try:
        return Result.of(drive(problem, settings, *arguments, **means), problem, settings)
    except BaseException as error:
        if outcome := vars(error).pop("outcome", None):
            vars(error)["result"] = Result.of(outcome, problem, settings)
        raise
