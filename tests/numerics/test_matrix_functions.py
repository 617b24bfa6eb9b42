"""The functions of matrices where they are hard: in accuracy, in scale and in higher order."""

import mpmath as mp
import numpy as np
import pytest

from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.linalg import Determinant, LogDeterminant, MatrixExponential
from ccpa_dsl.ir.nodes import Input
from ccpa_dsl.numerics.matrix_functions import matrix_cofactors, matrix_exp
from tests.analysis.graphs import evaluate


def test_exponentials_of_all_sizes_in_one_batch():
    scales = np.array([0, 1e-9, 1, 5, 60])[:, None]
    a = scales * np.random.default_rng(0).normal(size=(5, 16))
    found = matrix_exp(4, np.vstack([a, np.full(16, np.inf)]))
    assert np.isnan(found[-1]).all()
    for row, y in zip(a, found, strict=False):
        with mp.workprec(200):
            true = np.array(mp.expm(mp.matrix(row.reshape(4, 4))).tolist(), float).ravel()
        assert y == pytest.approx(true, abs=1e-12 * abs(true).max())


def test_the_length_of_a_direction_costs_no_accuracy():
    a, e = np.random.default_rng(0).normal(size=(2, 1, 9))
    assert matrix_exp(3, a, 1e30 * e) == pytest.approx(1e30 * matrix_exp(3, a, e), rel=1e-12)


def test_cofactors_keep_rows_and_columns_in_small_units():
    a = np.random.default_rng(0).normal(size=(3, 3))
    units = np.outer([1e-12, 1, 1e9], [1e7, 1e-9, 1])
    true = np.linalg.det(a) * np.linalg.inv(a).T * units.diagonal().prod() / units
    found = matrix_cofactors(3, (a * units).reshape(1, 9))
    np.testing.assert_allclose(found.reshape(3, 3), true, rtol=1e-10)


@pytest.mark.parametrize("kind", [Determinant, LogDeterminant, MatrixExponential])
def test_third_derivatives(kind):
    builder, x = Builder(), Input(size=16, label="x").whole
    graph = builder.total([builder.blockwise(kind, [x], order=4)])
    for _ in range(2):
        graph = builder.total([builder.map("sin", gradient(graph, 16))])
    point = np.eye(4).ravel() + np.random.default_rng(0).uniform(-0.2, 0.2, (1, 16))
    steps = 1e-6 * np.eye(16)
    slopes = (evaluate(graph, point + steps) - evaluate(graph, point - steps)) / 2e-6
    assert evaluate(gradient(graph, 16), point) == pytest.approx(slopes.T, rel=1e-4, abs=1e-5)
