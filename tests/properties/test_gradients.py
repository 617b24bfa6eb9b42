"""Exact derivatives agree with finite differences, and are right where those cannot tell."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.support.effort import examples
from tests.support.evaluation import Evaluation
from tests.support.models import compiled, points
from tests.support.programs import programs
from tests.support.structures import nested_formulas

models = st.one_of(programs(), programs(), nested_formulas())


def assert_matches_differences(gradient, function, x, scale):
    """Compare each slope that four one-sided differences agree on, so not at a kink or a jump."""
    steps = np.array([1e-6, -1e-6, 1e-7, -1e-7])[:, None, None] * np.eye(len(x))
    with np.errstate(all="ignore"):
        moved = function((x + steps).reshape(-1, len(x))).reshape(4, len(x))
        slopes = (moved - function(x[None])) / steps.sum(2)
        central = slopes[:2].mean(0)
        tolerance = 1e-4 * np.abs(central) + 1e-6 * scale
        smooth = np.ptp(slopes, axis=0) < tolerance
    assert (np.abs(gradient - central) <= tolerance)[smooth].all(), (gradient, central)
    return smooth.any()


def reliable_point(text, problem):
    x = points(problem, 1)[0]
    reference = Evaluation(text, x)
    assume(reference.is_reliable)
    return x, reference.largest


@examples(50)
@given(models)
def test_gradient_matches_finite_differences(text):
    problem = compiled(text)
    x, scale = reliable_point(text, problem)
    assume(assert_matches_differences(problem.gradient(x), problem.objective, x, scale))


@examples(30)
@given(models)
def test_unit_gradients_match_finite_differences(text):
    problem = compiled(text)
    x, scale = reliable_point(text, problem)
    compared = False
    for unit in problem.independent_blocks:
        at = x[unit.variables][:, None]
        scores, gradients = unit.gradient(at)
        assert scores == pytest.approx(unit.objective(at), abs=1e-9 * scale)
        for row in range(unit.count):
            score = unit.take(np.array([row])).objective
            compared |= assert_matches_differences(
                gradients[row, 0],
                lambda batch, score=score: score(batch[None])[0],
                at[row, 0],
                scale,
            )
    assume(compared)


@pytest.mark.parametrize(
    ("objective", "x", "expected"),
    [
        ("sum(where(x > 0, log(x), 2*x))", [-1, 0, 4], [2, 2, 0.25]),
        ("sum(where(x > 0, x*sqrt(x), -x))", [-1, 0, 4], [-1, -1, 3]),
        ("sum(where(x == 0, 1, sin(x)/x))", [0, 0, np.pi], [0, 0, -1 / np.pi]),
        ("sum(where(x < 1, x, exp(1e4*x)))", [0.5, 0.9, -1], [1, 1, 1]),
        ("sum(abs(x))", [-1, 0, 4], [-1, 0, 1]),
        ("sqrt(sum(x^2))", [0, 0, 0], [0, 0, 0]),
        ("norm(x[1..2]) + x[3]", [0, 0, 1], [0, 0, 1]),
        ("sum(x*sqrt(abs(x)))", [0, 4, -4], [0, 3, 3]),
        ("sum(abs(x)^1.5)", [0, 4, -4], [0, 3, -3]),
        ("sum(x[[1, 1, 3, 1]]^2)", [1, 2, 3], [6, 0, 6]),
        ("sum(x[i]*x[j] for i in 1..3 for j in i..3)", [1, 2, 3], [7, 8, 9]),
        ("prod(x)", [0, 2, 3], [6, 0, 0]),
        ("prod(x[[1, 1, 2]])", [0, 2, 3], [0, 0, 0]),
        ("max(x[[2, 2, 1]])", [1, 2, 3], [0, 1, 0]),
    ],
)
def test_gradient_at_awkward_points(objective, x, expected):
    problem, x = compiled(f"var x[3] in [-5, 5] minimize {objective}"), np.array(x, float)
    assert problem.gradient(x) == pytest.approx(expected, abs=1e-12)
    for unit in problem.independent_blocks:
        _, gradients = unit.gradient(x[unit.variables][:, None])
        assert np.isfinite(gradients).all()
