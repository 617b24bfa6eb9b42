"""The bounds on variables that a file's linear constraints imply.

This is bound tightening by activities: Savelsbergh, "Preprocessing and probing techniques for
mixed integer programming problems", ORSA Journal on Computing 6 (1994).
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.frontend.nl.scalars import ONE
from ccpa_dsl.frontend.nl.trees import Operations

_ROUNDS = 20
_ROUNDING = 4 * np.finfo(float).eps
"""More than each term of a sum adds to its error, relative to the sum of the magnitudes."""


@np.errstate(all="ignore")
def implied_bounds(operations: Operations, ranges: Floats, bounds: Floats) -> Floats:
    """(2, n): `bounds`, narrowed by the linear constraints, whose own bounds are `ranges`."""
    rows, columns, weights = _linear_terms(operations, ranges.shape[1], bounds.shape[1])
    lower, upper = np.insert(bounds, ONE, 1.0, axis=1)

    # Each constraint becomes two of the form `sum <= side`.
    sides = np.concatenate([ranges[1], -ranges[0]])
    rows, columns = np.concatenate([rows, rows + ranges.shape[1]]), np.tile(columns, 2)
    weights = np.concatenate([weights, -weights])
    rising, errors = weights > 0, _ROUNDING * (np.bincount(rows)[rows] + 2)
    for _ in range(_ROUNDS):
        least = weights * np.where(rising, lower[columns], upper[columns])
        endless = ~np.isfinite(least)
        least[endless] = 0
        room = sides[rows] - (np.bincount(rows, least)[rows] - least)
        room += errors * (np.bincount(rows, np.abs(least))[rows] + np.abs(sides[rows]))
        limit = room / weights
        usable = (np.bincount(rows, endless)[rows] == endless) & np.isfinite(limit)
        usable &= columns != ONE
        before = np.array([lower, upper])
        np.minimum.at(upper, columns[usable & rising], limit[usable & rising])
        np.maximum.at(lower, columns[usable & ~rising], limit[usable & ~rising])
        if np.array_equal(before, [lower, upper]) or (lower > upper).any():
            break
    return np.delete([lower, upper], ONE, axis=1)


def _linear_terms(
    operations: Operations, constraints: int, variables: int
) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and weights of the constraints that read no operation, like terms added."""
    matrix, width = operations.arguments, variables + 1
    rows = matrix.rows - operations.arities[: len(operations.levels)].sum()
    chosen = (rows >= 0) & (rows < constraints) & ~np.isin(rows, rows[matrix.columns >= width])
    places, groups = np.unique(rows[chosen] * width + matrix.columns[chosen], return_inverse=True)
    weights = np.bincount(groups, matrix.values[chosen]).astype(float)
    places = places[weights != 0]
    return places // width, places % width, weights[weights != 0]
