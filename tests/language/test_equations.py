"""`ode`, `steady` and `root`, and the defs that they take."""

import runpy

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ccpa_dsl
from ccpa_dsl import solve
from ccpa_dsl.engine.backend import problem_for
from ccpa_dsl.ir.equations import Trajectory
from ccpa_dsl.ir.nodes import ordered
from ccpa_dsl.runtime.storage import load_module, save_module
from ccpa_dsl.statistics.curves import find_curves
from tests.support.models import compiled, refusal

TIMES = np.array([0.5, 3.0, 1.0, 3.0, 0.0, 40.0])
SYSTEMS = {
    "stiff": (
        "[-k[1]*a + 1e4*b*c, k[1]*a - 1e4*b*c - 3e7*k[2]*b^2, 3e7*k[2]*b^2]",
        lambda t, u, k: [
            -k[0] * u[0] + 1e4 * u[1] * u[2],
            k[0] * u[0] - 1e4 * u[1] * u[2] - 3e7 * k[1] * u[1] ** 2,
            3e7 * k[1] * u[1] ** 2,
        ],
    ),
    "forced": (
        "[b, -k[1]*sin(a) - b/5 + cos(k[2]*t), 1e3*(sum([a, b]) - c)]",
        lambda t, u, k: [
            u[1],
            -k[0] * np.sin(u[0]) - u[1] / 5 + np.cos(k[1] * t),
            1e3 * (u[0] + u[1] - u[2]),
        ],
    ),
}
POINT = np.array([0.4, 1.1, 0.9])


def system(name):
    return compiled(f"""param times = {TIMES.tolist()} var k[2], a0 in [0.1, 2]
        def f(t, [a, b, c]) = {SYSTEMS[name][0]}
        let u = ode(f, [a0, 0, 0], times) minimize sum((u - 0.3)^2)""")


def radau(name, x):
    options = {"args": (x,), "rtol": 1e-10, "atol": 1e-14, "dense_output": True}
    return solve_ivp(SYSTEMS[name][1], (0, 40), [x[2], 0, 0], "Radau", **options).sol(TIMES).T


def differences(function, x, step=1e-4):
    return np.array([function(x + e) - function(x - e) for e in step * np.eye(len(x))]) / (2 * step)


@pytest.mark.parametrize("name", SYSTEMS)
def test_values_agree_with_radau_and_slopes_with_differences(name):
    problem = system(name)
    assert problem.objective(POINT) == pytest.approx(((radau(name, POINT) - 0.3) ** 2).sum(), 1e-6)
    steps = 1e-4 * np.eye(3)
    slopes = (problem.objective(POINT + steps) - problem.objective(POINT - steps)) / 2e-4
    assert problem.gradient(POINT) == pytest.approx(slopes, abs=1e-4 * np.abs(slopes).max())


def test_native_code_agrees():
    problem = system("stiff")
    (kernel,) = problem_for(problem, "native").independent_blocks
    assert kernel.gradient.code.compiled is not None
    slopes = kernel.gradient(POINT[kernel.variables][:, None])[1][0, 0]
    assert slopes == pytest.approx(problem.gradient(POINT)[kernel.variables[0]], rel=1e-5)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("def f(t, u) = -k*u minimize ode(f, 2, 3, t0=1)", lambda k: 2 * np.exp(-2 * k)),
        (
            "def f(t, u) = -k*u minimize ode(f, 0, [2], dose_times=[2, 1], doses=[k, 5])[1]",
            lambda k: 5 * np.exp(-k) + k,
        ),
        (
            "def f(t, u) = where(t > 7 and t < 7.01, k, 0) minimize ode(f, 1, 9)",
            lambda k: 1 + k / 100,
        ),
        ("def f(t, u) = k*max(t - 8.9, 0) minimize ode(f, 1, 9)", lambda k: 1 + k / 200),
        (
            "def f(t, u, r) = -r*u minimize sum(sum(ode(f, 1, 1..i, k*i)) for i in 1..3)",
            lambda k: sum(np.exp(-k * i * t) for i in (1, 2, 3) for t in range(1, i + 1)),
        ),
        (
            "def f(t, [a, b]) = let v = k*a - b/1e4 in [-v, v] minimize 1e4*steady(f, [1, 0])[1]",
            lambda k: 1 / (k + 1e-4),
        ),
        (
            "def g(y, c) = y^3 - k*c minimize sum(root(g, -9, 9, [1, -8, 1e-30]))",
            lambda k: -np.cbrt(k) * (1 - 1e-10),
        ),
        (
            "def g(y) = y - k def f(t, u, c) = c minimize ode(f, root(g, 0, 9), 2, root(g, 0, 9))",
            lambda k: 3 * k,
        ),
    ],
)
def test_closed_forms(text, exact):
    problem, k = compiled(f"var k in [0.1, 2] {text}"), np.array([0.7])
    assert problem.objective(k) == pytest.approx(exact(0.7), rel=1e-6)
    assert problem.gradient(k) == pytest.approx(differences(exact, k)[0], rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "def f(t, u) = k*u^2 minimize ode(f, 1, 9)",
        "def f(t, u) = k minimize steady(f, 1)",
        "def g(y) = y^2 + k minimize root(g, -1, 1)",
        "def g(y) = k/(y - 0.3) minimize root(g, -1, 1)",
    ],
)
def test_no_solution_is_undefined(text):
    assert np.isnan(compiled(f"var k in [0.1, 2] {text}").objective([1.0]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("minimize ode(f, 1, [k])", "must be constant"),
        ("minimize ode(f, 1, -1)", "before the start"),
        ("minimize ode(f, 1, 1, 5)", "gives `f` 3 arguments, not 2"),
        ("minimize ode(sin, 1, 1)", "must name a def"),
        ("minimize ode(f, 1, 1, atol=1)", "no argument `atol=`"),
        ("minimize ode(f, 1, 1, rtol=0)", "`rtol` is 0"),
        ("minimize ode(f, 1, 1, doses=[1])", "go together"),
        ("minimize ode(f, 1, 1, doses=[1], dose_times=[1, 2])", "`doses` is a vector"),
        ("def g(t, u) = [u, u] minimize ode(g, 1, 1)", "but the state is a scalar"),
        ("def g([a, b]) = a minimize g([k, 1, 2])", "names 2 items"),
        ("def g([a, b], a) = a minimize g([k, 1], 2)", "two parameters called `a`"),
        ("minimize solve_ivp(k)", "ode(f, u0"),
    ],
)
def test_faults(text, words):
    error = refusal(f"var k def f(t, u) = -k*u {text}")
    assert words in f"{error} {error.help}"


