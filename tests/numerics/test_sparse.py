"""The sparse type, with each kind of value, against dense arrays."""

from fractions import Fraction
from functools import partial

import numpy as np
import pytest

from ccpa_dsl.base.arrays import added_at, equal_runs
from ccpa_dsl.base.records import flatten, unflatten
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.evaluate import interpreter
from ccpa_dsl.ir.nodes import Input
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.affine import NO_ROWS, AffineMap
from ccpa_dsl.numerics.interval_sums import pairwise
from ccpa_dsl.numerics.sparse import SparseBatch, SparseMatrix, SparsityPattern

SCATTERED = SparsityPattern(np.array([2, 0, 2, 0, 2]), np.array([1, 3, 0, 3, 1]), 4, 5)
NUMBERS = np.array([0.5, 0.1, 3.0, 0.2, 2.0])


def test_runs_keep_the_order_of_equal_keys():
    found = equal_runs(np.array([4, -1, 4, 0, -1]))
    assert [part.tolist() for part in found] == [[1, 4, 3, 0, 2], [0, 2, 3], [2, 1, 2]]
    assert not any(map(len, equal_runs(np.zeros(0, np.intp))))


@pytest.mark.parametrize("shape", [(7,), (0,), (1, 7), (3, 7), (0, 7), (3, 0), (3, 2000)])
def test_values_are_added_at_their_places(shape):
    rng = np.random.default_rng(0)
    values, places = rng.random(shape), rng.integers(4, size=shape[-1])
    sums = added_at(values, places, 5)
    assert sums.dtype == float and sums == pytest.approx(values @ np.eye(5)[places])


def test_intervals_in_one_place_are_added_outward():
    matrix = SparseMatrix(SCATTERED, iv.point(NUMBERS[None])).canonical(partial(pairwise, iv.add))
    assert (matrix.rows.tolist(), matrix.columns.tolist()) == ([0, 2, 2], [3, 0, 1])
    (low,), (high,) = matrix.values
    assert Fraction(low[0]) < Fraction(0.1) + Fraction(0.2) < Fraction(high[0])
    assert low[1:].tolist() == high[1:].tolist() == [3, 2.5]


def test_rows_of_graphs_may_repeat_or_be_empty():
    x = Input(size=5, label="x")
    matrix = SparseMatrix(SCATTERED, x.whole).canonical(partial(Builder().reduce, "sum"))
    rows = np.array([2, 3, 0, 2])
    taken = matrix.take(rows)
    values = interpreter(taken.values, [x])(NUMBERS[None])[0]
    expected = SCATTERED.to_scipy(NUMBERS).toarray()[rows]
    assert taken.pattern.to_scipy(values).toarray() == pytest.approx(expected)
    assert taken.pattern.starts.tolist() == [0, 2, 2, 3, 5]
    assert taken.select(taken.columns > 0).rows.tolist() == [0, 2, 3]


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("density", [0.01, 0.5, 1.0])
def test_a_batch_multiplies_as_its_dense_matrices_do(count, density):
    rng = np.random.default_rng(0)
    mask = rng.random((30, 80)) < density
    dense = rng.normal(size=(count, *mask.shape)) * mask
    batch = SparseBatch(SparsityPattern(*mask.nonzero(), *mask.shape), dense[:, mask])
    dx, y = rng.normal(size=(3, 80)), rng.random((3, 30))
    assert batch.jvp(dx) == pytest.approx((dense @ dx[..., None])[..., 0])
    assert batch.vjp(y) == pytest.approx((y[:, None] @ dense)[:, 0])
    assert np.allclose(np.tril(batch.gram(y)), np.tril(dense.mT * y[:, None] @ dense))
    assert np.array_equal(batch.take(np.array([2])).dense[0], dense[-1])


def affine(matrix, offset):
    matrix = np.array(matrix, float)
    return AffineMap.of(*matrix.nonzero(), matrix[matrix != 0], np.array(offset, float))


def test_affine_maps_add_up_and_drop_what_cancels():
    a, b = affine([[1, 2, 0], [0, 0, 3]], [1, 2]), affine([[0, 2, 5], [0, 0, 3]], [4, 8])
    z = np.array([1.0, 10, 100])
    assert (a - b).at(z).tolist() == [-502, -6] and (a - b).lengths.tolist() == [2, 0]
    both = AffineMap.stack([a, NO_ROWS, b])
    assert both.collect(np.array([2, 0, 2, 2]), 3).at(z).tolist() == [302, 0, 854]
    assert both.take(both.offset > 1).times(np.array([1.0, 0, 2])).values.tolist() == [3, 6]


def test_an_affine_map_is_saved_without_what_it_has_cached():
    rows, arrays = affine([[1, 2], [0, 3]], [1, 2]), []
    assert rows.pattern.starts.tolist() == [0, 2, 3]
    assert unflatten(flatten(rows, arrays), arrays).at(np.ones(2)).tolist() == [4, 5]
