"""A list whose items use earlier ones has the values of the naive interpreter, in one node."""

import numpy as np
import pytest

from ccpa_dsl.base import limits
from ccpa_dsl.frontend.obj.lowering import parse_definition
from ccpa_dsl.ir.nodes import ordered
from ccpa_dsl.ir.recurrence import Recurrence
from tests.support.evaluation import Evaluation
from tests.support.models import compiled, lowered, points, refusal

HEAD = """
param T = 30
param y = sin(1..T)
param s = 1 + mod((1..T)^2, 3)
param A = [[0.5, -0.2], [0.1, 0.3]]
var a, b, p[3] in [-0.6, 0.6]
def blend(old, new, t) = where(y[t] > 0, old, a*old + new*p[s[t]])
"""
FORMULAS = {
    "linear": "[where(t == 1, mean(y), a + p[1]*y[t-1] + b*m[t-1]) for t in 1..T]",
    "from zero": "[where(t == 0, a, sin(m[t]) + t*b) for t in 0..T]",
    "filtered": "[where(t == 2, a, b*m[t/2 - 1]) for t in 1..T if mod(t, 2) == 0]",
    "two loops": "[where(i + j == 2, a, b*m[5*i + j - 6] + j) for i in 1..6 for j in 1..5]",
    "two lags": "[where(t <= 2, p[t], a*m[t-1] + cos(m[t-2])) for t in 1..T]",
    "lags in a loop": "[y[t] + sum(p[k]*m[t-k] for k in 1..3 if k < t) for t in 1..T]",
    "a loop that grows": "[y[t] + sum(p[k]*m[t-k] for k in 1..min(3, t-1)) for t in 1..T]",
    "a window": "[where(t < 4, a, p @ m[t-3..t-1] + y[t]) for t in 1..T]",
    "a loop over a window": "[where(t < 4, a, mean(m[k]*y[k] for k in t-3..t-1)) for t in 1..T]",
    "a season": "[where(t == 1, a, b*m[t-1]) + where(t > 12, a*m[t-12], y[t]) for t in 1..T]",
    "a long start": "[where(t <= 12, a*y[t], b + tanh(m[t-12])) for t in 1..T]",
    "the first item": "[where(t == 1, a, m[1] + b*m[t-1]) for t in 1..T]",
    "a choice by data": "[where(t == 1, b, blend(m[t-1], y[t], t)) for t in 1..T]",
    "a choice by an item": "[where(t > 1 and m[t-1] > 0, b - m[t-1], a + y[t]) for t in 1..T]",
    "a guarded lag": "[a + (t > 15 and m[t-15] > 0) + (t < 2 or m[t-1] > 1) for t in 1..T]",
    "a guarded index": "[where(t == 1, a, where(t < T, y[t+1], b) * m[t-1] + 1) for t in 1..T]",
    "vectors": "[where(t == 1, [a, 1], A @ m[t-1] + [b, y[t]]) for t in 1..T]",
    "parts of vectors": "[where(t == 1, [a, 0], [b*m[t-1, 2], 1 + m[t-1][1]]) for t in 1..T]",
    "series": "[[where(t == 1, k, p[k]*m[t-1, k] + y[t]) for k in 1..3] for t in 1..T]",
    "series that differ": "[[where(t <= 9*k, a, p[k]*m[t-k, k]) for k in 1..3] for t in 1..T]",
    "matrices": "[where(t == 1, a*A, m[t-1] @ A + b*transpose(m[t-1])) for t in 1..T]",
    "ragged data": "[where(t == 1, a, b*m[t-1] + mean(y[1..t])) for t in 1..T]",
    "ragged parts": "[where(t == 1, p, [a*sum(m[t-1, 1..k]) + b for k in 1..3]) for t in 1..T]",
    "functions": "[where(t == 1, p, cumsum(m[t-1])/3 + a*logsumexp(m[t-1])) for t in 1..T]",
}
WRITTEN_OUT = {
    "a list": "[a, b*m[1], m[1] + m[2], sum(m[1..3])]",
    "every earlier item": "[a + b*sum(m[k]/k for k in 1..t-1) for t in 1..T]",
    "half way": "[where(t == 1, a, b + m[floor(t/2)]) for t in 1..T]",
    "an index by data": "[where(t == 1, p, p * m[t-1, s[t]] + 1) for t in 1..T]",
    "a constant index": "[where(t == 1, 1, s[m[t-1] + 1]) for t in 1..T]",
}


def recurrences(model):
    return sum(isinstance(node, Recurrence) for node in ordered([model.objective.operand()]))


