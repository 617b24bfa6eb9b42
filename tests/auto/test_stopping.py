"""When the default method ends by itself, and what it then claims."""

import pytest

from ccpa_dsl import solve
from ccpa_dsl.bench.instances import build_instance
from ccpa_dsl.bench.suites import FUNCTIONS
from tests.support.models import compiled
from tests.support.solving import model


def test_a_bound_that_is_met_is_reported():
    result = solve(model("separable"), seed=1)
    assert result.fun < 1e-12 and "proved lower bound" in result.message


def test_no_optimum_is_claimed_without_a_proof():
    result = solve(compiled("var x, y in [-3, 3] minimize sin(3*x*y) + (x - y)^2 + x"), seed=1)
    assert (result.success, result.message) == (True, "no solver finds a better point")


def test_groups_that_the_paper_splits_are_solved_together():
    problem = compiled(
        "var x, y in [-2, 2] minimize exp(x + y) + exp(-x) + exp(-y) - log(x + y + 5)"
    )
    assert len(problem.groups) == 2
    assert abs(problem.gradient(solve(problem, seed=1).x)).max() < 1e-6


def test_each_kind_of_group_gets_a_solver_and_a_reason():
    notes = solve(model("mixed"), seed=1, max_evals=50_000).solvers
    assert sorted(place for note in notes for place in note.variables.ravel()) == list(range(43))
    reasons = {(note.groups, note.size): note.reason for note in notes}
    assert reasons[18, 1] == "each variable stands alone"
    assert reasons[1, 12] == "a sum of squares"
    assert reasons[1, 1] == "fixed by the bounds"


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if not FUNCTIONS[name].conflicting])
def test_the_official_functions_are_solved(name, official_data):
    problem = build_instance(FUNCTIONS[name], [official_data]).problem
    assert solve(problem, seed=1, max_evals=3e6, target=1e-8).fun <= 1e-8
