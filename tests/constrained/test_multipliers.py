"""Multipliers at known minima, against rates of change that are worked out by hand or by HiGHS."""

import time

import numpy as np
import pytest
from scipy.optimize import linprog

from ccpa_dsl import compile_source, solve
from ccpa_dsl.solvers.constrained.multipliers import kkt_point, multipliers

NAN, ROOT = np.nan, 0.5**0.5
CASES = {
    "equation": ("var a, b minimize a^2 + b^2 subject to a + b == 2", [1, 1], [2]),
    "maximum": ("var a, b maximize a + b subject to a^2 + b^2 <= 1", [ROOT, ROOT], [ROOT]),
    "lower side": ("var a minimize 3*a subject to 2*a >= 4 subject to a <= 9", [2], [1.5, 0]),
    "range": ("var a, b maximize -(a - 5)^2 - b^2 subject to 0 <= a - b <= 1", [3, 2], [4]),
    "beside a bound": (
        "var a, b in [0, 1] maximize 2*a + b subject to a + b <= 1.5",
        [1, 0.5],
        [1],
    ),
    "near a bound": (
        "var x in [0, 1e7] var y in [0, 1e8] maximize 3*x + y subject to x + y <= 1e7 - 5",
        [1e7 - 5, 0],
        [3],
    ),
    "at bounds of very different sizes": (
        "var x in [0, 1e7] var y in [0, 1e8] maximize 3*x + 2.999*y subject to x + y <= 1e7",
        [1e7, 0],
        [2.999],
    ),
    "integer held": (
        "var k in [0, 9] integer var a minimize (a - 4)^2 + k subject to a <= k subject to k <= 3",
        [3, 3],
        [-2, 0],
    ),
    "kink in the objective": (
        "var a, b minimize 5*abs(a) + b^2 subject to a + b == 2",
        [0, 2],
        [4],
    ),
    "kink in a constraint": (
        "var a, b maximize 3*a + b subject to abs(a) + abs(b) <= 1",
        [1, 0],
        [3],
    ),
    "duplicates share": ("var a maximize a subject to a <= 1 subject to 1*a <= 1", [1], [0.5, 0.5]),
    "only one sign fits": (
        "var a maximize a subject to a <= 1 subject to a >= 1",
        [1],
        [1, 0],
    ),
    "weakly active": ("var a minimize (a - 1)^2 subject to a <= 1", [1 - 1e-9], [0]),
    "no objective": ("var a, b subject to a*b == 2", [1, 2], [0]),
    "large numbers": ("var a, b minimize 1e9*(a + b) subject to a*b >= 1e12", [1e6, 1e6], [1e3]),
    "an infinite slope at a bound": (
        "var a, b in [0, 4] minimize sqrt(a) + sqrt(b) subject to a + b >= 1",
        [0, 1],
        [0.5],
    ),
    "a norm at its kink is beyond it": (
        "var x[2], b, c minimize 9*norm(x) + b^2 + c subject to sum(x) + b == 2 subject to c >= 1",
        [0, 0, 2, 1],
        [NAN, 1],
    ),
    "costs far apart": (
        "var a, b, c minimize 1e7*a + b + c^2 subject to a >= 1 + b/1e7 subject to b + c >= 3",
        [1 + 2e-7, 2, 1],
        [1e7, 2],
    ),
    "no minimum": ("var a, b minimize a^2 + b^2 subject to a + b == 2", [2, 0], [NAN]),
    "wrong sign": ("var a minimize a subject to a <= 1", [1], [NAN]),
    "infeasible": ("var a minimize a subject to a >= 1", [0], [NAN]),
    "infinite rate": ("var a minimize a subject to a^2 <= 0", [0], [NAN]),
    "one group of two is off": (
        "var a[2], b[2] minimize sum(a^2 + b^2) subject to a + b == 2",
        [1, 2, 1, 0],
        [2, NAN],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_rates_at_given_points(name):
    text, x, wanted = CASES[name]
    found = multipliers(compile_source(text), np.array(x, float))
    np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-8)


def test_a_linear_programme_agrees_with_the_simplex_method():
    rng = np.random.default_rng(0)
    matrix, right, costs = rng.random((30, 40)), 1 + rng.random(30), rng.random(40)
    answer = linprog(-costs, matrix, right, bounds=(0, 0.3))
    text = "param A = 0 param b = 0 param c = 0 var x[40] in [0, 0.3] maximize c @ x"
    problem = compile_source(f"{text} subject to A @ x <= b", {"A": matrix, "b": right, "c": costs})
    assert multipliers(problem, answer.x) == pytest.approx(-answer.ineqlin.marginals, abs=1e-8)


def test_many_groups_of_very_different_sizes():
    weights = np.logspace(-8, 8, 3000)
    text = "param w = 0 var a[3000], b[3000] minimize sum(w*(a^2 + b^2)) subject to a + b == 2"
    found = multipliers(compile_source(text, {"w": weights}), np.ones(6000))
    assert found == pytest.approx(2 * weights, rel=1e-9, abs=0)


def test_a_result_predicts_the_change_of_the_minimum():
    text = """param r = 1 var x[4] in [0, inf] minimize sum((x - [3, -1, 2, 1])^4) + abs(x[4] - 0.2)
        subject to budget: sum(x^2) + x[1] <= r"""
    here, there = (solve(compile_source(text, {"r": r}), seed=1) for r in (2 - 1e-3, 2 + 1e-3))
    rate = (here.multipliers["budget"] + there.multipliers["budget"]) / 2
    assert rate == pytest.approx((there.fun - here.fun) / 2e-3, rel=1e-4)


def test_a_run_that_ends_near_a_bound_has_its_multiplier():
    result = solve(compile_source(CASES["near a bound"][0]), seed=0)
    assert list(result.multipliers.values()) == pytest.approx([3])


@pytest.mark.parametrize("seed", range(40))
def test_what_is_active_does_not_depend_on_the_units(seed):
    """The point stops a little short of the first constraint and of the bound of `c`."""
    p, q, s, row, size = (10.0 ** np.random.default_rng(seed).integers(-8, 9, 5)).tolist()
    text = f"""var a, b in [0, inf] var c in [0, {s}]
        minimize {size}*((a/{p} - 2)^2 + (b/{q} - 3)^2 + (c/{s} + 1)^2)
        subject to {row}*(a/{p} + b/{q}) <= {row}*3 subject to {row}*b/{q} <= {row}*2.5"""
    found = kkt_point(compile_source(text), np.array([p * (1 - 1e-8), 2 * q, 1e-16 * s]))
    assert found.active.tolist() == [True, False]
    assert found.at_bound.tolist() == [False, False, True]
    assert found.multipliers * row / size == pytest.approx([-2, 0], rel=1e-4)


def test_a_long_chain_takes_nearly_linear_time():
    def seconds(n):
        rows = f"subject to x[1] >= 1 subject to x[2..{n}] >= x[1..{n - 1}]"
        text = f"var x[{n}] minimize sum(x) {rows}"
        problem, start = compile_source(text), time.process_time()
        found = multipliers(problem, 1 + 1e-8 * np.arange(n))
        elapsed = time.process_time() - start
        assert found == pytest.approx(np.arange(n, 0, -1), rel=1e-4)
        return elapsed

    assert seconds(20_000) < 40 * seconds(2000) + 1
