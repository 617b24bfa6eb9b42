"""`fix` holds variables, which stay in the result and link no others."""

import numpy as np
import pytest

from ccpa_dsl import ModelError, solve
from tests.support.models import compiled

SHARED = """
var k in [0, 5] var x[6] in [-9, 9] var n in [0, 4] integer
minimize sum((k*x - (1..6))^2 + sin(3*x)) + (n - k)^2
"""


def test_fixed_variables_stay_in_the_point_and_split_the_groups():
    problem = compiled(SHARED)
    result = solve(problem, seed=1, fix={"k": 2, "x[3]": 1})
    assert (result.x[0], result.x[3], result.variables["n"]) == (2, 1, 2)
    assert result.fun == problem.objective(result.x) and problem.upper[0] == 5
    assert (result.status, result.proved) == ("optimal", (8, 8))


@pytest.mark.parametrize(
    "formula",
    [
        "sum(cumsum(x)^2) + max(x) + prod(x)",
        "sum(([[1, 2, 0, 1], [0, 3, 0, 0], [2, 1, 1, 5]] @ x - 1)^2)",
        "sum(r^2)",
    ],
)
@pytest.mark.parametrize("held", [[1], [2], [1, 3, 4]])
def test_fixing_is_a_box_of_one_point(formula, held):
    fixed = np.isin([1, 2, 3, 4], held)
    text = f"""param low = -1 param high = 2 var x[4] in [low, high]
        let r = [where(t == 1, x[1], sin(r[t-1]) - x[t]) for t in 1..4] minimize {formula}"""
    boxed = compiled(text, params={"low": np.where(fixed, 0.5, -1), "high": 2 - 1.5 * fixed})
    result = solve(compiled(text), seed=1, fix={f"x[{i}]": 0.5 for i in held})
    assert result.fun == pytest.approx(solve(boxed, seed=1).fun) and result.bound <= result.fun


def test_one_number_does_for_a_whole_variable():
    assert not solve(compiled(SHARED), seed=1, fix={"x": 0}).variables["x"].any()


def test_everything_may_be_fixed():
    result = solve(compiled(SHARED), fix={"k": 1, "x": np.zeros(6), "n": 3})
    assert (result.fun, result.status) == (95, "optimal")


@pytest.mark.parametrize("x0", [np.zeros(8), {"x": np.zeros(6), "n": 0}])
def test_a_start_need_not_agree(x0):
    assert solve(compiled(SHARED), seed=1, x0=x0, fix={"k": 2}, max_evals=50).x[0] == 2


def test_the_published_method_takes_it():
    problem = compiled("var a, b in [-3, 3] minimize (a*b - 1)^2")
    assert solve(problem, "ccpa", seed=1, fix={"a": 2}).x == pytest.approx([2, 0.5], abs=1e-5)


@pytest.mark.parametrize(("a", "status"), [(1, "optimal"), (2.5, "infeasible")])
def test_constraints_are_kept(a, status):
    text = "var a, b in [0, 3] maximize a*b subject to c: a + b^2 <= 3 subject to a^2 <= 4"
    result = solve(compiled(text), seed=1, fix={"a": a})
    assert result.status == status
    assert a > 2 or result.multipliers["c"] == pytest.approx(0.5 / 2**0.5)


def test_a_fixed_variable_costs_a_fit_no_degree_of_freedom():
    data = "param t = [1, 2, 3, 4, 5] param y = [3, 1.9, 1.1, 0.8, 0.4] var a in [0, 9]"
    objective = "minimize sum((a*exp(-k*t) - y)^2)"
    held = solve(compiled(f"{data} var k in [0, 5] {objective}"), seed=1, fix={"k": 0.5})
    given = solve(compiled(f"{data} param k = 0.5 {objective}"), seed=1)
    assert held.dof == given.dof == 4 and list(held.flags) == ["k"]
    assert held.stderr["a"] == pytest.approx(given.stderr["a"])


@pytest.mark.parametrize(
    ("fix", "words"),
    [
        ({"kk": 1}, "no variable `kk`"),
        ({"k": 6}, "k cannot be fixed at 6"),
        ({"n": 0.5}, "n cannot be fixed at 0.5"),
        ({"x": [1, 2]}, "has shape"),
        ({"x": 0, "x[1]": 0}, "given twice"),
        ({"k": np.nan}, "finite numbers"),
        ([("k", 1)], "must map names"),
    ],
)
def test_a_bad_request_is_refused(fix, words):
    with pytest.raises(ModelError, match=words):
        solve(compiled(SHARED), fix=fix)
