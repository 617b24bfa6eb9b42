"""Cholesky factors of B symmetric matrices, any of which may turn out not to be definite."""

from __future__ import annotations

from contextlib import suppress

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
        self._factors = np.empty((width, width, count if self._in_step else 0))
        self._each: dict[int, Floats] = {}

    def factorise(self, rows: Ints, matrices: Floats) -> Bools:
        """Keep the factors of `matrices` as those of `rows`; False where one is not definite.

        Their lower triangles are read, and may be overwritten.
        """
        if self._in_step:
            self._factors[:, :, rows], definite = _eliminate(matrices)
            return definite
        from scipy.linalg.lapack import dpotrf

        definite = np.empty(len(rows), bool)
        for place, row in enumerate(rows.tolist()):
            self._each[row], failure = dpotrf(matrices[place].T, clean=0, overwrite_a=1)
            definite[place] = not failure and self._each[row][-1, -1] > 0
        return definite

    def substitute(self, rows: Ints, right: Floats) -> Floats:
        """The solutions (len(rows), k) for some of the matrices, in rising order."""
        if self._in_step:
            every = len(rows) == self._factors.shape[2]
            return _substitute(self._factors if every else self._factors[:, :, rows], right)
        from scipy.linalg.lapack import dpotrs

        each = zip(rows.tolist(), right, strict=True)
        return np.array([dpotrs(self._each[row], b)[0] for row, b in each])


def has_cholesky_factor(matrices: Floats) -> Bools:
    """Where the method runs to the end. It does without SciPy, which is slow to import."""
    if len(matrices) > matrices.shape[1]:
        return _eliminate(matrices)[1]
    found = np.zeros(len(matrices), bool)
    for i, matrix in enumerate(matrices):
        with suppress(np.linalg.LinAlgError):
            found[i] = (np.linalg.cholesky(matrix).diagonal() > 0).all()
    return found


def _eliminate(matrices: Floats) -> tuple[Floats, Bools]:
    """The lower factors (k, k, B) of all the matrices in step, and where they exist."""
    factors = matrices.transpose(1, 2, 0).copy()
    for j in range(len(factors)):
        column = factors[j:, j]
        column /= np.sqrt(column[0])
        factors[j + 1 :, j + 1 :] -= column[1:, None] * column[1:]
    return factors, (np.einsum("iib->ib", factors) > 0).all(axis=0)


def _substitute(factors: Floats, right: Floats) -> Floats:
    x = right.T.copy()
    for j in range(len(x)):
        x[j] /= factors[j, j]
        x[j + 1 :] -= factors[j + 1 :, j] * x[j]
    for j in reversed(range(len(x))):
        x[j] /= factors[j, j]
        x[:j] -= factors[j, :j] * x[j]
    return x.T.copy()
