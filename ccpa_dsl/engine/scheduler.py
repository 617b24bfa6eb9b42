"""The rounds of `--method auto`: which batches work, for how long, and when the run is over."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.attempt import Job, attempt
from ccpa_dsl.engine.batch import LEAST_QUOTA, AttemptBudget, Batch
from ccpa_dsl.engine.certificate import GROUPS_SHARE, Best, GroupBounds, certify
from ccpa_dsl.engine.minima import MetMinima
from ccpa_dsl.engine.outcome import SolverNote
from ccpa_dsl.engine.solver_summary import describe
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.plan import batch_size, plan, plan_of

if TYPE_CHECKING:
    from ccpa_dsl.engine.run import Run
    from ccpa_dsl.runtime.problem import Problem

_BATCHES_PER_ROUND, _ROUNDS_PER_PASS = 32, 5
"""A round takes so many batches, or more if it would take over so many rounds to reach all."""
_QUOTA_SHARE = 0.2
_MOST_QUOTA = 0.8
"""An attempt lasts `_QUOTA_SHARE` of the run so far, and at most these seconds."""
_LEAST_BOUNDING = 0.2
"""Seconds that a run spends on a proof that makes no headway, however short its search was."""
_LEAST_PATIENCE, _MOST_PATIENCE = 1.0, 5.0
"""The fruitless seconds that a search solver gets. Between them, they grow with the variables."""
_DEFAULT_WORK = 40.0
"""Seconds for a run with no limit, and as many more for each million variables."""
_PATIENCE_GROWTH = 3.0
_LONGEST_EPOCH = 8
_FRUITLESS_EPOCHS, _FRUITLESS_EPOCHS_FOR_TARGET = 3, 12
"""Under a limit: the ever longer restart epochs that may bring nothing."""
_UNTHREADED = 32
"""LAPACK takes no second thread for matrices of this order, so it may be imported late."""
_SIGNIFICANT = 1e-8
"""An epoch that gains less than this share of the objective has brought nothing."""


@dataclass
class AutoState(Record):
    batches: list[Batch]
    restart_epoch: int = 0
    """How often every solver has given up, and been called back with more patience."""
    fruitless_epochs: int = 0
    epoch_value: float = float("inf")
    """The best value at the end of the last epoch."""

    @property
    def work(self) -> float:
        return sum(batch.work for batch in self.batches)


class Auto:
    """`--method auto`. Work is counted in estimated seconds (see `Effort`), never by the clock."""

    def __init__(self, problem: Problem) -> None:
        self._most_work = _DEFAULT_WORK * (1 + problem.size / 1e6)
        self._problem = problem
        if any(_order(block) > _UNTHREADED for block in problem.independent_blocks):
            import_module("scipy.linalg")  # now, so that the driver's limit on threads reaches it

    @property
    def kernels(self) -> Sequence[Kernel]:
        return self._problem.independent_blocks

    def start(self, run: Run) -> AutoState:
        return AutoState(
            [
                Batch.at(index, block, rows, run.x, len(plan(block)))
                for index, block in enumerate(self._problem.independent_blocks)
                for rows in _cut(block)
            ]
        )

    def step(self, run: Run, state: AutoState) -> str | None:
        most = max(_BATCHES_PER_ROUND, len(state.batches) // _ROUNDS_PER_PASS)
        _work(run, state, dict(islice(self._jobs(run, state), most)))
        self.certify(run, state)
        due = any(self._jobs(run, state))
        if due and all(job.batch.refused > run.left for _, job in self._jobs(run, state)):
            run.state.passed = run.limit
        if verdict := _proof(run, state, due):
            return verdict
        if not _limited(run) and run.settings.gap is None and state.work > self._most_work:
            return "used the effort that a run gets by default; set a limit to search for longer"
        if due or _restart(run, state):
            return None
        return _giving_up(run, bound_too=run.settings.gap is not None)

    def certify(self, run: Run, state: AutoState) -> None:
        """Evaluate the groups' point, add up their bounds, and tell each what gap suffices."""
        before, point, settings = run.x, groups_point(run, state), run.settings
        run.evaluate(point)
        best = Best(run.x, run.value, run.violation, of_groups=run.x is not before)
        arrays = [(batch.bound, batch.ceiling, batch.allowance) for batch in state.batches]
        bound, ceiling, allowance = map(np.concatenate, zip(*arrays, strict=True))
        groups = GroupBounds(
            point, bound, ceiling, allowance, any(b.unbounded.any() for b in state.batches)
        )
        certificate = certify(run.problem, best, groups, settings.gap, settings.feasibility_tol)
        run.state.certificate = certificate
        for batch in state.batches:
            # A closed gap ends every search, however unevenly the groups share it.
            batch.tolerance[:] = np.inf if certificate.closed else GROUPS_SHARE * certificate.share
            if certificate.contradicted:
                batch.withdraw(np.arange(len(batch.x)))

    def work(self, run: Run, state: AutoState) -> float:
        """The estimated seconds so far."""
        return state.work

    def notes(self, state: AutoState) -> tuple[SolverNote, ...]:
        return describe(self._problem.independent_blocks, state.batches)

    def minima(self, state: AutoState) -> tuple[MetMinima, ...]:
        return tuple(batch.minima for batch in state.batches if batch.minima)

    def _jobs(self, run: Run, state: AutoState) -> Iterator[tuple[int, Job]]:
        """The next attempt of each batch that has one, from that which has worked least."""
        settings = run.settings
        shares, open_size = _shares(state.batches, settings.feasibility_tol)
        patience = min(max(0.25 * open_size**0.6, _LEAST_PATIENCE), _MOST_PATIENCE)
        patience *= _PATIENCE_GROWTH ** min(state.restart_epoch, _LONGEST_EPOCH)
        quota = min(max(_QUOTA_SHARE * state.work, LEAST_QUOTA), _MOST_QUOTA)
        for index, batch in sorted(enumerate(state.batches), key=lambda pair: pair[1].work):
            share = shares[index]
            budget = AttemptBudget(
                quota * max(share, 1 / _BATCHES_PER_ROUND) ** 0.5,
                patience * share,
                _LEAST_BOUNDING * share,
                share,
                settings.feasibility_tol,
                settings.gap,
            )
            if turn := batch.next_turn(plan_of(self._problem, batch.block), budget):
                yield index, Job(batch, turn, budget)