@pytest.mark.parametrize("kind", FORMULAS | WRITTEN_OUT)
def test_it_has_the_values_of_the_interpreter(kind):
    formula = (FORMULAS | WRITTEN_OUT)[kind]
    text = f"{HEAD} let m = {formula} minimize a + sum(sum(sin(m[t] + t)) for t in 1..len(m))"
    problem = compiled(text)
    for x in points(problem, 2):
        assert problem.objective(x) == pytest.approx(Evaluation(text, x).objective)
    if kind in FORMULAS:
        sizes = [
            len(ordered([lowered(text, {"T": count}).objective.operand()])) for count in (60, 600)
        ]
        assert recurrences(lowered(text)) >= 1 and sizes[0] == sizes[1]


def test_a_constant_one_is_a_param():
    text = "param f = [where(t < 3, 1, f[t-1] + f[t-2]) for t in 1..50] var x minimize x"
    assert lowered(text).data["f"][-1] == 12586269025
    assert parse_definition("w=[1, 2*w[1], 2*w[2]]")[1].tolist() == [1, 2, 4]


@pytest.mark.parametrize("name", ["e", "inf", "gamma", "sum"])
def test_it_may_take_the_name_of_a_built_in(name):
    text = f"let {name} = [where(t == 1, 1, 2*{name}[t-1]) for t in 1..5] var x minimize x"
    assert lowered(text).data[name].tolist() == [1, 2, 4, 8, 16]


def test_a_name_that_is_not_indexed_keeps_its_meaning():
    model = lowered("let e = [e*t for t in 1..2] let t = [t for t in 1..2] var x minimize x")
    assert model.data["e"] == pytest.approx([np.e, 2 * np.e])


SMOOTHING = "param y = 0 var a let m = [where(t == 1, 0, {}) for t in 1..len(y)] minimize m[len(y)]"
GAPPY = {"y": np.where(np.arange(40) % 7 == 5, np.nan, np.arange(40.0))}


def test_a_step_may_pass_over_gaps():
    text = SMOOTHING.format("where(isnan(y[t]), m[t-1], m[t-1] + a*(y[t] - m[t-1]))")
    level = 0
    for value in GAPPY["y"][1:]:
        level += 0 if np.isnan(value) else 0.3 * (value - level)
    assert compiled(text, params=GAPPY).objective(np.array([0.3])) == pytest.approx(level)


@pytest.mark.parametrize("step", ["a*m[t-1] + y[t]", "where(y[t] > 3, a, m[t-1])"])
def test_a_gap_in_a_step_is_refused(step):
    error = refusal(SMOOTHING.format(step), GAPPY)
    assert error.message.startswith("row 6 of the value given for `y` has no value")
    assert "isnan" in error.help


@pytest.mark.parametrize(
    ("formula", "cause", "cure"),
    [
        ("[a + m[t] for t in 1..T]", "item 1 of `m` uses itself", "only earlier items"),
        ("[where(t < 5, a, m[t]) for t in 1..T]", "item 5 of `m` uses itself", "`m[t-1]`"),
        ("[where(t == T, a, m[t+1]) for t in 1..T]", "item 2, which comes later", "earlier"),
        ("[where(t == 1, a, m[t-1] + m[20]) for t in 1..T]", "item 20, which comes", "earlier"),
        ("[where(t == 1, a, m[t-1] + where(t > 20, m[t], 0)) for t in 1..T]", "21 of", "earlier"),
        ("[a + m[t-1] for t in 1..T]", "uses item 0", "where(t <= 1,"),
        ("[where(t == 1, a, m[t-1] + m[t-3]) for t in 1..T]", "uses item -1", "where(t <= 3,"),
        ("[where(t == 1, a, m[t-1] + len(m)) for t in 1..T]", "used whole", "`m[t-1]`"),
        ("[where(t == 1, p, m[:, 1]) for t in 1..T]", "all the items", "`m[t-1, :]`"),
        ("[where(t == 1, a, p*m[t-1]) for t in 1..T]", "must have one shape", "same length"),
        ("[where(t == 1, a, y[m[t-1]]) for t in 1..T]", "must be constant", "params"),
        ("2*[where(t == 1, a, m[t-1]) for t in 1..T]", "its own declaration", "outermost"),
        ("[a for t in 1..m[1]]", "its own declaration", "items of a list"),
        ("[a + sum(m[1..t-1]) for t in 1..1000]", "limit of 300 items", "running total"),
        ("[where(t == 1, a, m[t-1]) for t in 1..3e6]", f"{limits.RECURRENCE_ITEMS:,}", "fewer"),
    ],
)
def test_a_fault_is_explained(formula, cause, cure):
    error = refusal(f"{HEAD}let m = {formula} minimize sum(m)")
    assert cause in error.message and cure in error.help
    assert error.line == HEAD.count("\n") + 1
