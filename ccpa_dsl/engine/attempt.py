"""The job that lets one solver work on a batch, and records what came of it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Exhausted, Meter
from ccpa_dsl.engine import minima
from ccpa_dsl.engine.batch import Assignment, AttemptBudget, Batch, SolverStatistics, final_descent
from ccpa_dsl.engine.stopping import allowance_used, hits_needed
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.bounding.rounding import precision
from ccpa_dsl.solvers.divergence import falls_along_ray
from ccpa_dsl.solvers.plan import plan_of
from ccpa_dsl.solvers.solver import FINISHED, Report, Role, Solver
from ccpa_dsl.solvers.stochastic.multistart import RecordingSubproblem
from ccpa_dsl.solvers.stochastic.sampling import (
    evaluate_starts,
    spend_on_samples,
    try_obvious_points,
)
from ccpa_dsl.solvers.subproblem import Subproblem

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_SIGNIFICANT = 1e-10
"""A gain below this share of the objective is kept, but does not count as progress."""
_MAJOR = 1e-6
"""A gain below this share is within the default gap, so it calls no local solver back."""
_LESS_INFEASIBLE = 0.99
"""A violation must fall below this share of what it was to count as a gain."""
_NOISE_MARGIN = 4.0
"""One sample of the rounding noise can be this many times too small."""
_MOST_NOISE = 1e-8
"""At the foot of a cliff, the last bit of one variable can outweigh all that is left to gain."""
_PRECISION_COST = 15
"""The time that the precision of a value takes, in evaluations."""


class Job(NamedTuple):
    batch: Batch
    turn: Assignment
    budget: AttemptBudget


class _Gains(NamedTuple):
    """What an attempt did for each of its groups."""

    amount: Floats
    progress: Bools
    major: Bools


def attempt(problem: Problem, job: Job, meter: Meter, rng: np.random.Generator) -> Batch:
    """Let the solver whose turn it is work on the batch."""
    batch, turn, _ = job
    if meter.done:
        return batch
    block, rows = problem.independent_blocks[batch.block], turn.rows
    record, effort = batch.statistics[turn.solver], Effort(meter, turn.quota)
    subproblem = _subproblem(block.take(batch.first + rows), job, effort, rng)
    subproblem.expose(subproblem.x)
    new = np.isnan(subproblem.f)
    with suppress(Exhausted):
        evaluate_starts(subproblem)
        try_obvious_points(subproblem, new)
        _run_and_record(plan_of(problem, batch.block), job, subproblem)
    _update_precision(batch, rows, subproblem)
    if isinstance(subproblem, RecordingSubproblem) and subproblem.ends:
        known = batch.minima or minima.MetMinima(batch.block, rows[:0], batch.x[:0], batch.f[:0])
        batch.minima = minima.merged(known, subproblem.ends, batch.first + rows, block.domain.scale)
    record.memory, record.rows = subproblem.memory, rows
    record.work += effort.work
    batch.refused = effort.refused if effort.left else 0
    batch.explored += turn.exploring * effort.work
    batch.start[rows[new]] = subproblem.start[new]
    batch.x[rows], batch.f[rows] = subproblem.x, subproblem.f
    batch.violation[rows], batch.bound[rows] = subproblem.violation, subproblem.bound
    batch.withdraw(rows[_contradicted(batch, rows, subproblem)])
    return batch


def _run_and_record(solvers: Sequence[Solver], job: Job, subproblem: Subproblem) -> None:
    batch, index, rows = job.batch, job.turn.solver, job.turn.rows
    solver, record = solvers[index], batch.statistics[index]
    f, violation, gap = (
        subproblem.f.copy(),
        subproblem.violation.copy(),
        subproblem.f - subproblem.bound,
    )
    report = _run(solver, subproblem)
    subproblem.bound[batch.withdrawn[rows]] = -np.inf
    noise = _noise(subproblem)
    gains, work = _gains(subproblem, f, violation, noise), subproblem.effort.work
    unbounded = subproblem.feasible & (subproblem.unbounded | falls_along_ray(subproblem))
    batch.finished[rows] = unbounded | _finished(subproblem, noise * ~gains.progress)
    batch.unbounded[rows] |= unbounded
    if solver.role is Role.BOUNDING:
        record.fruitless = 0.0 if _halved(subproblem, gap) else record.fruitless + work
    else:
        record.used[rows[gains.major]] = 0.0
    record.used[rows] += allowance_used(solver, report, subproblem, gains.progress)
    record.next_step = report.next_step
    record.complete[rows] = subproblem.search_complete
    record.attempts += 1
    record.gains += bool(gains.progress.any())
    record.gain = _relative_gain(subproblem, gains)
    record.rate = record.gain / work if work else 0.0
    _call_back(solvers, batch, index, rows, gains)
    if solver.role is not Role.LOCAL and (first_local := final_descent(solvers)):
        sharp = np.broadcast_to(report.converged, len(rows))
        batch.statistics[solvers.index(first_local)].used[rows[sharp]] = 1.0


def _subproblem(kernel: Kernel, job: Job, effort: Effort, rng: np.random.Generator) -> Subproblem:
    batch, rows, budget = job.batch, job.turn.rows, job.budget
    record = batch.statistics[job.turn.solver]
    kind = RecordingSubproblem if kernel.width <= minima.WIDEST else Subproblem
    subproblem = kind(kernel, batch.x[rows], batch.f[rows], effort, rng)
    subproblem.attempts, subproblem.memory = record.attempts, _recall(record, rows)
    subproblem.patience, subproblem.proof_wanted = budget.patience, budget.proof_wanted
    subproblem.gap, subproblem.of_model = budget.gap, True
    subproblem.hits_needed = hits_needed
    subproblem.violation, subproblem.feasibility_tol = batch.violation[rows], budget.feasibility_tol
    subproblem.bound, subproblem.share = batch.bound[rows], budget.share
    subproblem.tolerance = batch.sufficient_gap[rows]
    rounding = np.fmax(batch.ceiling[rows] - subproblem.f, 0.0)
    subproblem.noise = np.fmin(rounding, _MOST_NOISE * np.fmax(np.abs(finite(subproblem.f)), 1.0))
    # A first descent begins at the start, unless another solver has found a feasible point.
    found = subproblem.feasible & any(other.gains for other in batch.statistics)
    fresh = ~found & (not record.attempts)
    subproblem.start[fresh], subproblem.warm = (
        batch.start[rows[fresh]],
        subproblem.feasible & ~fresh,
    )
    return subproblem


def _recall(record: SolverStatistics, rows: Ints) -> Any:
    """The solver's memory of these groups, if it has one of them all."""
    if record.memory is None or record.rows is None or not np.isin(rows, record.rows).all():
        return None
    if len(rows) == len(record.rows):
        return record.memory
    return record.memory.take(np.searchsorted(record.rows, rows))


