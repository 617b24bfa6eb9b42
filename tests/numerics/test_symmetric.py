"""Each storage of a symmetric system, against NumPy's dense algebra."""

import numpy as np
import pytest

from ccpa_dsl.numerics.sparse import SparsityPattern
from ccpa_dsl.numerics.symmetric import (
    BandAnalysis,
    DenseSystem,
    LdlAnalysis,
    SparseSystem,
    has_cholesky_factor,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def definite(rng, count, width):
    factors = rng.normal(size=(count, width, width))
    return factors @ factors.mT / width + np.eye(width)


def listed(matrices):
    """The pattern of the first matrix, and the entries of all."""
    rows, columns = matrices[0].nonzero()
    return SparsityPattern(rows, columns, *matrices[0].shape), matrices[:, rows, columns]


def sparse_system(matrices):
    pattern, entries = listed(matrices)
    return SparseSystem(LdlAnalysis(pattern), entries)


def product(matrices, added, x):
    return np.einsum("bij,bj->bi", matrices, x) + added * x


@pytest.mark.parametrize("make", [DenseSystem, sparse_system])
@pytest.mark.parametrize("width", [1, 5, 20])
def test_a_matrix_that_is_not_definite_is_factorised_again_alone(make, width):
    rng, every = np.random.default_rng(0), np.arange(3)
    matrices, (added, right) = definite(rng, 3, width), rng.random((2, 3, width))
    matrices[1, -1, -1] = -1
    system = make(np.tril(matrices))
    assert system.factorise(every, added).tolist() == [True, False, True]
    added[1] += 10
    assert system.factorise(every[1:2], added[1:2]).all()
    for rows in (every, every[1:]):
        x = system.substitute(rows, right[rows])
        assert product(matrices[rows], added[rows], x) == pytest.approx(right[rows])


@pytest.mark.parametrize("width", [4, 60])
def test_a_singular_dense_matrix_spoils_only_its_own_row(width):
    rng = np.random.default_rng(0)
    matrices, added, right = definite(rng, 2, width), np.zeros((2, width)), np.ones((2, width))
    system = DenseSystem(matrices)
    assert product(matrices, right, system.solve(right, right)) == pytest.approx(right)
    matrices[0] = 1
    x = DenseSystem(matrices).solve(added, right)
    assert np.isnan(x[0]).all() and matrices[1] @ x[1] == pytest.approx(right[1])


@pytest.mark.parametrize("triangle", [np.tril, np.asarray])
@pytest.mark.parametrize(("shape", "banded"), [("chain", True), ("band", True), ("hub", False)])
def test_sparse_systems_agree_with_dense_ones(shape, banded, triangle):
    rng, width = np.random.default_rng(0), 900
    matrix = np.diag(rng.uniform(-1, 1, width - 1), 1) + (shape == "band") * np.eye(width, k=3) / 4
    matrix[5, 7:] += 0.01 * (shape == "hub")
    order = rng.permutation(width)
    matrix = (matrix + matrix.T + 3 * np.eye(width))[order][:, order]
    matrices = np.stack([matrix, matrix, 2 * matrix])
    pattern, entries = listed(triangle(matrices))
    analysis = BandAnalysis(SparsityPattern.of_sum([pattern, pattern]))
    system = analysis.system(np.hstack([0.25 * entries, 0.75 * entries]))
    assert analysis.banded == banded
    assert system.diagonal == pytest.approx(np.einsum("bii->bi", matrices))
    added, right = rng.random((2, 3, width))
    added[1] -= 4
    x = system.solve(added, right)
    assert np.isnan(x[1]).all()
    assert product(matrices, added, x)[::2] == pytest.approx(right[::2])


def test_a_saddle_point_matrix_must_be_definite_only_along_its_constraint():
    """H = diag(1, h) and x[0] + x[1] = 0. A pivot of 0 is of neither sign."""
    matrices = np.array([[[1, 0, 1], [0, h, 1], [1, 1, -1e-3]] for h in (-0.5, -2)])
    system, rows = sparse_system(matrices), np.arange(2)
    assert system.factorise(rows, np.zeros((2, 2))).tolist() == [True, False]
    assert matrices[0] @ system.substitute(rows[:1], np.ones((1, 3)))[0] == pytest.approx(1)
    assert not sparse_system(np.diag([1.0, 0, -1])[None]).factorise(rows[:1], np.zeros((1, 2)))[0]


@pytest.mark.parametrize("count", [4, 40])
def test_few_or_many_matrices_have_a_factor_only_if_definite(count):
    matrices = definite(np.random.default_rng(0), count, 6)
    matrices[1, 5, 5], matrices[2], matrices[3, 2, 2] = -1, 1, np.nan
    assert np.flatnonzero(~has_cholesky_factor(matrices)).tolist() == [1, 2, 3]
