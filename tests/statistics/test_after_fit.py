"""Derived errors, predictions, profiles, criteria and alternatives, beside closed forms."""

import json
import pickle
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats
from scipy.optimize import brentq, curve_fit

from ccpa_dsl import ModelError, ModelWarning, solve, solve_many
from ccpa_dsl.cli.run import main
from ccpa_dsl.statistics.curves import find_curves
from tests.support.models import compiled

X = np.repeat([0.02, 0.06, 0.1, 0.2, 0.5, 1.0], 2)
TRUTH = 200 * X / (0.06 + X)
Y = TRUTH + np.random.default_rng(3).normal(0, 10, X.size)
DATA = "param x = 0 param y = 0\n"
MODEL = "var Vm in [0, 1000] var K in [0, 10] let model = Vm*x/(K + x) let ratio = Vm/K\n"
SQUARES = "minimize sum((model - y)^2)"
LINE = "var a, b let model = a + b*x\n"


def fit(text=MODEL + SQUARES, x=X, y=Y, **options):
    problem = compiled(DATA + text, params={"x": x, "y": y})
    return solve(problem, **{"seed": 1, "max_evals": 20_000, **options})


def rate(x, top, half):
    return top * x / (half + x)


def test_a_let_has_the_error_of_the_parameter_that_it_could_be():
    result = fit()
    _, covariance = curve_fit(lambda x, r, k: rate(x, r * k, k), X, Y, [3000, 0.06])
    assert result.stderr["ratio"] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-4)
    assert list(result.stderr) == ["Vm", "K"] and result.stderr.get("model").shape == X.shape
    assert pickle.loads(pickle.dumps(result)).stderr["ratio"] == result.stderr["ratio"]
    assert " ± " in repr(result).partition("ratio")[2]
    with pytest.raises(KeyError):
        result.stderr["x"]


def test_a_let_has_no_error_where_that_would_mislead():
    result = fit(MODEL.replace("[0, 10]", "[0.1, 10]") + "let twice = 2*Vm " + SQUARES)
    assert np.isnan(result.stderr["ratio"])
    assert result.stderr["twice"] == pytest.approx(2 * result.stderr["Vm"])
    assert np.isnan(fit(MODEL + "let s = sum((model - y)^2) minimize s").stderr["s"])


def test_a_fixed_variable_adds_no_error():
    result = pickle.loads(pickle.dumps(fit(fix={"K": 0.05})))
    assert result.stderr["ratio"] == pytest.approx(result.stderr["Vm"] / 0.05)
    assert result.predict("model", {"x": 0.05}).stderr == pytest.approx(result.stderr["Vm"] / 2)
    with pytest.raises(ModelError, match="it is fixed"):
        result.profile("K")


@pytest.mark.parametrize(
    "objective", ["sum((model - y)^2)", "mean((y - model)^2)", "sum(((model - y)/7)^2)"]
)
def test_a_line_has_the_textbook_intervals(objective):
    result, grid = fit(f"{LINE} minimize {objective}"), np.array([0, 0.3, 2])
    line, t = stats.linregress(X, Y), stats.t.ppf(0.95, 10)
    s = np.sqrt(((line.intercept + line.slope * X - Y) ** 2).sum() / 10)
    leverage = 1 / 12 + (grid - X.mean()) ** 2 / (12 * X.var())
    found = result.predict("model", {"x": grid}, level=0.9)
    assert found.value == pytest.approx(line.intercept + line.slope * grid)
    assert found.confidence[1] - found.value == pytest.approx(t * s * np.sqrt(leverage))
    assert found.value - found.prediction[0] == pytest.approx(t * s * np.sqrt(1 + leverage))
    ends = line.slope + t * line.stderr * np.array([-1, 1])
    assert result.profile("b", level=0.9).interval == pytest.approx(ends)


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("ratio", "sum((model - y)^2)"),
        ("model", "sum((log(model) - log(y))^2)"),
        ("model", "sum((model - y)^2 / y)"),
    ],
)
def test_a_new_observation_has_no_interval_if_its_noise_is_unknown(name, objective):
    found = fit(f"{MODEL} minimize {objective}").predict(name, {"x": [0.4]})
    assert np.isfinite(found.confidence).all() and np.isnan(found.prediction).all()


def labelled():
    text = """param s = labels("unused.csv", "Subject") var a[2], b[2] def f(y) = a[s] + b[s]*y
    let model = f(x) let gap = a[1] - a[2] minimize sum((model - y)^2)"""
    params = {"x": np.tile(X, 2), "y": np.r_[Y, 5 * Y], "s": ["ann"] * 12 + ["bob"] * 12}
    return solve(compiled(DATA + text, params=params), seed=1)


