"""Cholesky factors of B symmetric matrices, any of which may turn out not to be definite."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds

_WIDEST_IN_STEP = 8
"""Up to this width, NumPy eliminates in all the matrices at once. Beyond, LAPACK takes each."""


def cholesky_seconds(width: int) -> float:
    calls = 0 if width <= _WIDEST_IN_STEP else 6
    return seconds(calls=calls, elements=6 * width**2, flops=width**3 / 4)


class Cholesky:
    def __init__(self, count: int, width: int) -> None:
        self._in_step = width <= _WIDEST_IN_STEP
        self._factors = np.empty((width, width, count) if self._in_step else (count, width, width))

    def factorise(self, rows: Ints, matrices: Floats) -> Bools:
        """Keep the factors of `matrices`, whose lower triangles are read, as those of `rows`."""
        if self._in_step:
            factors = _eliminate(matrices.transpose(1, 2, 0).copy())
            self._factors[:, :, rows] = factors
            return (np.einsum("iib->ib", factors) > 0).all(axis=0)
        from scipy.linalg.lapack import dpotrf

        self._factors[rows] = matrices
        failures = [dpotrf(self._factors[row].T, clean=0, overwrite_a=1)[1] for row in rows]
        return (np.array(failures) == 0) & (self._factors[rows, -1, -1] > 0)

    def solve(self, rows: Ints, right: Floats) -> Floats:
        if self._in_step:
            every = len(rows) == self._factors.shape[2]
            return _substitute(self._factors if every else self._factors[:, :, rows], right)
        from scipy.linalg.lapack import dpotrs

        return np.array(
            [dpotrs(self._factors[r].T, b)[0] for r, b in zip(rows, right, strict=True)]
        )


def _eliminate(factors: Floats) -> Floats:
    """The lower factors (k, k, B), in place."""
    for j in range(len(factors)):
        column = factors[j:, j]
        column /= np.sqrt(column[0])
        factors[j + 1 :, j + 1 :] -= column[1:, None] * column[1:]
    return factors


def _substitute(factors: Floats, right: Floats) -> Floats:
    x = right.T.copy()
    for j in range(len(x)):
        x[j] /= factors[j, j]
        x[j + 1 :] -= factors[j + 1 :, j] * x[j]
    for j in reversed(range(len(x))):
        x[j] /= factors[j, j]
        x[:j] -= factors[j, :j] * x[j]
    return x.T.copy()