def _run(solver: Solver, subproblem: Subproblem) -> Report:
    """An allowance of evaluations that is too small for the solver goes to random steps."""
    effort, groups = subproblem.effort, len(subproblem.x)
    if (subproblem.kernel.lower == subproblem.kernel.upper).all():
        return FINISHED
    for_noise = 2 * groups if effort.left >= 100 * groups else 0
    try:
        with effort.holding(for_noise):
            return solver.attempt(subproblem)
    finally:
        if effort.cut and not effort.meter.halted():
            spend_on_samples(subproblem)
    raise Exhausted


def _noise(subproblem: Subproblem) -> Floats:
    """A bound on how much each value changes when the point moves by its last bit."""
    f, noise = subproblem.f, np.zeros(len(subproblem.x))
    rows = np.flatnonzero((f > subproblem.bound) & subproblem.feasible)
    if len(rows):
        evaluator, x = subproblem.evaluator(rows), subproblem.x[rows]
        bit = np.spacing(np.maximum(np.abs(x), 0.01 * evaluator.span))
        bit *= subproblem.rng.choice([-1.0, 1.0], x.shape)
        values = evaluator.objective(evaluator.clip(np.stack([x - bit, x + bit], axis=1)))
        noise[rows] = np.nan_to_num(np.abs(values - f[rows, None]).min(axis=1), posinf=0.0)
    return np.fmin(_NOISE_MARGIN * noise, _MOST_NOISE * np.fmax(np.abs(f), 1.0))