def test_separate_fits_keep_their_labels_and_their_noise():
    result = labelled()
    ann, bob = (result.predict("model", {"x": [0.4], "s": [name]}) for name in ("ann", "bob"))
    assert np.array(bob.prediction) == pytest.approx(5 * np.array(ann.prediction))
    gap = result.predict("gap")
    welch = stats.t.ppf(0.975, 10 * 26**2 / (1 + 25**2))
    assert gap.confidence[1] - gap.value == pytest.approx(welch * np.hypot(*result.stderr["a"]))
    ends = [np.array(result.profile(f"b[{i}]").interval) for i in (1, 2)]
    assert ends[1] == pytest.approx(5 * ends[0])
    with pytest.raises(ModelError, match="no label `eve`"):
        result.predict("model", {"x": [0.4], "s": ["eve"]})


def test_curves_have_labels_and_the_bands_of_predictions():
    result = labelled()
    curves, _ = find_curves(result.solution.problem, result.x, 6, result.solution.estimates)
    assert [curve.label for curve in curves] == ["s ann", "s bob"]
    result = fit()
    (curve,), _ = find_curves(result.solution.problem, result.x, 6, result.solution.estimates)
    found = result.predict("model", {"x": curve.line[0]})
    assert curve.band == pytest.approx(found.confidence[1] - found.value) and curve.errors is None


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.predict("modle", {"x": 1}), "no `let` named"),
        (lambda r: r.predict("model", {"z": 1}), "no param of that name"),
        (lambda r: r.predict("model", level=95), "between 0 and 1"),
        (lambda r: r.profile("k"), "no variable `k`"),
        (lambda _: fit(errors="none").profile("K"), "errors are `none`"),
        (lambda _: fit(MODEL + "minimize max(model)", errors="chi2"), "not a sum of squares"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ModelError, match=words):
        call(fit())


@pytest.mark.parametrize("objective", ["sum((model - y)^2)", "3 * norm(model - y)"])
def test_a_profile_is_the_f_test(objective):
    def squares(half):
        return np.linalg.lstsq(rate(X, 1, half)[:, None], Y)[1][0]

    result = fit(f"{MODEL} minimize {objective}", errors="squares")
    best, found = result.variables["K"], result.profile("K")
    limit = squares(best) * (1 + stats.f.ppf(0.95, 1, 10) / 10)
    ends = [brentq(lambda k: squares(k) - limit, best, far) for far in (0.001, 1)]
    assert found.interval == pytest.approx(ends, rel=1e-4) and found.flags == ("", "")
    expected = np.array([squares(k) for k in found.at])
    assert found.fun == pytest.approx(3 * expected**0.5 if "norm" in objective else expected)


def test_a_likelihood_has_the_chi_squared_profile_and_its_criteria():
    result = fit("var r in [1e-4, 1] maximize sum(log(r) - r*y)", errors="likelihood")

    def drop(r):
        return 2 * (result.fun - (np.log(r) - r * Y).sum()) - stats.chi2.ppf(0.95, 1)

    ends = [brentq(drop, result.x[0], far) for far in (1e-4, 1)]
    assert result.profile("r").interval == pytest.approx(ends, rel=1e-4)
    assert (result.aic, result.bic) == pytest.approx(np.array([2, np.log(12)]) - 2 * result.fun)


@pytest.mark.parametrize(("upper", "flag"), [(np.inf, "open"), (50, "at the bound")])
def test_a_side_that_never_crosses_is_flagged(upper, flag):
    y = 10 + np.array([-2, 0, 1, -1, 2, -1, 1, 0, -2, 1, 2, -1])
    text = (
        f"var a in [0, 99] var k in [1, {upper}] start 9 minimize sum((a - a/(1 + k*x*99) - y)^2)"
    )
    found = fit(text, y=y).profile("k")
    assert (found.interval[1], found.flags[1]) == (upper, flag)


def test_a_profile_that_meets_a_better_point_says_so():
    result = fit(x0=[190, 0.08], max_evals=1)
    with pytest.warns(ModelWarning, match="met a better point"):
        found = result.profile("K")
    assert np.isnan(found.interval).all()
    assert result.solution.problem.objective(found.better) < result.fun


def test_known_errors_are_those_of_absolute_sigma():
    result = fit(MODEL + "minimize sum(((model - y)/(5 + 9*x))^2)", errors="chi2")
    _, covariance = curve_fit(rate, X, Y, result.x, 5 + 9 * X, absolute_sigma=True)
    assert result.covariance == pytest.approx(covariance, rel=1e-4)
    assert f"probability {stats.chi2.sf(result.fun, 10):.3g}" in repr(result)
    assert result.aic == pytest.approx(result.fun + 4)
    (curve,), _ = find_curves(result.solution.problem, result.x, 6, result.solution.estimates)
    assert curve.errors == pytest.approx(5 + 9 * X)


def test_the_criteria_of_squares():
    result = fit()
    deviance = 12 * np.log(result.fun / 12)
    assert (result.aic, result.bic) == pytest.approx((deviance + 4, deviance + 2 * np.log(12)))
    assert fit(errors="none").aic is None


