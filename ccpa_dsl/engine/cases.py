"""A run on many cases of one model. Each has its own gap, its own status and its own ending."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.engine.certificate import DEFAULT_GAP, GROUPS_SHARE, Certificate
from ccpa_dsl.engine.conclusion import Ending, plain_outcome
from ccpa_dsl.engine.descent import Descents, LocalSearch
from ccpa_dsl.engine.outcome import Outcome, Status
from ccpa_dsl.engine.run import Run
from ccpa_dsl.engine.scheduler import Auto, AutoState, groups_point
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.runtime.cases import Cases

PROVED = "the best value has met its proved bound"


class AutoForCases(Auto):
    def certify(self, run: Run, state: AutoState) -> None:
        run.evaluate(groups_point(run, state))
        gap, claims = DEFAULT_GAP if run.settings.gap is None else run.settings.gap, []
        for batch in state.batches:
            allowed = gap * np.abs(finite(batch.f))
            batch.tolerance[:] = GROUPS_SHARE * allowed
            distance = np.maximum(batch.ceiling, batch.f) - batch.bound
            feasible = batch.violation <= run.settings.feasibility_tol
            closed = feasible & np.isfinite(batch.f) & (distance <= allowed + batch.allowance)
            claims.append((batch.x, batch.bound, closed, batch.unbounded))
        x, bound, closed, unbounded = map(np.concatenate, zip(*claims, strict=True))
        run.state.cases = {"x": x, "bound": bound, "settled": closed, "unbounded": unbounded}
        proved, count = int(closed.sum()), len(closed)
        run.state.certificate = Certificate(closed=proved == count, proved=proved, groups=count)


class LocalForCases(LocalSearch):
    def conclude(self, run: Run, state: list[Descents]) -> None:
        run.state.converged = all(batch.done and batch.converged.all() for batch in state)
        parts = [(batch.x, batch.converged & batch.done) for batch in state]
        x, converged = map(np.concatenate, zip(*parts, strict=True))
        run.state.cases = {"x": x, "settled": converged}
        if count := self.kernels[0].constraints and self.kernels[0].constraints.count:
            unknown = [np.full((len(batch.x), count), np.nan) for batch in state]
            known = zip((batch.multipliers for batch in state), unknown, strict=True)
            run.state.multipliers = np.concatenate([b if a is None else a for a, b in known])


class CaseOutcomes(NamedTuple):
    """What differs from case to case, with a row for each. The rest is in `shared`."""

    shared: Outcome
    x: Floats
    fun: Floats
    bound: Floats
    maxcv: Floats
    status: np.ndarray
    success: Bools
    settled: Bools
    """Proved, or under a local search converged."""

    def __call__(self, case: int, local: bool) -> Outcome:
        status: Status = str(self.status[case])  # type: ignore[assignment]
        fun, bound, duals = float(self.fun[case]), float(self.bound[case]), self.shared.duals
        message = self.shared.message
        if np.isnan(fun):
            message = "the objective was NaN or infinite at every point tried"
        elif self.settled[case]:
            message = "converged to a local optimum" if local else PROVED
        elif status in _MESSAGES and self.shared.success:
            message = _MESSAGES[status][local]
        return self.shared._replace(
            x=self.x[case].copy(),
            fun=fun,
            success=bool(self.success[case]),
            message=message,
            history=np.array([[self.shared.nfev, fun]]),
            status=status,
            bound=bound,
            gap=abs(fun - bound) if np.isfinite(fun - bound) else np.inf,
            maxcv=float(self.maxcv[case]),
            proved=(int(status == "optimal"), int(not local)),
            duals=duals[case, None] if duals is not None and self.settled[case] else None,
        )


_MESSAGES = {
    "feasible": ("no solver finds a better point", "did not converge"),
    "unknown": ("no solver finds a feasible point", "did not reach a feasible point"),
    "infeasible": ("no point meets the constraints",) * 2,
    "unbounded": ("the objective seems to have no bound",) * 2,
}
"""For a run that ended by itself, by status: of a global search, and of a local one."""


def conclude_cases(problem: Cases, run: Run, ending: Ending, signal: int) -> CaseOutcomes:
    known, count, state = run.state.cases or {}, problem.as_written.count, run.state
    local, nothing = run.settings.search == "local", np.zeros(count, bool)
    settled = known.get("settled", nothing)
    # A round that was cut short may have left better points, of which nothing is claimed yet.
    x = np.where(settled[:, None], known.get("x", 0.0), run.x.reshape(count, -1))
    f, violation = problem.evaluate(x)
    feasible = (violation <= run.settings.feasibility_tol) & (f < np.inf)
    bound, unbounded = known.get("bound", np.full(count, -np.inf)), known.get("unbounded", nothing)
    causes = {
        "infeasible": ~feasible & (bound == np.inf),
        "unknown": ~feasible,
        "unbounded": unbounded | (f == -np.inf),
        "optimal": settled & (not local),
    }
    status = np.select([*causes.values()], [*causes], "feasible")
    usable = np.isin(status, ("optimal", "feasible"))
    bound = np.where(feasible, np.where(usable, np.minimum(bound, f), -np.inf), bound)
    ended = ending.orderly and not run.halted() and max(run.nfev, state.passed) < run.budget
    shared = plain_outcome(run, ending, signal)._replace(
        nfev=max(1, run.nfev // count), success=ended
    )
    fun, success = (
        np.where(f < np.inf, problem.sign * f, np.nan),
        usable & (settled | (ending.orderly and not local)),
    )
    return CaseOutcomes(shared, x, fun, problem.sign * bound, violation, status, success, settled)
