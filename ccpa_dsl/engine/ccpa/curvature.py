"""The matrix B of Algorithm 1, an estimate of the inverse Hessian, for G groups at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.bfgs import times, update_inverse

_PAIRS = 10


@dataclass
class DenseInverse(Record):
    """B in full, (G, k, k), as the paper has it."""

    matrix: Floats

    @classmethod
    def empty(cls, groups: int, width: int) -> DenseInverse:
        return cls(np.zeros((groups, width, width)))

    def reset(self, rows: Bools, scale: Floats) -> None:
        """Make B `scale` times the identity in `rows`."""
        self.matrix[rows] = scale[rows, None, None] * np.eye(self.matrix.shape[1])

    def times(self, vectors: Floats) -> Floats:
        return times(self.matrix, vectors)

    def update(self, s: Floats, y: Floats, rho: Floats) -> None:
        """Line 8, where `rho` is 1 / s.y, or 0 in the groups that skip the update."""
        update_inverse(self.matrix, s, y, rho)


@dataclass
class LimitedInverse(Record):
    """B as its latest few updates (Nocedal, 1980), for groups whose matrices would not fit."""

    s: Floats
    y: Floats
    """(G, pairs, k), used as a ring."""
    rho: Floats
    """(G, pairs), with 0 for a place not in use."""
    scale: Floats
    """(G,): the multiple of the identity that the updates apply to."""
    oldest: int = 0

    @classmethod
    def empty(cls, groups: int, width: int) -> LimitedInverse:
        s, y = np.zeros((groups, _PAIRS, width)), np.zeros((groups, _PAIRS, width))
        return cls(s, y, np.zeros((groups, _PAIRS)), np.zeros(groups))

    def reset(self, rows: Bools, scale: Floats) -> None:
        self.rho[rows], self.scale[rows] = 0.0, scale[rows]

    def times(self, vectors: Floats) -> Floats:
        places = [(self.oldest + age) % _PAIRS for age in range(_PAIRS)]
        result, alphas = vectors.copy(), {}
        for i in reversed(places):
            alphas[i] = self.rho[:, i] * np.vecdot(self.s[:, i], result)
            result -= alphas[i][:, None] * self.y[:, i]
        result *= self.scale[:, None]
        for i in places:
            beta = self.rho[:, i] * np.vecdot(self.y[:, i], result)
            result += (alphas[i] - beta)[:, None] * self.s[:, i]
        return result

    def update(self, s: Floats, y: Floats, rho: Floats) -> None:
        self.s[:, self.oldest], self.y[:, self.oldest], self.rho[:, self.oldest] = s, y, rho
        self.oldest = (self.oldest + 1) % _PAIRS
        self.scale = np.where(rho > 0, 1 / (rho * np.vecdot(y, y)), self.scale)
