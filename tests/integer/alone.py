"""Run one solver by itself on a model of one form."""

import numpy as np

from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.support.models import compiled


def subproblem_of(text, **params):
    """Of the model as written."""
    return subproblem_on(compiled(text, params=params).whole)


@np.errstate(all="ignore")
def subproblem_on(kernel):
    """At the lowest corner, with no bound yet."""
    x = np.round(kernel.domain.region[0]).clip(kernel.lower, kernel.upper)
    effort = Effort(Meter(10**12), 0.0)
    subproblem = Subproblem(kernel, x, np.full(len(x), np.inf), effort, np.random.default_rng(0))
    subproblem.bound[:], subproblem.violation[:] = -np.inf, np.inf
    subproblem.propose(x.copy())
    return subproblem


@np.errstate(all="ignore")
def run(solver, subproblem, seconds=1.0, goal=-np.inf):
    """Attempts, until the solver retires, has done so much counted work, or reaches the goal."""
    effort, used = subproblem.effort, 0.0
    while used < 1 and effort.work < seconds and not subproblem.closed[0]:
        effort.quota = effort.work + 0.02
        before = subproblem.f[0]
        began, report = effort.work, solver.attempt(subproblem)
        waited = (effort.work - began) / (solver.patience * subproblem.patience)
        added = max(solver.trials_used(report).min(), waited * (not np.any(report.promising)))
        used = added + used * (subproblem.f[0] >= before - 1e-6)
        subproblem.attempts += 1
        if subproblem.feasible[0]:
            subproblem.tolerance = 1e-6 * np.abs(subproblem.f)
            if subproblem.f[0] <= goal:
                break
    return subproblem
