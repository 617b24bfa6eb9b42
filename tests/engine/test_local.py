"""`search="local"`, and starting from a result."""

import numpy as np
import pytest

from ccpa_dsl import ModelError, solve
from ccpa_dsl.codegen.numpy import routine
from ccpa_dsl.engine import driver
from tests.support.models import compiled

WELLS = "var x in [-3, 3] start {} minimize (x^2 - 1)^2 + x/4"
TIMES = np.arange(20) / 4
FIT = """param t = (0..19)/4 param y = 0*t
    var a in [0, 20] start 1 var k in [0, 10] start 1 var c start 0
    minimize sum((a*exp(-k*t) + c - y)^2)"""
CONTROL = """param n = 12 param now = 1
    var s[n+1] start 0 var u[n] in [-1, 1] start 0
    minimize sum(s^2) + sum(u^2)
    subject to first: s[1] == now
    subject to s[2..n+1] == s[1..n] + 0.2*(sin(s[1..n]) + u)"""
EQUILIBRIUM = """param water = 1e-14 var h, oh, acid, base in [0, inf] start 1
    subject to h*oh == water  subject to h*base/acid == 1e-10
    subject to acid + base == 0.1  subject to base + oh - h == 0.05"""


def local(model, **options):
    return solve(compiled(model) if isinstance(model, str) else model, search="local", **options)


def decay(a, k, c):
    return a * np.exp(-k * TIMES) + c + 0.01 * np.sin(9 * TIMES)


@pytest.mark.parametrize(("start", "side"), [(2, 1), (-2, -1)])
def test_it_ends_in_the_nearest_well_and_claims_no_more(start, side):
    result = local(WELLS.format(start))
    assert np.sign(result.x[0]) == side and abs(4 * result.x**3 - 4 * result.x + 0.25) < 1e-6
    assert (result.success, result.status, result.bound) == (True, "feasible", -np.inf)


@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("var x, y minimize 100*(y - x^2)^2 + (1 - x)^2 + 1", 1),
        ("var x, y maximize -cosh(x - 1) - cosh(x + y)", -2),
        ("var x start 0 minimize x^4 - 2*x^2", -1),
        ("var x[60] in [-9, 9] minimize sum(cosh(x[2..60] - x[1..59] - 0.1)) + x[1]^2", 59),
        ("var x[500] in [-2, 3] minimize sum(cosh(x - sin(1..500)))", 500),
        ("var x[3] minimize sum(abs(cumsum(x) - 1)) + abs(x[1] - 3)", 2),
        ("var x in [1, 2] var y in [3, 4] minimize (x - y)^2", 1),
        ("var x, y minimize x + y subject to x^2 + y^2 <= 2", -2),
        ("var x, y minimize 1e-14*((x - 1)^2 + y^2 + 1) subject to x + y^2 >= 0.5", 1e-14),
        ("var x, y minimize abs(x - 3) + abs(y) subject to x^2 + y^2 <= 1", 2),
        ("var x, y in [0, 9] maximize x + 2*y subject to x + 3*y <= 12", 11),
        ("var x in [-1, 9] start -0.5 minimize x - log(x)", 1),
        ("var k[3] in [-9, 9] integer start 7 minimize sum((k - [1.2, -3, 4.4])^2)", 0.2),
        ("var k integer start 9 var y minimize (k - y)^2 + (y - 2.4)^2", 0.08),
        ("var k[4] in [0, 5] integer minimize sum(k) subject to k >= 1 subject to sum(k) >= 7", 7),
    ],
)
def test_it_converges_on_each_kind_of_model(text, best):
    result = local(text)
    assert result.success and result.fun == pytest.approx(best, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x, y minimize x subject to x^2 + y^2 <= -1", "unknown"),
        ("var x, y minimize x + y^2", "feasible"),
    ],
)
@pytest.mark.filterwarnings("ignore::ccpa_dsl.ModelWarning")
def test_no_success_is_claimed_without_convergence(text, status):
    result = local(text)
    assert (result.success, result.status) == (False, status) and "did not" in result.message


def test_a_boundary_value_problem_is_solved_by_default_too():
    text = """param n = 400 var u[n] start 0
        subject to (u[1..n-2] - 2*u[2..n-1] + u[3..n])*n^2 + 3*exp(u[2..n-1]) == 0
        subject to u[[1, n]] == 0"""
    for search in ("local", "global"):
        result = solve(compiled(text), search=search, seed=1)
        assert result.success and result.maxcv < 1e-6 and 0.6 < result.x.max() < 0.7


