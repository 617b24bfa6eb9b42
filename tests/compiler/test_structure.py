"""What the compiler proves for the default solver, checked in numbers and across spellings."""

import numpy as np
import pytest
from hypothesis import given

from ccpa_dsl import compile_source
from tests.support.effort import examples
from tests.support.models import compiled
from tests.support.structures import affine_formulas, kinked_formulas

RNG = np.random.default_rng(1)
N = 12
MATRIX, SHIFT = RNG.normal(size=(N, N)), RNG.normal(size=N)


def unit(formula, matrix=MATRIX, sense="minimize"):
    text = f"""param A = 0  param o = 0  param n = {N}  var x[n] in [-3, 3]
        def ackley(v) = -20*exp(-0.2*sqrt(mean(v^2))) - exp(mean(cos(2*pi*v))) + 20 + e
        def wave(v) = v^2 - 10*cos(2*pi*v)
        {sense} {formula}"""
    (kernel,) = compile_source(text, {"A": matrix, "o": SHIFT}).independent_blocks
    return kernel


def points(kernel, count=5):
    return RNG.uniform(-3, 3, (kernel.count, count, kernel.width))


def over_parts(parts, x):
    """The parts' scores, added up for each group."""
    total = 0
    for part in parts:
        inner = x[:, :, part.columns].swapaxes(1, 2).reshape(-1, x.shape[1], part.kernel.width)
        scores = part.kernel.objective(inner)
        total = total + scores.reshape(len(x), len(part.columns), *scores.shape[1:]).sum(1)
    return total


def assert_same_but_for_a_constant(a, b):
    assert np.ptp(a - b, axis=1).max() < 1e-9 * abs(a).max()


@pytest.mark.parametrize(
    "formula",
    [
        "sum(wave(A @ (x - o)))",
        "sum(wave((x - o) @ A))",
        "sum(wave(A @ x - o))",
        "sum(wave(sum(A[i, j]*(x[j] - o[j]) for j in 1..n)) for i in 1..n)",
        "sum(wave(A[i] @ x) for i in 1..n)",
        "sum((A @ x)^2) - 10*sum(cos((2*pi*A) @ x + o))",
        "sum((A @ x)^4) - 16*sum((A @ x)^2) + 5*sum(A @ x)",
        "sum(wave(A @ x)) + o @ x",
        "sum(wave(cumsum(x)))",
        " + ".join(f"wave(A[{i}] @ x)" for i in range(1, N + 1)),
    ],
)
def test_a_change_of_variables_splits_the_group(formula):
    kernel = unit(formula)
    change, x = kernel.structure.change, points(kernel)
    y = change.forward(x)
    assert change.exact
    assert {part.kernel.width for part in change.parts} == {1}
    assert_same_but_for_a_constant(kernel.objective(x), over_parts(change.parts, y))
    assert np.allclose((y - y[:, :1]) @ change.inverse.swapaxes(1, 2), x - x[:, :1])
    for part in change.parts:
        inner = y[0][:, part.columns[:, 0]]
        assert ((inner >= part.kernel.lower.T) & (inner <= part.kernel.upper.T)).all()


def test_each_block_keeps_its_own_matrix():
    formula = "sum(k*sum(wave(A[k] @ (x - o)[4*k-3 .. 4*k])) for k in 1..3)"
    kernel = unit(formula, RNG.normal(size=(3, 4, 4))).take(np.array([2, 0, 2]))
    x = points(kernel)
    y = kernel.structure.change.forward(x)
    assert_same_but_for_a_constant(
        kernel.objective(x), over_parts(kernel.structure.change.parts, y)
    )
    assert np.allclose(
        (y - y[:, :1]) @ kernel.structure.change.inverse.swapaxes(1, 2), x - x[:, :1]
    )


def test_a_singular_matrix_is_not_called_invertible():
    singular = MATRIX.copy()
    singular[0] = singular[1] + singular[2]
    assert not unit("sum(wave(A @ x))", singular).structure.change.exact


@pytest.mark.parametrize("tilt", ["o @ x", "sum(A[1] * x)", "x[1] - 3*x[2]"])
def test_a_linear_term_beside_a_flat_matrix_is_not_lost(tilt):
    kernel = unit(f"sum(wave(A @ x)) + {tilt}", MATRIX[:5])
    x, change = points(kernel), kernel.structure.change
    assert_same_but_for_a_constant(kernel.objective(x), over_parts(change.parts, change.forward(x)))


