"""Linear models, which go to HiGHS."""

from itertools import product

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.solvers.polyhedral.highs import Highs, HighsStatus, Limits
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram, dual_bound
from tests.support.models import compiled

DIET = """
    param unit = 1  param weight = 1
    var a, b in [0, inf]
    maximize weight * (3*a + 5*b) / unit
    subject to (3*a + 2*b) / unit <= 18
    subject to (a + 4*b) / unit <= 26
    """


def solve(text, **params):
    return ccpa_dsl.solve(compiled(text, params=params), seed=1)


@pytest.mark.parametrize(("unit", "weight"), [(1, 1), (1e-12, 1e15), (1e12, 1), (1, 1e-15)])
def test_a_linear_program_at_any_scale(unit, weight):
    result = solve(DIET, unit=unit, weight=weight)
    assert result.status == "optimal"
    assert result.x / unit == pytest.approx([2, 6])
    assert result.bound / weight == pytest.approx(36)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var a, b  minimize a - b  subject to a >= b", "optimal"),
        ("var a, b  minimize a  subject to a >= b", "unbounded"),
        ("var a in [0, inf]  maximize 1e-14*a", "unbounded"),
        ("var i, j integer  maximize i  subject to 2*i - 3*j == 1", "unbounded"),
        ("var i, j in [0, 99] integer  minimize i  subject to 2*i - 4*j == 1", "infeasible"),
        ("var a, b, c  minimize c  subject to a - b >= 1  subject to b - a >= 0", "infeasible"),
        ("var a, b  minimize 0  subject to a - b >= 1e-6  subject to b - a >= 0", "optimal"),
    ],
)
def test_the_status(text, status):
    assert solve(text).status == status


def test_many_knapsacks_agree_with_brute_force():
    value, size = np.random.default_rng(0).integers(1, 30, (2, 25, 7))
    text = """
        param value = 0  param size = 0
        var take[25, 7] binary
        maximize sum(value * take)
        subject to sum(size[g] * take[g]) <= 50 for g in 1..25"""
    result = solve(text, value=value, size=size)
    choices = np.array(list(product((0, 1), repeat=7))).T
    assert result.status == "optimal"
    assert result.fun == np.where(size @ choices <= 50, value @ choices, 0).max(1).sum()


def test_one_infeasible_group_among_many():
    text = """
        var x[40, 3] in [0, 1]  minimize sum(x)
        subject to x[g, 1] + x[g, 2] >= 1 + x[g, 3] for g in 1..40
        subject to x[g, 1] + x[g, 2] <= where(g == 17, 0.5, 2) - x[g, 3] for g in 1..40"""
    assert solve(text).status == "infeasible"


def market_split(rows=4, columns=40):
    """Equations in binaries that take branch and cut millions of nodes."""
    matrix = np.random.default_rng(0).integers(1, 100, (rows, columns)) * 1.0
    forms = AffineMap.of(*np.nonzero(matrix), matrix.ravel(), np.zeros(rows))
    sides = matrix.sum(1) // 2
    return LinearProgram(
        np.ones(columns), 0.0, forms, sides, sides, np.zeros(columns), np.ones(columns)
    )


def test_a_halt_reaches_the_library():
    asked = iter(range(10**9))
    highs = Highs(Effort(Meter(10, lambda: next(asked) > 5), 1.0))
    assert (
        highs.search(market_split(), np.ones(40, bool), Limits(10**9)).status is HighsStatus.STOPPED
    )


def test_any_multipliers_give_a_valid_bound():
    program, rng = market_split(), np.random.default_rng(1)
    found = Highs(Effort(Meter(10), 1.0)).relax(program)
    assert found.bound == pytest.approx(found.z.sum(), rel=1e-12)
    for size in np.logspace(-12, 0, 13):
        y = found.multipliers + size * rng.normal(size=4)
        assert dual_bound(program, y, found.z)[0] <= found.z.sum()


@pytest.mark.parametrize("big", [1e2, 1e7, 1e12])
def test_large_coefficients_give_no_false_claim(big):
    fixed, cost = np.random.default_rng(0).uniform(1, 9, (2, 6))
    text = """
        param big = 0  param fixed = 0  param cost = 0
        var open[6] binary  var flow[6] in [0, inf]
        minimize fixed @ open + cost @ flow
        subject to flow <= big * open  subject to sum(flow) >= 2"""
    result, best = solve(text, big=big, fixed=fixed, cost=cost), (fixed + 2 * cost).min()
    assert result.bound <= best + 1e-9
    assert result.fun == pytest.approx(best)
