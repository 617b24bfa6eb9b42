"""The rewrites for speed change no value."""

import numpy as np
import pytest

from ccpa_dsl import compile_source

pytestmark = pytest.mark.filterwarnings("ignore::ccpa_dsl.ModelWarning")

X = np.random.default_rng(0).uniform(-2, 2, (7, 60))


def compiled(formula):
    problem = compile_source(f"var x[60] in [-2, 2] minimize {formula}")
    source = problem.module.source
    return problem, source[source.index("def _objective") : source.index("def _gradient")]


@pytest.mark.parametrize(
    ("formula", "expected", "fused"),
    [
        ("sum(3*x^2 + (x - 1)^2)", lambda x: 3 * x**2 + (x - 1) ** 2, True),
        ("sum(2*(x^2 + 0.5*sin(x)^2))", lambda x: 2 * x**2 + np.sin(x) ** 2, True),
        ("sum((x + 1e4)^2 + -1*(x - 1e4)^2)", lambda x: 4e4 * x, False),
        ("sum(x^2 + x)", lambda x: x**2 + x, False),
    ],
)
def test_only_squares_that_cannot_cancel_become_inner_products(formula, expected, fused):
    problem, code = compiled(formula)
    assert ("_squares(" in code) == fused
    np.testing.assert_allclose(problem.objective(X), expected(X).sum(1), rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "expected", "spared"),
    [
        ("where(x > 0, x^(1 + sqrt(x)), x)", lambda x: np.where(x > 0, x ** (1 + x**0.5), x), True),
        ("where(x > 0, 1, x^(0*x + 3))", lambda x: np.where(x > 0, 1, x**3), False),
        ("where(x > 0, x^99, 0) + x^99", lambda x: np.where(x > 0, 2, 1) * x**99, False),
        ("where(x > 0, x[61 - (1..60)]^99, 0)", lambda x: (x > 0) * x[:, ::-1] ** 99, False),
        ("where(x > -1, x^99, 0)", lambda x: (x > -1) * x**99, False),
        ("where(x > 0, sum(x^99), 0)", lambda x: (x > 0) * (x**99).sum(1)[:, None], False),
    ],
)
def test_a_base_loses_its_sign_only_where_a_negative_one_never_counts(formula, expected, spared):
    problem, code = compiled(f"sum({formula})")
    assert ("np.abs(" in code) == spared
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(problem.objective(X), expected(X).sum(1), rtol=1e-10)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_the_half_angle_formulas_are_as_exact_as_the_module_says(name):
    module = compiled(f"sum({name}(x))")[0].module
    names = module.execute()
    names["_MANY"] = 0  # whatever the processor
    rng = np.random.default_rng(0)
    wide = rng.uniform(-1, 1, 20_000) * 10 ** rng.uniform(-12, 12, 20_000)
    angles = np.concatenate([wide, np.arange(-40, 40) * np.pi / 2, [np.inf, np.nan]])
    with np.errstate(invalid="ignore"):
        found, exact = names[f"_{name}"](angles), getattr(np, name)(angles)
    np.testing.assert_allclose(found, exact, rtol=0, atol=5e-16)
    assert np.nanmax(np.abs(found)) == 1