def _update_precision(batch: Batch, rows: Ints, subproblem: Subproblem) -> None:
    """Find the precision of the values that are new, where there is a gap that it could close."""
    kernel, x = subproblem.kernel, subproblem.x
    subproblem.bound[batch.withdrawn[rows]] = -np.inf
    moved = rows[(x != batch.x[rows]).any(axis=1)]
    batch.ceiling[moved], batch.allowance[moved] = np.nan, 0.0
    wanted = np.isnan(batch.ceiling[rows]) & np.isfinite(subproblem.f - subproblem.bound)
    if len(at := np.flatnonzero(wanted)):
        subproblem.effort.note(_PRECISION_COST * kernel.seconds(len(at)))
        with suppress(Exhausted):
            found = precision(subproblem.evaluator(at), x[at])
            batch.ceiling[rows[at]], batch.allowance[rows[at]] = found


def _contradicted(batch: Batch, rows: Ints, subproblem: Subproblem) -> Bools:
    """A point that uses the feasibility tolerance may beat a bound. Any other shows it wrong."""
    beaten = (subproblem.f < subproblem.bound - batch.allowance[rows]) & (subproblem.violation == 0)
    return beaten | (subproblem.feasible & (subproblem.bound == np.inf))


def _gains(subproblem: Subproblem, f: Floats, violation: Floats, noise: Floats) -> _Gains:
    """The fall of the objective from `f`, or of the violation where that was too large."""
    amount, size = np.where(subproblem.f < f, f - subproblem.f, 0.0), np.abs(subproblem.f)
    infeasible = violation > subproblem.feasibility_tol
    nearer = subproblem.feasible | (subproblem.violation < _LESS_INFEASIBLE * violation)
    return _Gains(
        np.where(infeasible, violation - subproblem.violation, amount),
        np.where(infeasible, nearer, amount > _SIGNIFICANT * size + noise),
        np.where(infeasible, nearer, amount > _MAJOR * size + noise),
    )


def _relative_gain(subproblem: Subproblem, gains: _Gains) -> float:
    """The logarithm of the factor by which the gap, or else the value, of the groups has shrunk."""
    left = np.fmin(np.abs(subproblem.f - subproblem.bound), np.abs(subproblem.f))
    left = np.where(subproblem.feasible, left, subproblem.violation)
    return float(np.fmax(np.log1p(gains.amount[gains.major].sum() / finite(left).sum()), 0.0))


def _finished(subproblem: Subproblem, noise: Floats) -> Bools:
    at_bound = subproblem.feasible & (subproblem.f - subproblem.bound <= noise)
    fixed = (subproblem.kernel.lower == subproblem.kernel.upper).all(axis=1)
    return at_bound | (fixed & subproblem.feasible) | (subproblem.bound == np.inf)


def _halved(subproblem: Subproblem, gap: Floats) -> bool:
    """Whether most groups have been closed, or have less than half the `gap` that they had."""
    return bool(np.mean(subproblem.closed | (subproblem.f - subproblem.bound < 0.5 * gap)) >= 0.5)


def _call_back(
    solvers: Sequence[Solver], batch: Batch, index: int, rows: Ints, gains: _Gains
) -> None:
    """Reopen the improved groups to the other solvers that work from the best point."""
    improved = rows[gains.major]
    for other, (solver, record) in enumerate(zip(solvers, batch.statistics, strict=True)):
        if other == index:
            continue
        record.complete[improved] = False
        if solver.role is Role.LOCAL:
            if solver is final_descent(solvers) and (record.used[improved] >= 1).any():
                record.rate, record.gain = np.inf, np.inf
            record.used[improved] = 0.0
        elif solver.role is Role.BOUNDING and solvers[index].role is not Role.BOUNDING:
            record.used[rows[gains.progress]] = 0.0
