"""BFGS estimates of the inverse Hessian, for B descents at once."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats

_SMALL_PRODUCTS = 500
"""The overhead, in operations, of one row's matrix products in a step."""


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix (B, m, k) times its vector (B, k)."""
    if vectors.shape[1] == 1:
        return matrices[:, :, 0] * vectors
    return (matrices @ vectors[:, :, None])[:, :, 0]


def update_inverse(matrices: Floats, s: Floats, y: Floats, rho: Floats) -> None:
    """The BFGS update of `matrices` (B, k, k) in place, for steps `s` and changes of gradient `y`.

    `rho` is 1 / s.y, or 0 in the rows that skip the update.
    """
    hy = times(matrices, y)
    beta = 1 + rho * np.vecdot(y, hy)
    v = rho[:, None] * (0.5 * beta[:, None] * s - hy)
    if s.shape[1] == 1:
        matrices[:, 0] += 2 * v * s
    else:
        matrices += np.stack((v, s), axis=2) @ np.stack((s, v), axis=1)


class FullMemory:
    """The whole matrix. It also finds minima at kinks, which a short memory does not."""

    def __init__(self, count: int, width: int) -> None:
        self.elements = _SMALL_PRODUCTS + 3.0 * width * width
        """The operations of one row in one step."""
        self._matrices = np.tile(np.eye(width), (count, 1, 1))
        self._blank = np.ones(count, bool)

    def keep(self, rows: Bools) -> None:
        self._matrices, self._blank = self._matrices[rows], self._blank[rows]

    def reset(self, rows: Bools) -> None:
        self._matrices[rows] = np.eye(self._matrices.shape[1])
        self._blank |= rows

    def times(self, g: Floats) -> Floats:
        return times(self._matrices, g)

    def update(self, rows: Bools, s: Floats, y: Floats, sy: Floats) -> None:
        """Take in the step `s` and the change of gradient `y` of the chosen rows."""
        if (first := rows & self._blank).any():
            self._matrices[first] *= (sy / np.vecdot(y, y))[first, None, None]
            self._blank &= ~first
        y = np.where(rows[:, None], y, 0.0)
        update_inverse(self._matrices, s, y, np.where(rows, 1 / sy, 0.0))


class LimitedMemory:
    """The last few steps, in the compact form of Byrd, Nocedal and Schnabel (1994).

    The inverse of their triangular matrix is kept up to date, so a product takes six small matrix
    products whatever the depth. Dropping the oldest step only clears its row and column.
    """

    def __init__(self, count: int, width: int, depth: int) -> None:
        self.elements = _SMALL_PRODUCTS + 2.0 * width * depth
        self._s, self._y = np.zeros((2, count, depth, width))
        self._inverse = np.zeros((count, depth, depth))
        self._sy = np.zeros((count, depth))
        self._scale = np.ones(count)
        self._next = np.zeros(count, np.intp)

    def keep(self, rows: Bools) -> None:
        self._s, self._y, self._inverse = self._s[rows], self._y[rows], self._inverse[rows]
        self._sy, self._scale, self._next = self._sy[rows], self._scale[rows], self._next[rows]

    def reset(self, rows: Bools) -> None:
        self._inverse[rows], self._scale[rows] = 0.0, 1.0
        self._s[rows] = self._y[rows] = self._sy[rows] = 0.0

    def times(self, g: Floats) -> Floats:
        u = times(self._inverse, times(self._s, g))
        q = self._scale[:, None] * (g - times(self._y.mT, u))
        p = times(self._inverse.mT, self._sy * u - times(self._y, q))
        return q + times(self._s.mT, p)

    def update(self, rows: Bools, s: Floats, y: Floats, sy: Floats) -> None:
        chosen = np.flatnonzero(rows)
        slots, curvature = self._next[chosen], sy[chosen]
        self._inverse[chosen, slots] = self._inverse[chosen, :, slots] = 0.0
        column = times(self._inverse, times(self._s, y))[chosen]
        self._inverse[chosen, :, slots] = column / -curvature[:, None]
        self._inverse[chosen, slots, slots] = 1 / curvature
        self._s[chosen, slots], self._y[chosen, slots] = s[chosen], y[chosen]
        self._sy[chosen, slots] = curvature
        self._scale[chosen] = curvature / np.vecdot(y, y)[chosen]
        self._next[chosen] = (slots + 1) % self._sy.shape[1]
