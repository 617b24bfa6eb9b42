"""`solve_many` gives what a loop over `solve` gives, and one case spoils no other."""

import numpy as np
import pytest

from ccpa_dsl import ModelError, solve, solve_many
from tests.engine.test_local import CONTROL, EQUILIBRIUM, FIT, decay
from tests.support.models import compiled

SAMPLES = np.array([decay(2 + i / 9, 0.4 + i / 20, i / 7 - 1) for i in range(24)])
DISC = "param r = 1 var x, y in [-9, 9] maximize x*y subject to disc: x^2 + y^2 <= r"


@pytest.mark.parametrize("search", ["local", "global"])
@pytest.mark.parametrize(
    ("text", "params"),
    [
        (FIT, {"y": SAMPLES[:12]}),
        (CONTROL.replace("n = 12", "n = 3"), {"now": np.linspace(-1, 1, 10)}),
        ("param s = 0 var x in [-3, 3] start 2 minimize (x^2 - 1)^2 + s*x", {"s": [-0.5, 0, 0.5]}),
        ("param top = 1 var x in [0, top] maximize x*exp(-x)", {"top": [0.5, 2, 3]}),
        ("param s = 0 var x[3] in [-3, 3] minimize sum((x - s)^4 + x)", {"s": [0.1, 0.2]}),
        ("param s = 0 var k in [0, 9] integer minimize (k - s)^2", {"s": [0.2, 6.7, 12]}),
        ("param n = 2 var x minimize sum((x - (1..n))^2)", {"n": [2, 3, 5]}),
        ("param w = 1 var x, y minimize w*(x - y)^2 + (x - 1)^2 + y^2", {"w": [0, 1, 2]}),
    ],
)
def test_each_case_is_as_if_solved_alone(text, params, search):
    problem = compiled(text)
    results = solve_many(problem, params, search=search, seed=1)
    ((name, values),) = params.items()
    assert len(results) == len(values) and results.x.shape == (len(values), problem.size)
    for result, value, x, fun in zip(results, values, results.x, results.fun, strict=True):
        own = problem.with_params({name: value})
        alone = solve(own, search=search, seed=1)
        assert result.success and result.fun == pytest.approx(alone.fun, rel=1e-6, abs=1e-9)
        assert (result.x == x).all() and result.fun == fun == pytest.approx(own.objective(x))
        assert problem.sign * (result.bound - alone.fun) <= 1e-9


def test_each_case_has_its_own_status_and_multipliers():
    results = solve_many(compiled(DISC), {"r": [2e-3, -1, 50]}, seed=1, gap=1e-4)
    assert results.status.tolist() == ["optimal", "infeasible", "optimal"]
    assert results.fun[[0, 2]] == pytest.approx([1e-3, 25], rel=1e-4)
    assert results[2].multipliers["disc"] == pytest.approx(0.5) and not results[1].success


@pytest.mark.parametrize("search", ["local", "global"])
def test_a_case_that_fails_spoils_no_other(search):
    text = "param s = 1 param top = 9 var x in [0, top] minimize (x - log(s))^2 + sqrt(s - x)/99"
    params = {"s": [-1, 3, np.nan, 3, 5], "top": [9, 2, 9, -1, 4]}
    results = solve_many(compiled(text), params, search=search, seed=1)
    assert results.success.tolist() == [False, True, False, False, True]
    assert np.isnan(results.fun[[0, 2, 3]]).all() and "NaN" in results[0].message
    assert results.x[[1, 4], 0] == pytest.approx(np.log([3, 5]), abs=0.01)


def test_a_case_with_no_value_anywhere_says_so():
    text = "param s = 0 var x in [0, 1] minimize (x - 0.5)^2 + sqrt(x + s)"
    results = solve_many(compiled(text), {"s": [1, -5, 2]}, search="local")
    assert results.success.tolist() == [True, False, True] and "NaN" in results[1].message


def test_a_gap_in_one_case_is_left_out_of_that_case():
    samples = SAMPLES[:3].copy()
    samples[1, 4] = np.nan
    text = FIT.replace(
        "sum((a*exp(-k*t) + c - y)^2)",
        "sum((a*exp(-k*t[i]) + c - y[i])^2 for i in 1..20 if not isnan(y[i]))",
    )
    results = solve_many(compiled(text), {"y": samples}, search="local")
    assert [result.dof for result in results] == [17, 16, 17]


def test_starts_and_fixed_variables():
    problem, params = compiled(FIT), {"y": SAMPLES}
    first = solve_many(problem, params, search="local")
    for x0 in (first, first.x, first[3], first[3].variables):
        assert solve_many(problem, params, search="local", x0=x0).x == pytest.approx(
            first.x, abs=1e-6
        )
    held = solve_many(problem, params, search="local", fix={"k": 0.8})
    assert (held.x[:, 1] == 0.8).all() and (held.fun >= first.fun).all()
    assert held[0].flags == {"k": "fixed"}


def test_tiny_equations_are_resolved_in_every_case():
    water = np.geomspace(1e-15, 1e-13, 10)
    h, oh, *_ = solve_many(compiled(EQUILIBRIUM), {"water": water}, search="local").x.T
    assert h * oh / water == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("search", ["local", "global"])
def test_a_checkpoint_and_workers_change_nothing(search, tmp_path, monkeypatch):
    monkeypatch.setattr("ccpa_dsl.engine.descent._ELEMENTS_PER_BATCH", 400)
    problem, params = compiled(FIT), {"y": SAMPLES}
    options = {"search": search, "seed": 1, "backend": "numpy"}
    whole, path = solve_many(problem, params, **options), tmp_path / "run.ckpt"
    stopped = solve_many(problem, params, checkpoint=path, callback=lambda _: True, **options)
    assert not stopped.success.any()
    assert (solve_many(problem, params, checkpoint=path, **options).x == whole.x).all()
    assert (solve_many(problem, params, workers=2, **options).x == whole.x).all()
    with pytest.raises(ModelError, match="another model"):
        solve_many(problem, {"y": SAMPLES + 1}, checkpoint=path, **options)


def test_a_frame_has_a_row_for_each_case():
    pandas = pytest.importorskip("pandas")
    frame = solve_many(compiled(DISC), pandas.DataFrame({"r": [2.0, 8.0]}), seed=1).to_frame()
    assert list(frame) == ["r", "fun", "status", "success", "x", "y"]
    assert frame.fun.tolist() == pytest.approx([1, 4])


@pytest.mark.parametrize(
    ("params", "options", "words"),
    [
        ({}, {}, "needs a param"),
        ({"now": 1}, {}, "no axis of cases"),
        ({"now": [1, 2], "n": [3]}, {}, "differ in their number"),
        ({"later": [1]}, {}, "no param of that name"),
        ({"now": [1, 2]}, {"x0": np.zeros((3, 25))}, "3 starts"),
        ({"now": [1, 2]}, {"search": "near"}, "no search"),
    ],
)
def test_bad_arguments_are_refused(params, options, words):
    with pytest.raises(ModelError, match=words):
        solve_many(compiled(CONTROL), params, **options)