@pytest.mark.parametrize("search", ["local", "global"])
def test_equations_with_tiny_terms_are_met_to_a_share_of_those(search):
    h, oh, acid, base = solve(compiled(EQUILIBRIUM), search=search, seed=1).x
    assert [h * oh / 1e-14, h * base / acid / 1e-10] == pytest.approx([1, 1], rel=1e-6)


def test_a_result_starts_the_next_solve_with_its_multipliers():
    problem = compiled(CONTROL)
    first = local(problem)
    again = problem.with_params({"now": 1.02})
    warm, cold = local(again, x0=first), local(again, x0=first.x)
    assert warm.success and warm.fun == pytest.approx(cold.fun) and warm.nfev < cold.nfev
    assert warm.multipliers["first"] == pytest.approx(warm.solution.duals[0, 0], rel=1e-5)
    from_global = local(again, x0=solve(problem, seed=1, max_evals=2000))
    assert from_global.fun == pytest.approx(cold.fun) and from_global.nfev < cold.nfev


def test_a_result_outside_the_new_bounds_is_moved_into_them():
    problem = compiled("param top = 5 var x in [0, top] minimize (x - 4)^2")
    assert local(problem.with_params({"top": 2}), x0=local(problem)).x == [2]


@pytest.mark.parametrize(("text", "name"), [(FIT, "y"), (CONTROL, "now")])
def test_solving_again_compiles_nothing_and_starts_no_thread(text, name, monkeypatch):
    problem, result = compiled(text), None
    monkeypatch.setattr(driver, "_BRIEF_SECONDS", 60)
    values = [decay(3, k, 1) if name == "y" else k for k in (0.5, 0.6, 0.7, 0.8)]
    for value in values[:-1]:
        result = local(problem.with_params({name: value}), x0=result)
    with monkeypatch.context() as patch:
        patch.setattr(routine, "FunctionWriter", None)
        patch.setattr("ccpa_dsl.api.solving.Supervisor", None)
        brief = local(problem.with_params({name: values[-1]}), x0=result)
    full = local(problem.with_params({name: values[-1]}), x0=result, callback=lambda _: False)
    assert brief.success and (brief.x == full.x).all() and brief.nfev == full.nfev
    assert brief.fun == pytest.approx(local(compiled(text, params={name: values[-1]})).fun)


def test_a_refit_has_the_errors_of_a_global_fit():
    problem = compiled(FIT).with_params({"y": decay(3, 0.7, 1)})
    ours, theirs = local(problem), solve(problem, seed=1)
    assert ours.x == pytest.approx(theirs.x) and ours.stderr == pytest.approx(theirs.stderr)
    held = local(problem, fix={"c": 0.9})
    assert held.x == pytest.approx(solve(problem, seed=1, fix={"c": 0.9}).x) and held.x[2] == 0.9


def test_it_resumes_from_a_checkpoint_and_keeps_to_a_budget(tmp_path):
    problem, path = compiled(CONTROL), tmp_path / "run.ckpt"
    assert not local(problem, checkpoint=path, callback=lambda _: True).success
    assert local(problem, checkpoint=path).x == pytest.approx(local(problem).x)
    with pytest.raises(ModelError, match="another search"):
        solve(problem, checkpoint=path)
    short = local(problem, max_evals=60)
    assert short.nfev <= 60 and not short.success


def test_workers_change_nothing():
    text = "var x[9, 2] minimize sum(cosh(x[:, 1]*x[:, 2] - 1) + x[:, 1]^2/9) + sum(cosh(y - 1))"
    problem = compiled("var y[5] " + text.replace("x[9, 2]", "x[9, 2] start 1"))
    alone = local(problem)
    assert (local(problem, workers=2).x == alone.x).all()


@pytest.mark.parametrize(
    "options",
    [{"search": "near"}, {"search": "local", "gap": 0.1}, {"search": "local", "method": "ccpa"}],
)
def test_options_that_cannot_apply_are_refused(options):
    with pytest.raises(ModelError, match="search"):
        solve(compiled(WELLS.format(0)), **options)


def test_an_obvious_point_is_found_with_next_to_no_work():
    text = """param n = 3000 var k[n] in [0, 3] integer minimize (2 + sin(1..n)) @ k
        subject to 3*k[1..n-2] + 2*k[2..n-1] + 4*k[3..n] >= 26 - 20*((1..n-2) > 300)"""
    first, later = (solve(compiled(text), seed=1, max_evals=count) for count in (9, 3000))
    assert first.feasible and later.feasible and later.fun < first.fun
