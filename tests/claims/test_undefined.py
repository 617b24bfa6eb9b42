"""A point at which an operation is undefined is not feasible, and an overflow proves nothing."""

import warnings

import numpy as np
import pytest

from ccpa_dsl import ModelWarning, solve
from ccpa_dsl.solvers.admission import is_defined, is_doubtful
from tests.integer.alone import subproblem_on
from tests.support.models import compiled


def solved(text, **options):
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return solve(compiled(text), **{"seed": 0, "max_evals": 5000} | options)


@pytest.mark.parametrize(
    ("formula", "x", "defined"),
    [
        ("1/(1/x + 1)", 0, False),
        ("exp(-1/x)", 0, False),
        ("exp(log(x))", 0, False),
        ("atan(x^-2)", 0, False),
        ("tanh(atanh(x))", 1, False),
        ("min(1, lgamma(x))", -2, False),
        ("sqrt(x)^(x + 1)", -1, False),
        ("where(sqrt(x) < 1, 1, 2)", -1, False),
        ("where(x > 0, log(x), 2)", -1, True),
        ("where(x > 0 and log(x) < 1, 1, 2)", -1, True),
        ("where(x <= 0 or log(x) < 1, 1, 2)", 0, True),
        ("where(x < 0 and log(x) < 1, 1, 2)", -1, False),
        ("1/(1 + sqrt(exp(1000*x)))", 1, True),
        ("sum([where(t == 1, x, 1/(1 + 1/u[t-1])) for t in 1..9])", 0, False),
    ],
)
def test_which_points_are_defined(formula, x, defined):
    if "u[" in formula:
        text = f"var x in [-3, 3] let u = {formula[4:-1]} minimize sum(u)"
    else:
        text = f"var x in [-3, 3] minimize {formula}"
    problem = compiled(text)
    assert np.isfinite(problem.objective([x])) and is_doubtful(problem.whole, np.zeros(1))
    evaluator = subproblem_on(problem.whole).evaluator()
    assert is_defined(evaluator, np.full((1, 1, 1), float(x))).item() == defined


def test_a_fault_that_shows_in_the_value_costs_no_check():
    problem = compiled("var a, b in [0, 9] minimize sum((a*(1..5)/(b + (1..5)) - log(a))^2)")
    assert not is_doubtful(problem.whole, np.zeros(1))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("var a, b in [0, 5] integer minimize 1/(1/a + 1/b) subject to a + b >= 4", 0.75),
        ("var n in [0, 10] integer maximize (5 + 3*n - 0.2*n^2)/n", 7.8),
        ("var n in [0, 10] integer start 0 minimize log(n) + n", 1),
        ("var n in [0, 9] integer minimize n subject to log(n*n*n) <= 5", 1),
        ("var x[6] in [0, 3] integer minimize sum(x*log(x)) + 1", 1),
    ],
)
def test_the_best_defined_point_is_found(text, best, seed):
    result = solved(text, seed=seed)
    assert result.status in ("optimal", "feasible") and result.fun == pytest.approx(best)


def test_a_start_that_has_no_value_is_left():
    text = "var k in [-3, 6] integer start 1 var x in [1, 3] minimize (-2)^(k/2)*x"
    assert np.isfinite(solved(text, max_evals=200).fun)
    assert solved(text, max_evals=None).fun == pytest.approx(-24)


@pytest.mark.parametrize("method", ["auto", "ccpa"])
def test_an_infimum_at_a_pole_is_approached(method):
    result = solved("var a, b in [0, 1] minimize 1/(1/a + 1/b) + b + 1", method=method, x0=[0, 0])
    assert result.x.all() and result.fun == pytest.approx(1)


@pytest.mark.parametrize("method", ["auto", "ccpa"])
@pytest.mark.parametrize("start", [1, 900])
@pytest.mark.parametrize("formula", ["exp(x)", "x^x", "1e-300*exp(x)*(2 + sin(y))"])
def test_an_overflow_is_not_unbounded(formula, start, method):
    text = f"var x in [1, 1000] var y in [0, 3] maximize {formula} + 0.1*y"
    result = solved(text, method=method, x0=[start, 1])
    assert result.status == "feasible" and 1e8 < result.fun < np.inf
    assert method == "ccpa" or "edge of the region" in result.warnings[0]


@pytest.mark.parametrize(
    ("text", "unbounded"),
    [
        ("var x maximize exp(x)", True),
        ("var x minimize -x^10", True),
        ("var x in [0, 1] minimize log(x)", True),
        ("var x in [-1, 1] start 0 minimize -1/x^2", True),
        ("var x maximize exp(1000*tanh(x))", False),
        ("var x maximize exp(1000 - x^2)", False),
    ],
)
def test_a_limit_of_infinity_is_unbounded(text, unbounded):
    assert (solved(text).status == "unbounded") == unbounded


@pytest.mark.parametrize("power", ["(K/dose)^-h", "exp(h*log(dose/K))", "(dose/K)^h"])
def test_a_dose_of_zero_leaves_a_fit_defined(power):
    result = solved(f"""
        param dose = [0, 0.5, 1, 2, 4, 8]
        var K in [0.1, 9] var h in [0.5, 3]
        minimize sum((1/(1 + {power}) - 1/(1 + (dose/2)^1.5))^2) + 1""")
    assert result.x == pytest.approx([2, 1.5], rel=1e-5) and result.bound <= 1


def test_a_variable_that_runs_away_gets_a_warning():
    text = """
        var c[12], k[13]
        maximize sum(0.9^(1..12)*log(c))
        subject to k[1] == 10
        subject to k[j+1] - k[j] == 0.05*k[j+1] - 0.1*c[j] for j in 1..12"""
    result = solved(text, max_evals=30_000)
    assert result.status == "unbounded" or "may be unbounded" in result.warnings[0]