def _order(block: Kernel) -> int:
    """The order of a group's Newton system."""
    return block.width + (block.constraints.count if block.constraints else 0)


def _cut(block: Kernel) -> Iterator[slice]:
    """The rows of each batch."""
    size = batch_size(block, plan(block))
    return (slice(first, first + size) for first in range(0, block.count, size))


def _shares(batches: Sequence[Batch], feasibility_tol: float) -> tuple[list[float], float]:
    """Each batch's share of the open variables, and their number.

    A small block counts for at least as much as if all open blocks were equal.
    """
    sizes = np.array([batch.x.size for batch in batches])
    blocks = np.array([batch.block for batch in batches], np.intp)
    done = np.array([(b.finished | b.closed(feasibility_tol)).all() for b in batches], bool)
    open_sizes = np.bincount(blocks, sizes * ~done)
    if_equal = open_sizes[blocks] * np.count_nonzero(open_sizes)
    total = float(open_sizes.sum())
    return (sizes / np.maximum(np.minimum(total, if_equal), sizes)).tolist(), total


def _work(run: Run, state: AutoState, jobs: dict[int, Job]) -> None:
    """Run the jobs. They share the evaluations with the batches that have had none yet."""
    sizes = [len(job.turn.rows) * job.batch.x.shape[1] for job in jobs.values()]
    waiting = sum(b.x.size for i, b in enumerate(state.batches) if i not in jobs and not b.work)
    wants = [run.left * size // (sum(sizes) + waiting) + 1 for size in sizes]
    results = run.map(attempt, list(jobs.values()), run.share(wants)) if jobs else []
    for index, batch in zip(jobs, results, strict=True):
        state.batches[index] = batch


def groups_point(run: Run, state: AutoState) -> Floats:
    x = run.x.copy()
    for batch in state.batches:
        x[run.problem.independent_blocks[batch.block].variables[batch.rows]] = batch.x
    return x


def _proof(run: Run, state: AutoState, busy: bool) -> str | None:
    """Why no solver could do any better, if that is known."""
    certificate, minimising = run.state.certificate, run.problem.sign > 0
    if certificate.unbounded:
        return f"the objective seems to {'fall' if minimising else 'rise'} without bound"
    if certificate.infeasible:
        return "no point meets the constraints"
    if busy:
        return None
    if certificate.closed:
        return f"the best value has met its proved {'lower' if minimising else 'upper'} bound"
    if run.feasible and all(b.closed(run.settings.feasibility_tol).all() for b in state.batches):
        return "the best value has met its bound, but its rounding error is not proved to be small"
    return _giving_up(run) if all(batch.finished.all() for batch in state.batches) else None


def _giving_up(run: Run, bound_too: bool = False) -> str:
    if not run.feasible:
        return "no solver finds a feasible point"
    return "no solver finds a better point" + " or a better bound" * bound_too


def _limited(run: Run) -> bool:
    return run.settings.max_evals is not None or run.settings.time_limit is not None


def _restart(run: Run, state: AutoState) -> bool:
    """All solvers have given up: call them back if the user has allowed for more."""
    gained = state.epoch_value - run.value > _SIGNIFICANT * abs(run.value)
    state.fruitless_epochs = 0 if gained else state.fruitless_epochs + 1
    state.epoch_value = run.value
    feasible = run.violation <= run.settings.feasibility_tol
    wanting = run.settings.target is not None or run.value == np.inf or not feasible
    if _limited(run):
        allowed = _FRUITLESS_EPOCHS_FOR_TARGET if wanting else _FRUITLESS_EPOCHS
    else:
        allowed = 2 * wanting
    if state.fruitless_epochs >= allowed:
        return False
    state.restart_epoch += 1
    for batch in state.batches:
        batch.reopen()
    return True
