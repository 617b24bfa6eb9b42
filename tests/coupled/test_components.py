"""Exchangeable components."""

import numpy as np
import pytest

from ccpa_dsl import solve
from ccpa_dsl.solvers.decomposition.component import Component, components_of
from tests.support.decomposable import tones
from tests.support.models import compiled

PAIRS = "for i in 1..6 for j in i+1..6"
DATA = "param X = [[sin(i), cos(i^2)] for i in 1..20] param t = (1..20)/20 "
CLUSTER = f"var p[6, 3] in [-2, 2] minimize sum(1/norm(p[i] - p[j]) + norm(p[i] - p[j]) {PAIRS})"
CENTRES = DATA + (
    "var c[6, 2] in [-1, 1] minimize sum(min(sum((X[i] - c[k])^2) for k in 1..6) for i in 1..20)"
)
PEAKS = DATA + (
    "var m[6] in [0, 1] var s[6] in [0.01, 1] var h[6] in [0, 9] var base in [0, 2] "
    "minimize sum((base + sum(h[k]*exp(-((t - m[k])/s[k])^2) for k in 1..6) - X[:, 1])^2)"
)
CIRCLES = """param n = {} var x[n], y[n], S minimize S
    subject to (x[i] - x[j])^2 + (y[i] - y[j])^2 >= 4 for i in 1..n for j in i+1..n
    subject to 1 <= x <= S - 1 subject to 1 <= y <= S - 1"""


def components(text):
    problem = compiled(text)
    (kernel,) = problem.independent_blocks
    rows = components_of(kernel)
    return (
        rows if rows is None else [sorted(map(problem.name, r)) for r in kernel.variables[0, rows]]
    )


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (CLUSTER, ["p[1,1]", "p[1,2]", "p[1,3]"]),
        (CENTRES, ["c[1,1]", "c[1,2]"]),
        (PEAKS, ["h[1]", "m[1]", "s[1]"]),
        (tones(6), ["a[1]", "b[1]", "f[1]"]),
        (CIRCLES.format(6), ["x[1]", "y[1]"]),
    ],
)
def test_they_are_found_from_the_formula(text, first):
    found = components(text)
    assert len(found) == 6 and found[0] == first


@pytest.mark.parametrize(
    "text",
    [
        CLUSTER.replace("1/norm", "(1 + 1e-13*i)/norm"),
        CLUSTER.replace("j in i+1..6", "j in [1 + mod(i, 6)]"),
        PEAKS.replace("m[6] in [0, 1]", "m[6] in [0, 1..6]"),
        CIRCLES.format(6).replace(">= 4", ">= 4 + i"),
    ],
)
def test_a_difference_however_small_rules_them_out(text):
    assert components(text) is None


@pytest.mark.parametrize("text", [CLUSTER, CENTRES, PEAKS])
def test_one_component_has_the_values_of_the_group(text):
    (kernel,) = compiled(text).independent_blocks
    component, rng = Component(kernel, components_of(kernel)), np.random.default_rng(0)
    x = rng.uniform(kernel.lower, kernel.upper, (6, kernel.width))
    own = np.take_along_axis(x, component.rows, axis=1)
    values = component.kernel(x, np.arange(6)).objective(own[:, None])[:, 0]
    assert values == pytest.approx(kernel.objective(x[None])[0])


def test_circles_are_packed_by_a_penalty_and_end_feasible():
    result = solve(compiled(CIRCLES.format(9)), seed=1, target=6.000001, max_evals=3e6)
    assert result.feasible and result.fun == pytest.approx(6)
