"""The information that an objective holds on the variables at a point, from exact derivatives.

For a sum of squares it is J'J, as in `scipy.optimize.curve_fit`. For a negative log-likelihood it
is the Hessian (the observed information), of the Lagrangian where constraints are active.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.sparse import SparseMatrix, SparsityPattern, sparse_matrix
from ccpa_dsl.runtime.derivatives import MOST_ENTRIES, hessian, jacobian
from ccpa_dsl.statistics.groups import FloatMatrix
from ccpa_dsl.statistics.residuals import Residuals, evaluate

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem


class Information(NamedTuple):
    matrix: FloatMatrix
    """The weighted Jacobian, or the whole symmetric Hessian with every diagonal entry."""
    diagonal: Floats
    gradient: Floats
    """Of the function whose curvature this is: half the sum of squares, or the Lagrangian."""
    residuals: Floats | None = None
    """Weighted. None for a likelihood."""


def of_squares(problem: Problem, residuals: Residuals, x: Floats) -> Information | None:
    """None if the Jacobian is too large."""
    entries = sparse_jacobian(residuals.values, problem.size, MOST_ENTRIES)
    if entries is None:
        return None
    values, slopes = evaluate(problem, [residuals.values, entries.values], x)
    factors = np.sqrt(residuals.weights)
    values, slopes = values * factors, slopes * factors[entries.rows]
    sums, matrix = entries.pattern.column_sums, SparseMatrix(entries.pattern, slopes)
    return Information(matrix, sums(slopes**2), sums(slopes * values[entries.rows]), values)


def of_likelihood(problem: Problem, x: Floats, multipliers: Floats) -> Information | None:
    """None if the Hessian is too large. `multipliers` are rates of the objective as written."""
    assert problem.whole is not None
    if (compiled := hessian(problem.whole)) is None:
        return None
    lower, y = compiled.pattern, -problem.sign * multipliers
    values = compiled.values(x[None, None], y[None, None])[0]
    below, every = lower.rows != lower.columns, np.arange(problem.size)
    diagonal, beside = lower.diagonals(values)[0], values[0, below]
    rows, columns, size = lower.rows[below], lower.columns[below], problem.size
    pattern = SparsityPattern(np.r_[rows, columns, every], np.r_[columns, rows, every], size, size)
    matrix = SparseMatrix(pattern, np.r_[beside, beside, diagonal])
    return Information(matrix, diagonal, problem.sign * problem.gradient(x))


def normals(problem: Problem, x: Floats, active: Ints) -> FloatMatrix:
    """The gradients of the `active` constraints."""
    if not len(active):
        return sparse_matrix(active, active, np.zeros(0), 0, problem.size)
    assert problem.whole is not None
    compiled = jacobian(problem.whole)
    matrix = SparseMatrix(compiled.pattern, compiled.values(x[None, None])[0, 0]).take(active)
    return matrix.select(matrix.values != 0)


def gram(matrix: FloatMatrix) -> FloatMatrix:
    """J'J, with every diagonal entry."""
    sparse = matrix.pattern.to_scipy(matrix.values)
    product = (sparse.T @ sparse).tocoo()
    product.setdiag(product.diagonal())
    rows, columns = product.row.astype(np.intp), product.col.astype(np.intp)
    return sparse_matrix(rows, columns, product.data, *product.shape)