def test_a_rotated_ackley_block_needs_two_analyses():
    kernel = unit("ackley(A @ (x - o))")
    (part,) = kernel.structure.change.parts
    assert kernel.structure.sums is None
    assert part.kernel.structure.sums.count == 2


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("ackley(x - o)", 2),
        ("sum(abs(sin(x))) + 7*(sum(x) - 3)^2", 2),
        ("sum(x^2) + sum(o*x)^2 + sum(o[i]*x[i]/2 for i in 1..n)^4", 3),
        ("sum(cos(x)) + abs(sum(x) - 1) + (2*mean(x))^2", 2),
        ("sum(sin(x)) * sum(x^3) + x[1]", 3),
    ],
)
def test_a_function_of_a_few_sums(formula, count):
    kernel = unit(formula)
    x = points(kernel)
    assert kernel.structure.sums.count <= count
    assert np.allclose(
        kernel.structure.sums.outer(over_parts(kernel.structure.sums.parts, x)), kernel.objective(x)
    )


@pytest.mark.parametrize(
    "formula",
    [
        "sum((sin(A @ x) - o)^2)",
        "norm(sin(A @ x) - o)",
        "norm(sin(A @ x) - o)^2 + 3*norm(x)^2",
        "log(1 + sqrt(mean(abs(sin(A @ x) - o)^2)))",
        "(sin(A @ x) - o) @ (sin(A @ x) - o)",
        "sum(i*sin(A[i] @ x)*sin(A[i] @ x)/3 for i in 1..n)",
        "sum((A @ x)^4 + x^2)",
    ],
)
def test_a_sum_of_squares(formula):
    kernel = unit(formula)
    squares, x = kernel.structure.squares, points(kernel)
    assert not squares.linear
    assert_same_but_for_a_constant(kernel.objective(x), (squares.residuals(x) ** 2).sum(2))
    steps = 1e-6 * np.eye(N)[None]
    differences = squares.residuals(x[:, :1] + steps) - squares.residuals(x[:, :1] - steps)
    assert np.allclose(squares.tangents(x[:, :1], 2 * steps), differences, rtol=1e-5, atol=1e-11)


def test_signs_decide_what_is_a_sum_of_squares():
    assert unit("sum((A @ x)^2) - x[1]^2").structure.squares is None
    assert unit("sum((A @ x)^2)", sense="maximize").structure.squares is None
    assert unit("-sum((A @ x - o)^2)", sense="maximize").structure.squares.linear


@examples(250)
@given(kinked_formulas() | affine_formulas())
def test_every_proved_structure_gives_the_score(text):
    for kernel in compiled(text).independent_blocks:
        x = np.random.default_rng(0).uniform(-2, 2, (kernel.count, 20, kernel.width))
        views = [
            kernel.structure.squares and (kernel.structure.squares.residuals(x) ** 2).sum(2),
            kernel.structure.sums
            and kernel.structure.sums.outer(over_parts(kernel.structure.sums.parts, x)),
        ]
        for view in views:
            if view is not None:
                assert_same_but_for_a_constant(kernel.objective(x), view)
        if change := kernel.structure.change:  # Another point with the same y has the same score.
            other = x[:, ::-1]
            twin = other + (change.forward(x) - change.forward(other)) @ change.inverse.mT
            assert np.allclose(kernel.objective(twin), kernel.objective(x))


@pytest.mark.parametrize("other", ["i + 1", "mod(5*i, n) + 1"])
def test_sparse_terms_and_their_colours(other):
    kernel = unit(f"sum(sin(x[i]*x[i+1]) + cos(x[i] - 2*x[{other}]) for i in 1..n-1)")
    pattern, x = kernel.structure.terms.pattern, points(kernel, 1)
    touches = pattern.to_scipy(np.ones(len(pattern.rows))).toarray()
    moved = kernel.structure.terms.values(x + 0.1 * np.eye(N)) != kernel.structure.terms.values(x)
    assert np.array_equal(moved[0].T, touches)
    assert (touches @ np.eye(N)[pattern.colours]).max() == 1
    assert np.allclose(kernel.structure.terms.values(x).sum(2), kernel.objective(x))


def test_the_floor_bounds_the_score():
    kernel = unit("sum((x - o)^2 - 10*cos(2*pi*(x - o)))")
    assert kernel.lower_bound.tolist() == [-10] * N
