"""Scaling a linear program by powers of two, until absolute tolerances are small beside it.

Reference: Curtis and Reid, On the automatic scaling of matrices for Gaussian elimination, 1972.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram

WIDE_SPREAD = 1e6
"""The reciprocal of HiGHS's tolerance: beside a number so much larger, one is lost."""
_LARGEST = 1e15
"""A bound beyond this is relaxed."""
_SMALLEST_ENTRY = 2e-9
"""After scaling, a smaller entry is replaced by its range, since HiGHS would drop it."""
_LARGEST_ENTRY = 2.0**20
"""Rows and costs are scaled down no further than to this, since that loosens the tolerances."""
_USUAL_COST = 2.0**6
"""The smallest cost is scaled to this, if the largest allows."""
_LOG_ACCURACY = 1e-3
"""Of the equations for the logarithms of the scales, which are rounded to whole numbers."""
_LARGEST_LOG = 900
"""Of a scale, so that it and its products with the entries stay finite."""


class ScaledProgram(NamedTuple):
    """A relaxation in `z / columns`, with its rows and its objective multiplied by factors."""

    program: LinearProgram
    columns: Floats
    rows: Floats
    objective: float
    exact: bool
    """Nothing was relaxed."""
    spread: float
    """The largest ratio of two costs, or of a row's right side or largest entry to its smallest."""


def _power_of_two(values: Floats) -> Floats:
    return np.ldexp(0.5, np.frexp(values)[1])


def scaled(program: LinearProgram, integer: Bools, balance: bool = False) -> ScaledProgram:
    """With `balance`, the slower Curtis-Reid scaling serves where the usual one is not enough."""
    usual = _scaled(program, _column_scales(program, integer))
    wide = (program.upper - program.lower > WIDE_SPREAD * usual.columns) & ~integer
    if not (balance and (wide.any() or usual.spread > WIDE_SPREAD)):
        return usual
    balanced = _scaled(program, _curtis_reid(program, integer))
    too_small = (balanced.columns > WIDE_SPREAD * usual.columns).any()
    if not (too_small or usual.spread > max(WIDE_SPREAD, balanced.spread)):
        return usual
    # Large scales, as beside a big M, push small bounds and right sides below the tolerances.
    return balanced._replace(spread=max(usual.spread, balanced.spread))


def _scaled(program: LinearProgram, columns: Floats) -> ScaledProgram:
    plain = program.rows
    lower, upper = program.lower / columns, program.upper / columns
    low, high = program.row_lower - plain.offset, program.row_upper - plain.offset
    value = plain.values * columns[plain.columns]
    largest = plain.row_maxima(np.abs(value))
    side = np.minimum(np.abs(low), np.abs(high))
    size = np.maximum(
        largest, np.minimum(np.where(side < np.inf, side, 0.0), _LARGEST_ENTRY * largest)
    )
    size = np.where(size > 0, size, 1.0)
    wanted = np.minimum(_LARGEST_ENTRY / size, np.maximum(1 / np.where(largest > 0, largest, 1), 1))
    rows = _power_of_two(wanted)
    forms = AffineMap(plain.pattern, value * rows[plain.rows], np.zeros(len(plain)))
    cost = program.cost * columns
    costs = np.abs(cost[cost != 0]) if cost.any() else np.ones(1)
    factor = float(_power_of_two(min(_USUAL_COST / costs.min(), _LARGEST_ENTRY / costs.max())))
    ready = LinearProgram(
        cost * factor, program.offset * factor, forms, low * rows, high * rows, lower, upper
    )
    relaxed = _without_huge_bounds(_without_tiny_entries(ready))
    spread = (size[plain.rows] / np.abs(value)).max(initial=costs.max() / costs.min())
    return ScaledProgram(relaxed, columns, rows, factor, relaxed is ready, spread)


