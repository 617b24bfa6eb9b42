"""The evaluator, the witnesses and the copies are right. No test here runs the solver."""

import math
from fractions import Fraction

import pytest

from tests.claims import copies
from tests.claims.exact import evaluate, number
from tests.claims.families import FAMILIES, generate
from tests.claims.formula import Formula
from tests.claims.model import Draw, Model
from tests.claims.search import good_points
from tests.support.effort import scaled


def at(formula, *x):
    return evaluate(Formula(f"var x, y minimize {formula}"), x)


@pytest.mark.parametrize(
    "formula",
    ["1/(1/x)", "x*log(x)", "exp(log(x))", "min(1/x, 3)", "(1/x)^0", "x^-2", "y^0.5", "sqrt(y)"],
)
def test_what_floating_point_passes_over_is_undefined(formula):
    assert not at(formula, 0, -2).defined
    assert at(formula, 1, 2).defined


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("x^x", 1),
        ("y^(x + 3)", -8),
        ("0*log(x) + y", -2),
        ("(y + 1e300) - 1e300", -2),
        ("log(exp(-500*y))", 1000),
    ],
)
def test_values_are_those_of_real_arithmetic(formula, value):
    assert abs(at(formula, 0, -2).value - value) < 1e-50


def test_rounding_follows_the_terms_and_not_the_result():
    assert 1e-14 < at("x*y", 1, 1).rounding < 1e-11
    assert 1e-44 < at("1e-30*x*y", 1, 1).rounding < 1e-41
    assert 1e-5 < at("x - y", 1e9, 1e9).rounding < 1e-2
    assert 1e-28 < at("(x - y)^2", 1, 1).rounding < 1e-23


def test_rounding_covers_a_chaotic_recurrence_in_doubles_and_stays_small():
    text = "var a let s = [where(t == 1, 0.3, a*s[t-1]*(1 - s[t-1])) for t in 1..30] minimize s[30]"
    point, state = evaluate(Formula(text), [3.9]), 0.3
    for _ in range(29):
        state = 3.9 * state * (1 - state)
    assert 0 < abs(point.value - state) < point.rounding < 1e-4


def test_a_witness_is_exactly_feasible():
    text = "var x, y in [0, 1] var k binary maximize x subject to x + y <= 1"
    beyond = [(1, Fraction(1, 2**200), 0), (1, 0, 0.5), (1, 0, 2), (math.inf, 0, 0)]
    witnesses = Model(text, [*beyond, (0.5, 0.5, 1), (1, 0, 1)], solved=True).witnesses()
    assert [point.value for point in witnesses] == [1, 0.5]


def test_the_search_comes_close_to_an_optimum_on_a_curved_constraint():
    text = "var x in [0, 2e6] var y in [0, 2e-6] maximize x*y subject to (x/1e6)^2 + (1e6*y)^2 <= 2"
    assert 1 - 1e-8 < Model(text).witnesses()[0].value <= 1


def models_of(family):
    return [generate(family, seed) for seed in range(scaled(2) * len(FAMILIES[family]))]


@pytest.mark.parametrize("family", FAMILIES)
def test_most_models_have_a_witness_and_copies_keep_it(family):
    witnessed = 0
    for seed, model in enumerate(models := models_of(family)):
        for point in model.witnesses()[:1]:
            witnessed += 1
            for make in copies.rescaled, copies.respelled:
                copy = make(model, Draw(seed))
                x = [a / number(unit) for a, unit in zip(point.x, copy.units, strict=True)]
                there = evaluate(copy.model.formula, x)
                assert there.feasible, copy.model.text
                assert abs(there.value - copy.factor * point.value) <= there.rounding
                assert copy.factor * model.formula.sign * copy.model.formula.sign > 0
    assert witnessed >= 0.75 * len(models)


def test_no_search_beats_a_stated_optimum():
    models = [model for family in FAMILIES for model in models_of(family) if model.solved]
    compared = 0
    for model in models:
        formula = model.formula
        if math.isfinite((formula.upper - formula.lower).sum()):
            best = model.witnesses()[0]
            for point in (evaluate(formula, x) for x in good_points(formula)):
                if point.feasible:
                    compared += 1
                    gain = formula.sign * (best.value - point.value)
                    assert gain <= best.rounding + point.rounding, model.text
    assert compared >= 10
