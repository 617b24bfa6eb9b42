"""The information that an objective holds on the variables at a point, from exact derivatives.

For a sum of squares it is J'J, as in `scipy.optimize.curve_fit`. For a negative log-likelihood it
is the Hessian (the observed information), of the Lagrangian where constraints are active.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.runtime.derivatives import MOST_ENTRIES, hessian, jacobian
from ccpa_dsl.statistics.groups import Matrix
from ccpa_dsl.statistics.residuals import Residuals, evaluate

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem


class Information(NamedTuple):
    matrix: Matrix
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
    matrix = Matrix(entries.rows, entries.columns, slopes, len(values))
    gradient = matrix.column_sums(slopes * values[entries.rows], problem.size)
    return Information(matrix, matrix.column_sums(slopes**2, problem.size), gradient, values)


def of_likelihood(problem: Problem, x: Floats, multipliers: Floats) -> Information | None:
    """None if the Hessian is too large. `multipliers` are rates of the objective as written."""
    assert problem.whole is not None
    lower = hessian(problem.whole)
    if lower is None:
        return None
    weights = np.append(1.0, -problem.sign * multipliers)
    values = lower.values(x[None, None], weights[None, None])[0, 0]
    below, every = lower.rows != lower.columns, np.arange(problem.size)
    diagonal = np.zeros(problem.size)
    diagonal[lower.rows[~below]] = values[~below]
    rows, columns = lower.rows[below], lower.columns[below]
    matrix = Matrix(
        np.concatenate([rows, columns, every]),
        np.concatenate([columns, rows, every]),
        np.concatenate([values[below], values[below], diagonal]),
        problem.size,
    )
    return Information(matrix, diagonal, problem.sign * problem.gradient(x))


def normals(problem: Problem, x: Floats, active: Ints) -> Matrix:
    """The gradients of the `active` constraints."""
    if not len(active):
        return Matrix(active, active, np.zeros(0), 0)
    assert problem.whole is not None
    entries = jacobian(problem.whole)
    values = entries.values(x[None, None])[0, 0]
    kept = np.isin(entries.rows, active) & (values != 0)
    rows = active.searchsorted(entries.rows[kept])
    return Matrix(rows, entries.columns[kept], values[kept], len(active))


def gram(matrix: Matrix, size: int) -> Matrix:
    """J'J, with every diagonal entry."""
    from scipy.sparse import coo_array

    sparse = coo_array((matrix.values, (matrix.rows, matrix.columns)), (matrix.height, size))
    product = coo_array(sparse.T @ sparse)
    product.setdiag(product.diagonal())
    return Matrix(product.row.astype(np.intp), product.col.astype(np.intp), product.data, size)
