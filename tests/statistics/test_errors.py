"""Standard errors, beside certified values and other libraries, and the flags in their place."""

import pickle
import re

import numpy as np
import pytest
from scipy.optimize import curve_fit

from ccpa_dsl import ModelError, solve
from ccpa_dsl.statistics import errors
from tests.support.models import compiled

RNG = np.random.default_rng(5)
T = np.linspace(0, 5, 30)
Y = 3 * np.exp(-0.8 * T) + 0.5 + RNG.normal(0, 0.05, T.size)
DATA = "param t = 0 param y = 0\n"
DECAY = "var a, k, c in [0, 9] let r = a*exp(-k*t) + c - y\n"


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def fit(text, y=Y, t=T, **options):
    return solve(compiled(DATA + text, params={"t": t, "y": y}), seed=1, max_evals=4000, **options)


def at(problem, x, **options):
    """The result at a given point."""
    return solve(problem, x0=x, max_evals=1, **options)


@pytest.mark.parametrize(
    "objective",
    [
        "minimize sum(r^2)",
        "minimize mean(r^2) + 7",
        "minimize r @ r / 2",
        "minimize norm(r)^2",
        "maximize -sum(abs(r)^2)",
        "minimize sum(r[1..10]^2) + sum((a*exp(-k*t[i]) + c - y[i])^2 for i in 11..30)",
    ],
)
def test_every_spelling_of_squares_agrees_with_curve_fit(objective):
    result = fit(DECAY + objective)
    x, covariance = curve_fit(decay, T, Y, result.x)
    assert result.covariance == pytest.approx(covariance, rel=1e-5)
    assert result.stderr["k"] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-5)
    assert result.correlation[0, 1] * result.stderr["a"] * result.stderr["k"] == pytest.approx(
        covariance[0, 1], rel=1e-5
    )
    assert (result.dof, result.flags) == (27, {})
    assert result.residual_sd == pytest.approx(np.linalg.norm(decay(T, *x) - Y) / 27**0.5)


@pytest.mark.parametrize("first", [0.0, 0.3])
def test_a_row_that_no_variable_affects_is_still_an_observation(first):
    y = np.append(first, 3.5 - Y[1:])
    result = fit("var a, k in [0, 9] minimize mean((a*(1 - exp(-k*t)) - y)^2)", y)
    covariance = curve_fit(lambda t, a, k: decay(t, -a, k, a), T, y, result.x)[1]
    assert result.dof == 28 and result.covariance == pytest.approx(covariance, rel=1e-5)


def test_weights_are_those_of_curve_fit_and_a_weight_of_zero_is_no_observation():
    result = fit(DECAY + "minimize sum((t < 4) * (r / (1 + t))^2)")
    kept = T < 4
    covariance = curve_fit(decay, T[kept], Y[kept], result.x, sigma=1 + T[kept])[1]
    assert result.covariance == pytest.approx(covariance, rel=1e-5)
    assert result.dof == kept.sum() - 3


@pytest.mark.parametrize(
    "objective", ["sum(abs(r))", "sum(r^4)", "log(sum(r^2))", "sum(r^2) + a", "sum(r[1..3]^2)"]
)
def test_by_default_nothing_else_has_errors(objective):
    result = at(compiled(f"{DATA}{DECAY} minimize {objective}", params={"t": T, "y": Y}), [3, 1, 1])
    assert result.stderr is result.covariance is result.dof is None


def test_errors_can_be_declined_taken_under_a_root_or_refused():
    plain = fit(DECAY + "minimize sum(r^2)")
    assert fit(DECAY + "minimize sum(r^2)", errors="none").stderr is None
    rooted = fit(DECAY + "minimize sqrt(mean(r^2))", errors="squares")
    assert rooted.covariance == pytest.approx(plain.covariance, rel=1e-5)
    with pytest.raises(ModelError, match="not a sum of squares"):
        fit(DECAY + "minimize sum(abs(r))", errors="squares")