def test_a_jump_that_a_variable_moves_gets_a_warning():
    with pytest.warns(ccpa_dsl.ModelWarning, match="moves a jump"):
        ccpa_dsl.compile_source("var k in [0, 1] def f(t, u) = t > k minimize ode(f, 0, 1)")


def test_local_names_see_earlier_ones_and_hide_others():
    text = "var x def f([a, b], c) = let c = a*c, d = c + b in d*c minimize f([x, 1], 3)"
    assert compiled(text).objective([2.0]) == 42


def test_subjects_with_times_of_their_own_integrate_in_step():
    problem = compiled("var k def f(t, u) = -k*u minimize sum(sum(ode(f, i, 1..i)) for i in 1..5)")
    graphs = problem.independent_blocks[0].expressions.graphs
    assert [node.blocks for node in ordered(graphs) if isinstance(node, Trajectory)] == [5]


DECAY = """param t = 1..6 param y = 3*exp(-0.5*t) + sin(9*t)/50 var a, k in [1e-3, 1e3]
    def f(t, u) = -k*u minimize sum(({} - y)^2)"""


def test_a_fit_has_the_estimates_and_errors_of_its_closed_form_and_claims_no_proof():
    closed = solve(compiled(DECAY.format("a*exp(-k*t)")), seed=1)
    result = solve(compiled(DECAY.format("ode(f, a, t)")), seed=1)
    assert result.x == pytest.approx(closed.x, rel=1e-5) and result.bound <= closed.fun
    assert result.stderr["k"] == pytest.approx(closed.stderr["k"], rel=1e-4)


def test_a_saved_module_and_new_values(tmp_path):
    problem, x = compiled(DECAY.format("ode(f, a, t)"), inputs=["y"]), [3.0, 0.5]
    save_module(problem, tmp_path / "m.py")
    exact = {"y": 3 * np.exp(-0.5 * np.arange(1, 7))}
    assert load_module(tmp_path / "m.py").with_params(exact).objective(x) < 1e-12
    own = runpy.run_path(tmp_path / "m.py")
    assert own["objective"](np.array(x)) == pytest.approx(problem.objective(x))
    later = problem.with_params({"t": np.arange(2, 8), **exact})
    assert later.objective([3 * np.exp(0.5), 0.5]) < 1e-12


def test_an_elimination_by_hand_meets_a_limit():
    error = refusal("""param n = 60 var A[n, n]
        let M = [where(k == 1, A, M[k-1] - (M[k-1] @ M[k-1])/sum(M[k-1]^2)) for k in 1..n]
        minimize sum(M[n])""")
    assert "past the limit" in str(error) and "solve(A, b)" in error.help


def test_a_value_that_rests_on_a_loose_tolerance_gets_a_warning():
    problem = compiled("""var k in [1, 1] def f(t, [x, v]) = [v, -k*x]
        minimize ode(f, [1, 0], 60, rtol=1e-2)[1]""")
    with pytest.warns(ccpa_dsl.ModelWarning, match="tighter tolerance, the value is -0.95"):
        solve(problem, seed=1, backend="numpy")


def test_the_report_draws_the_solution_between_the_samples():
    (curve,), _ = find_curves(compiled(DECAY.format("2*ode(f, a, t)")), np.array([1.5, 0.5]), 6)
    times, values = curve.line
    assert len(times) > 100 and values == pytest.approx(3 * np.exp(-0.5 * times), rel=1e-6)
