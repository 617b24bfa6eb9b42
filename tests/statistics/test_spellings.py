"""A fit has the errors of `curve_fit`, however it is spelled and whatever its units."""

import pickle

import numpy as np
import pytest
from scipy.optimize import curve_fit

from ccpa_dsl import solve
from tests.nl import files
from tests.support.models import compiled

UNCOUNTED = "the number of observations is not known"
DATA = "param t = [0, 1, 2, 3] param y = [0, 1.2, 1.9, 3.2] param w = [1, 0.25, 1, 0.25]\n"
ARRAYS = [
    "sum(w*r^2)",
    "sum(r^2*w) + 3^2",
    "mean(w*r*r)",
    "w @ r^2",
    "(w*r) @ r",
    "sum((sqrt(w)*r)^2)",
    "norm(sqrt(w)*r)^2",
    "sum(w*abs(r)^2)",
    "sum(where(w > 0, w*r^2, 0))",
    "sum(w*where(w > 0, r, 0)^2)",
    "cumsum(w*r^2)[len(w)]",
    "sum(w[1..2]*r[1..2]^2) + sum(w[i]*r[i]^2 for i in 3..len(w))",
    "sum(w[i]*r[i]^2 for i in 1..len(w) if w[i] > 0)",
]
MODELS = [
    ("A*{t} + B*{t}^2", lambda t, a, b: a * t + b * t**2),
    ("A*(1 - exp(-B*{t}))", lambda t, a, b: a * (1 - np.exp(-b * t))),
    ("A*{t}*exp(-B*{t})", lambda t, a, b: a * t * np.exp(-b * t)),
    ("A*exp(-B*{t})", lambda t, a, b: a * np.exp(-b * t)),
]


def at(problem, x):
    return solve(problem, x0=x, max_evals=1)


def random_data(rng, model):
    """With repeated rows, rows at t = 0 that may be exact, and weights that may be 0."""
    t = np.r_[0.5, 1, 2, 3, 4, rng.choice([0, 0, 1, 2.5], rng.choice([1, 4, 40]))]
    y = (model(t, 3, 0.6) + rng.normal(0, 0.05, len(t))).round(2)
    y[(t == 0) & (rng.random(len(t)) < 0.5)] = model(0, 3, 0.6)
    w = rng.choice([1, 0.25, 4, 0] if rng.random() < 0.7 else [1], len(t))
    w[:5] = np.where(w[:5] > 0, w[:5], 1)
    rows = rng.permutation(np.r_[: len(t), rng.integers(len(t), size=3)])
    return t[rows], y[rows], w[rows]


@pytest.mark.parametrize("seed", range(120))
def test_respelled_and_rescaled_fits_agree_with_curve_fit(seed):
    rng = np.random.default_rng(seed)
    formula, model = MODELS[rng.integers(len(MODELS))]
    t, y, w = random_data(rng, model)
    kept, exact = w > 0, {"xtol": 1e-14, "ftol": 1e-14}
    x, covariance = curve_fit(model, t[kept], y[kept], [3, 0.6], w[kept] ** -0.5, **exact)

    p, q, row, size = (10.0 ** rng.integers(-9, 10, 4)).tolist()
    formula = formula.replace("A", f"(a/{p})").replace("B", f"(b/{q})")
    objective = ARRAYS[seed % len(ARRAYS)]
    if seed % 3 == 0:
        rows = zip(t, y, w, strict=True)
        objective = " + ".join(f"{c}*({formula.format(t=u)} - {v})^2" for u, v, c in rows)
    box = rng.choice(["", "in [0, inf]", f"in [0, {9 * max(p, q)}]"])
    limits = [
        "",
        f"subject to {row}*b/{q} <= {2 * row}",
        f"subject to {row}*(a/{p} - b/{q}) >= 0 subject to a >= 0",
    ]
    text = f"""param t = 0 param y = 0 param w = 0 var a, b {box}
        let r = {formula.format(t="t")} - y
        {rng.choice(["minimize ", "maximize -"])}{size}*({objective}) {rng.choice(limits)}"""
    result = at(compiled(text, params={"t": t, "y": y, "w": w}), x * [p, q])
    assert (result.dof, result.flags) == (kept.sum() - 2, {}), text
    found = np.sqrt(result.covariance.diagonal()) / [p, q]
    assert found == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-5), text