def test_each_group_has_its_own_noise_and_number_of_rows():
    counts = np.array([4, 30, 5, 9])
    group = RNG.permutation(np.repeat(np.arange(4), counts))
    y = RNG.normal(group, 10.0**-group)
    text = (
        "param g = 0 param y = 0 var m[2, 2] in [-9, 9] let flat = [m[1,1], m[1,2], m[2,1], m[2,2]]"
    )
    problem = compiled(text + " minimize sum((flat[g] - y)^2)", params={"g": group + 1, "y": y})
    result = at(problem, [y[group == g].mean() for g in range(4)])
    deviations = np.array([y[group == g].std(ddof=1) for g in range(4)])
    assert result.dof.tolist() == (counts - 1).tolist()
    assert result.residual_sd == pytest.approx(deviations)
    assert result.stderr["m"] == pytest.approx((deviations / counts**0.5).reshape(2, 2))
    assert np.array_equal(result.correlation > 0.5, np.eye(4))


def test_many_fits_have_a_sparse_covariance():
    y = RNG.normal(size=(5000, 4))
    text = "param y = 0 var m[5000] in [-9, 9] minimize sum(sum((m[i] - y[i])^2) for i in 1..5000)"
    result = at(compiled(text, params={"y": y}), y.mean(1))
    assert result.covariance.nnz == 5000
    assert result.covariance.diagonal() == pytest.approx(y.var(1, ddof=1) / 4)


def test_a_jacobian_that_is_too_large_to_be_dense_gives_the_same(monkeypatch):
    dense = fit(DECAY + "minimize sum(r^2)").covariance
    monkeypatch.setattr(errors, "_DENSE_JACOBIAN", 10)
    assert fit(DECAY + "minimize sum(r^2)").covariance == pytest.approx(dense)


@pytest.mark.parametrize(
    ("declaration", "flag"),
    [
        ("var c in [1, 9]", "at a bound"),
        ("var c in [1, 1]", "fixed"),
        ("var c in [1, 3] integer", "integer"),
        ("var c in [0, 9] subject to c^3 + c >= 2", "on an active constraint"),
    ],
)
@pytest.mark.parametrize("kind", ["squares", "likelihood"])
def test_a_held_variable_is_flagged_and_the_others_are_conditional_on_it(declaration, flag, kind):
    objective = " minimize sum((a*exp(-k*t) + c - y)^2)"
    without = fit("param c = 1 var a, k in [0, 9]" + objective, errors=kind)
    problem = compiled(
        f"{DATA} var a, k in [0, 9] {declaration}{objective}", params={"t": T, "y": Y}
    )
    result = at(problem, [*without.x, 1], errors=kind)
    assert result.flags == {"c": flag} and np.isnan(result.stderr["c"])
    assert result.covariance[:2, :2] == pytest.approx(without.covariance)
    assert result.dof == without.dof


@pytest.mark.parametrize("kind", ["squares", "likelihood"])
def test_what_the_data_does_not_determine_is_flagged_and_spoils_no_other(kind):
    plain = fit(DECAY + "minimize sum(r^2)", errors=kind)
    a, k, c = plain.x
    text = "var p, q, k, c, idle in [0, 9] minimize sum((p*q*exp(-k*t) + c - y)^2)"
    result = at(compiled(DATA + text, params={"t": T, "y": Y}), [2, a / 2, k, c, 1], errors=kind)
    assert result.flags == dict.fromkeys(["p", "q", "idle"], "not determined by the data")
    assert result.stderr["k"] == pytest.approx(plain.stderr["k"], rel=1e-5)


@pytest.mark.parametrize("kind", ["squares", "likelihood"])
def test_a_point_that_is_no_optimum_gets_no_numbers(kind):
    problem = compiled(DATA + DECAY + "minimize 200 * sum(r^2)", params={"t": T, "y": Y})
    assert set(at(problem, [1, 2, 1], errors=kind).flags.values()) == {"not at an optimum"}


@pytest.mark.parametrize(
    "objective",
    [
        "sum(abs(a*t + b - y))",
        "max(abs(a*t + b - y))",
        "sum(max(a*t + b - y, y - a*t - b))",
        "sum(abs(a*exp(b*t) - y))",
        "sum((a*t + b - y)^2) + 300*abs(a)",
    ],
)
def test_an_optimum_at_a_kink_is_said_to_be_not_smooth(objective):
    result = fit(f"var a, b in [-4, 4] minimize {objective}", errors="likelihood")
    assert result.flags["a"] == "the objective is not smooth here"
    assert set(result.flags.values()) == {result.flags["a"]}


