"""The rewritten model has the objective and the feasible points of the one that was written."""

import numpy as np
import pytest
from hypothesis import given

from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.solvers.constrained.interior.functions import RowCounts
from ccpa_dsl.solvers.constrained.interior.merit import SlackLayout
from ccpa_dsl.solvers.constrained.kernel_functions import KernelFunctions
from ccpa_dsl.solvers.constrained.standard_form import standard_form
from tests.support.effort import examples
from tests.support.models import compiled
from tests.support.structures import kinked_formulas

DECLARED = "param w = [1, -2, 3] var x[3] in [-2, 2] "


def assert_equivalent(kernel):
    functions = KernelFunctions(kernel, Effort(Meter(10**9), 1.0), second_order=False)
    layout, groups = SlackLayout(functions.counts, kernel.width), np.zeros(20, int)
    x = np.random.default_rng(0).uniform(-2, 2, (20, kernel.width))
    f, c = functions.values(groups, functions.extend(groups, x)[:, None])
    written = kernel.objective(x[None])[0]
    difference = f[:, 0] + layout.penalties(c[:, 0]) - written
    assert np.ptp(difference) <= 1e-9 * (1 + np.abs(written).max())
    # Each auxiliary variable meets all its rows, and one of them exactly.
    largest = np.full((functions.standard.width, 20), -np.inf)
    defining = c[:, 0, functions.standard.defining_rows]
    np.maximum.at(largest, functions.standard.defined_columns, defining.T)
    assert largest[kernel.width :] == pytest.approx(0, abs=1e-9 * (1 + np.abs(c).max(initial=0)))


@pytest.mark.parametrize(
    ("text", "counts", "added"),
    [
        ("minimize sum(abs(x - w))", RowCounts(absolutes=3), 0),
        ("minimize sum(max(0.1*x, -0.9*x))", RowCounts(hinges=3), 0),
        ("maximize sum(min(x, w))", RowCounts(hinges=3), 0),
        ("minimize w @ x + 1e3*sum(min(x, 0)^2)", RowCounts(squared_hinges=3), 0),
        ("minimize w @ x + 1e6*(sum(x) - 1)^2 + x[1]^2", RowCounts(squares=1), 0),
        ("minimize max(max(abs(x - w)), -min(x)/2)", RowCounts(inequalities=9), 1),
        ("minimize sum(max(0, abs(x) - 0.1))", RowCounts(inequalities=6, hinges=3), 3),
        ("minimize sqrt(1 + max(abs(x)))", RowCounts(inequalities=6), 1),
        ("minimize w @ abs(x)", RowCounts(absolutes=2), 0),
        ("subject to min(x) >= 1", RowCounts(inequalities=4), 1),
        ("subject to w @ abs(x) <= 1", RowCounts(inequalities=5), 2),
        ("subject to 0 <= sum(x) <= 1", RowCounts(inequalities=2), 0),
        # These kinks are not convex, or the model can gain from a larger value.
        ("maximize sum(abs(x))", RowCounts(), 0),
        ("minimize (max(x) - 1)^2", RowCounts(), 0),
        ("minimize sin(max(x))", RowCounts(), 0),
        ("subject to max(x) >= 1", RowCounts(inequalities=1), 0),
        ("subject to sum(abs(x)) == 1", RowCounts(equalities=1), 0),
        ("subject to 1 <= sum(abs(x)) <= 2", RowCounts(inequalities=2), 0),
    ],
)
def test_the_rows_that_a_model_gets(text, counts, added):
    kernel = compiled(DECLARED + text).whole
    assert (standard_form(kernel).counts, standard_form(kernel).width) == (counts, 3 + added)
    assert_equivalent(kernel)


def test_lifted_sums():
    text = "var x[200] minimize exp(mean(x)) + norm(x - mean(x)) subject to x <= 2*max(x[1], x[2])"
    kernel = compiled(text).whole
    assert standard_form(kernel).counts.equalities == 2
    assert_equivalent(kernel)


@examples(25)
@given(kinked_formulas())
def test_any_kinked_formula(text):
    assert_equivalent(compiled(text).whole)
