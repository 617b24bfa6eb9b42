"""The functions of matrices, and the Lambert and Bessel functions, as a model uses them."""

import pickle

import numpy as np
import pytest

import ccpa_dsl
from tests.claims.formula import Formula
from tests.claims.search import costs_and_slacks
from tests.properties.test_hessians import second_derivatives
from tests.support.models import compiled, groups_of, points, refusal

HEADER = """var x[3, 3], v[3] in [-1, 1]
param C = [[4, 1, 0], [-1, 5, 2], [0.5, 0, 3]]
param w = [1, -2, 0.5]
let A = x + C
"""
OBJECTIVES = [
    "trace(A @ diag(v)) + diag(A[1..2]) @ v[2..3] + sum(eye(3)*x)",
    "w @ solve(A, v)^2",
    "v @ solve(A, w) + w @ solve(C, v)^2 + sum(solve(C, x)^2) + solve(C, w)[1]",
    "sum(w @ solve(A, x[:, 1..2])^2)",
    "w @ inv(A) @ v + inv(C)[1, 2]",
    "det(x)*v[1] + det(x[1..2, 2..3])^2 + det([[v[2]]]) + det(C)",
    "logdet(A)^2 + logdet([[2 + v[1]]]) + logdet(C)",
    "w @ expm(3*x) @ v + expm(C)[1, 2]*v[1] + sum(expm([[v[2]]]))",
    "sum(w @ expm(t*x) @ v for t in [0, 0.5, 2])",
    "sum(i*solve(A, C[i])[1] + solve(A, x[i])[2] + solve(C + i*eye(3), v)[3] for i in 1..3)",
    "sum(sum(solve(A, i*C[:, 1..2])[:, 2])^2 for i in 1..3)",
    "sum(logdet(A[1..k, 1..k] + eye(k)) + trace(inv(A[1..k, 1..k])) for k in 1..3)",
    "sum(det(C + (k - 2)*x) + sum(diag(x[k]) @ w)^2 + trace(k*x)^2 for k in 1..3)",
    "sum(logdet([A, C][k]) for k in [1, 2, 1]) + trace(inv(A + diag(w > 0)))",
    "sum(solve([A, C, diag(v + 2)][k], [w, v, [1, v[2], 0]][k])[1]^2 for k in 1..3)",
    "sum(expm([[-v[1], 0], [v[1], -1]])[2]) + det([[v[1], 1, 0], [2, v[2], 1], [0, 1, 3]])",
    "lambertw(v[1] + 1) + sum(besselj(0..2, 5*v)) + sum(besseli(n, 2*v[n]) for n in 1..3)",
]
RECURRENCE = f"""{HEADER}
let s = [where(t == 1, v, solve(A + diag(s[t-1]^2/9), s[t-1] + w)) for t in 1..30]
minimize sum(s[30]) + s[2, 1]"""
STEP = 1e-5
"""Of central differences: near the cube root of the rounding unit."""


def text_of(objective):
    return f"{HEADER} minimize {objective}"


def differences(function, x):
    steps = STEP * np.eye(len(x))
    return (function(x + steps) - function(x - steps)) / (2 * STEP)


