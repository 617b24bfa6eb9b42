"""A `Result` in Python: starting from one, showing one, and its doubts about the best point."""

import dataclasses
import warnings

import numpy as np
import pytest

from ccpa_dsl import ModelError, ModelWarning, Result, solve
from tests.support.models import compiled

SMALL = "var a, x[2] in [-9, 9] minimize (a - 1)^2 + sum(abs(x - 2))"
WEIBULL = """
param t = 0
var k in [0.1, 20]
var loc in [0, min(t)]
var s in [1, 1000]
let z = (t - loc) / s
minimize -sum(log(k/s) + (k-1)*log(z) - z^k)
"""


def started(x0, text=SMALL):
    return solve(compiled(text), x0=x0, max_evals=1)


def test_the_released_fields_keep_their_places():
    names = [field.name for field in dataclasses.fields(Result)]
    assert names[:6] == ["x", "fun", "nfev", "success", "message", "variables"]
    bare = Result(np.zeros(1), 1.0, 1, True, "done", {}, 0, "auto", 0.0, 0, np.zeros((1, 2)), ())
    assert bare.stderr is None and "fun=1.0" in repr(bare)


def test_x0_takes_variables_by_name():
    first = started([1, 2, 3])
    assert started(first.variables).x.tolist() == [1, 2, 3]
    assert started({"x[2]": 3, "a": 1, "x[1]": 2}).x.tolist() == [1, 2, 3]
    assert started({"b": 2}, "var a, b start 5 minimize a^2 + b^2").x.tolist() == [5, 2]


def test_a_series_is_read_by_its_labels_if_it_has_any():
    series = pytest.importorskip("pandas").Series
    assert started(series([3, 1, 2], ["x[2]", "a", "x[1]"])).x.tolist() == [1, 2, 3]
    assert started(series([1, 2, 3])).x.tolist() == [1, 2, 3]
    with pytest.raises(ModelError, match="no variable `u`"):
        started(series([1, 2, 3], ["u", "v", "w"]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x0": {"a": 1}}, r"no value for x\[1\]"),
        ({"x0": {"a": 1, "x": [1, 2, 3]}}, "has shape"),
        ({"x0": {"a": "one", "x": [1, 2]}}, "finite numbers"),
        ({"x0": {"a": 10, "x": [1, 2]}}, "outside its box"),
        ({"gap": -1}, "gap must be"),
        ({"feasibility_tol": float("nan")}, "feasibility_tol must be"),
        ({"errors": True}, "use 'squares', 'chi2', 'likelihood' or 'none'"),
        ({"backend": "gpu"}, "no back end 'gpu'"),
    ],
)
def test_a_bad_argument_is_explained(options, words):
    with pytest.raises(ModelError, match=words):
        solve(compiled(SMALL), **options)


def test_an_unnamed_constraint_is_found_by_its_line():
    result = started([1, 2, 3], SMALL + "\nsubject to a <= x")
    assert list(result.constraints) == ["line 2"] and 3 not in result.constraints
    for key in (2, "2", "line 2"):
        assert result.constraints[key].tolist() == [-1, -2]


def test_a_result_shows_its_variables_by_name():
    result = started([1, 2, -3.5])
    assert "\n  x[2]  = -3.5" in repr(result)
    assert '<code>x[2]</code></td><td class="number">-3.5<' in result._repr_html_()
    large = started(np.ones(9999), "var x[9999] in [0, 2] minimize sum(x)")
    assert len(repr(large)) < 500 and len(large._repr_html_()) < 2000


def test_an_exception_in_the_search_carries_the_best_point():
    seen = []

    def callback(progress):
        seen.append(progress.fun)
        return 1 / (2 - len(seen)) < 0

    with pytest.raises(ZeroDivisionError) as caught:
        solve(compiled(SMALL), seed=1, callback=callback)
    assert caught.value.result.fun == seen[-1] and not caught.value.result.success


def test_an_unbounded_likelihood_offers_its_interior_optimum():
    from scipy.stats import weibull_min

    t = 20 + 50 * np.random.default_rng(0).weibull(2, 60)
    problem = compiled(WEIBULL, params={"t": t})
    result = solve(problem, seed=1, x0=[0.5, t.min(), 50], errors="likelihood")
    assert (result.status, result.success, result.stderr) == ("unbounded", False, None)
    assert result.interior.x == pytest.approx(weibull_min.fit(t, 2, loc=20, scale=50), rel=1e-3)
    assert result.interior.fun == problem.objective(result.interior.x)
    assert result.interior.flags == {} and "interior optimum" in repr(result)


@pytest.mark.parametrize(
    ("objective", "status"),
    [
        ("log(s) + (m - 1)^2 / s^2", "unbounded"),
        ("log(s) + 1e-20 / s^2 / 2 + m", "feasible"),
        ("s * log(s) + 22*s + m", "feasible"),
    ],
)
def test_a_fall_into_a_bound_is_told_from_an_optimum_near_one(objective, status):
    result = started([1e-10, 1], f"var s, m in [0, 9] minimize {objective}")
    assert result.status == status


def test_a_best_point_at_the_edge_of_overflow_gets_a_warning():
    text = "var a, b, c in [0, 900] minimize (a - 1)^2 + (c - 1)^2 - sqrt(exp(b)) / exp(b/2) - b"
    with pytest.warns(ModelWarning, match=r"edge of the region.* b = 709\.78"):
        assert started([1, 709.78, 1], text).warnings
    with warnings.catch_warnings(action="error"):
        assert not started([1, 700, 1], text).warnings
