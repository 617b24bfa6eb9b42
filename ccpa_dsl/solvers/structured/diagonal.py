"""Large sparse groups: descents from the minima along a line that moves all variables alike.

From a random start, the stretches of a long chain settle in different minima, with defects between
them that no local move removes. The line is in turn the diagonal of the box, and its parallel
through the best point. It assumes that neighbours are alike, as they are in a discretised field.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics.brackets import Brackets
from ccpa_dsl.solvers.local import descend
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.lines import jittered_grid
from ccpa_dsl.solvers.subproblem import Subproblem

_SAMPLES = 64
_ZOOM = 2 / _SAMPLES
"""The second grid reaches two cells of the first to either side of its best point."""
_STARTS = 2


def start_on_diagonal(subproblem: Subproblem) -> Report:
    evaluator, rng = subproblem.evaluator(), subproblem.rng
    low, high = (side[:, None] for side in evaluator.window(subproblem.x))
    origin = subproblem.x[:, None].copy() if subproblem.attempts % 2 else 0.5 * (low + high)

    def points(shares: Floats) -> Floats:
        return evaluator.clip(origin + shares[:, :, None] * (high - low))

    def minima(first: Floats, last: Floats, most: int) -> Floats:
        grid = jittered_grid(first, last, _SAMPLES, rng)
        return Brackets.of_basins(grid, evaluator.objective(points(grid)), most)[0].t[1]

    best = np.zeros(len(low))
    if not subproblem.attempts % 2:
        best = minima(best - 0.5, best + 0.5, 1)[:, 0]
    for shares in minima(best - _ZOOM, best + _ZOOM, _STARTS).T:
        descend(evaluator, points(shares[:, None])[:, 0])
    return Report()