@pytest.mark.parametrize(
    "text", [*map(text_of, OBJECTIVES), RECURRENCE], ids=[*OBJECTIVES, "steps"]
)
def test_values_and_two_derivatives(text):
    problem = pickle.loads(pickle.dumps(compiled(text)))
    xs = points(problem, 6)
    with np.errstate(all="ignore"):
        assert problem.objective(xs) == pytest.approx(costs_and_slacks(Formula(text), xs)[0])
    for x in xs[:3]:
        slopes = differences(problem.objective, x)
        assert problem.gradient(x) == pytest.approx(slopes, rel=1e-5, abs=1e-6)
        curvatures = differences(problem.gradient, x)
        for matrix in second_derivatives(problem.whole, x, [1]):
            assert matrix == pytest.approx(curvatures, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("call", ["solve(A, [1, 2])[1]", "inv(A)[2, 1]", "logdet(A)"])
def test_a_singular_matrix_spoils_no_other_point(call):
    problem = compiled(f"var a in [0, 9] let A = [[a, 2], [2, 1]] minimize {call}")
    xs = np.array([[5.0], [4], [6], [np.nan], [4], [7]])
    for found in (problem.objective(xs), problem.gradient(xs)[:, 0]):
        assert np.flatnonzero(np.isnan(found)).tolist() == [1, 3, 4]


def test_a_branch_that_is_not_taken_may_be_undefined():
    problem = compiled("var a in [-1, 1] minimize where(a > 0, logdet(a*eye(3)), 2*a)")
    assert problem.gradient([[-1], [0], [0.5]]).ravel() == pytest.approx([2, 2, 6])


def test_logdet_needs_a_positive_determinant():
    problem = compiled("var a, b in [-9, 9] minimize logdet(diag([a, b]))")
    found = problem.objective(np.array([[-1.0, 2], [-1, -2], [1e300, 1e300]]))
    assert found == pytest.approx([np.nan, np.log(2), 600 * np.log(10)], nan_ok=True)


@pytest.mark.parametrize("matrix", [np.zeros(9), np.ones(9), np.arange(9.0)])
def test_det_has_derivatives_where_it_is_zero(matrix):
    problem = compiled("var x[3, 3] in [-9, 9] minimize det(x)")
    assert problem.gradient(matrix) == pytest.approx(
        differences(problem.objective, matrix), abs=1e-8
    )
    for found in second_derivatives(problem.whole, matrix, [1]):
        assert found == pytest.approx(differences(problem.gradient, matrix), abs=1e-8)


def test_lambertw_ends_at_its_branch_point():
    found = compiled("var a in [-1, 3] minimize lambertw(a)").objective([[-1 / np.e], [-0.4], [0]])
    assert found == pytest.approx([-1, np.nan, 0], nan_ok=True)


def test_iterations_stay_apart():
    text = "var x[3, 2] in [1, 2] minimize sum(logdet(diag(x[i]) + i) for i in 1..3)"
    assert groups_of(compiled(text, "safe")) == [[0, 1], [2, 3], [4, 5]]


@pytest.mark.parametrize("call", ["solve(C, v)", "inv(C) @ v", "expm(C) @ v", "logdet(C)*det(C)*v"])
def test_a_param_may_change(call):
    text, new = f"{HEADER} minimize sum(({call})^2) + logdet(A)", {"C": 4 * np.eye(3) + 1}
    problem, fresh = compiled(text, inputs=["C"]).with_params(new), compiled(text, params=new)
    xs = points(problem, 3)
    assert problem.objective(xs) == pytest.approx(fresh.objective(xs))
    assert problem.gradient(xs) == pytest.approx(fresh.gradient(xs))


def test_a_saved_module_runs_on_numpy():
    problem = compiled(text_of("logdet(A) + det(A) + v @ solve(A, w) + trace(expm(x))"))
    xs = points(problem, 2)
    assert "scipy" not in problem.module.source
    assert problem.module.execute()["objective"](xs) == pytest.approx(problem.objective(xs))


def test_a_d_optimal_design():
    text = """var w[5] in [0, 1]
    param F = [[1, t, t^2] for t in (-2..2)/2]
    maximize logdet(transpose(F) @ diag(w) @ F)
    subject to sum(w) == 1"""
    result = ccpa_dsl.solve(compiled(text), seed=0, max_evals=3000)
    assert result.x == pytest.approx(np.array([1, 0, 1, 0, 1]) / 3, abs=1e-4)


def test_the_names_are_not_reserved():
    text = "param det = 3 def diag(a) = 2*a var trace in [0, 1] minimize diag(trace) + det"
    assert compiled(text).objective([1]) == 5


def test_a_gap_is_followed_to_its_cell():
    text = "param M = eye(3) var a in [1, 2] minimize logdet(a*M)"
    assert "has no value" in str(refusal(text, {"M": np.diag([1, np.nan, 1])}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("inv(v)", "`inv` takes a square matrix, not a vector"),
        ("det(x[1..2])", "not a matrix of shape (2, 3)"),
        ("expm([x, x])", "one by one"),
        ("logdet(eye(0))", "not a matrix of shape (0, 0)"),
        ("solve(A, [1, 2])", "shapes do not match for `solve`"),
        ("solve(A, 1)", "and a scalar"),
        ("solve(A)", "solve(A, b)"),
        ("trace(v)", "`trace` takes a matrix"),
        ("diag(2)", "a * eye(n)"),
        ("eye(-1)", "negative"),
        ("eye(1.5)", "whole number"),
        ("eye(v[1])", "must be constant"),
        ("eye(1e6)", "past the limit"),
        ("det(eye(2001))", "2,001 rows, past the limit of 2,000"),
        ("expm(eye(201))", "201 rows, past the limit of 200"),
        ("[logdet(i*eye(1100)) for i in 1..8]", "multiplications"),
        ("besselj(0.5, v)", "the order of `besselj` must be a whole number"),
        ("besseli(v[1], 1)", "must be constant"),
        ("besselj(1001, v)", "past the limit of 1,000"),
    ],
)
def test_refusals(call, message):
    assert message in str(refusal(text_of(f"sum({call})")))
