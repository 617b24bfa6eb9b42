"""The affine extractor, and the derivative builders on constants whose numbers are not known."""

import numpy as np
import pytest

from ccpa_dsl.analysis.affine import AffineExtractor, dense_rows
from ccpa_dsl.autodiff.lagrangian import lagrangian_gradient, sparse_hessian
from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.evaluate import interpreter
from ccpa_dsl.ir.held import GIVEN, Held
from ccpa_dsl.ir.nodes import Const, Input, ordered
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.transforms.holding import release

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(2, 1, 1, 4, 4))


def extractor_of(x, limit=np.inf):
    extractor = AffineExtractor(limit)
    extractor.define(x, AffineMap.of_columns(np.arange(x.size)))
    return extractor


def every_linear_kind(x, factors):
    b = Builder()
    u = b.map("sub", b.map("mul", factors, x.whole), Const.of([1, 2, 3, 4], 4))
    v = b.scan(b.map("div", b.map("neg", u), Const.of(3, 4)), 2)
    w = b.dense(b.map("add", b.dense(v, A), u), B)
    return b.join([w, Const.of(7, 1), b.reduce("sum", v, np.array([3, 1]))])


@pytest.mark.parametrize("groups", [1, 3])
def test_the_rows_give_the_values_of_the_graph(groups):
    x, at = Input(size=4, label="x"), RNG.normal(size=(groups, 4))
    graph = every_linear_kind(x, Const.of(RNG.normal(size=(groups, 4)), 4))
    expected, extractor = interpreter(graph, [x])(at), extractor_of(x)
    matrix, offset = dense_rows([graph], 10_000)
    assert (matrix @ at[..., None])[..., 0] + offset == pytest.approx(expected)
    assert extractor.rows(graph).at(at[0]) == pytest.approx(expected[0])
    assert dense_rows([graph], 50) is None


def test_a_nonlinear_node_stands_for_what_it_is_defined_as():
    b, x = Builder(), Input(size=2, label="x")
    sine, extractor = b.map("sin", x.whole), extractor_of(x)
    extractor.define(sine.node, AffineMap.of_columns(np.array([5, 0])).times(3.0).shifted(1.0))
    rows = extractor.rows(b.map("sub", x.whole, sine))
    assert (rows.columns.tolist(), rows.values.tolist()) == ([0, 5, 0, 1], [1, -3, -3, 1])
    assert rows.offset.tolist() == [-1, -1]


def test_only_what_rests_on_too_many_entries_is_unknown():
    b, x = Builder(), Input(size=20, label="x")
    large, small = b.map("neg", b.scan(x.whole, 20)), b.map("neg", x.whole)
    extractor = extractor_of(x, limit=100)
    rows = extractor.rows(b.join([large, small]))
    assert np.isnan(rows.offset).tolist() == [True] * 20 + [False] * 20
    assert rows.lengths.tolist() == [0] * 20 + [1] * 20
    assert np.isnan(extractor.rows(b.total([small]).take(np.zeros(6, np.intp))).offset).all()


def test_held_constants_are_not_read_and_give_the_same_derivatives():
    x, given, numbers = Input(size=4, label="x"), Input(size=4, label=GIVEN), RNG.random((1, 4))

    def entries(factors):
        b, affine = Builder(), every_linear_kind(x, factors)
        rows = b.map("mul", b.map("exp", affine), affine)
        objective = b.total([b.map("square", affine), b.reduce("prod", x.whole, np.array([4]))])
        hessian = sparse_hessian(lagrangian_gradient(objective, rows, 4), 10_000)
        matrices = extractor_of(x).parts(affine)[0], sparse_jacobian(rows, 4), hessian
        (values,) = release(
            [b.join([matrix.values for matrix in matrices])],
            lambda one: Const.of(interpreter(one.source, [given])(numbers), one.size),
        )
        inputs = [node for node in ordered([values]) if isinstance(node, Input)]
        return interpreter(values, inputs)(*[np.full((1, node.size), 0.3) for node in inputs])

    assert entries(Held(given.whole)) == pytest.approx(entries(Const.of(numbers, 4)))
