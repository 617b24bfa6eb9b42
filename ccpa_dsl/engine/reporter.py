"""What the caller's thread knows of a search, and passes on to the callback and the checkpoint."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.engine.checkpoint import Checkpoint
from ccpa_dsl.engine.outcome import Progress
from ccpa_dsl.engine.pool.base import SerialPool
from ccpa_dsl.engine.run import Run, RunState
from ccpa_dsl.engine.settings import Settings
from ccpa_dsl.engine.supervisor import Supervisor

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

Callback = Callable[[Progress], object]

_LOOKING_SHARE = 0.1
"""The share of a long round that may go to evaluating the points that it has found so far."""


class Reporter:
    """It works on copies, so nothing that depends on the clock reaches the search.

    A round that is cut short is not one that an undisturbed run would make, so no checkpoint keeps
    its state. Its best point is kept apart from the state, as the `interim` point.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        run_state: RunState,
        supervisor: Supervisor,
        callback: Callback | None,
        store: Checkpoint | None,
    ) -> None:
        self._problem, self._settings, self._supervisor = problem, settings, supervisor
        self._callback, self._store = callback, store
        self._run_state, self._earlier_seconds = run_state.copy(), run_state.elapsed
        self._tried: Floats | None = None
        self._next_look = 0.0
        self._interim: RunState | None = None
        if store and store.interim is not None:
            self._consider(store.interim)
        self._resumed = self._interim
        self.stop_requested = False
        """The callback has asked for the run to end after this round."""

    def after_round(
        self, run_state: RunState, state: Any, verdict: str | None, whole: bool
    ) -> None:
        """Called by the search, which waits for the callback and the checkpoint."""
        run_state.elapsed = self._elapsed
        self._run_state = run_state.copy()
        self._supervisor.watch.proposals.clear()
        if self._store or self._callback:
            self._supervisor.call(lambda: self._report(state, verdict, whole))

    def heartbeat(self) -> None:
        """Called during a long round."""
        if not (self._store or self._callback):
            return
        if (started := time.perf_counter()) >= self._next_look:
            self._look()
            self._next_look = started + (time.perf_counter() - started) / _LOOKING_SHARE
        self._keep_interim()
        if self._callback and self._callback(self._progress()):
            self._supervisor.halt.requested = True

    def finish(self, halted: bool) -> Run:
        """The run with the point to return, which the checkpoint is sure to keep too."""
        if halted:
            self._look()
        else:
            self._interim = self._resumed  # A seed fixes the result.
        self._run_state.elapsed = self._elapsed
        self._keep_interim()
        if self._store:
            self._store.flush()
        return self._best()

    @property
    def _elapsed(self) -> float:
        return self._earlier_seconds + self._supervisor.halt.elapsed

    def _report(self, state: Any, verdict: str | None, whole: bool) -> None:
        if self._store and whole:
            self._store.keep(self._run_state, state, verdict)
        self._keep_interim()
        if self._callback and self._callback(self._progress()):
            self.stop_requested = True

    def _keep_interim(self) -> None:
        if self._store:
            self._store.keep_interim(self._best().x)
            self._store.write_if_due()

    def _look(self) -> None:
        x = self._supervisor.watch.latest(self._run_state.x)
        known = self._run_state.nfev > 0 and np.array_equal(x, self._run_state.x)
        if not (known or (self._tried is not None and np.array_equal(x, self._tried))):
            self._tried = x
            self._consider(x)

    def _consider(self, x: Floats) -> None:
        trial = self._run(replace(self._interim or RunState(0, x), nfev=0, history=[]))
        with np.errstate(all="ignore"):
            trial.evaluate(x, unchecked=True)
        self._interim = trial.state

    def _best(self) -> Run:
        """The last round's run state, with the interim point if that is better and needed."""
        run, interim = self._run(self._run_state.copy()), self._interim
        certificate = run.state.certificate
        if interim and not (certificate and certificate.closed):
            run.offer(interim.x, interim.value, interim.violation, ties=False)
        return run

    def _run(self, run_state: RunState) -> Run:
        problem, halt = self._problem, self._supervisor.halt
        return Run(problem, self._settings, run_state, SerialPool(problem), halt, reference=True)

    def _progress(self) -> Progress:
        run, settings = self._best(), self._settings
        used = (run.nfev, settings.max_evals), (self._supervisor.halt.elapsed, settings.time_limit)
        fraction = max((min(1.0, part / whole) for part, whole in used if whole), default=None)
        x = run.x.view()
        x.flags.writeable = False
        sign, certificate = self._problem.sign, run.state.certificate
        return Progress(
            x,
            sign * run.value,
            run.nfev,
            self._elapsed,
            fraction,
            bound=sign * min(certificate.bound, run.value) if certificate else None,
            maxcv=run.violation,
            proved=(certificate.proved, certificate.groups) if certificate else (0, 0),
        )
