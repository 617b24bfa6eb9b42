"""Whole runs on models with constraints."""

import numpy as np
import pytest

from ccpa_dsl import solve
from ccpa_dsl.solvers import plan
from tests.support.models import compiled

CIRCLES = """var p[6, 2] in [0, 1] var d in [0, 2] maximize d
    subject to sum((p[i] - p[j])^2) >= d^2 for i in 1..6 for j in i+1..6"""


@pytest.fixture(autouse=True)
def without_bounds(monkeypatch):
    """Branch and bound would find these minima too."""
    monkeypatch.setattr(plan, "PROOFS", ())


def test_hopping_finds_the_best_packing():
    answer = 13**0.5 / 6
    result = solve(compiled(CIRCLES), seed=1, target=answer - 1e-8)
    assert result.fun == pytest.approx(answer, abs=1e-8) and result.maxcv <= 1e-9


def test_a_start_in_the_wrong_part_of_the_feasible_set():
    text = "var a, b in [-9, 9] start 2 minimize a + 2*b subject to (a*b - 4)^2 + (a - b)^2 <= 0.5"
    result = solve(compiled(text), seed=1)
    assert result.fun < -6 and result.maxcv <= 1e-9
    assert result.message == "no solver finds a better point"


def test_many_groups_each_reach_their_own_minimum():
    costs = np.random.default_rng(0).standard_normal((300, 3))
    text = "param c = 0 var x[300, 3] minimize sum(c*x) subject to sum(x^2, 2) == 1"
    result = solve(compiled(text, params={"c": costs}), seed=1)
    wanted = -costs / np.linalg.norm(costs, axis=1, keepdims=True)
    assert result.variables["x"] == pytest.approx(wanted, abs=1e-6) and result.maxcv <= 1e-9


def test_a_convex_group_takes_one_solve_and_ends_on_its_bounds():
    text = "var w[4] in [0, inf] minimize sum((w - [1, -1, 0.5, -2])^2) subject to sum(w) == 1"
    result = solve(compiled(text), seed=1)
    assert result.x == pytest.approx([0.75, 0, 0.25, 0], abs=1e-9) and not result.x[1::2].any()
    assert result.nfev < 100


def test_an_infeasible_model_ends_on_its_least_violating_point():
    text = "var a, b minimize a subject to a^2 + b^2 <= 1 subject to 100*(a*b - 2) >= 0"
    result = solve(compiled(text), seed=1, max_evals=3000)
    assert result.status in ("unknown", "infeasible")
    assert result.maxcv == pytest.approx(150 / 51, rel=1e-7)


@pytest.mark.parametrize(
    ("text", "unbounded"),
    [
        ("var a, b minimize a + b^2 subject to a <= sin(b)", True),
        ("var a, b in [1, inf] maximize log(a) subject to a <= b^2", True),
        ("var a, b in [1, inf] minimize 1/a subject to a <= b^2", False),
        ("var a, b maximize a subject to a^2 + b^2 <= 1e30", False),
    ],
)
def test_unbounded_models_are_told_from_far_minima(text, unbounded):
    result = solve(compiled(text), seed=1, max_evals=2500)
    assert (result.status == "unbounded") == unbounded and result.maxcv <= 1e-6


def test_a_tighter_tolerance_is_met():
    text = "var a, b minimize a + b subject to a^2 + b^4 == 1"
    assert solve(compiled(text), seed=1, feasibility_tol=1e-12, max_evals=500).maxcv <= 1e-13


def test_a_checkpoint_in_the_middle_of_solves_changes_nothing(tmp_path):
    problem, path, rounds = compiled(CIRCLES), tmp_path / "run.ckpt", iter(range(99))
    options = {"seed": 1, "max_evals": 12_000}
    whole = solve(problem, **options)
    part = solve(problem, **options, checkpoint=path, callback=lambda _: next(rounds) == 2)
    resumed = solve(problem, **options, checkpoint=path)
    assert part.nfev < whole.nfev == resumed.nfev <= 12_000
    assert resumed.x.tolist() == whole.x.tolist()
