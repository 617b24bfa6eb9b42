"""Sparse Jacobians, Hessians and Hessian-vector products agree with differences of gradients."""

import numpy as np
import pytest
from hypothesis import assume, given

from ccpa_dsl.runtime.derivatives import hessian, hessian_product, jacobian
from tests.properties.test_gradients import assert_matches_differences, models, reliable_point
from tests.support.effort import examples
from tests.support.models import compiled


def dense(sparse, shape, *arguments):
    matrix = np.zeros(shape)
    matrix[sparse.pattern.rows, sparse.pattern.columns] = sparse.values(*arguments)[0, 0]
    return matrix


def second_derivatives(kernel, x, y=()):
    """The Hessian, from its entries and from its products."""
    arguments = x[None, None], np.array(y, float)[None, None]
    lower = dense(hessian(kernel), (len(x), len(x)), *arguments)
    products = hessian_product(kernel)(*arguments, np.eye(len(x))[None])[0]
    return lower + np.tril(lower, -1).T, products


@examples(60)
@given(models)
def test_hessians_match_differences_of_gradients(text):
    problem = compiled(text)
    x, scale = reliable_point(text, problem)
    compared = False
    for block in problem.independent_blocks:
        kernel = block.take(np.array([block.count - 1]))
        at = x[kernel.variables[0]]
        matrix, products = second_derivatives(kernel, at)
        scale += np.abs(kernel.gradient(at[None, None])[1]).max()
        assert products == pytest.approx(matrix, rel=1e-7, abs=1e-8 * scale)
        for i in range(min(len(at), 4)):
            slope = lambda batch, i=i, k=kernel: k.gradient(batch[None])[1][0, :, i]  # noqa: E731
            compared |= assert_matches_differences(matrix[i], slope, at, scale)
    assume(compared)


@pytest.mark.parametrize(
    "objective, expected",
    [
        ("prod(x)", [[0, 2, 0], [2, 0, 0], [0, 0, 0]]),
        ("where(x[3] > 0, sin(x[1] + x[2])^2, log(-x[3]))", [[2, 2, 0], [2, 2, 0], [0, 0, 0]]),
    ],
)
def test_hessians_where_a_factor_is_zero(objective, expected):
    kernel = compiled(f"var x[3] in [-3, 3] minimize {objective}").whole
    for matrix in second_derivatives(kernel, np.array([0.0, 0.0, 2.0])):
        assert matrix.tolist() == expected


def test_the_lagrangian_of_matrix_products():
    rng = np.random.default_rng(0)
    a, b, x = rng.normal(size=(9, 8)), rng.normal(size=(5, 9)), rng.normal(size=8)
    text = "param A = 0 param B = 0 var x[8] minimize sum(cumsum(x)^2)"
    kernel = compiled(text + " subject to B @ sin(A @ x) <= 1", params={"A": a, "B": b}).whole
    slopes = dense(jacobian(kernel), (5, 8), x[None, None])
    assert slopes == pytest.approx(b * np.cos(a @ x) @ a)
    y, sums = rng.normal(size=5), np.tri(8)
    expected = 2 * sums.T @ sums - a.T * (y @ b * np.sin(a @ x)) @ a
    for matrix in second_derivatives(kernel, x, y):
        assert matrix == pytest.approx(expected)


def test_a_dense_row_leaves_the_rest_sparse():
    text = "var x[5000] minimize sum((x[i]^2 + x[5000]^2)^2 for i in 1..4999)"
    kernel = compiled(text + " subject to sum(x) == 1").whole
    assert len(hessian(kernel).pattern.rows) == 9999
    assert jacobian(kernel).values(np.zeros((1, 2, 5000))).tolist() == [[[1.0] * 5000] * 2]
    assert hessian(kernel, limit=5000) is None