@pytest.mark.parametrize("errors", [None, "likelihood"])
def test_an_implicit_fit_has_the_errors_of_the_explicit_one(errors):
    plain = fit(errors=errors)
    text = "var Vm in [0, 1e12] var K in [0, 10] var v[12] in [0, 999] minimize sum((v - y)^2)"
    start = [plain.x[0] * 1e9, plain.x[1], *plain.values["model"]]
    text += " subject to v*(K + x) == Vm*x/1e9"
    result = fit(text, errors=errors, x0=start, max_evals=1)
    assert result.flags == {} and result.dof == plain.dof
    assert result.stderr["K"] == pytest.approx(plain.stderr["K"], rel=1e-5)
    assert result.stderr["v"] == pytest.approx(plain.stderr["model"], rel=1e-5)
    assert result.aic == pytest.approx(plain.aic)
    assert result.profile("K").interval == pytest.approx(plain.profile("K").interval, rel=1e-3)


def test_equalities_neither_hide_a_loose_variable_nor_make_a_fit():
    text = "var p, q, c, d in [1, 99] minimize sum((p*q*x + c + d - y)^2) subject to d^3 + d == 10"
    flags = fit(text).flags
    assert flags.pop("d") == "on an active constraint"
    assert flags == dict.fromkeys("pq", "not determined by the data")
    assert fit("var v[12] minimize sum((v - y)^2) subject to sum(v) == 1").stderr is None


def test_intervals_and_bands_cover_the_truth_as_often_as_they_say():
    count, rng, grid = 200, np.random.default_rng(0), np.array([0.03, 0.4])
    first, truth = fit(), rate(grid, 200, 0.06)
    samples = {"y": TRUTH + rng.normal(0, 10, (count, 12))}
    covered = []
    for result in solve_many(first.solution.problem, samples, x0=first, search="local"):
        found, new = result.predict("model", {"x": grid}), truth + rng.normal(0, 10, 2)
        reach = stats.t.ppf(0.975, 10) * result.stderr["ratio"]
        claims = [
            (found.confidence, truth),
            (found.prediction, new),
            (result.profile("K").interval, 0.06),
            (result.values["ratio"] + np.array([-reach, reach]), 200 / 0.06),
        ]
        covered.append(np.hstack([(low < at) & (at < high) for (low, high), at in claims]))
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / count) ** 0.5)


T = np.linspace(0.2, 12, 25)
NOISE = np.random.default_rng(2).normal(0, 0.02, T.size)


def test_a_tie_gets_a_warning_and_is_an_alternative():
    text = """var ka, ke in [0.01, 20] var V in [0.001, 5]
    minimize sum((ka/(V*(ka - ke))*(exp(-ke*x) - exp(-ka*x)) - y)^2)"""
    y = 2 / (0.5 * 1.8) * (np.exp(-0.2 * T) - np.exp(-2 * T)) + NOISE
    with pytest.warns(ModelWarning, match="fits equally well"):
        result = fit(text, T, y, max_evals=None)
    other = result.alternatives[0]
    assert other.fun == pytest.approx(result.fun) and "equally well" in result.warnings[0]
    assert other.variables["ka"] == pytest.approx(result.variables["ke"], rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "var a[2], k[2] in [0, 9] minimize sum((a[1]*exp(-k[1]*x) + a[2]*exp(-k[2]*x) - y)^2)",
        "var p, q, k in [0, 9] minimize sum((p*q*exp(-k*x) - y)^2)",
        "var a, b in [-3, 3] minimize (a^2 + b - 11)^2 + cos(a*b)",
    ],
)
def test_a_reordering_a_flat_valley_and_what_is_no_fit_get_no_warning(text):
    with warnings.catch_warnings(action="error"):
        assert not fit(text, T, 3 * np.exp(-2 * T) + np.exp(-0.2 * T) + NOISE).warnings


def test_alternatives_are_distinct_optima_in_order():
    text = """var a, b in [0.1, 5] var v, w in [0.1, 6] var c in [-1, 1]
    minimize sum((a*sin(v*x) + b*cos(w*x) + c - y)^2)"""
    result = fit(text, T, np.sin(2 * T) + np.cos(3 * T) + NOISE)
    values = [result.fun, *(other.fun for other in result.alternatives)]
    assert len(values) > 2 and (np.diff(values) > 0).all() and not result.warnings
    problem = result.solution.problem
    for x in (other.x for other in result.alternatives):
        downhill = (x - problem.gradient(x)).clip(problem.lower, problem.upper)
        assert downhill == pytest.approx(x, abs=1e-2)


def test_the_command_takes_profiles(tmp_path):
    model, page = tmp_path / "fit.obj", tmp_path / "fit.html"
    data = f"param x = {X.tolist()} param y = {Y.tolist()}\n"
    model.write_text(data + MODEL + "minimize sum(((model - y)/10)^2)")

    def run(*options):
        return CliRunner().invoke(main, [str(model), "--seed", "1", *map(str, options)])

    document = json.loads(run("--errors", "chi2", "--profile", "--json", "--report", page).stdout)
    assert list(document["profiles"]) == ["Vm", "K"] and document["value_stderr"]["ratio"] > 0
    assert all(part in page.read_text() for part in ('"band"', '"bars"', "The profile of K"))
    assert "95% profile intervals:\n  K " in run("--profile", "K").stdout
    assert run("--profile", "k").exit_code == run("--profile", "--errors", "none").exit_code == 2
