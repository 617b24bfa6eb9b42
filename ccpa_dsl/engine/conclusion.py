"""Turning a run that has ended into its `Outcome`, with the claims that its run state supports."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.integration import tighter_value
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.engine.minima import MetMinima
from ccpa_dsl.engine.outcome import Outcome, SolverNote, Status
from ccpa_dsl.engine.run import Run, RunState
from ccpa_dsl.engine.singularities import (
    diverges,
    edge_variable,
    interior_optimum,
    runaway_variable,
)


class Ending(NamedTuple):
    message: str
    orderly: bool = True
    """False if the search was stopped from outside, or failed."""
    solvers: tuple[SolverNote, ...] = ()
    minima: tuple[MetMinima, ...] = ()


class Findings(NamedTuple):
    """What evaluations around the best point show. By default, nothing."""

    diverges: bool = False
    interior: Floats | None = None
    edge: int | None = None
    """A variable just beyond whose value the objective is not finite."""
    runaway: int | None = None
    """A variable that has gone far out on a side with no bound, while the objective has none."""
    replaced: RunState | None = None
    """Set if the best point had to give way to one beside it."""


def examine(run: Run) -> Findings:
    if not run.feasible or run.value == math.inf:
        return Findings()
    if (replaced := _admissible(run)) is not None:
        run = run.with_state(replaced)
    return _surroundings(run)._replace(replaced=replaced)


def _admissible(run: Run) -> RunState | None:
    """The run state with a point that the model as written admits, unless the best point is one.

    The groups' kernels can hide a fault of the whole, and the published method looks for none.
    """
    if run.value == -math.inf:
        return None  # `evaluate` has checked it.
    x, value, violation = run.admissible(run.x, run.value, run.violation, known=False)
    if x is run.x and violation == run.violation:
        return None
    run_state, history = run.state, np.reshape(run.state.history, (-1, 2))
    kept = history[history[:, 1] >= value].ravel().tolist()
    run_state = replace(run_state, x=x, value=value, violation=violation, history=kept)
    if run_state.certificate and value > run.value:
        run_state.certificate = replace(run_state.certificate, closed=False)
    return run_state


def _surroundings(run: Run) -> Findings:
    problem, certificate = run.problem, run.state.certificate
    settled = certificate and (certificate.closed or certificate.unbounded)
    if run.value == math.inf or not run.feasible or settled:
        return Findings()
    bounded = certificate and certificate.bound > -math.inf
    local = run.settings.search == "local"
    if run.value == -math.inf or (not bounded and diverges(problem, run.x)):
        return Findings(True, None if local or run.halted() else interior_optimum(run))
    doubtful = not run.state.converged if local else certificate and not bounded
    runaway = runaway_variable(problem, run.x) if doubtful else None
    return Findings(edge=edge_variable(problem, run.x), runaway=runaway)


def conclude(run: Run, ending: Ending, findings: Findings, signal: int) -> Outcome:
    if findings.replaced:
        run = run.with_state(findings.replaced)
    problem, run_state, status = run.problem, run.state, _status(run, findings)
    if run.value == math.inf and status != "infeasible":
        raise ModelError(
            f"the objective was NaN or infinite at every point tried ({run.nfev:,} evaluations)",
            help="look for a log, sqrt, power or division that leaves its domain, then narrow "
            "the box or give a starting point where the objective is defined",
        )
    usable = status in ("optimal", "feasible")
    missed = run.settings.target is not None and not run.reached
    bound, certificate = _bound(run, status), run_state.certificate
    return plain_outcome(run, ending, signal)._replace(
        success=ending.orderly and usable and not missed and (run_state.converged or run.reached),
        message=ending.message + "; the target was not reached" * missed,
        status=status,
        bound=problem.sign * bound,
        gap=abs(run.value - bound) if math.isfinite(bound) else math.inf,
        proved=(certificate.proved, certificate.groups) if certificate else (0, 0),
        warnings=_warnings(run, findings),
        interior=findings.interior,
        minima=ending.minima if usable else (),
    )


def plain_outcome(run: Run, ending: Ending, signal: int) -> Outcome:
    """What claims nothing."""
    run_state, sign = run.state, run.problem.sign
    return Outcome(
        x=run.x,
        fun=sign * run.value,
        nfev=run.nfev,
        success=False,
        message=ending.message,
        seed=run_state.seed,
        method=run.settings.method,
        elapsed=run_state.elapsed,
        interrupted=signal,
        history=_history(run) * (1.0, sign),
        solvers=ending.solvers,
        status="unknown",
        bound=-sign * math.inf,
        gap=math.inf,
        maxcv=run.violation,
        proved=(0, 0),
        backend=run_state.backend,
        warnings=(),
        interior=None,
        duals=run_state.multipliers,
    )


def _status(run: Run, findings: Findings) -> Status:
    certificate = run.state.certificate
    if not run.feasible:
        return "infeasible" if certificate and certificate.infeasible else "unknown"
    if run.value == -math.inf or findings.diverges or (certificate and certificate.unbounded):
        return "unbounded"
    return "optimal" if certificate and certificate.closed else "feasible"


def _bound(run: Run, status: Status) -> float:
    """The lower bound of the objective to minimise."""
    certificate = run.state.certificate
    if not certificate or status == "unbounded":
        return -math.inf
    if status in ("infeasible", "unknown"):
        return math.inf if status == "infeasible" else certificate.bound
    # Rounding, and the tolerance on constraints, let a point lie just below the exact bound.
    return min(certificate.bound, run.value)


def _history(run: Run) -> Floats:
    history = run.state.history
    last = [] if history and history[-2] >= run.nfev else [run.nfev, run.value]
    return np.array(history + last, dtype=np.float64).reshape(-1, 2)


def _warnings(run: Run, findings: Findings) -> tuple[str, ...]:
    """Issues the doubts about the best point, and returns their texts."""
    problem, doubts = run.problem, []

    def shown(position: int) -> str:
        return f"{problem.name(position)} = {run.x[position]:.6g}"

    if findings.edge is not None:
        text = "the best point lies at the edge of the region in which the objective is finite: "
        cure = "if a term overflows there, a better point may lie beyond: write it in another way"
        doubts.append((f"{text}it is not finite just beyond {shown(findings.edge)}", cure))
    if findings.runaway is not None:
        text = f"the model may be unbounded: no bound is proved, and {shown(findings.runaway)}"
        cure = "look for a missing constraint, or give the variable a bound"
        doubts.append((f"{text} lies far out on a side on which it has no bound", cure))
    if run.settings.search == "global" and problem.has_graphs and run.feasible and not run.halted():
        value = tighter_value(problem.compiled.formulation.goal, run.x, run.value)
        if value is not None:
            text = f"integrated at a tighter tolerance, the value is {problem.sign * value:.8g}"
            doubts.append((text, "give `ode` a smaller `rtol=`, and solve again"))
    for text, cure in doubts:
        warnings.warn(ModelWarning(text, file=problem.source.name, help=cure), stacklevel=2)
    return tuple(text for text, _ in doubts)