def _without_tiny_entries(program: LinearProgram) -> LinearProgram:
    tiny = np.abs(program.rows.values) < _SMALLEST_ENTRY
    if not tiny.any():
        return program
    dropped = program.rows.select(tiny)
    least, most = map(dropped.row_sums, dropped.term_ranges(program.lower, program.upper))
    low, high = program.row_lower - most, program.row_upper - least
    return replace(program, rows=program.rows.select(~tiny), row_lower=low, row_upper=high)


def _without_huge_bounds(program: LinearProgram) -> LinearProgram:
    lows, highs = (program.lower, program.row_lower), (program.upper, program.row_upper)
    ends = np.abs(np.concatenate(lows + highs))
    if not ((ends > _LARGEST) & (ends < np.inf)).any():
        return program
    lower, row_lower = (np.where(a < -_LARGEST, -np.inf, np.minimum(a, _LARGEST)) for a in lows)
    upper, row_upper = (np.where(a > _LARGEST, np.inf, np.maximum(a, -_LARGEST)) for a in highs)
    return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def _column_scales(program: LinearProgram, integer: Bools) -> Floats:
    """A real variable is measured by its size where that is small, or where its entries all are."""
    size = np.maximum(np.abs(program.lower), np.abs(program.upper))
    largest = np.zeros(len(size))
    np.maximum.at(largest, program.rows.columns, np.abs(program.rows.values))
    wanted = np.where(largest > 0, np.maximum(1 / np.where(largest > 0, largest, 1.0), 1.0), 1.0)
    return np.where(integer | (size == 0), 1.0, _power_of_two(np.minimum(size, wanted)))


def _curtis_reid(program: LinearProgram, integer: Bools) -> Floats:
    """The column scales that, with row scales, bring the entries' logarithms nearest to 0.

    The costs count as a row, and the right sides as a column that is not scaled. Along a chain
    such as x[i+1] <= x[i]/2, this finds the size of each variable, which no single row shows.
    """
    rows, width, count = program.rows, len(program.cost), len(program.rows)
    sides = np.abs(np.stack([program.row_lower, program.row_upper]) - rows.offset).min(0)
    sizes = np.maximum(np.abs(program.lower), np.abs(program.upper))
    value = np.abs(np.concatenate([rows.values, program.cost, sides]))
    row = np.concatenate([rows.rows, np.full(width, count), np.arange(count)]) + width + 1
    column = np.concatenate([rows.columns, np.arange(width), np.full(count, width)])
    kept = (value > 0) & (value < np.inf)
    row, column, logs = row[kept], column[kept], np.log2(value[kept])
    free = np.concatenate([~integer, [False], np.ones(count + 1, bool)])
    # A finite bound is a row of its own, whose scale has been eliminated.
    bounded = np.flatnonzero((sizes > 0) & (sizes < np.inf))
    weights = np.bincount(bounded, np.full(len(bounded), 0.5), len(free))

    def gathered(terms: Floats) -> Floats:
        sums = np.bincount(row, terms, len(free)) + np.bincount(column, terms, len(free))
        return sums.astype(float, copy=False)

    # Conjugate gradients on the normal equations, with Jacobi's preconditioner.
    inverse = free / np.maximum(gathered(np.ones(len(logs))) + weights, 0.5)
    residual = np.bincount(bounded, 0.5 * np.log2(sizes[bounded]), len(free)) - gathered(logs)
    scales, direction, last = np.zeros(len(free)), np.zeros(len(free)), np.inf
    for _ in range(min(2 * len(free), 4 * _LARGEST_LOG)):
        if np.abs(step := inverse * residual).max() < _LOG_ACCURACY:
            break
        size = float(residual @ step)
        direction, last = step + size / last * direction, size
        product = gathered(direction[row] + direction[column]) + weights * direction
        length = size / (direction @ product)
        scales, residual = scales + length * direction, residual - length * product
    wanted = np.exp2(np.nan_to_num(scales[:width]).clip(-_LARGEST_LOG, _LARGEST_LOG))
    return np.where(integer | (sizes == 0), 1.0, _power_of_two(np.minimum(sizes, wanted)))
