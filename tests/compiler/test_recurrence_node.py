"""A recurrence is one node, with the values, derivatives and groups of its unrolled form."""

import pickle

import numpy as np
import pytest

from ccpa_dsl import compile_source
from ccpa_dsl.base.errors import Source
from ccpa_dsl.compiler import compile_model
from ccpa_dsl.frontend.recurrence import recurrence
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.model import Model
from ccpa_dsl.ir.nodes import ordered
from ccpa_dsl.ir.recurrence import Recurrence
from ccpa_dsl.ir.tensor import Tensors, constant
from ccpa_dsl.ir.variables import Variable
from tests.properties.test_hessians import second_derivatives

STEPS = 11


def row(tensor, index):
    return tensor.rearrange(lambda array: array[index])


def affine(t, earlier, given):
    return t.apply("add", t.apply("mul", given[0], row(earlier, -1)), given[1])


def two_lags(t, earlier, given):
    product = t.apply("mul", t.apply("sin", row(earlier, 0)), affine(t, earlier, given))
    return t.apply("add", product, constant(np.linspace(0.2, 0.7, earlier.shape[1])))


def coupled(t, earlier, given):
    mixed = t.apply("tanh", earlier.rearrange(lambda array: np.roll(array, 1, 1)))
    return t.apply("add", affine(t, earlier, given), row(mixed, 0))


def problem_of(step, lags, series, unrolled):
    t = Tensors()
    x = t.variables((lags + 1, series))
    data = constant(np.cos(np.arange(STEPS * series)).reshape(STEPS, series))
    inputs = [x.rearrange(lambda array: np.broadcast_to(array[0], (STEPS, series))), data]
    items = row(x, slice(1, None))
    if unrolled:
        for i in range(STEPS):
            new = step(t, row(items, slice(-lags, None)), [row(one, i) for one in inputs])
            items = t.concatenate([items, row(new, None)])
    else:
        items = recurrence(t, step, items, inputs, STEPS)
    total = t.reduce("sum", t.apply("cos", items), np.array([(lags + STEPS) * series]))
    size = (lags + 1) * series
    box = Domain.box(np.full(size, -1.0), np.ones(size))
    variables = (Variable("x", (size,), 0),)
    return compile_model(Model(Source("model", ""), variables, box, row(total, 0), False, ""))


@pytest.mark.parametrize("series", [1, 3, 14])
@pytest.mark.parametrize("step, lags", [(affine, 1), (two_lags, 2), (coupled, 1)])
def test_it_equals_the_unrolled_form(step, lags, series):
    rolled, unrolled = (problem_of(step, lags, series, unrolled) for unrolled in (False, True))
    assert rolled.labels.tolist() == unrolled.labels.tolist() or step is coupled
    assert rolled.group_count == (1 if step is coupled else series)
    graph = ordered([rolled.whole.expressions.objective])
    assert sum(isinstance(node, Recurrence) for node in graph) == 1
    rolled = pickle.loads(pickle.dumps(rolled))
    x = np.random.default_rng(0).uniform(-1, 1, (4, rolled.size))
    assert rolled.objective(x) == pytest.approx(unrolled.objective(x))
    assert rolled.gradient(x) == pytest.approx(unrolled.gradient(x))
    expected = second_derivatives(unrolled.whole, x[0], [1])[0]
    for matrix in second_derivatives(rolled.whole, x[0], [1]):
        assert matrix == pytest.approx(expected, abs=1e-9)
    [block] = rolled.independent_blocks
    values, slopes = block.gradient(x[:, block.variables].swapaxes(0, 1))
    assert values.sum(0) + rolled.offset == pytest.approx(unrolled.objective(x))
    assert slopes.swapaxes(0, 1) == pytest.approx(unrolled.gradient(x)[:, block.variables])


def test_a_linear_recurrence_needs_no_loop():
    assert "for t" not in problem_of(affine, 1, 3, unrolled=False).module.source
    assert "for t" in problem_of(two_lags, 2, 3, unrolled=False).module.source


def test_a_branch_that_is_not_taken_leaves_the_gradient_defined():
    problem = compile_source("""
        var a in [-2, 2]
        let s = [where(t == 1, 1, sqrt(a * s[t-1])) for t in 1..40]
        minimize where(a > 0, s[40], 3*a)""")
    assert problem.gradient(np.array([[-1.0], [1.5]])).ravel() == pytest.approx([3, 1])
