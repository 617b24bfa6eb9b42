"""Functions of square matrices of order n, on LAPACK. Each row of an array is one matrix.

A matrix that has no result gives NaN in its own row alone. Compiled modules hold copies of these
functions, so each uses no global but `np`.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats


def matrix_product(inner: int, a: Floats, b: Floats) -> Floats:
    """A B, where A has `inner` columns."""
    rows, columns = a.shape[1] // inner, b.shape[1] // inner
    product = a.reshape(-1, rows, inner) @ b.reshape(-1, inner, columns)
    return product.reshape(-1, rows * columns)


def matrix_solve(n: int, a: Floats, b: Floats) -> Floats:
    """The X with A X = B, by LU with partial pivoting. NaN if a pivot is 0."""
    left, right = a.reshape(-1, n, n), b.reshape(-1, n, b.shape[1] // n)
    x, pending = np.full(right.shape, np.nan), [np.flatnonzero(np.isfinite(a).all(1))]
    while pending:
        rows = pending.pop()
        at = slice(None) if len(rows) == len(a) else rows
        try:
            x[at] = np.linalg.solve(left[at], right[at])
        except np.linalg.LinAlgError:  # It does not say which matrix is singular.
            pending += np.array_split(rows, 2) if len(rows) > 1 else []
    return x.reshape(b.shape)


def matrix_det(n: int, a: Floats) -> Floats:
    """The determinant, by LU with partial pivoting."""
    return np.where(np.isfinite(a).all(1), np.linalg.det(a.reshape(-1, n, n)), np.nan)[:, None]


def matrix_logdet(n: int, a: Floats) -> Floats:
    """The logarithm of a positive determinant, as a sum over the pivots."""
    sign, logarithm = np.linalg.slogdet(a.reshape(-1, n, n))
    return np.where((sign > 0) & np.isfinite(a).all(1), logarithm, np.nan)[:, None]


def matrix_cofactors(n: int, a: Floats, e: Floats | None = None) -> Floats:
    """The cofactors of A, or their derivative in the direction E. A may be singular.

    They come from the SVD, with no division: Stewart, On the adjugate matrix, 1998.
    """

    def products_of_others(values: np.ndarray) -> np.ndarray:
        before, after = np.ones(values.shape), np.ones(values.shape)
        before[..., 1:] = values[..., :-1].cumprod(-1)
        after[..., :-1] = values[..., :0:-1].cumprod(-1)[..., ::-1]
        return before * after

    finite = np.isfinite(a.reshape(-1, n, n)).all((1, 2), keepdims=True)
    matrix, diagonal = np.where(finite, a.reshape(-1, n, n), 0.0), np.eye(n, dtype=bool)
    # Rows and columns are scaled by powers of 2, or the SVD would lose those in small units.
    rows = np.frexp(np.abs(matrix).max(2, keepdims=True))[1]
    columns = np.frexp(np.abs(np.ldexp(matrix, -rows)).max(1, keepdims=True))[1]
    u, s, vt = np.linalg.svd(np.ldexp(matrix, -rows - columns))
    if e is None:
        core = diagonal * products_of_others(s)[:, None]
    else:
        f = u.mT @ np.ldexp(e.reshape(-1, n, n), -rows - columns) @ vt.mT
        pairs = products_of_others(np.where(diagonal, 1.0, s[:, None])) * ~diagonal
        core = diagonal * (pairs @ f[:, diagonal, None]) - pairs * f.mT
    sign = np.sign(np.linalg.det(u @ vt))[:, None, None]
    powers = (rows + columns.mT).sum(1, keepdims=True) - rows - columns
    return np.where(finite, np.ldexp(sign * (u @ core @ vt), powers), np.nan).reshape(a.shape)


def matrix_exp(n: int, a: Floats, *directions: Floats) -> Floats:
    """The exponential of A, or its Frechet derivative in each of the directions in turn.

    The method is that of Higham, The scaling and squaring method for the matrix exponential
    revisited, 2005. A derivative is a corner of the exponential of a block triangular matrix:
    Higham and Relton, Higher order Frechet derivatives of matrix functions, 2014.
    """
    x, factor = a.reshape(-1, n, n), np.ones((len(a), 1))
    for direction in directions:
        size = np.abs(direction).max(1, keepdims=True)  # A long one would force more squarings.
        unit = (direction / np.where(size > 0, size, 1.0)).reshape(-1, n, n)
        corner = np.kron(np.eye(x.shape[1] // n), unit)
        x, factor = np.block([[x, corner], [np.zeros(x.shape), x]]), factor * size
    norm = np.abs(x).sum(1).max(1)
    finite = np.isfinite(norm)
    theta = 5.371920351148152  # Up to this norm, the Pade approximant of degree 13 is exact.
    squarings = np.maximum(np.frexp(np.where(finite, norm, 0.0) / theta)[1], 0)
    x = np.ldexp(np.where(finite[:, None, None], x, 0.0), -squarings[:, None, None])
    c = np.cumprod([1.0] + [(13 - k) / ((26 - k) * (k + 1)) for k in range(13)])
    x2 = x @ x
    x4 = x2 @ x2
    x6 = x4 @ x2
    even, odd = (
        x6 @ (b[6] * x6 + b[5] * x4 + b[4] * x2)
        + (b[3] * x6 + b[2] * x4 + b[1] * x2 + b[0] * np.eye(x.shape[1]))
        for b in (c[::2], c[1::2])
    )
    odd = x @ odd
    y = np.linalg.solve(even - odd, even + odd)
    for done in range(squarings.max(initial=0)):
        rows = np.flatnonzero(squarings > done)
        y[rows] = (part := y[rows]) @ part
    return np.where(finite[:, None], y[:, :n, -n:].reshape(a.shape) * factor, np.nan)
