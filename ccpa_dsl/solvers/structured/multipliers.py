"""The weights at which separately chosen variables balance: Lagrangian duality on a table.

Unlike `decomposition.dual`, it has no constraints to relax and no concave function to maximise: it
bisects for weights that equal the slopes of an outer function, which need not be convex.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.solvers.structured.summands import Summands, SummandTable
from ccpa_dsl.solvers.subproblem import Subproblem

_BISECTIONS = 64
_PASSES = 4
_NEAR = 1e-4
"""Weights within this share, that differ in one choice, have closed in on the balance."""


class Side(NamedTuple):
    """The variables' choices under some weights, and the outer gradient at the result."""

    weights: Floats
    picks: Ints
    sums: Floats
    slopes: Floats


class Balance(NamedTuple):
    """Two sets of choices, under almost the same weights, that overshoot in opposite ways."""

    near: Side
    far: Side
    moved: Ints
    """(G,): how many of the weights had to change."""


def find_multipliers(
    subproblem: Subproblem, summands: Summands, table: SummandTable, weights: Floats
) -> Balance:
    """Adjust `weights` (G, q), one at a time, until each equals the outer function's slope."""

    def respond(weights: Floats) -> Side:
        subproblem.effort.note(seconds(calls=15, elements=1.5 * table.summands.size))
        index, sums = table.best(weights)
        return Side(weights, index, sums, summands.slopes(sums))

    near = far = respond(weights)
    moved = np.zeros(weights.shape, bool)
    for _ in range(_PASSES):
        for which in range(summands.count):
            excess = near.slopes[:, which] - near.weights[:, which]
            if not excess.any():
                continue
            moved[:, which] |= excess != 0
            weights = near.weights.copy()
            weights[:, which] += excess
            far = respond(weights)
            for _ in range(_BISECTIONS):
                middle = respond(_between(near.weights, far.weights))
                short = (middle.slopes[:, which] - middle.weights[:, which]) * excess > 0
                near, far = _choose(short, middle, near), _choose(short, far, middle)
                if (np.count_nonzero(near.picks != far.picks, axis=1) <= 1).all() and np.allclose(
                    near.weights, far.weights, rtol=_NEAR, atol=0
                ):
                    break
        if moved.sum(axis=1).max() <= 1:
            break
    return Balance(near, far, moved.sum(axis=1))


def _between(a: Floats, b: Floats) -> Floats:
    """The middle, on a scale of magnitudes while they are far apart: penalties can be huge."""
    apart = np.abs(a - b) > 8 * np.minimum(np.abs(a), np.abs(b))
    small = np.where(np.abs(a) < np.abs(b), a, b)
    return np.where(apart, small + 0.1 * (a + b - 2 * small), 0.5 * (a + b))


def _choose(first: Bools, a: Side, b: Side) -> Side:
    return Side(*(np.where(first[:, None], one, other) for one, other in zip(a, b, strict=True)))
