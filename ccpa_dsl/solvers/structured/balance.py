"""Sums that pull against each other, as under a penalty on a total: Lagrangian relaxation.

Each variable is chosen alone under the multipliers that balance the sums, on ever finer tables.
That is exact if there is no duality gap; `beam` searches within one.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.lines import GridOptions
from ccpa_dsl.solvers.structured.multipliers import find_multipliers
from ccpa_dsl.solvers.structured.summands import Summands
from ccpa_dsl.solvers.subproblem import Subproblem

_FIRST_TABLE, _LATER_TABLES = 256, 40
_ZOOMS = 8
_AGREEMENT = 1e-9
"""A result within this share of the best value confirms it."""
_WINDOW = 2.5
"""Cells of a table, either side of a variable's choice, that the next table covers."""


def balance_sums(subproblem: Subproblem) -> Report:
    summands = Summands(subproblem)
    lower, upper, size = *summands.box, _FIRST_TABLE << min(subproblem.attempts, 3)
    weights = summands.slopes(summands.totals(subproblem.x))
    for zoom in range(_ZOOMS):
        table = summands.table(lower, upper, _LATER_TABLES if zoom else size)
        near, far, moved = find_multipliers(subproblem, summands, table, weights)
        weights, x = near.weights, table.points.take(near.picks)
        subproblem.propose(x)
        if not zoom:  # where no variable jumps between the sides, there is no duality gap
            gapless = (np.abs(near.picks - far.picks).max(axis=1) <= 1) & (moved <= 1)
        margin = _WINDOW * (upper - lower) / (table.points.shape[2] - 1)
        other = table.points.take(far.picks)
        lower = np.maximum(np.minimum(x, other) - margin, summands.box[0])
        upper = np.minimum(np.maximum(x, other) + margin, summands.box[1])
    values = take_up_slack(subproblem, summands, x)
    subproblem.search_complete = (
        summands.whole & gapless & (values <= subproblem.f + _AGREEMENT * np.abs(subproblem.f))
    )
    return Report(~subproblem.search_complete)


def take_up_slack(subproblem: Subproblem, summands: Summands, x: Floats) -> Floats:
    """Offer `x` with the one variable moved whose move is best. Returns the objectives."""
    moved = x.copy()
    objectives = summands.settle(moved, GridOptions(32, 16, 1e-4, 2, 3))
    best = np.arange(len(x)), objectives.argmin(axis=1)
    x = x.copy()
    x[best] = moved[best]
    return subproblem.propose(x)