def test_a_kink_elsewhere_spoils_no_error():
    plain = fit(DECAY + "minimize sum(r^2)", errors="likelihood")
    for objective in ("sum(abs(r)^2)", "sum(r^2) + max(a - 8, 0)"):
        result = fit(f"{DECAY} minimize {objective}", errors="likelihood")
        assert result.covariance == pytest.approx(plain.covariance, rel=1e-4)


def test_a_small_variable_is_not_taken_to_be_on_its_constraint():
    y = np.array([9.1, 8.0, 7.5, 6.5, 6.2, 5.4, 5.0, 4.6, 4.0, 3.7])
    text = "var a in [0, 20] var k in [0, 1e-6] minimize sum((a*exp(-k*t) - y)^2)"
    result = fit(text + " subject to k <= 9e-7", y, 1e6 * np.arange(1, 11))
    assert (result.dof, result.flags) == (8, {})
    assert result.stderr["a"] == pytest.approx(0.11505, rel=1e-4)


def test_an_interpolation_leaves_no_estimate_of_the_noise():
    result = fit(DECAY + "minimize sum(r^2)", Y[::10], T[::10], errors="squares")
    assert result.dof == 0 and set(result.flags) == {"a", "k", "c"}


def test_a_variable_that_is_tiny_is_not_taken_to_be_at_its_bound():
    problem = compiled(DATA + "var m in [0, 1] minimize sum((m - y)^2)", params={"y": Y * 1e-12})
    result = at(problem, [Y.mean() * 1e-12])
    assert result.stderr["m"] * 1e12 == pytest.approx(Y.std(ddof=1) / 30**0.5)


def test_a_logistic_regression_agrees_with_statsmodels():
    logit = pytest.importorskip("statsmodels.discrete.discrete_model").Logit
    y = (np.random.default_rng(2).logistic(size=30) < T - 2).astype(float)
    theirs = logit(y, np.column_stack([T**0, T])).fit(disp=0)
    text = "var b[2] in [-9, 9] let z = b[1] + b[2]*t maximize sum(y*z - log(1 + exp(z)))"
    result = fit(text, y, errors="likelihood")
    assert result.stderr["b"] == pytest.approx(theirs.bse, rel=1e-5)
    assert result.covariance == pytest.approx(theirs.cov_params(), rel=1e-5)


def test_a_weibull_likelihood_agrees_with_iminuit():
    minuit = pytest.importorskip("iminuit").Minuit
    y = 40 * np.random.default_rng(3).weibull(1.7, 200)
    text = "var k in [0.1, 9] var s in [1, 999] minimize -sum(log(k/s) + (k-1)*log(y/s) - (y/s)^k)"
    result = fit(text, y, errors="likelihood")
    theirs = minuit(lambda k, s: -np.sum(np.log(k / s * (y / s) ** (k - 1)) - (y / s) ** k), 2, 30)
    theirs.errordef, theirs.tol, theirs.strategy = 0.5, 1e-4, 2
    assert result.covariance == pytest.approx(
        np.array(theirs.migrad().hesse().covariance), rel=1e-3
    )


def test_nist_certified_errors_to_four_digits(official_data):
    files = sorted((official_data / "nist" / "strd").glob("*.dat"))
    assert len(files) == 27
    for file in (file for file in files if file.stem != "Lanczos1"):  # its residuals are rounding
        text = file.read_text()
        x, stderr = np.array(re.findall(r"b\d+ *= *\S+ +\S+ +(\S+) +(\S+)", text), float).T
        deviation = float(re.findall(r"Residual Standard Deviation: *(\S+)", text)[0])
        model = official_data.parent / "cases" / "nist" / f"{file.stem}.obj"
        result = at(compiled(model.read_text()), x)
        assert np.sqrt(result.covariance.diagonal()) == pytest.approx(stderr, rel=1e-5, abs=0), file
        assert result.residual_sd == pytest.approx(deviation, rel=1e-5, abs=0), file


def test_a_result_can_be_pickled_before_its_errors_are_taken():
    result = fit(DECAY + "minimize sum(r^2)")
    copy = pickle.loads(pickle.dumps(result))
    assert copy.stderr == result.stderr
    assert copy.values["r"] == pytest.approx(decay(T, *result.x) - Y)
