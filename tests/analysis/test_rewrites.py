import mpmath as mp
import numpy as np
import pytest

from ccpa_dsl import compile_source
from ccpa_dsl.analysis.convexity import curvature
from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.ir.nodes import Dense, ordered
from ccpa_dsl.transforms.rewrites import simplify
from tests.analysis.graphs import evaluate, graph, random_graph
from tests.support.models import groups_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def softplus(z):
    return mp.log1p(mp.exp(z))


def log_normcdf(z):
    return mp.log1p(-mp.ncdf(-z)) if z > 0 else mp.log(mp.ncdf(z))


SIGMOIDS = ["1/(1 + exp(-z))", "exp(z)/(1 + exp(z))", "sigmoid(z)", "(1 + tanh(z/2))/2"]
SIGMOIDS += ["1 - 1/(e^z + 1)", "exp(2*z)/(exp(z) + exp(2*z))", "3/(3 + 3*exp(-z))"]
CASES = [
    *[(f"-log({p})", lambda z: softplus(-z)) for p in SIGMOIDS],
    *[(f"-log(1 - ({p}))", softplus) for p in SIGMOIDS],
    ("log(1 + exp(z))", softplus),
    ("log1p(exp(z))", softplus),
    ("log2(2^z + 1)", lambda z: softplus(z * mp.log(2)) / mp.log(2)),
    ("log(sum(exp([1, 2, -1]*z)))", lambda z: mp.log(mp.exp(z) + mp.exp(2 * z) + mp.exp(-z))),
    ("log(mean([exp(z), 1, 2*exp(-z)]))", lambda z: mp.log((mp.exp(z) + 1 + 2 * mp.exp(-z)) / 3)),
    ("-log(exp(z)/sum(exp([z, 2*z, -z])))", lambda z: mp.log(1 + mp.exp(z) + mp.exp(-2 * z))),
    ("-log(prod(sigmoid([1, -2]*z)^[1, 3]))", lambda z: softplus(-z) + 3 * softplus(2 * z)),
    (
        "-sum(log([1, 0]*sigmoid(z) + [0, 1]*(1 - sigmoid(z))))",
        lambda z: softplus(z) + softplus(-z),
    ),
    ("-log(exp(-z^2/2)/sqrt(2*pi))", lambda z: z * z / 2 + mp.log(2 * mp.pi) / 2),
    ("-log(normcdf(z))", lambda z: -log_normcdf(z)),
    ("-log(1 - normcdf(z))", lambda z: -log_normcdf(-z)),
    ("-log(0.5 + 0.5*erf(z))", lambda z: -log_normcdf(mp.sqrt(2) * z)),
    ("-log(erfc(z)/2)", lambda z: -log_normcdf(-mp.sqrt(2) * z)),
    ("log(gamma(z + 3000))", lambda z: mp.loggamma(z + 3000)),
]


@pytest.mark.parametrize(("formula", "true"), CASES, ids=[formula for formula, _ in CASES])
def test_values_and_slopes_are_right_far_out_and_convexity_shows(formula, true):
    output, box = graph(f"var z in [-2000, 2000] minimize {formula}")
    (stable,) = simplify([output])
    points = np.array([[-2000], [-30], [0.3], [30], [2000]])
    with mp.workprec(300):
        expected = np.array([[true(mp.mpf(z)), mp.diff(true, z)] for z in points[:, 0]], float)
    found = np.hstack([evaluate(stable, points), evaluate(gradient(stable, 1), points)])
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-60)
    assert curvature(stable, box)[0].all()


FORMS = [
    "log({0})",
    "log10({0})",
    "exp({0})",
    "exp({0})",
    "1 + {0}",
    "1 - ({0})",
    "-2*({0})",
    "2^({0})",
]
FORMS += [f"({{0}}) {sign} ({{1}})" for sign in "++-*//^"]
FORMS += [f"{name}({{0}})" for name in ("sigmoid", "tanh", "erf", "normcdf", "gamma", "sqrt")]
FORMS += ["sum([{0}, {1}, 2])", "prod([{0}, {1}])", "({0})^2", "({0})/(2 + exp({1}))"]


