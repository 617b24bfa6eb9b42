"""Proofs that symmetric matrices are positive semidefinite, in spite of rounding.

If Cholesky's method runs to the end on A, its factor is exact for some A + E, where the norm of E
is at most about (n + 1) u trace(A), with u the unit roundoff. So success on A less that multiple of
the identity proves A definite. Singular matrices are left to rational arithmetic, if small.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics.interval import EPSILON, Interval
from ccpa_dsl.numerics.symmetric import has_cholesky_factor

_UNDERFLOW = 1e-280
"""More than all the underflows can add to the error, in a matrix scaled to a unit diagonal."""
_RATIONAL_WORK = 100_000
"""The most operations on fractions that one call may take."""
_NEARLY_SINGULAR = 1e-12
"""Rational arithmetic is tried where rounding leaves the least eigenvalue this near to 0."""


@np.errstate(all="ignore")
def is_semidefinite(matrices: Interval) -> Bools:
    """(count,): where every symmetric matrix within ranges (count, n, n) is proved so."""
    low, high = np.broadcast_arrays(*matrices)
    diagonal = np.diagonal(low, axis1=1, axis2=2)
    proved = np.zeros(len(low), bool)
    rows = np.flatnonzero((diagonal >= 0).all(1))
    if len(rows) < len(low):
        low, high = low[rows], high[rows]
    if not len(rows):
        return proved
    # Raising a diagonal entry keeps a matrix semidefinite, so only the lower ends count there.
    every = np.arange(low.shape[1])
    widths = high - low
    widths[:, every, every] = 0
    middle = low + widths / 2
    spread = widths.sum(2).max(1)
    proved[rows] = found = has_cholesky_margin(middle, widths if spread.any() else None)
    doubtful = np.flatnonzero(~found & (spread == 0))[: _RATIONAL_WORK // len(every) ** 3]
    for row in doubtful:
        if np.isfinite(low[row]).all():
            eigenvalues = np.linalg.eigvalsh(low[row])
            if eigenvalues[0] >= -_NEARLY_SINGULAR * eigenvalues[-1]:
                proved[rows[row]] = _is_semidefinite_exactly(low[row])
    return proved


@np.errstate(all="ignore")
def has_cholesky_margin(middle: Floats, widths: Floats | None = None) -> Bools:
    """Where all in ranges of these `widths` about `middle`, which may be rounded, is semidefinite.

    Both are (count, n, n), and are overwritten.
    """
    size = middle.shape[1]
    every = np.arange(size)
    unused = ~middle.any(2) if widths is None else ~(middle.any(2) | widths.any(2))
    diagonal = middle[:, every, every] = np.where(unused, 1.0, middle[:, every, every])
    scale = np.ldexp(1.0, -np.frexp(diagonal)[1] // 2)  # Powers of two scale exactly.
    for matrix in (middle,) if widths is None else (middle, widths):
        matrix *= scale[:, :, None]
        matrix *= scale[:, None, :]
    trace = middle[:, every, every].sum(1)
    margin = (size + 4) * EPSILON * trace + _UNDERFLOW
    if widths is not None:
        margin += widths.sum(2).max(1) * (0.5 + size * EPSILON)
    middle[:, every, every] -= margin[:, None]
    return (diagonal > 0).all(1) & has_cholesky_factor(middle)


def _is_semidefinite_exactly(matrix: Floats) -> bool:
    rest = np.array([[Fraction(entry) for entry in row] for row in matrix.tolist()])
    while len(rest):
        pivot, row, rest = rest[0, 0], rest[0, 1:], rest[1:, 1:]
        if pivot < 0 or (pivot == 0 and row.any()):
            return False
        if pivot:
            rest = rest - np.outer(row, row / pivot)
    return True
