"""A kind of node that is defined outside the package works throughout, as its closed form does."""

import json
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.analysis.definedness import can_hide_faults, nan_where_undefined
from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.autodiff.forward import tangents
from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.base.errors import Source
from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.compiler import compile_model
from ccpa_dsl.ir.blockwise import Blockwise, Body
from ccpa_dsl.ir.bodies import slot, tile
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.evaluate import interpreter
from ccpa_dsl.ir.model import Model
from ccpa_dsl.ir.nodes import Const, Input, Node, ordered
from ccpa_dsl.ir.reroll import reroll
from ccpa_dsl.ir.rules import MissingRule
from ccpa_dsl.ir.serial import decode, encode
from ccpa_dsl.ir.tensor import Tensor
from ccpa_dsl.ir.variables import Variable
from ccpa_dsl.numerics.interval import between
from tests.compiler.new_kinds import RisingRoot, Solve2
from tests.properties.test_hessians import second_derivatives

BLOCKS = 3
SIZE = 2 * BLOCKS
POINTS = np.random.default_rng(0).uniform(0.5, 2, (5, SIZE))


def each(operand, *index):
    return operand.take(tile(np.array(index), operand.size // BLOCKS, BLOCKS))


def solved(b, x, closed):
    """A = [[2 + u, v], [-u, 3 + v]], and the right side differs from block to block."""
    signs, shifts = (
        Const.of(np.tile(row, BLOCKS), 4 * BLOCKS) for row in ([1, 1, -1, 1], [2, 0, 0, 3])
    )
    a = b.map("add", b.map("mul", signs, each(x, 0, 1, 0, 1)), shifts)
    right = Const.of(np.arange(1.0, SIZE + 1), SIZE)
    if not closed:
        return b.blockwise(Solve2, [a, right])

    def cross(p, q, r, s):
        return b.map("sub", b.map("mul", p, q), b.map("mul", r, s))

    top = cross(each(a, 3, 0), right, each(a, 1, 2), each(right, 1, 0))
    return b.map("div", top, cross(*[each(a, i, i) for i in (0, 3, 1, 2)]))


def logarithm(b, c):
    inner, y, given = Builder(), slot(1, 0), slot(1, 1)
    g = Body(y, (given,), inner.map("sub", inner.map("exp", y), given))
    return b.blockwise(RisingRoot, [c], g=g, limits=(-5.0, 5.0))


def rooted(b, x, closed):
    c = b.map("add", b.map("mul", x, each(x, 1, 1)), Const.of(np.arange(SIZE), SIZE))
    return b.map("log", c) if closed else logarithm(b, c)


def objective_of(function, closed=False):
    """A fit whose only exact solution is the first of the points."""
    b, x = Builder(), Input(size=SIZE, label="x").whole
    target = function(b, Const.of(POINTS[0], SIZE), closed)
    return b.total([b.map("square", b.map("sub", function(b, x, closed), target))])


def problem_of(function, closed=False, rules="paper"):
    total = objective_of(function, closed)
    box = Domain.box(np.full(SIZE, 0.5), np.full(SIZE, 2.0))
    objective = Tensor(total.node, total.index.reshape(()), None)
    model = Model(Source("model", ""), (Variable("x", (SIZE,), 0),), box, objective, False, "")
    return compile_model(model, rules)


def at(graph, points):
    return interpreter(graph, ordered([graph])[:1])(np.array(points, float))


both = pytest.mark.parametrize("function", [solved, rooted])


@both
@pytest.mark.parametrize("rules", ["paper", "safe"])
def test_values_derivatives_and_groups(function, rules):
    problem, closed = problem_of(function, rules=rules), problem_of(function, True)
    problem = pickle.loads(pickle.dumps(problem))
    assert problem.labels.tolist() == [0, 0, 1, 1, 2, 2]
    assert problem.objective(POINTS) == pytest.approx(closed.objective(POINTS))
    assert problem.gradient(POINTS) == pytest.approx(closed.gradient(POINTS))
    expected = second_derivatives(closed.whole, POINTS[1], [1])[0]
    for matrix in second_derivatives(problem.whole, POINTS[1], [1]):
        assert matrix == pytest.approx(expected, abs=1e-9)
    [kernel] = problem.independent_blocks
    values, slopes = kernel.gradient(POINTS[:, kernel.variables].swapaxes(0, 1))
    assert values.sum(0) + problem.offset == pytest.approx(closed.objective(POINTS))
    assert slopes.swapaxes(0, 1) == pytest.approx(closed.gradient(POINTS)[:, kernel.variables])


@both
@pytest.mark.parametrize("backend", ["numpy", "auto"])
def test_a_whole_solve(function, backend):
    result = ccpa_dsl.solve(problem_of(function), seed=0, backend=backend, max_evals=20_000)
    assert result.x == pytest.approx(POINTS[0], abs=1e-5)
    assert result.bound <= 1e-20


@both
def test_it_is_saved_and_read_back(function):
    graph = objective_of(function)
    data, arrays = encode(graph)
    again = decode(json.loads(json.dumps(data)), arrays)
    assert at(Builder().rewrite([again], Builder().like)[0], POINTS) == pytest.approx(
        at(graph, POINTS)
    )


def test_a_jacobian_is_dense_in_each_block_and_solves_each_once():
    x = Input(size=SIZE, label="x").whole
    found, expected = (
        sparse_jacobian(solved(Builder(), x, closed), SIZE) for closed in (False, True)
    )
    assert (found.rows // 2 == found.columns // 2).all()
    assert at(found.values, POINTS) == pytest.approx(at(expected.values, POINTS))
    blocks = [node.blocks for node in ordered([found.values]) if isinstance(node, Solve2)]
    assert blocks == [BLOCKS, SIZE]


def test_calls_that_are_written_out_become_one_node():
    b, x = Builder(), Input(size=1200, label="x").whole
    blocks = np.arange(1200).reshape(-1, 6)
    graph = b.total([b.blockwise(Solve2, [x.take(i[:4]), x.take(i[4:])]) for i in blocks])
    rolled, point = reroll(graph), np.random.default_rng(0).normal(size=(1, 1200))
    assert sum(isinstance(node, Solve2) for node in ordered([rolled])) == 1
    assert at(rolled, point) == pytest.approx(at(graph, point))


def test_nothing_is_claimed_of_it():
    y = logarithm(Builder(), Input(size=1, label="x").whole)
    ranges = Intervals(ordered([y]), between(1, 2))
    assert np.isinf(ranges.of(y)).all()
    assert not ranges.continuous(y).any()


def test_it_may_be_undefined():
    b, x = Builder(), Input(size=1, label="x").whole
    y, zero = logarithm(b, x), Const.of(0, 1)
    hidden = b.map("where", b.map("lt", y, zero), zero, x)
    assert can_hide_faults(hidden, None)
    assert np.isnan(at(nan_where_undefined([hidden])[0], [[-1], [2]])).tolist() == [[True], [False]]
    avoided = b.map("where", b.map("gt", x, zero), y, x)
    assert at(gradient(avoided, 1), [[-1], [2]]).ravel() == pytest.approx([1, 0.5])


def test_a_missing_rule_is_an_error():
    @dataclass(eq=False, repr=False, slots=True, kw_only=True)
    class Bare(Solve2):
        pass

    b, x = Builder(), Input(size=6, label="x").whole
    y = b.total([b.blockwise(Bare, [x.take(np.arange(4)), x.take(np.arange(4, 6))])])
    for use in (
        lambda: gradient(y, 6),
        lambda: tangents(y),
        lambda: sparse_jacobian(y, 6),
        lambda: compile_program(Program((y,))),
        lambda: decode({"nodes": [["Unheard", {}]]}, []),
    ):
        with pytest.raises(MissingRule, match=r"Bare|Unheard"):
            use()
    with pytest.raises(ValueError, match="takes blocks of"):
        b.blockwise(Solve2, [x, x])
    with pytest.raises(TypeError, match="abstract"):
        b.blockwise(type("Empty", (Blockwise,), {}), [x])
    with pytest.raises(TypeError, match="derive it from Blockwise"):
        type("Stray", (Node,), {})
