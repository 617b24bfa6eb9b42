"""When the default method ends by itself, and what it then claims."""

from bisect import bisect_left
from functools import cache

import numpy as np
import pytest

from ccpa_dsl import solve
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.bench.instances import build_instance
from ccpa_dsl.bench.suites import FUNCTIONS
from ccpa_dsl.engine.stopping import hits_needed
from ccpa_dsl.solvers.solver import Hits
from ccpa_dsl.solvers.stochastic.multistart import agreed
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.support.models import compiled
from tests.support.solving import model


def test_a_bound_that_is_met_is_reported():
    result = solve(model("separable"), seed=1)
    assert result.fun < 1e-12 and "proved lower bound" in result.message


def test_no_optimum_is_claimed_without_a_proof():
    text = "var x[40] in [-3, 3] minimize sum(log(1 + x^2) + sin(cumsum(x)/30)/9)"
    result = solve(compiled(text), seed=1, backend="numpy")
    assert (result.success, result.status) == (True, "feasible")
    assert result.message == "no solver finds a better point"


def test_a_convex_group_takes_one_local_solve():
    text = "var x[500] in [-100, 100] minimize sum((x[1..499]^2 + x[2..500]^2)^2 - 4*x[1..499])"
    result = solve(compiled(text), seed=1)
    assert result.status == "optimal"
    assert result.solvers[0].solver == "sparse Newton" and result.nfev < 100 * 500


def test_a_convex_group_needs_no_global_search_even_if_its_gap_stays_open():
    rng = np.random.default_rng(0)
    features = rng.standard_normal((200, 12)) * 10.0 ** rng.uniform(-4, 4, 12)
    text = "param X = 0 param y = 0 var w[12] minimize sum(log(1 + exp(X @ w)) - y*(X @ w))"
    problem = compiled(text, params={"X": features, "y": rng.integers(2, size=200)})
    result = solve(problem, seed=1, backend="numpy")
    assert abs(problem.gradient(result.x) / features.std(axis=0)).max() < 1e-4
    assert result.nfev < 100_000


def test_a_proof_does_not_cut_the_descent_short():
    problem = compiled("var x, y in [-2, 2] minimize 1e6 + (x - 1)^2 + 50*(y - x^2)^2")
    assert solve(problem, seed=1, gap=0.5).x == pytest.approx([1, 1], abs=1e-6)


def test_groups_of_one_form_pool_what_they_show():
    text = """param n = 500 param t = [0, 2, 5, 10, 20, 45]
        var a[n] in [1, 100] var b[n] in [1, 100]
        minimize sum(sum((a[i]*exp(-t/b[i]) - 60*exp(-t/(9 + sin(i))) - sin(i + 9*t))^2)
                     for i in 1..n)"""
    # A group on its own would want 400 hits, each of which takes dozens of evaluations.
    assert solve(compiled(text), seed=1, backend="numpy").nfev < 2000 * 500


@cache
def kinked_kernel(groups):
    text = f"var x[{groups}] in [0, 1] minimize sum(1 + max(x, 0.3)^2)"
    return compiled(text).independent_blocks[0]


def hits_after(count, groups=1, x=0.5, beaten_after=0, divided=True):
    """Whether so many hits suffice for each group, where every start was one."""
    kernel = kinked_kernel(groups)
    points, effort = np.full((groups, 1), x), Effort(Meter(10**6), 1.0)
    values = kernel.objective(points[:, None])[:, 0]
    subproblem = Subproblem(kernel, points, values, effort, np.random.default_rng(0))
    hits, subproblem.hits_needed = Hits.none(groups), hits_needed
    hits.divided = divided
    for number in (beaten_after, count):
        hits.beaten(np.ones(groups, bool))
        hits.count[:] = hits.starts[:] = hits.direct[:] = number
    return agreed(subproblem, hits).all()


def hits_wanted(**situation):
    return bisect_left(range(5000), True, key=lambda count: hits_after(count, **situation))


def test_a_cheap_search_would_see_a_minimum_that_is_found_a_hundredth_as_often():
    assert 1.01 ** -hits_wanted() < 0.05


def test_groups_share_the_hits_but_each_needs_several():
    assert 10 * hits_wanted(groups=10) == hits_wanted() > hits_wanted(groups=1000) > 1


@pytest.mark.parametrize(
    "doubt", [{"beaten_after": 2}, {"x": 1.0}, {"x": 0.1}], ids=["misled", "bound", "plateau"]
)
def test_a_doubtful_best_value_needs_more_hits(doubt):
    assert 5000 > hits_wanted(groups=200, **doubt) > hits_wanted(groups=200)


def test_groups_that_the_paper_splits_are_solved_together():
    problem = compiled(
        "var x, y in [-2, 2] minimize exp(x + y) + exp(-x) + exp(-y) - log(x + y + 5)"
    )
    assert len(problem.groups) == 2
    assert abs(problem.gradient(solve(problem, seed=1).x)).max() < 1e-6


def test_each_kind_of_group_gets_a_solver_and_a_reason():
    notes = solve(model("mixed"), seed=1, max_evals=5000).solvers
    assert sorted(place for note in notes for place in note.variables.ravel()) == list(range(43))
    reasons = {(note.groups, note.size): note.reason for note in notes}
    assert reasons[18, 1] == "each variable stands alone"
    assert reasons[1, 12] == "a sum of squares"
    assert reasons[1, 1] == "fixed by the bounds"


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if not FUNCTIONS[name].conflicting])
def test_the_official_functions_are_solved(name, official_data):
    problem = build_instance(FUNCTIONS[name], [official_data]).problem
    assert solve(problem, seed=1, max_evals=3e6, target=1e-8).fun <= 1e-8


def test_one_hit_each_will_do_where_very_many_groups_show_one_minimum():
    assert hits_after(1, groups=400, divided=False)
    assert not hits_after(1, groups=400) and not hits_after(1, groups=399, divided=False)
