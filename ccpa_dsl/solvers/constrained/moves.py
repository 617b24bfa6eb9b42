"""Perturbations for groups with constraints, beside those of plain basin hopping.

Constraints pull a variable that has moved alone back to where it was. These moves shift the
variables that hold each other in place together.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics.sparse import SparsityPattern
from ccpa_dsl.solvers.constrained.kernel_functions import compiled
from ccpa_dsl.solvers.evaluator import Evaluator

_ROUNDS = 5
"""Constraints through which a neighbourhood may spread."""
_LONGEST_SWAP = 5
_BEYOND = 2.0


def redraw_neighbours(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Draw again a variable and those nearest to it, where short constraints are short paths."""
    rng, pattern, count = evaluator.rng, compiled(evaluator.kernel).pattern, len(x)
    nearness = np.zeros((count, pattern.width))
    nearness[np.arange(count), rng.choice(x.shape[1], count, p=_odds(pattern, x.shape[1]))] = 1.0
    for _ in range(_ROUNDS):
        of_rows = pattern.row_sums(nearness[:, pattern.columns])
        of_rows /= np.maximum(pattern.lengths, 1) ** 2
        nearness += pattern.column_sums(of_rows[:, pattern.rows])
    nearness = nearness[:, : x.shape[1]] * rng.uniform(0.5, 1, x.shape)
    ranks = (-nearness).argsort(axis=1).argsort(axis=1)
    chosen = (ranks < x.shape[1] ** rng.uniform(0.2, 0.9, size.shape)) & (nearness > 0)
    return np.where(chosen, drawn(evaluator, x), x)


def redraw_share(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Draw again between a twentieth and a half of the variables."""
    share = 0.5 * 10.0 ** evaluator.rng.uniform(-1, 0, size.shape)
    draws = evaluator.rng.random(x.shape)
    chosen = draws <= np.maximum(share, draws.min(axis=1, keepdims=True))
    return np.where(chosen, drawn(evaluator, x), x)


def swap(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Exchange two short runs of variables, in the order of their declaration."""
    rng, order, x = evaluator.rng, evaluator.kernel.variables[0].argsort(), x.copy()
    length = rng.integers(1, max(1, min(_LONGEST_SWAP, x.shape[1] // 2)) + 1)
    runs = order[
        rng.integers(x.shape[1] // length, size=(2, len(x), 1)) * length + np.arange(length)
    ]
    rows = np.arange(len(x))[:, None]
    x[rows, runs[0]], x[rows, runs[1]] = x[rows, runs[1]], x[rows, runs[0]]
    return x


def mirror(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Reflect all variables or some, in the middle of their bounds, or in 0 if they have none.

    Even powers and distances are symmetric, so a reflection of a good point is often another.
    """
    rng, lower, upper = evaluator.rng, evaluator.lower, evaluator.upper
    twice_the_middle = np.where((lower == -np.inf) & (upper == np.inf), 0.0, lower + upper)
    share = np.where(rng.random(size.shape) < 0.5, 1.0, 0.5 * size)
    chosen = (rng.random(x.shape) < share) & np.isfinite(twice_the_middle)
    return np.where(chosen, twice_the_middle - x, x)


def _odds(pattern: SparsityPattern, width: int) -> Floats:
    """Half are even. Half favour variables in an unusual number of rows, as at a chain's ends."""
    degrees = np.bincount(pattern.columns, minlength=width)[:width]
    rarity = 1 / np.bincount(degrees)[degrees]
    return 0.5 / width + 0.5 * rarity / rarity.sum()


def drawn(evaluator: Evaluator, x: Floats, spread: Floats | float = 1.0) -> Floats:
    """Random points. Half reach beyond the region and `x`, to both sides of 0, where they may.

    With a `spread` (B, 1) below 1, all variables lie near one place in their ranges.
    """
    (low, high), rng = evaluator.region, evaluator.rng
    reach = _BEYOND * np.maximum(np.maximum(-low, high), np.abs(x))
    wide = rng.random((len(x), 1)) < 0.5
    low = np.where(wide & (evaluator.lower == -np.inf), -reach, low)
    high = np.where(wide & (evaluator.upper == np.inf), reach, high)
    shares = spread * rng.random(x.shape) + (1 - spread) * rng.random((len(x), 1))
    return low + shares * (high - low)
