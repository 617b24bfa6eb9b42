"""Groups of one variable: a global search of all their lines at once.

It assumes that a fine grid resolves the function, and trusts a grid only where it has many points
for each minimum that it shows.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.brackets import Curve
from ccpa_dsl.solvers import native
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.lines import GlobalSearch1D, GridOptions, jittered_grid
from ccpa_dsl.solvers.subproblem import Subproblem

_SETTLED = 1e-9
"""After a larger gain than this share, or a first search, a closer one must confirm the result."""
_RESOLVED, _WELL_RESOLVED = 16, 48
"""Points of a grid for each of its minima."""
_SMALLEST, _LARGEST = 1e-14, 1e18
"""The sizes between which a variable's scale is looked for."""


def search_lines(subproblem: Subproblem) -> Report:
    """Search each line on a uniform grid; first in decades, if it is endless or this is a retry."""
    count, before = subproblem.kernel.count, subproblem.f.copy()
    options = GridOptions.at(subproblem.attempts, count, subproblem.effort.left // count)
    evaluator = subproblem.evaluator()
    if subproblem.attempts or not evaluator.bounded:
        _scan_decades(evaluator, options.samples)
    minima = _search(subproblem, options)
    trials = grid_trials(minima, options.samples) * np.where(subproblem.feasible, 1.0, 0.25)
    gained = before - subproblem.f > _SETTLED * np.abs(subproblem.f)
    trials = np.where(gained | (subproblem.attempts == 0), trials.clip(0, 2), trials)
    return Report(trials=trials, converged=evaluator.bounded)


def grid_trials(minima: Ints, samples: int) -> Floats:
    """A grid with many points to each of its minima is worth several that have few."""
    return 2.0 ** ((minima * _RESOLVED <= samples) + 1 * (minima * _WELL_RESOLVED <= samples))


def _scan_decades(evaluator: Evaluator, samples: int) -> None:
    """Offer the best of a grid that is even in the logarithm of the size, on both sides of 0."""
    lower, upper = evaluator.limits
    first, last = np.arcsinh(np.hstack([lower, upper]).T.clip(-_LARGEST, _LARGEST) / _SMALLEST)
    grid = _SMALLEST * np.sinh(jittered_grid(first, last, samples, evaluator.rng))
    grid[:, :1], grid[:, -1:] = lower, upper
    evaluator.propose(evaluator.clip(grid[:, :, None]))


def _search(subproblem: Subproblem, options: GridOptions) -> Ints:
    """Offer the best point of each line. Returns how many minima each grid showed."""

    def curves(rows: Ints) -> Curve:
        evaluator = subproblem.evaluator(rows)
        return lambda t: evaluator.objective(t[:, :, None])

    low, high = subproblem.evaluator().window(subproblem.x)
    t = subproblem.x[:, 0].copy()
    lines = GlobalSearch1D(curves, low[:, 0], high[:, 0], t, subproblem.effort)
    try:
        if not native.search_lines(subproblem.evaluator(), lines, options):
            lines.run(options, subproblem.rng)
    finally:
        subproblem.offer(np.arange(len(t)), t[:, None], lines.f)
    return lines.minima
