"""Complex numbers, against NumPy."""

import warnings

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.frontend.obj.lowering import parse_definition
from ccpa_dsl.statistics.curves import find_curves
from tests.support.models import compiled, lowered, refusal

RNG = np.random.default_rng(0)
RANDOM = RNG.normal(0, 2, 24) + 1j * RNG.normal(0, 2, 24)
AXIS = np.array([-3, -0.5, 0.5, 3])
CUTS = np.concatenate([AXIS + 0j, 0 + 1j * AXIS])
TIES = np.array([2 + 2j, -2 + 2j, -2 - 2j, 2 - 2j])
EXTREME = np.array([1e300 + 1e300j, -1e300 + 1j, 2 - 1e300j, 1e-300 - 1e-300j, 900 + 1j, 710 + 1j])
PLAIN = ("exp", "log", "log2", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
INVERSE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
ANALYTIC = {
    **{f"{name}(z)": getattr(np, name) for name in PLAIN},
    **{f"a{name}(z)": getattr(np, f"arc{name}") for name in INVERSE},
    "(2 - 1j)/z": lambda z: (2 - 1j) / z,
    "z/(z + 2*z)": lambda z: z / (z + 2 * z),
    "z^5": lambda z: z**5,
    "z^-2": lambda z: (1 / z) ** 2,
    "z^0.3": lambda z: z**0.3,
    "z^(0.5 - 0.1j)": lambda z: z ** (0.5 - 0.1j),
    "log(z, 3j)": lambda z: np.log(z) / np.log(3j),
}
FORMULAS = {
    **ANALYTIC,
    **{f"{name}(z)": getattr(np, name) for name in ("abs", "angle", "real", "imag", "conj")},
}


def computed(formula, z):
    """With the parts as variables: the values, and the slopes in the two parts."""
    n = len(z)
    head = f"var a[{n}], b[{n}] let z = a + 1j*b let w = {formula}"
    x = np.concatenate([z.real, z.imag])
    parts = []
    for part in ("real", "imag"):
        problem = compiled(f"{head} let v = {part}(w) minimize sum(v)")
        parts.append((problem.value("v", x), problem.gradient(x).reshape(2, n)))
    return tuple(real + 1j * imag for real, imag in zip(*parts, strict=True))


def close(found, expected, tolerance=1e-12):
    assert np.all(np.abs(found - expected) <= tolerance * np.abs(expected) + 1e-305)


@pytest.mark.parametrize("formula", FORMULAS)
@np.errstate(all="ignore")
def test_values_at_random_on_cuts_and_at_extremes(formula):
    z = np.concatenate([RANDOM, CUTS, TIES, EXTREME])
    expected = FORMULAS[formula](z)
    z, expected = z[np.isfinite(expected)], expected[np.isfinite(expected)]
    close(computed(formula, z)[0], expected)
    text = f"param z = 0 var x let w = {formula} + 0j minimize x"
    lets = lowered(text, {"z": z}).values
    close(lets["w.real"].values + 1j * lets["w.imag"].values, expected)


@pytest.mark.parametrize("formula", ANALYTIC)
def test_derivatives(formula):
    z, f, h = np.concatenate([RANDOM, TIES, [0.5, 0.5j]]), ANALYTIC[formula], 1e-6
    z = z[:-2] if formula == "acosh(z)" else z
    slope = (f(z + h) - f(z - h)) / (2 * h)
    np.testing.assert_allclose(computed(formula, z)[1], [slope, 1j * slope], 1e-6, 1e-8)


@pytest.mark.parametrize(
    ("formula", "z", "value", "slope"),
    [
        ("tanh(z)", 1e4 + 1j, 1, 0),
        ("tan(z)", 1 - 1e4j, -1j, 0),
        ("1/z", 1e200 + 0j, 1e-200, 0),
        ("z^1 + z^2 + z^0", 0j, 1, 1),
        ("z^2.5", 0j, 0, 0),
        ("abs(z)^2", 0j, 0, 0),
        ("asin(z) + atanh(z) + tanh(z)", 0j, 0, 3),
        ("sqrt(conj(z))^2 - conj(z) + sqrt(z)", -4 + 0j, 2j, -0.25j),
    ],
)
def test_slopes_at_special_points(formula, z, value, slope):
    found, slopes = computed(formula, np.array([z]))
    np.testing.assert_allclose([found[0], *slopes[:, 0]], [value, slope, 1j * slope], 1e-12, 1e-14)


Z, A = RANDOM[:4], RANDOM[4:20].reshape(4, 4)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("A @ z + z @ real(A) + imag(A) @ z", A @ Z + Z @ A.real + A.imag @ Z),
        ("sum(A, 2) - mean(z) + cumsum(z) * len(z)", A.sum(1) - Z.mean() + Z.cumsum() * 4),
        ("transpose(A)[2, :] + A[[1, 2], 3][1]", A[:, 1] + A[0, 2]),
        ("[z[j]^(j - 2) * 1j*j for j in 1..4]", Z ** np.arange(-1, 3) * 1j * np.arange(1, 5)),
        ("[sum(A[i, j]*z[j] for j in 1..i-1) for i in 1..4]", np.tril(A, -1) @ Z),
        ("[sum(v^2 for v in row) for row in A]", (A**2).sum(1)),
        ("[where(i > 1, z[i-1], 7) for i in 1..4]", [7, *Z[:3]]),
        ("where(real(z) > 0, -z, 1)", np.where(Z.real > 0, -Z, 1)),
        (
            "[f(z[i], i) + f(i, 2) for i in 1..4]",
            [Z[i] ** 2 + (i + 1) ** 2 + i + 3 for i in range(4)],
        ),
        ("g([z[1], 2]) + norm(z)", 2 * Z[0] + 2j + np.linalg.norm(Z)),
        ("sum(1j for i in 1..0) + len([1j for i in 1..0])", 0),
        ("(z == z[2]) + 2*(z != 1) + isnan(1j) + imag(3) + angle(-1)", np.pi + np.r_[2, 3, 2, 2]),
        ("(2*abs(z)/3)^2 + 2^z", abs(Z) ** 2 * 4 / 9 + 2**Z),
        ("cot(z) + sec(z) + csc(z)", 1 / np.tan(Z) + 1 / np.cos(Z) + 1 / np.sin(Z)),
        ("acot(z) + 2*asec(z) + acsc(z)", np.arctan(1 / Z) + np.arccos(1 / Z) + np.pi / 2),
        (" - ".join(f"f(z[1], {k})" for k in range(300)), -298 * Z[0] ** 2 - sum(range(300))),
        (" + ".join(f"abs(g([z[1], {k}]))" for k in range(300)), abs(Z[0] + 1j) * sum(range(300))),
        ("-" * 3000 + "z", Z),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_arrays_loops_and_defs(formula, expected):
    problem = compiled(
        "param given = 0 param A = 0j var a[4], b[4] let z = a + 1j*b "
        "def f(u, k) = u^2 + k  def g([p, q]) = let r = p + 1j in r*q "
        f"let w = {formula} + 0j minimize sum(abs(w - given[1])^2)",
        params={"A": A, "given": [1j, 2]},
    )
    x = np.concatenate([Z.real, Z.imag])
    found = problem.value("w.real", x) + 1j * problem.value("w.imag", x)
    np.testing.assert_allclose(found, expected, 1e-11)


@pytest.mark.parametrize(
    ("marked", "cause"),
    [
        ("minimize §z", "the objective must be real"),
        ("minimize x subject to §z == 1", "constraint must be real"),
        ("minimize x*(§z < 1)", "`<` must be real"),
        ("minimize where(§z, 1, 2)", "condition must be real"),
        ("minimize sum(x for i in 1..2 if §1j)", "condition must be real"),
        ("minimize [x][§1j]", "index must be real"),
        ("minimize sum(1..§2j)", "range must be real"),
        ("minimize abs(sum([z], §1j))", "axis must be real"),
        ("minimize max(1, §z)", "`max` must be real"),
        ("minimize abs(prod(§z for i in 1..2))", "`prod` must be real"),
        ("def f(v) = floor(§v) minimize f(x) + f(z)", "`floor` must be real"),
        ("var y in [0, §1j] minimize y", "bound must be real"),
        ("var y[§2j] minimize x", "size must be real"),
        ("var y start §1j minimize y", "starting value must be real"),
        ("param p = §1j*x minimize x", "must be constant"),
        ("let m = [where(t == 1, §z, m[t-1]) for t in 1..9] minimize x", "in a recurrence"),
        ("let m = [where(t == 1, x, §conj(m[t-1])) for t in 1..9] minimize x", "in a recurrence"),
        ("def f(t, u) = abs(z)*u minimize sum(ode(§f, 1, [1]))", "the def of `ode`"),
        ("def f(t, u) = u minimize sum(ode(f, §z, [1]))", "`ode` must be real"),
        ("minimize abs(§[z, z][1, 2])", "no axis for index 2"),
        ("minimize abs([z, §[z]])", "one shape"),
        ("minimize abs(z + §'a')", "text is not a number"),
        ("minimize abs(z + load(§z))", "must be real"),
    ],
)
def test_refusals(marked, cause):
    error = refusal("var x in [0, 1] let z = x + 1j\n" + marked.replace("§", ""))
    assert (error.line, error.column) == (2, marked.index("§") + 1)
    assert cause in error.message and error.help


def test_no_name_is_reserved():
    text = """var x param real = 2 def angle(v) = 3*v let w = e*1j param e = 1j
        minimize angle(real) + sum(j for j in 1..2) + imag(w + e)"""
    assert lowered(text).objective.values == pytest.approx(10 + np.e)


def test_a_gap_in_complex_data_is_named_or_skipped():
    params, head = {"z": [1j, np.nan, 2]}, "param z = 0 var x minimize "
    assert "row 2" in refusal(head + "sum(abs(z - x)^2)", params).message
    skipping = lowered(head + "sum(abs(v)^2 for v in z if not isnan(v))", params)
    assert skipping.objective.values == 5


def test_values_from_outside():
    assert parse_definition("z=[1 + 2j, 3]")[1].tolist() == [1 + 2j, 3]
    problem = compiled("param z = 1j var x minimize abs(x - z)^2")
    for z in (3 + 4j, 1 + 2j, 2):
        assert problem.with_params({"z": z}).objective(np.ones(1)) == pytest.approx(abs(1 - z) ** 2)


def test_formulas_add_no_warning_of_their_own():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ccpa_dsl.compile_source(
            "var x in [-5, 5] let z = 1 + 1j*x "
            "minimize abs(1/z + log(z) + sqrt(1j*x) + tanh(z) + z^0.3 + asin(z))"
        )


def test_a_fit_is_one_of_least_squares():
    s = 2j * np.pi * np.logspace(-2, 1, 12)
    z = 1 + 2 / (1 + 0.5 * s) + 1e-3 * RANDOM[:12]
    head = "param s = 0 param z = 0 var a, b, c in [0.1, 5] let Z = a + b/(1 + c*s) minimize "
    one, other = (
        ccpa_dsl.solve(compiled(head + goal, params={"s": s, "z": z}), seed=0, search="local")
        for goal in ("sum(abs(Z - z)^2)", "sum(real(Z - z)^2) + sum(imag(Z - z)^2)")
    )
    np.testing.assert_allclose(one.x, [1, 2, 0.5], 1e-2)
    np.testing.assert_allclose(one.covariance, other.covariance, 1e-5)
    assert str(one)


def test_a_complex_value_after_a_real_one_is_compiled_for_itself():
    problem = compiled("param z = 1 var x minimize abs(x - z)^2")
    assert problem.with_params({"z": 3.0}).objective([0.0]) == 9
    assert problem.with_params({"z": 3 + 4j}).objective([0.0]) == 25


def test_the_report_draws_a_complex_fit_in_the_plane():
    problem = compiled("""param s = 1j*(1..9) param z = 1/(1 + s) + sin(1..9)/99 var a, b
        let Z = a/(b + s) minimize sum(abs(Z - z)^2)""")
    plane = find_curves(problem, np.ones(2), 6)[0][0]
    exact = 1 / (1 + 1j * np.arange(1, 10))
    assert plane.line[0] + 1j * plane.line[1] == pytest.approx(exact)
    assert plane.x + 1j * plane.observed == pytest.approx(exact + np.sin(np.arange(1, 10)) / 99)
