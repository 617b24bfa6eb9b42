"""A linear program, and the checks of what a solver says about it.

Reference: Neumaier and Shcherbina, Safe bounds in linear and mixed-integer linear programming,
2004.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.numerics.interval import EPSILON

_CANCELLED = 1e-12
"""A sum that must vanish, and is this share of its terms, is taken for 0. The claim then holds for
coefficients that are changed by no more than this share."""
_NOISE = 1e-13
"""An entry of a solution that is this share of the largest may be a rounded 0. Both are tried."""


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ z + offset` with `row_lower <= rows(z) <= row_upper`, within bounds."""

    cost: Floats
    offset: float
    rows: AffineMap
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    def with_cuts(self, *cuts: AffineMap) -> LinearProgram:
        """With more rows, each of which must be at least 0."""
        count = sum(map(len, cuts))
        return replace(
            self,
            rows=AffineMap.stack([self.rows, *cuts]),
            row_lower=np.concatenate([self.row_lower, np.zeros(count)]),
            row_upper=np.concatenate([self.row_upper, np.full(count, np.inf)]),
        )

    def below(self, value: float) -> LinearProgram:
        """With a row that keeps the objective at most `value`."""
        used = np.flatnonzero(self.cost)
        room = np.array([value - self.offset])
        return self.with_cuts(AffineMap.of(0 * used, used, -self.cost[used], room))

    def inside_rounding(self, z: Floats) -> LinearProgram:
        """With the inequalities tightened by what rounding can add to them near `z`."""
        sizes = self.rows.row_sums(np.abs(self.rows.values * z[self.rows.columns]))
        margin = np.minimum(_NOISE * sizes, (self.row_upper - self.row_lower) / 2)
        return replace(self, row_lower=self.row_lower + margin, row_upper=self.row_upper - margin)

    @property
    def magnitude(self) -> float:
        """The largest finite bound of a row or of one of its terms."""
        terms = self.rows.term_ranges(self.lower, self.upper)
        sizes = np.abs(np.concatenate([*terms, self.row_lower, self.row_upper]))
        return float(sizes[sizes < np.inf].max(initial=0.0))

    @property
    def has_false_row(self) -> bool:
        """Some row has no entries, and its constant lies outside its bounds."""
        outside = (self.rows.offset < self.row_lower) | (self.rows.offset > self.row_upper)
        return bool((outside & (self.rows.lengths == 0)).any())


def dual_terms(program: LinearProgram, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
    """The parts of the Lagrangian's minimum, by row and by column, and the reduced costs.

    Each part is lowered by its rounding error. `z` stands in for a missing bound where the reduced
    cost cancels.
    """
    rows = program.rows
    side = np.where(y > 0, program.row_lower, program.row_upper) - rows.offset
    usable = np.isfinite(side)
    y, side = np.where(usable, y, 0.0), np.where(usable, side, 0.0)
    terms = rows.values * y[rows.rows]
    reduced = program.cost - np.bincount(rows.columns, terms, len(z))
    size = np.abs(program.cost) + np.bincount(rows.columns, np.abs(terms), len(z))
    end = np.where(reduced > 0, program.lower, program.upper)
    end = np.where((reduced == 0) | np.isinf(end) & (np.abs(reduced) <= _CANCELLED * size), z, end)
    by_row = y * side
    by_column = reduced * end - 4 * EPSILON * size * np.abs(np.where(np.isinf(end), 0.0, end))
    return by_row - 4 * EPSILON * np.abs(by_row), by_column, reduced


def dual_bound(program: LinearProgram, y: Floats, z: Floats) -> tuple[float, Floats, Floats]:
    """A lower bound of the program, whatever `y`; its multipliers; and their reduced costs."""
    for multipliers in _readings(y):
        by_row, by_column, reduced = dual_terms(program, multipliers, z)
        if (bound := float(by_row.sum() + by_column.sum() + program.offset)) > -np.inf:
            break
    return bound, multipliers, reduced


def is_ray(program: LinearProgram, direction: Floats) -> bool:
    """Whether the objective falls along `direction`, and no row or bound ever stops it."""
    rows = program.rows
    for reading in _readings(direction):
        ray = np.where(np.isinf(np.where(reading > 0, program.upper, program.lower)), reading, 0.0)
        terms, costs = rows.values * ray[rows.columns], program.cost * ray
        change = rows.row_sums(terms)
        limit = np.where(change > 0, program.row_upper, program.row_lower)
        free = np.isinf(limit) | (np.abs(change) <= _CANCELLED * rows.row_sums(np.abs(terms)))
        if free.all() and costs.sum() < -_CANCELLED * np.abs(costs).sum():
            return True
    return False


def _readings(solution: Floats) -> Iterator[Floats]:
    yield solution
    sizes = np.abs(solution)
    yield np.where(sizes > _NOISE * sizes.max(initial=0.0), solution, 0.0)
