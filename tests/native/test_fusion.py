"""Each way in which loops are fused gives NumPy's values, and no more loops than it should."""

import numpy as np
import pytest

from ccpa_dsl.codegen.native.fusion import fuse
from ccpa_dsl.codegen.native.loops import LoopNest
from ccpa_dsl.codegen.native.source import write_kernel
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.engine.backend import problem_for
from tests.native.support import LAYOUTS, assert_close, built
from tests.support.models import compiled, points

PAIRS = "var p[21, 3] in [-3, 3] minimize sum(norm(p[i] - p[j])^-3 for i in 1..21 for j in i+1..21)"
CHAIN = "var x[203] in [-2, 2] minimize sum(100*(x[i+1] - x[i]^2)^2 + x[i]^2 for i in 1..202)"
FITS = """var a[7], b[7] in [0.5, 2] param t = (1..13)/7
    minimize sum(sum((a[k]*exp(-b[k]*t) - sin(k*t))^2) for k in 1..7)"""
MODELS = {
    "pairs": PAIRS,
    "chain": CHAIN,
    "scattered": """var x[30] in [0.5, 2] param at = mod((1..97)^2, 30) + 1
        minimize sum(log(x[at[i]] + i*x[at[98-i]]) for i in 1..97)
               + sum(max(x[1..i]) * min(x[at[1..i]]) + prod(x[i..30])/1e6 for i in 1..25)""",
    "matrices": """var x[2, 11] in [-1, 1] def A(k) = [sin(k*i*(1..11)) for i in 1..19]
        minimize sum(sum(cumsum(A(k) @ x[k])^4) for k in 1..2) / sum(exp(x))""",
    "groups": FITS,
    "recurrence": """var a[2], b[2] in [0.1, 0.9]
        def F(u, k) = [u[1] - a[k]*u[1]*u[2], b[k]*sin(u[2]*k) + u[1]]
        let s = [[F(where(t == 1, [1, b[k]], s[t-1][k]), k) for k in 1..2] for t in 1..23]
        minimize sum(s^2)""",
}


def _program(kernel):
    return Program((kernel.expressions.objective,), kind="value and gradient", width=kernel.width)


def _batch(problem, kernel, count):
    return points(problem, count)[:, kernel.variables].swapaxes(0, 1)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", MODELS)
def test_values_are_numpys_and_do_not_depend_on_the_batch(name, layout):
    problem = compiled(MODELS[name])
    (kernel,) = problem.independent_blocks
    function = built(_program(kernel).outputs, across_points=LAYOUTS[layout])
    x, rows = _batch(problem, kernel, 5), np.arange(kernel.count)
    (values, gradients), expected = function((x,), rows), kernel.gradient(x)
    assert_close(values[..., 0], expected[0])
    assert_close(gradients, expected[1])
    alone = function((x[-1:, 3:4],), rows[-1:])
    assert alone[0] == values[-1, 3]
    assert (alone[1] == gradients[-1, 3]).all()


@pytest.mark.parametrize(("text", "size"), [(PAIRS, 210), (CHAIN, 201)])
def test_a_value_and_its_gradient_take_one_loop_with_strides_and_no_temporary(text, size):
    (kernel,) = compiled(text).independent_blocks
    stages = fuse(_program(kernel).outputs, ["x"]).stages
    (loop,) = [stage for stage in stages if isinstance(stage, LoopNest) and stage.size > 100]
    assert loop.size == size
    assert all(loop.step(access.at) is not None for access in loop.accesses)
    assert all(access.buffer.size <= kernel.width for access in loop.accesses)


def test_inputs_broadcast_and_rows_repeat():
    problem = compiled(FITS)
    rows = np.array([6, 0, 0, 3])
    reference, native = (
        p.independent_blocks[0].take(rows) for p in (problem, problem_for(problem, "native"))
    )
    x, seeds = _batch(problem, reference, 1), np.eye(2)[None]
    assert_close(
        native.structure.squares.tangents(x, seeds), reference.structure.squares.tangents(x, seeds)
    )
    assert_close(native.objective(x[:1]), reference.objective(x[:1]))
    assert native.objective(x[:, :0]).shape == (4, 0)
    for misfit in (x[:3], x[..., :1]):
        with pytest.raises(ValueError, match="do not fit"):
            native.objective(misfit)


def test_no_text_of_the_model_reaches_the_source():
    text = "var {0}[9] in [1, 2] param {1} = 1..9 let {2} = {0}*{1} minimize prod({2}) # {0}"
    sources = {
        write_kernel(_program(compiled(text.format(*names)).whole).outputs, ["x"]).text
        for names in (("x", "w", "y"), ("system", "include", "évaluer"))
    }
    assert len(sources) == 1


def test_a_routine_with_no_native_form_stays_on_numpy():
    problem = compiled("var a[3], s[3] in [1, 2] minimize sum(voigt(a - (1..3), s, 0.5))")
    reference, native = (
        p.independent_blocks[0].take(np.array([2, 0]))
        for p in (problem, problem_for(problem, "native"))
    )
    x = _batch(problem, reference, 3)
    assert (native.objective(x) == reference.objective(x)).all()
    assert native.objective.code.compiled is None
