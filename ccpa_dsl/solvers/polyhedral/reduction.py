"""Shrink a box by what its linear relaxation allows below a cutoff."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.polyhedral.highs import Highs, Relaxed
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram
from ccpa_dsl.solvers.polyhedral.relaxation import Relaxation

_MARGIN = 1e-9
"""A new bound is moved outward by this share of itself, so that no box gets thinner than HiGHS
can resolve."""
_MOST_ENTRIES = 60_000
"""The columns that one pass optimises, times the program's entries. The unbounded come first."""
_WORTHWHILE = 0.03
"""A pass is repeated if it cuts this share off the widths, on average."""


def by_reduced_costs(box: Interval, found: Relaxed, cutoff: float) -> Interval:
    """The Lagrangian grows at the reduced cost's rate as a variable leaves its best bound."""
    if found.reduced_costs is None or not np.isfinite(room := cutoff - found.bound):
        return box
    rate, (low, high) = found.reduced_costs[:-1], box
    reach = (1 + _MARGIN) * room / np.abs(rate)
    above, below = low + reach + _MARGIN * np.abs(low), high - reach - _MARGIN * np.abs(high)
    return Interval(
        np.where((rate < 0) & (high < np.inf), np.maximum(low, below), low),
        np.where((rate > 0) & (low > -np.inf), np.minimum(high, above), high),
    )


def by_optimising(
    highs: Highs,
    relaxation: Relaxation,
    box: Interval,
    program: LinearProgram,
    cutoff: float,
    rng: np.random.Generator,
) -> tuple[Interval, bool]:
    """Minimise and maximise each argument. Also says whether another pass is worthwhile."""
    if cutoff < np.inf:
        program = program.below(cutoff)
    ends = np.concatenate([box.low, -box.high])
    widths = -ends.sum(0)
    columns = np.flatnonzero(relaxation.lifted.arguments & (widths > 0))
    columns = columns[np.argsort(rng.random(len(columns)) - np.isinf(widths[columns]))]
    columns = columns[: 1 + _MOST_ENTRIES // (program.rows.nnz + 1)]
    signs, reached = np.array([[1.0], [-1.0]]), np.zeros(ends.shape, bool)
    found = highs.relax(program)
    if found.z is None or not len(columns):
        return box, False
    for side in (0, 1):
        for column in columns:
            if found.z is not None:
                reached |= signs * found.z[:-1] <= ends
            if not reached[side, column]:
                cost = signs[side] * (np.arange(len(program.cost)) == column)
                found = highs.with_cost(cost)
                if np.isfinite(found.bound):
                    end = found.bound - _MARGIN * abs(found.bound)
                    ends[side, column] = max(ends[side, column], end)
    left = np.nan_to_num(-ends.sum(0)[columns] / widths[columns], nan=1.0)
    return Interval(ends[:1], -ends[1:]), bool(left.mean() < 1 - _WORTHWHILE)
