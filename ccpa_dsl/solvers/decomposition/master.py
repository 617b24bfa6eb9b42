"""The restricted master problems of B column generations, solved in step.

Each chooses a convex combination of its columns, of least cost, whose q residuals cancel. A
residual that is left costs the upper or the lower end of a box, so the multipliers stay in that
box. The basis has only q + 1 columns, and a new column or a new box takes a pivot or two, which is
far less than a call of a library would.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints

_LEAST_PIVOT = 1e-9
"""Of the largest entry of its column. A smaller one would leave the basis all but singular."""
_NOISE = 1e-13
"""A reduced cost is 0 within this share of its terms."""
_PIVOTS_PER_ROW = 4


class MasterSolution(NamedTuple):
    multipliers: Floats
    """(B, q)."""
    value: Floats
    """(B,): no multipliers in the box have a higher dual value."""
    pivots: int


class RestrictedMaster:
    """The first 2 q columns take up the residuals, which should be scaled to about 1."""

    def __init__(self, residuals: Floats, capacity: int) -> None:
        """It starts with one column of cost 0 for each problem, and has room for `capacity`."""
        count, self._rows = residuals.shape
        rows, self._first = self._rows, 2 * self._rows
        self._costs = np.zeros((count, self._first + capacity))
        self._columns = np.zeros((count, self._first + capacity, rows + 1))
        self._columns[:, : self._first, :rows] = np.vstack([-np.eye(rows), np.eye(rows)])
        self._size = self._first
        self._basis = np.full((count, rows + 1), self._first)
        self._basis[:, :rows] = np.arange(rows) + rows * (residuals < 0)
        self._weights = np.hstack([np.abs(residuals), np.ones((count, 1))])
        self.add(np.arange(count), np.zeros(count), residuals)

    def add(self, problems: Ints, costs: Floats, residuals: Floats) -> None:
        """The next column of all the problems that are still being solved."""
        self._costs[problems, self._size] = costs
        self._columns[problems, self._size, :-1] = residuals
        self._columns[problems, self._size, -1] = 1.0
        self._size += 1

    def solve(self, problems: Ints, lower: Floats, upper: Floats) -> MasterSolution:
        """The primal simplex method, with the multipliers (B, q) between `lower` and `upper`."""
        costs, columns = self._costs[problems, : self._size], self._columns[problems, : self._size]
        costs[:, : self._first] = np.hstack([upper, -lower])
        basis, each = self._basis[problems], np.arange(len(problems))
        for pivots in range(_PIVOTS_PER_ROW * (self._rows + 1), -1, -1):
            inverse = np.linalg.inv(columns[each[:, None], basis])
            duals = inverse @ costs[each[:, None], basis, None]
            noise = _NOISE * (np.abs(costs) + (np.abs(columns) @ np.abs(duals))[..., 0])
            reduced = costs - (columns @ duals)[..., 0] + noise
            reduced[each[:, None], basis] = 0.0
            entering, weights = reduced.argmin(1), np.maximum(inverse[:, -1], 0.0)
            moving = reduced[each, entering] < 0
            if not (pivots and moving.any()):
                break
            direction = (columns[each, entering, None] @ inverse)[:, 0]
            usable = direction > _LEAST_PIVOT * np.abs(direction).max(1, keepdims=True)
            leaving = np.where(usable, weights / direction, np.inf).argmin(1)
            moving &= usable.any(1)
            basis[moving, leaving[moving]] = entering[moving]
        self._basis[problems], self._weights[problems] = basis, weights
        multipliers = np.clip(-duals[:, :-1, 0], lower, upper)
        value = np.vecdot(weights, costs[each[:, None], basis])
        return MasterSolution(multipliers, value, _PIVOTS_PER_ROW * (self._rows + 1) - pivots)

    def combination(self) -> tuple[Ints, Floats]:
        """(B, q + 1): the numbers of the added columns in each basis, and their weights.

        The heaviest is first, and stands in with weight 0 for those that have none.
        """
        weights = np.where(self._basis >= self._first, self._weights, 0.0)
        order = np.argsort(-weights, axis=1)
        weights, basis = (np.take_along_axis(a, order, 1) for a in (weights, self._basis))
        numbers = np.maximum(np.where(weights > 0, basis, basis[:, :1]) - self._first, 0)
        return numbers, weights / weights.sum(1, keepdims=True)
