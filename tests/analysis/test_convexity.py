import numpy as np
import pytest

from ccpa_dsl import compile_source
from ccpa_dsl.analysis.convexity import curvature
from ccpa_dsl.analysis.intervals import Interval
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.definite import is_semidefinite
from tests.analysis.graphs import FORMS, graph, random_boxes, random_graph, values_at

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

FREE, POSITIVE = "[-inf, inf]", "[0, inf]"


def verdict(formula, box):
    convex, concave = curvature(*graph(f"var x, y, z in {box} minimize {formula}"))
    return convex.item(), concave.item()


@pytest.mark.parametrize(
    ("formula", "box"),
    [
        ("(x^2 + y^2)^2 - 4*x + exp(abs(z - y)) + max([x, y^2, 3])", FREE),
        ("x*x + sqrt(1 + (x - y)^2 + z^4) + norm([x, y - 1])^1.5", FREE),
        ("log(2*exp(x) + exp(y)*exp(z) + 1)", FREE),
        ("-log(1 - x^2 - y^2) - sqrt(x + z)", FREE),
        ("x^2 - 2*x*y + y^2", FREE),
        ("x^2 + 4*y^2 + 9*z^2 + 4*x*y - 6*x*z - 12*y*z", FREE),
        ("(x + y)*(x + 0.9*y) + 0.1*y^2 + exp(z)", FREE),
        ("exp(x^2 + x*y + y^2)", FREE),
        ("sqrt(x^2 + x*y + y^2 + 2*x + 7)", FREE),
        ("sqrt([x, y] @ [[2, -1], [-1, 1]] @ [x, y])", FREE),
        ("x^2 + y^2 + sin(x) + cos(y) + x*y/2", FREE),
        ("x^2 + y^2 + sin(x + y)/2", FREE),
        ("((x - z)^2 + 1)/y + 1/(x*y) + x^3/(y*z)", POSITIVE),
        ("-sqrt(x*y) - prod([x, y, z])^0.25 - 1/(1/x + 1/y)", POSITIVE),
        ("-2*x^0.25*y^0.5 + x^3 + x^-0.5", POSITIVE),
        ("x*log(x) + 3*y*log(y/z) + (1 + x)*log(1 + x)", POSITIVE),
        ("x*exp(x) - y/(1 + y)", POSITIVE),
        ("(z + 1e-6) * ((x/(z + 1e-6))^2 - 3*x/(z + 1e-6) - log(1 + y/(1e-6 + z)))", POSITIVE),
        ("where(x > -1, x^2, sin(y)) - sin(x + y)", "[0, 1.5]"),
    ],
)
def test_what_is_proved_convex(formula, box):
    assert verdict(formula, box) == (True, False)
    assert verdict(f"2 - 3*({formula})", box) == (False, True)


@pytest.mark.parametrize(
    ("formula", "box"),
    [
        ("x^2 - 2.000000000000001*x*y + y^2", FREE),
        ("sqrt(x^2 - 1)", FREE),
        ("sqrt(x^2 + x*y + y^2 + 9*x)", FREE),
        ("1/x^2", FREE),
        ("(x^2 - 1)^1.5", FREE),
        ("x^2/y", FREE),
        ("x^3", FREE),
        ("x/y", POSITIVE),
        ("x^0.6 * y^0.5", POSITIVE),
        ("y*log(x)", POSITIVE),
        ("(z + 1) * (x/(z + 2))^2 * y", POSITIVE),
        ("(z + 1) * (x/(z + 1) + y)^2", POSITIVE),
        ("where(x > 1, x^2, x^2 + 1)", POSITIVE),
    ],
)
def test_what_is_neither(formula, box):
    assert verdict(formula, box) == (False, False)


SHAPES = [*FORMS, *["({0})*log({0})", "x*log(x/({0}))", "({0})/(z + 4)", "(z + 4)*({0})"] * 2]
SHAPES += ["sqrt(({0})*({1}))", "({0})^2/({1})", "log(exp({0}) + exp({1}))", "({0})^2 + x*y"] * 2


def claims_checked(rng, depth):
    """On how many boxes a random graph has a claim that some chord could have contradicted."""
    output, (box, points) = random_graph(rng, depth=depth, forms=SHAPES), random_boxes(rng, 40, 60)
    points = np.clip(0.999 * points + 0.0005 * (box.low + box.high), *box)
    convex, concave = curvature(output, box)
    a, b = values_at(output, points[:30]), values_at(output, points[30:])
    middle = values_at(output, (points[:30] + points[30:]) / 2)
    ends = np.isfinite(a + b) & (box.low < box.high).all(1)[:, None]
    sag, noise = (a + b) / 2 - middle, 1e-9 * (1 + abs(a) + abs(b))
    assert not (ends & convex & ~(sag >= -noise)).any()
    assert not (ends & concave & ~(sag <= noise)).any()
    return (ends & (convex | concave)).any(0).sum()


@pytest.mark.parametrize("seed", range(150))
def test_no_chord_contradicts_a_claim(seed):
    """Many graphs are neither convex nor concave, so they are drawn until one has a claim."""
    rng = np.random.default_rng(seed)
    assert any(claims_checked(rng, 2 + seed % 2) for _ in range(20))


def test_each_constraint_and_each_group_gets_its_own_verdict():
    problem = compile_source(
        "var x[3], y[3] in [-1, 1] minimize sum(x^2 + [1, 2, 3]*x*y + y^2)\n"
        "subject to [1, -1, 1]*(x^2 + x*y + y^2) <= [1, -0.5, 1]\nsubject to x*y <= 0.5"
    )
    (kernel,) = problem.independent_blocks
    box = Interval(kernel.lower, kernel.upper)
    assert curvature(kernel.expressions.objective, box)[0].ravel().tolist() == [True, True, False]
    convex, concave = curvature(kernel.expressions.constraints, box)
    assert (convex * 1 - concave).tolist() == [[1, 0], [-1, 0], [1, 0]]


@pytest.mark.parametrize(
    "formula",
    [
        "x @ (Q @ x) - sum(x)",
        "sum(Q[i,j]*x[i]*x[j] for i in 1..n for j in 1..n if i >= j) + 50*sum(x^2)",
        "sum(x[i]^2 - 2*x[i]*x[i+1] + x[i+1]^2 for i in 1..n-1)",
        "sum((x[i]^2 + x[n]^2)^2 - 4*x[i] + 3 for i in 1..n-1)",
    ],
)
def test_large_forms_are_proved_after_compilation(formula):
    head = "param n = 80 param Q = [[exp(-abs(i-j)/n) for j in 1..n] for i in 1..n]"
    (kernel,) = compile_source(f"{head} var x[n] in [-5, 5] minimize {formula}").independent_blocks
    assert curvature(kernel.expressions.objective, Interval(kernel.lower, kernel.upper))[0].all()


@pytest.mark.parametrize("count", [1, 200])
def test_a_matrix_that_is_indefinite_by_a_rounding_is_refused(count):
    rng = np.random.default_rng(0)
    factors = rng.integers(-(2**24), 2**24, (count, 6, 5)) * 1.0
    singular = factors @ factors.swapaxes(1, 2)
    assert is_semidefinite(iv.point(singular)).all()
    assert is_semidefinite(iv.point(singular + 1e4 * np.eye(6))).all()
    assert not is_semidefinite(iv.point(singular - np.diag([1, 0, 0, 0, 0, 0]))).any()
