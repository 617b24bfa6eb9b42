"""No feasible point beats a bound, on random models."""

import numpy as np
import pytest

from ccpa_dsl import ModelError, solve
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.solvers import catalogue
from ccpa_dsl.solvers.plan import plan
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.bounding.random_models import KINDS, Draw, least_proved_values, search
from tests.support.models import compiled

SEEDS = {"small": 20, "convex": 4}
OURS = (
    catalogue.TANGENT,
    catalogue.BOUNDS_IN_Y,
    catalogue.BOUNDS_ON_SUMS,
    catalogue.MIN_SUM,
    catalogue.INTERVALS,
)


def bounds_from(solver, kernel, x):
    """The solver's own bounds, which no certificate has yet compared with a value."""
    effort = Effort(Meter(10**9), quota=0.06)
    subproblem = Subproblem(
        kernel, x.copy(), np.full(len(x), np.inf), effort, np.random.default_rng(0)
    )
    subproblem.violation[:] = 0 if kernel.constraints is None else np.inf
    subproblem.propose(x)
    subproblem.tolerance = 1e-9 * np.abs(np.nan_to_num(subproblem.f, posinf=0.0))
    with np.errstate(all="ignore"):
        solver.attempt(subproblem)
    return subproblem.bound, subproblem.x


def check_solvers(kind, seed):
    """Returns how many bounds were finite, and how many of those were tight."""
    text, finite, tight = kind(Draw(seed)), 0, 0
    for kernel in compiled(text).independent_blocks:
        low, high = kernel.domain.region
        poor = np.clip(np.round(0.3 * low + 0.7 * high), kernel.lower, kernel.upper)
        points = search(kernel, poor)
        for solver in (s for s in plan(kernel) if s in OURS):
            bound, found = bounds_from(solver, kernel, points[:, 0] if seed % 2 else poor)
            least = least_proved_values(kernel, np.concatenate([points, found[:, None]], 1))
            assert (bound <= least).all(), f"{solver.name}: {bound} > {least}\n{text}"
            finite += np.isfinite(bound).sum()
            known = np.isfinite(least)
            tight += (least[known] - bound[known] <= 1e-4 * np.abs(least[known])).sum()
    return finite, tight


def check_run(kind, seed):
    text = kind(Draw(seed))
    problem = compiled(text)
    try:
        result = solve(problem, seed=seed, max_evals=30_000)
    except ModelError:  # It is NaN everywhere.
        return None
    whole = problem.whole
    best = search(whole, result.x[whole.variables])
    # The best points may all lie on a jump, where no value is proved, so their neighbours count.
    moves = np.random.default_rng(0).normal(0, 1e-9, best.shape) * ~whole.domain.integer[:, None]
    near = np.clip(best * (1 + moves), whole.lower[:, None], whole.upper[:, None])
    (least,) = least_proved_values(whole, np.concatenate([best, near], 1))
    assert problem.sign * result.bound <= least < np.inf, text
    if result.status == "optimal":
        assert problem.sign * result.fun <= least + 2e-6 * abs(least) + result.gap, text
    return result.status


@pytest.mark.parametrize("kind", KINDS)
def test_no_point_beats_a_solvers_bound(kind):
    counts = [check_solvers(kind, seed) for seed in range(SEEDS.get(kind.__name__, 6))]
    finite, tight = np.sum(counts, axis=0)
    assert tight >= finite / 5 > 0


@pytest.mark.parametrize("kind", KINDS)
def test_no_point_beats_a_results_bound(kind):
    assert "optimal" in [check_run(kind, seed) for seed in range(100, 103)]
