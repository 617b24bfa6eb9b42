"""Each solver for integers on a problem with a known answer, and all of them in whole runs."""

from itertools import permutations, product

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.solvers import catalogue
from tests.integer.alone import run, subproblem_of
from tests.support.models import compiled
from tests.support.solving import outcome

RNG = np.random.default_rng(0)
FIXED, COST = RNG.uniform(5, 30, 10), RNG.uniform(1, 40, (10, 4))
FACILITIES = """
    param fixed = 0  param cost = 0
    var open[10] binary  var share[10, 4] in [0, inf]
    minimize fixed @ open + sum(cost * share^2)
    subject to sum(share, 1) == 1
    subject to share[i] <= open[i] for i in 1..10"""
OPENINGS = np.array(list(product((0, 1), repeat=10)))[1:]
TOTALS = OPENINGS @ FIXED + (1 / (OPENINGS @ (1 / COST))).sum(1)
CHEAPEST = TOTALS.min()


def facilities():
    return subproblem_of(FACILITIES, fixed=FIXED, cost=COST)


def test_outer_approximation_proves_a_convex_model():
    subproblem = run(catalogue.OUTER, facilities(), seconds=5)
    assert subproblem.closed[0]
    assert subproblem.bound[0] <= CHEAPEST
    assert subproblem.f[0] == pytest.approx(CHEAPEST)


def test_outer_approximation_proves_infeasibility():
    text = "var k[3] integer  minimize k[1]  subject to norm(k - 0.5) <= 0.8"
    assert run(catalogue.OUTER, subproblem_of(text), seconds=5).bound[0] == np.inf


def all_open():
    subproblem = facilities()
    subproblem.propose(np.where(subproblem.kernel.domain.integer, 1.0, 0.1))
    subproblem.patience = 5.0
    return subproblem


def test_neighbourhood_search_reaches_the_best_point_from_a_poor_one():
    assert run(catalogue.NEIGHBOURHOODS, all_open(), 5, CHEAPEST + 1e-4).f[0] == pytest.approx(
        CHEAPEST
    )


def test_integer_steps_end_where_no_single_step_gains():
    subproblem = run(catalogue.STEPS, all_open(), 5)
    beside = np.abs(OPENINGS - subproblem.x[0, :10]).sum(1) <= 1
    assert subproblem.f[0] == pytest.approx(TOTALS[beside].min())


def test_a_dive_finds_a_feasible_point_where_rounding_does_not():
    text = """
        var pick[8] binary  var y in [0, 9]
        minimize sum((pick - 0.3)^2) + (y - 1)^2
        subject to sum(pick) == 3  subject to y >= pick[1]"""
    assert run(catalogue.DIVING, subproblem_of(text)).f[0] == pytest.approx(3 * 0.49 + 5 * 0.09)


def test_tabu_search_solves_a_quadratic_assignment():
    flow, distance = np.random.default_rng(1).integers(0, 9, (2, 6, 6))
    best = min((flow * distance[np.ix_(p, p)]).sum() for p in permutations(range(6)))
    text = """
        param flow = 0  param distance = 0
        var at[6, 6] binary
        minimize sum(flow * (at @ distance @ transpose(at)))
        subject to sum(at, 1) == 1  subject to sum(at, 2) == 1"""
    subproblem = run(catalogue.TABU, subproblem_of(text, flow=flow, distance=distance), goal=best)
    assert subproblem.feasible[0]
    assert subproblem.f[0] == best


def test_integers_with_no_bounds():
    problem = compiled("var i, j integer  minimize (i - 1234.4)^2 + (i + j + 0.3)^4")
    assert ccpa_dsl.solve(problem, seed=1).x.tolist() == [1234, -1234]


def test_many_small_groups_of_integers():
    text = """
        var k[500, 2] in [0, 9] integer
        minimize sum(cos(g * k[g, 1] * (k[g, 2] + 0.3)) for g in 1..500)"""
    g, i, j = np.ogrid[1:501, :10, :10]
    best = np.cos(g * i * (j + 0.3)).min((1, 2)).sum()
    assert ccpa_dsl.solve(compiled(text), seed=1).fun == pytest.approx(best)


def test_many_small_mixed_groups():
    text = """
        var k[200] in [1, 20] integer  var y[200] in [0, 50]
        minimize sum(k + y^2)  subject to k * y >= 1..200"""
    k, demand = np.ogrid[1:21, 1:201]
    best = (k + (demand / k) ** 2).min(0).sum()
    result = ccpa_dsl.solve(compiled(text), seed=1, target=best + 1e-4)
    assert result.fun == pytest.approx(best)


def test_the_allocation_case(official_data):
    problem = ccpa_dsl.compile_file(official_data.parent / "cases/constrained/allocation.obj")
    result = ccpa_dsl.solve(problem, seed=1)
    assert (result.status, round(result.fun, 6)) == ("optimal", 1049.916667)


def test_a_resumed_run_ends_as_an_undisturbed_one(tmp_path):
    text = """
        var k[9] in [0, 3] integer  var y[2] in [0, 4]
        minimize sum(sin(k * y[1] + (1..9))) + y[1] * y[2]
        subject to sum(k) * y[2] >= 7"""
    options = {"seed": 3, "callback": lambda _: next(rounds) == last}
    rounds, last = iter(range(99)), 9
    whole = ccpa_dsl.solve(compiled(text), **options)
    for last in (5, 4):  # noqa: B007
        rounds = iter(range(99))
        resumed = ccpa_dsl.solve(compiled(text), checkpoint=tmp_path / "run.ckpt", **options)
    assert outcome(resumed) == outcome(whole)
