"""Sparse linear least squares within bounds, for a matrix that may lack full rank."""

from __future__ import annotations

from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.sparse import SparseBatch, SparsityPattern
from ccpa_dsl.solvers.constrained.interior.functions import Derivatives, RowCounts
from ccpa_dsl.solvers.constrained.interior.iterates import Status
from ccpa_dsl.solvers.constrained.interior.kkt import Kkt
from ccpa_dsl.solvers.constrained.interior.method import FirstParameters, InteriorPoint
from ccpa_dsl.solvers.constrained.interior.parameters import Tolerances
from ccpa_dsl.solvers.subproblem import ONLY

_RIDGE = 1e-12
"""Picks the least of many solutions. Where no bound is in the way, refinement removes its bias."""
_REFINEMENTS = 4
_INSIDE = 1e-9
"""A solution that breaks the bounds by less is clipped."""


def bounded_least_squares(
    matrix: Any, wanted: Floats, lower: Floats, upper: Floats, costs: Floats
) -> Floats:
    """The x that minimises |matrix x - wanted|^2 + costs @ x^2, for numbers of about size 1.

    Where no bound is in the way, the costs only choose among the solutions, as the ridge does.
    """
    if not len(lower):
        return np.zeros(0)
    squares = _RidgeProblem(matrix, wanted, costs)
    x = squares.minimum()
    if not ((lower - _INSIDE <= x) & (x <= upper + _INSIDE)).all():
        method = InteriorPoint(squares, Tolerances(feasibility=0.0, gap=1e-13, steps=100))
        bounds, ones = (lower[None], upper[None]), np.ones((1, len(x)))
        state = method.start(ONLY, 0 * ones, bounds, ones, FirstParameters(mu=0.1, delta=1e-12))
        while state.status[0] == Status.RUNNING:
            method.step(state)
        x = state.x[0]
    x = np.clip(x, lower, upper)
    return np.where(np.abs(x) < _RIDGE, 0.0, x)


class _RidgeProblem:
    """The problem as the interior-point method's `Nlp`."""

    linear_rows, definitions = True, 0

    def __init__(self, matrix: Any, wanted: Floats, costs: Floats) -> None:
        entries, (height, width) = matrix.tocsr().sorted_indices().tocoo(), matrix.shape
        rows, columns = np.array(entries.coords, np.intp)
        places, every = SparsityPattern(rows, columns, height, width), np.arange(width)
        self._jacobians = SparseBatch(places, entries.data[None])
        self._wanted, self._costs, self._damped = wanted, costs, costs + _RIDGE
        self.counts = RowCounts(squares=len(wanted))
        self.kkt = Kkt(places, SparsityPattern(every, every, width, width), fit=False)

    def minimum(self) -> Floats:
        """Without bounds."""
        x, ones = np.zeros((1, len(self._costs))), np.ones((1, len(self._wanted)))
        system = self.kkt.system(self._jacobians, self._costs[None], ones)
        if not system.factorise(ONLY, x + _RIDGE)[0]:
            return x[0] + np.nan
        for _ in range(_REFINEMENTS):
            x += system.solve(ONLY, 0 * x, self._wanted - self._jacobians.jvp(x))[0]
        return x[0]

    def values(self, groups: Ints, x: Floats) -> tuple[Floats, Floats]:
        return (x * x) @ self._damped, (self._jacobians.jvp(x[0]) - self._wanted)[None]

    def derivatives(self, groups: Ints, x: Floats, y: Floats) -> Derivatives:
        return Derivatives(2 * self._damped * x, self._jacobians, 2 * self._damped[None])

    def note(self, seconds: float) -> None:
        """No run is counting."""
