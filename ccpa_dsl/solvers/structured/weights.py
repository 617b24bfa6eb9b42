"""A function of a few sums: minimise weighted summands one variable at a time.

At any minimum of a smooth outer function, each variable is stationary for its summands weighted by
the outer gradient. So the weights are chosen on a table, and then taken from that gradient in turn.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.lines import GridOptions
from ccpa_dsl.solvers.structured.single import grid_trials
from ccpa_dsl.solvers.structured.summands import Summands
from ccpa_dsl.solvers.subproblem import Subproblem

_RANDOM_WEIGHTS = 8
_MOST_TURNS = 8
_AGREEMENT = 1e-9
"""Values within this share show that the weights have stopped changing the answer."""


def search_weights(subproblem: Subproblem) -> Report:
    summands, size = Summands(subproblem), subproblem.x.size
    options = GridOptions.at(subproblem.attempts, size, subproblem.effort.left // (3 * size))
    sums = _best_on_table(subproblem, summands, 2 * options.samples)
    weights, rival = sums
    if subproblem.attempts:  # a table can be too coarse to show the merit of a single sum
        _solve(subproblem, summands, rival, options)
    minima, _ = _solve(subproblem, summands, weights, options)
    for turn in range(_MOST_TURNS):
        if subproblem.closed.all():
            break
        before = subproblem.f.copy()
        weights = _normalised(summands.slopes(summands.totals(subproblem.x)))
        _, values = _solve(
            subproblem, summands, weights, replace(options, samples=0) if turn else options
        )
        subproblem.search_complete = _agree(values, subproblem.f) & summands.whole
        if _agree(before, subproblem.f).all():
            break
    return Report(~subproblem.search_complete, grid_trials(minima, options.samples))


def _best_on_table(subproblem: Subproblem, summands: Summands, size: int) -> tuple[Floats, Floats]:
    """The weights (G, q) that do best on a table, and those of a single sum that takes its turn."""
    table = summands.table(*summands.box, size)
    slopes = _normalised(summands.slopes(summands.totals(subproblem.x)))
    axes = np.eye(summands.count)[:, None] * np.where(slopes < 0, -1.0, 1.0)
    spread = np.ptp(table.summands, axis=2).sum(axis=1)
    noise = 10.0 ** subproblem.rng.normal(0, 1, (_RANDOM_WEIGHTS, *slopes.shape))
    mixes = noise * axes.sum(axis=0) / np.where(spread > 0, spread, 1.0)
    candidates = np.concatenate([axes, slopes[None], mixes, -axes])
    subproblem.effort.note(seconds(elements=3 * len(candidates) * table.summands.size))
    indices, sums = zip(*map(table.best, candidates), strict=True)
    best = summands.outer(np.stack(sums, axis=1)).argmin(axis=1), np.arange(len(slopes))
    subproblem.propose(table.points.take(np.array(indices)[best]))
    return candidates[best], axes[(subproblem.attempts - 1) % len(axes)]


def _solve(
    subproblem: Subproblem, summands: Summands, weights: Floats, options: GridOptions
) -> tuple[Ints, Floats]:
    """Offer the minimum of the weighted summands. Returns its grids' minima, and its objective."""
    x, minima = subproblem.x.copy(), np.zeros(len(weights), np.intp)
    with subproblem.effort.holding(len(x)):
        minima = summands.minimise(weights, x, options)
    values = subproblem.propose(x)
    subproblem.effort.check()
    return minima, values


def _normalised(weights: Floats) -> Floats:
    return weights / np.fmax(np.sqrt(np.vecdot(weights, weights)), 1e-300)[:, None]


def _agree(a: Floats, b: Floats) -> Bools:
    return np.abs(a - b) <= _AGREEMENT * np.minimum(np.abs(a), np.abs(b))
