"""Chains and other sparse groups: dynamic programming over a table of values, then a descent.

The table is first a grid, and then the local minima found so far, so that the best stretches of
each are put together. The best combination is exact on a forest of the variables (see `forests`).
It assumes that the grid has a point in each variable's best basin.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local import descend
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.forests import Forest
from ccpa_dsl.solvers.structured.lines import jittered_grid
from ccpa_dsl.solvers.structured.sweeps import sparse_pattern, term_values
from ccpa_dsl.solvers.subproblem import Subproblem

_WIDEST = 30_000
"""The forest takes a step of Python for each variable."""
_COSTS = 1 << 22
"""The most numbers in the tables of all pairs of choices."""
_FEWEST_CHOICES, _MOST_CHOICES = 6, 160
_MINIMA = 6
"""The earlier local minima that are kept for the table."""
_SCALES = 4
"""Attempts take turns at so many grids, each around the best and 5 times finer than the last."""


@dataclass
class RecentMinima(Record):
    x: Floats
    """(G, k, m), the newest first."""


def suits_chains(kernel: Kernel) -> bool:
    return kernel.width <= _WIDEST and sparse_pattern(kernel) is not None


def combine_choices(subproblem: Subproblem) -> Report:
    pattern, evaluator = sparse_pattern(subproblem.kernel), subproblem.evaluator()
    assert pattern is not None
    subproblem.effort.note(seconds(steps=20 * len(pattern.columns)))
    forest = Forest.grow(pattern, subproblem.rng)
    low, high = evaluator.window(subproblem.x)
    reach = (high - low) * 0.2 ** (subproblem.attempts % _SCALES)
    window = evaluator.clip(subproblem.x - reach), evaluator.clip(subproblem.x + reach)
    grid = jittered_grid(*window, _choice_count(subproblem), subproblem.rng)
    known = [
        subproblem.x[:, :, None],
        descend(evaluator, _best_of(evaluator, forest, grid)).x[:, :, None],
    ]
    if subproblem.memory is not None:
        known.append(subproblem.memory.x)
    minima = np.concatenate(known, axis=2)
    subproblem.memory = RecentMinima(minima[:, :, 1 : 1 + _MINIMA])
    descend(evaluator, _best_of(evaluator, forest, minima))
    return Report()


def _choice_count(subproblem: Subproblem) -> int:
    pairs = min(
        _COSTS / subproblem.kernel.width,
        subproblem.effort.quota
        / seconds(elements=subproblem.kernel.cost + 8 * subproblem.kernel.width),
    )
    pairs = min(pairs, subproblem.effort.left / 4) / len(subproblem.x)
    return int(np.clip(math.sqrt(pairs), _FEWEST_CHOICES, _MOST_CHOICES))


def _best_of(evaluator: Evaluator, forest: Forest, table: Floats) -> Floats:
    """The best points with the forest's variables at their best entries of `table` (G, k, s)."""
    x, (groups, _, size) = evaluator.subproblem.x.copy(), table.shape
    first, second = (forest.columns[forest.sides == side] for side in (0, 1))
    points = np.repeat(x[:, None], size, axis=1)
    points[:, :, second] = table[:, second].mT
    costs = np.empty((len(forest.columns), groups, size, size))
    for choice in range(size):
        points[:, :, first] = table[:, None, first, choice]
        terms = term_values(evaluator, points).reshape(groups * size, -1)
        evaluator.effort.note(seconds(elements=8 * terms.size))
        costs[:, :, choice] = np.fmin(forest.owners @ terms.T, np.inf).reshape(-1, groups, size)
    evaluator.effort.note(seconds(calls=7 * len(costs), elements=3 * costs.size))
    x[:, forest.columns] = table[
        np.arange(groups), forest.columns[:, None], forest.cheapest(costs)
    ].T
    return x