@pytest.mark.parametrize("seed", range(8))
def test_values_and_domains_are_kept(seed):
    rng, changed = np.random.default_rng(seed), 0
    points = rng.uniform(-1.5, 1.5, (40, 3))
    for _ in range(25):
        output = random_graph(rng, forms=FORMS, outer="log({})")
        (stable,) = simplify([output])
        changed += stable is not output
        before, after = evaluate(output, points), evaluate(stable, points)
        shaken = evaluate(output, points * (1 + 1e-9))
        sure = (abs(before) < 15) & (abs(shaken - before) < 1e-6)
        np.testing.assert_allclose(after[sure], before[sure], rtol=1e-6, atol=1e-8)
        assert np.isnan(after[np.isnan(before)]).mean() > 0.8 or np.isnan(before).sum() < 20
    assert changed > 3


@pytest.mark.parametrize(
    "density", ["w*exp(-z^2) + (1 - w)*exp(-(z - 1)^2)", "sum([w, 1 - w] * exp(-(z - [0, 1])^2))"]
)
def test_a_mixture_does_not_underflow_and_a_weight_may_be_zero(density):
    (stable,) = simplify([graph(f"var w, z minimize log({density})")[0]])
    points = np.array([[0.25, -100], [0, 100]])
    np.testing.assert_allclose(evaluate(stable, points)[:, 0], [np.log(0.25) - 1e4, -(99**2)])
    np.testing.assert_allclose(evaluate(gradient(stable, 2), points), [[4, 200], [-1, -198]])


def test_what_needs_no_change_is_untouched():
    output, _ = graph("var x[9] minimize log(1 + sum(x^2)) + sum(exp(x)/(2 + x)) + sum(x*x)")
    assert simplify([output])[0] is output


@pytest.mark.parametrize(
    "formula",
    [
        "sum(Q[i,j]*x[i]*x[j] for i in 1..n for j in 1..n)",
        "sum(sum(x[j]*x[i]*Q[i,j] for j in 1..n) for i in 1..n)",
        "sum(where(i == j, 1, 2)*Q[i,j]*x[i]*x[j] for i in 1..n for j in i..n)",
        "sum(Q * [[x[i]*x[j] for j in 1..n] for i in 1..n])",
    ],
)
def test_a_quadratic_form_becomes_one_matrix_product(formula):
    rng = np.random.default_rng(0)
    half, points = rng.normal(size=(12, 12)), rng.normal(size=(3, 12))
    q = half + half.T
    (found,) = simplify([graph(f"param n = 12 var x[n] minimize {formula}", Q=q)[0]])
    nodes = ordered([found])
    assert max(node.size for node in nodes) == 12
    assert sum(isinstance(node, Dense) for node in nodes) == 1
    np.testing.assert_allclose(evaluate(found, points)[:, 0], (points @ q * points).sum(1))


def test_a_logistic_fit_in_a_wide_box_is_finite_and_quiet():
    problem = compile_source(
        "param t = [1e4, 2e4, 3e4, 4e4] param y = [0, 1, 0, 1] var a, b in [-1e6, 1e6]\n"
        "let p = 1/(1 + exp(-(a + b*t))) minimize -sum(y*log(p) + (1 - y)*log(1 - p))"
    )
    assert problem.warnings == ()
    assert problem.objective([0, 1e6]) == 4e10
    assert problem.gradient([0, 1e6]).tolist() == [2, 4e4]


def test_respelling_changes_no_group():
    text = "var x[4] in [-9, 9] minimize log(sum(exp(x[1..2]))) - log(1/(1 + exp(x[3] + x[4])))"
    assert groups_of(compile_source(text)) == [[0], [1], [2, 3]]
    assert len(compile_source(text, rules="safe").groups) == 4
