"""The published method, part by part."""

from dataclasses import replace

import numpy as np
import pytest

from ccpa_dsl import compile_file, solve
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.base.resources import resource
from ccpa_dsl.engine.ccpa.chaos import chaotic_points
from ccpa_dsl.engine.ccpa.local_search import QuasiNewtonState
from ccpa_dsl.engine.ccpa.plan import plan_groups
from ccpa_dsl.engine.ccpa.sansde import LEARNING_PERIOD, Population, _three_others
from ccpa_dsl.engine.ccpa.scoring import scores
from ccpa_dsl.engine.ccpa.turn import Order, Turn, advance
from ccpa_dsl.engine.driver import drive
from ccpa_dsl.engine.settings import check_settings
from ccpa_dsl.engine.supervisor import Supervisor
from tests.support.models import compiled
from tests.support.solving import model


@pytest.fixture(autouse=True)
def quiet_arithmetic():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def kernel_of(text):
    [kernel] = compiled(text).group_kernels
    return kernel


def polish(kernel, start, dense=True):
    x, meter = np.array([start], float), Meter(100_000)
    search = QuasiNewtonState.at(x, scores(meter, kernel, x[:, None])[:, 0], dense)
    while not (search.step(kernel, meter, 1e-10) and search.finished.all()):
        assert not meter.done
    return search


def test_chaotic_points_follow_the_tent_map_and_never_collapse(rng):
    points = chaotic_points(np.zeros((1, 1000)), np.ones((1, 1000)), 200, rng)[0]
    np.testing.assert_allclose(points[1:25], 1 - 2 * np.abs(points[:24] - 0.5))
    assert all(len(np.unique(point)) > 990 for point in points)


def test_each_individual_gets_three_distinct_others(rng):
    others = _three_others(rng.random((3, 500, 5)))
    picks = np.concatenate([others, np.broadcast_to(np.arange(5), (1, 500, 5))])
    assert (np.diff(np.sort(picks, axis=0), axis=0) > 0).all()
    assert all(set(row[:, 0]) == {1, 2, 3, 4} for row in others)


def test_sansde_advances_groups_in_step_inside_the_box(rng):
    kernel = kernel_of("var p[3, 4] in [-1, 1] minimize sum(norm(p[k] - k/2) for k in 1..3)")
    meter, x = Meter(10**6), rng.uniform(-1, 1, (3, 20, 4))
    population = Population.of(x, scores(meter, kernel, x))
    for _ in range(300):
        before = population.values.copy()
        population.evolve(kernel, meter, rng)
        assert (population.values <= before).all() and np.abs(population.x).max() <= 1
    assert meter.used == 301 * 3 * 20
    np.testing.assert_allclose(population.best()[0], np.tile([[0.5], [1], [1]], 4), atol=1e-5)


def test_sansde_learns_from_success_rates_and_weighted_crossover_rates():
    population = Population.of(np.zeros((1, 4, 1)), np.zeros((1, 4)))
    population.cr = np.array([[0.2, 0.9, 0.6, 0.1]])
    random_base, gaussian = [[True, True, False, False]], [[True, False, False, False]]
    for _ in range(LEARNING_PERIOD):
        population._count(np.array([random_base, gaussian]), np.array([[1.0, 2.0, 1.0, 0.0]]))
    population._learn()
    np.testing.assert_allclose(population.odds, [[1 / (1 + 1 / 2), 1 / (1 + 2 / 3)]])
    np.testing.assert_allclose(population.cr_mean, [(0.2 + 2 * 0.9 + 0.6) / 4])


def test_algorithm_1_shrinks_its_difference_step():
    # With the paper's fixed step of 0.1 it would stop at -0.05.
    assert abs(polish(kernel_of("var x in [-5, 5] minimize x^2"), [3]).x[0, 0]) < 1e-7


@pytest.mark.parametrize("dense", [True, False])
def test_algorithm_1_follows_a_curved_valley(dense):
    kernel = kernel_of("var a, b in [-2, 2] minimize 100*(b - a^2)^2 + (a - 1)^2")
    np.testing.assert_allclose(polish(kernel, [-1.2, -1.2], dense).x, [[1, 1]], atol=1e-4)


def test_algorithm_1_stays_in_the_box_on_a_concave_score():
    kernel = kernel_of("var a, b in [-1, 2] minimize -(a + b)^2")
    assert polish(kernel, [0.5, 0.25]).x.tolist() == [[2, 2]]


@pytest.mark.parametrize("before", [0, 500, 3000, 3303, 3305, 3400, 4000])
def test_a_lone_turn_is_shared_out_at_any_step_and_each_part_ends_it(rng, before):
    problem = compiled(
        "var p[3, 100] in [-4, 4] minimize sum(norm(p[k] - k)^3 + sum(p[k] - k)^2 for k in 1..3)"
    )
    [plan] = plan_groups(problem, 10**6, 0)
    order = Order(Turn.of(replace(plan, generations=19)), np.zeros((3, 100)), None, 1e-10, False)
    turn, x, _ = advance(problem, order, Meter(before), rng)
    parts, point = turn.shared_out(), np.empty(300)
    point[plan.variables] = x
    assert [len(part.plan.variables) for part in parts] == [2, 1]
    for part in parts:
        own = order._replace(turn=part, x=point[part.plan.variables])
        outcome = advance(problem, own, Meter(10**6), rng)
        assert outcome.turn.over
        point[part.plan.variables] = outcome.x
    np.testing.assert_allclose(point, np.repeat([1, 2, 3], 100), atol=1e-2)


def test_the_paper_example_with_the_default_budget():
    result = solve(compile_file(resource("examples", "paper.obj")), "ccpa", seed=1)
    assert result.nfev == 3000 * 6
    assert result.fun == pytest.approx(-6.273333445, abs=1e-8)


@pytest.mark.parametrize("name", ["separable", "coupled"])
def test_one_variable_groups_reach_the_minimum(name):
    assert solve(model(name), "ccpa", seed=1).fun < 1e-8


def test_a_small_group_is_solved_beside_a_huge_total():
    problem = compiled("var a, b, c in [-1, 1] minimize 1e18*(a + 2)^2 + (b*c - 0.25)^2")
    _, b, c = solve(problem, "ccpa", seed=1).x
    assert b * c == pytest.approx(0.25, abs=1e-6)


def test_random_groups_do_worse_than_the_true_ones():
    problem = model("separable")
    settings = check_settings(problem, "ccpa", seed=1, max_evals=40_000)
    true = drive(problem, settings, Supervisor())
    random = drive(problem, replace(settings, random_groups=20), Supervisor())
    assert random.nfev == 40_000
    assert true.fun < 1e-6 < random.fun < random.history[0, 1]
