"""What may be claimed from given values and bounds."""

import numpy as np
import pytest

from ccpa_dsl import solve
from ccpa_dsl.analysis import rounding
from ccpa_dsl.analysis.intervals import Interval, Intervals
from ccpa_dsl.engine.certificate import GROUPS_SHARE, Best, GroupBounds, certify
from ccpa_dsl.solvers.bounding.rounding import first_bounds, precision
from tests.integer.alone import subproblem_on
from tests.support.models import compiled


def certificate(text, x, gaps=None, gap=None):
    """With the interval bounds, or with bounds that lie `gaps` below the groups' objectives."""
    problem, x = compiled(text), np.array(x, float)
    blocks = problem.independent_blocks
    bounds = np.concatenate([first_bounds(block) for block in blocks])
    if gaps is not None:
        bounds = np.concatenate([b.objective(x[b.variables][:, None])[:, 0] for b in blocks]) - gaps
    found = np.hstack(
        [precision(subproblem_on(block).evaluator(), x[block.variables]) for block in blocks]
    )
    best = Best(x, problem.sign * problem.objective(x), problem.violation(x))
    return certify(problem, best, GroupBounds(x, bounds, *found), gap)


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1, 1e200])
def test_scaling_changes_no_claim(scale):
    text = f"var x[2] in [-9, 9] minimize {scale}*sum((x - 0.1)^2)"
    assert certificate(text, [0.1, np.nextafter(0.1, 1)]).closed
    assert not certificate(text, [0.1, 0.1 + 1e-12]).closed


def test_the_gap_is_relative_to_the_whole_value():
    text = "var x[2] in [-9, 9] minimize 100 + sum(x^2)"
    assert certificate(text, [0.007, 0.007]).closed
    wide = certificate(text, [0.011, 0.001])
    assert (wide.closed, wide.proved, wide.groups) == (False, 1, 2)
    assert wide.bound == pytest.approx(100, rel=1e-13) and wide.bound <= 100
    assert certificate(text, [0.011, 0.001], gap=1e-5).closed


def test_a_value_below_its_bound_shows_the_bound_wrong():
    found = certificate("var x[2] in [-9, 9] minimize sum(cos(x))", [1, 2], gaps=-1e-9)
    assert not found.closed and found.bound == -np.inf


def test_a_feasible_point_overrules_a_proof_of_infeasibility():
    text = "var x, y in [0, 9] minimize x*y subject to sin(x*y) >= 0.5"
    assert not certificate(text, [1, 1], gaps=-np.inf).infeasible
    assert certificate(text, [2, 2], gaps=-np.inf).infeasible


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("var x, y in [-1e10, 1e10] minimize cos(x*y)", [9e9, 8e9]),
        ("var x in [0, 1e6] minimize floor(0.1*x) + (x - 30)^2", [30]),
        ("var x, y in [-2, 2] minimize 1e40*(x - 1)^2*(3 + y) + y^2", [1, 0.1]),
        ("var x, y in [-1e20, 1e20] minimize (x - y - 1)^2", [1e20, 1e20]),
        ("var a, b in [-99, 99] minimize (exp(a) - exp(b) - 1)^2", [90, 90]),
        ("var x in [0, 2] minimize 1/(x - 1)^2", [1 + 4e-16]),
        ("var x in [-1, 1] minimize (1 - cos(x))/x^2", [1e-9]),
        ("var x, y in [1, 2] minimize 1e20*(x - 1)*y + (y - 1.5)^2", [1, 1.4]),
        ("var x, y in [0, 2] minimize abs(1e13*x + (y - 1)^2 - 1e13)", [1, 1.01]),
        ("var x in [0, 2] minimize where(x > 1, 10, 0) + (x - 1)^2", [1 + 2e-16]),
        ("var k in [0, 9] integer var x in [-1, 1] minimize (-1)^k*(3 + x^2)", [1, 0.5]),
    ],
)
def test_a_badly_placed_point_is_not_optimal_within_rounding(text, x):
    assert not certificate(text, x).closed


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("var a in [0, 9] minimize sum((sin(a*(1..40)) - sin(2.3*(1..40)))^2)", [2.3 + 4e-16]),
        ("var x[3] in [-5, 5] minimize sum(x^2 - 10*cos(2*pi*x) + 10)", [1e-9, 0, -2e-9]),
        ("var x, y in [-5, 5] minimize abs(x + 3*y - 0.7) + abs(x - y - 0.3)", [0.4, 0.1]),
    ],
)
def test_a_looser_interval_only_makes_the_rule_stricter(text, x, monkeypatch):
    claims, enclose = [], Intervals._range

    def loosened(self, node, box):
        low, high = enclose(self, node, box)
        return Interval(low - width * (1 + abs(low)), high + width * (1 + abs(high)))

    for width in (0, 1e-13, 1e-9, 1e-3, 1):  # noqa: B007 (`loosened` reads it)
        with monkeypatch.context() as patch:
            patch.setattr(rounding, "Intervals", type("Loose", (Intervals,), {"_range": loosened}))
            claims.append(certificate(text, x).closed)
    assert claims[0] and not any(claims[2:])


@pytest.mark.parametrize("scale", [1, 1e6])
def test_a_bound_that_is_rounded_outward_still_closes(scale):
    ackley = "-20*exp(-0.2*sqrt(mean(x^2))) - exp(mean(cos(2*pi*x))) + 20 + e"
    assert certificate(f"var x[1000] in [-32, 32] minimize {scale}*({ackley})", [0] * 1000).closed


@pytest.mark.parametrize(
    ("formula", "fall"),
    [
        ("exp(sum(sin(x)))", lambda value: value * np.exp(-0.03)),
        ("prod(2 + sin(x))", lambda _: np.prod(1.99 + np.sin([0.1, 0.2, 0.3]))),
        ("-1/(4 + sum(sin(x)))", lambda value: -1 / (-1 / value - 0.03)),
    ],
)
def test_gaps_pass_through_a_monotone_function(formula, fall):
    text, x = f"var x[3] in [-9, 9] minimize {formula}", [0.1, 0.2, 0.3]
    problem = compiled(text)
    assert not problem.additive
    assert certificate(text, x, gaps=0.01).bound == pytest.approx(fall(problem.objective(x)))
    share = GROUPS_SHARE * certificate(text, x).share
    assert certificate(text, x, gaps=share).closed
    assert not certificate(text, x, gaps=2 * share).closed


@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("var x, y in [-1e10, 1e10] minimize cos(x*y)", -1),
        ("var x in [0, 50] var y in [1, 2] minimize (0.5 + sin(1 - exp(x))) * y", -1),
        ("var x, y in [-1e20, 1e20] minimize 1e-9 * ((x - 1)^2 + (x*y - 2)^2)", 0),
    ],
)
def test_wild_scales_earn_no_false_proof(text, best):
    problem = compiled(text)
    for seed in range(20):
        result = solve(problem, seed=seed, max_evals=20_000 if seed in (1, 2) else 100)
        assert result.bound <= best
        assert result.status != "optimal" or result.fun <= best + 1e-6 * abs(best) + 1e-38