@pytest.mark.parametrize(
    "objective",
    [
        "(m - 1)^2 + (m - 1)^2 + (m - 2)^2 + (m - 4)^2 + (m - 4)^2",
        "sum((m - [1, 1, 2, 4, 4])^2)",
        "sum(((m - [1, 2, 4])^2)[[1, 1, 2, 3, 3]])",
    ],
)
def test_equal_squares_are_separate_observations(objective):
    result = solve(compiled(f"var m in [0, 9] minimize {objective}"), seed=0)
    assert result.dof == 4 and result.stderr["m"] == pytest.approx(0.46**0.5)
    assert result.residual_sd == pytest.approx(2.3**0.5)


def test_many_products_of_few_residuals_are_separate_observations():
    text = "param g = 0 var m let r = (m - [1, 2, 4])[g] minimize sum(r*r)"
    assert at(compiled(text, params={"g": np.arange(90) % 3 + 1}), [7 / 3]).dof == 89


def test_a_weighted_residual_of_zero_is_an_observation_in_a_stored_module_too():
    problem = compiled(DATA + "var a in [0, 9] minimize sum(w*(a*t - y)^2)")
    for each in (problem, pickle.loads(pickle.dumps(problem))):
        result = solve(each, seed=0)
        assert result.dof == 3 and result.stderr["a"] == pytest.approx(0.039223, rel=1e-4)


@pytest.mark.parametrize(
    "objective",
    [
        "sum((a[1]*t - y)^2) + sum((a[2]*t - y)^2)",
        "sum((a[[1, 1, 1, 1, 2, 2, 2, 2]]*t[k] - y[k])^2)",
        "sum((a[j]*t[i] - y[i])^2 for i in 1..4 for j in 1..2)",
    ],
)
def test_a_constant_residual_belongs_to_the_fit_of_its_variables(objective):
    text = f"{DATA} param k = [1, 2, 3, 4, 1, 2, 3, 4] var a[2] minimize {objective}"
    assert at(compiled(text), [14.6 / 14] * 2).dof.tolist() == [3, 3]


def test_the_given_start_of_a_recurrence_is_an_observation():
    text = "var k in [0, 2] let u = [where(i == 1, 1, k*u[i-1]) for i in 1..4]\n"
    for objective in ("sum((u - y)^2)", " + ".join(f"(u[{i}] - y[{i}])^2" for i in range(1, 5))):
        assert solve(compiled(f"{DATA}{text} minimize {objective}"), seed=0).dof == 3


def test_a_row_of_zeros_in_a_matrix_is_an_observation():
    text = DATA + "var b[2] minimize sum((transpose([t, t^2]) @ b - y)^2)"
    assert solve(compiled(text), seed=0).dof == 2


@pytest.mark.parametrize(
    "objective",
    [
        "3*sum((a - y)^2) - sum((a - y)^2) + 2*sum((b - y)^2) - sum((b - y)^2)",
        "sum((a*[0, 1, 1, 0, 0] + b*[0, 0, 0, 1, 1] - [1, 2, 3, 4, 5])^2)",
    ],
)
def test_observations_that_cannot_be_counted_give_no_errors(objective):
    result = solve(compiled(f"{DATA} var a, b minimize {objective}"), seed=0)
    assert result.flags == {"a": UNCOUNTED, "b": UNCOUNTED}


def test_an_nl_file_keeps_equal_squares_apart_but_cannot_count_constant_ones(tmp_path):
    squares = " ".join(f"o5 o0 v0 n{-y} n2" for y in (1, 1, 2, 4, 4))
    plain, added = (
        solve(files.compiled_file(tmp_path, files.objective_file(records, 1)), seed=0)
        for records in (f"o54 5 {squares}", f"o54 6 {squares} n0.09")
    )
    assert plain.dof == 4 and plain.covariance[0, 0] == pytest.approx(0.46)
    assert list(added.flags.values()) == [UNCOUNTED]
