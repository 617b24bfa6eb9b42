"""Random starting points, at every scale of a box that may be far too wide or have no end."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local.projection import project

CANDIDATES = 12
"""The points from which one start is chosen."""
_MOST_DECADES = 17.0
"""How far from the size of its region a variable is looked for."""
WIDE_RATIO = 1e3
"""A range of one sign whose ends are this far apart is searched in decades."""
_IN_DECADES = 0.8
"""The share of the rows in which it is."""
_SHRINKAGE = 1.5
"""Decades by which the region is shrunk, at most."""
_SIGN_FLIPS = 0.15


def fresh_starts(evaluator: Evaluator, turn: int = 0, linear: Bools | None = None) -> Floats:
    """A start (B, k) for each row. The rows go through the kinds of start, from the `turn`-th."""
    return choose(evaluator, random_points(evaluator, CANDIDATES, turn), linear)


def choose(evaluator: Evaluator, points: Floats, linear: Bools | None = None) -> Floats:
    """One of each row's `points` (B, m, k): the best, or in half the rows the first with a value.

    The `linear` variables of a sum of squares are set to their best values first.
    """
    rows, count = np.arange(len(points)), points.shape[1]
    if linear is not None and linear.any():
        each = evaluator.take(rows.repeat(count))
        points = project(each, points.reshape(len(each), -1), linear).reshape(points.shape)
    if count == 1:
        return points[:, 0]
    values = evaluator.objective(points)
    greedy = evaluator.rng.random(len(rows)) < 0.5
    return points[rows, np.where(greedy, values.argmin(axis=1), (values < np.inf).argmax(axis=1))]


def random_points(evaluator: Evaluator, count: int, turn: int = 0) -> Floats:
    """Points (B, count, k). All of one row are of one kind."""
    points = np.empty((len(evaluator), count, evaluator.kernel.width))
    evaluator.effort.note(seconds(calls=150, elements=40 * points.size))
    places = (turn + np.arange(len(points))) % len(_KINDS)
    for kind in dict.fromkeys(_KINDS):
        if (rows := np.array([each is kind for each in _KINDS])[places]).any():
            some = evaluator.take(rows)
            points[rows] = kind(some, evaluator.rng.random((len(some), *points.shape[1:])))
    return evaluator.clip(points)


def _uniform(evaluator: Evaluator, shares: Floats) -> Floats:
    """The points at these shares (B, m, k) of the region, in decades where it spans many."""
    low, high = (side[:, None] for side in evaluator.region)
    points, ratio = low + shares * (high - low), high / low
    wide = np.abs(np.log(ratio)) >= np.log(WIDE_RATIO)
    wide &= (low * high > 0) & (evaluator.rng.random((len(shares), 1, 1)) < _IN_DECADES)
    return np.where(wide, low * ratio**shares, points) if wide.any() else points


def _central(evaluator: Evaluator, shares: Floats) -> Floats:
    """Uniform in a region that is shrunk about its centre."""
    factors = 10.0 ** evaluator.rng.uniform(-_SHRINKAGE, 0, (*shares.shape[:2], 1))
    return _uniform(evaluator, 0.5 + (shares - 0.5) * factors)


def _diagonal(evaluator: Evaluator, shares: Floats) -> Floats:
    """All variables in the same stretch of their ranges, which may be short; half of them sorted.

    Neighbours in a chain then agree. And where each of many variables has a domain, such as x > 0
    or x[i] < x[i+1], no uniform point has a value.
    """
    start, end, shortness = evaluator.rng.random((3, *shares.shape[:2], 1))
    shares[:, ::2] = np.sort(shares[:, ::2])[
        :, :, evaluator.kernel.variables[0].argsort().argsort()
    ]
    return _uniform(evaluator, start + shares * (end - start) * shortness**4)


def _magnitudes(evaluator: Evaluator, shares: Floats) -> Floats:
    """Sizes spread over some decades below the region's, and above it where there is no bound.

    Half the rows make every variable positive that may be, as most quantities in models are.
    """
    rng, each_row = evaluator.rng, (len(shares), 1, 1)
    low, high = (side[:, None] for side in evaluator.region)
    origin = evaluator.clip(np.zeros((len(shares), 1, shares.shape[2])))
    offsets = low + shares * (high - low) - origin
    open_ended = np.isinf(evaluator.upper - evaluator.lower)[:, None]
    offsets *= np.where(open_ended & (rng.random(shares.shape) < _SIGN_FLIPS), -1.0, 1.0)
    positive = (rng.random(each_row) < 0.5) & (evaluator.upper[:, None] > origin)
    positive |= evaluator.lower[:, None] == origin
    offsets = np.where(positive, np.abs(offsets), offsets)
    alike = rng.random(each_row)
    depth = alike * rng.random((*shares.shape[:2], 1)) + (1 - alike) * rng.random(shares.shape)
    decades = _MOST_DECADES ** rng.uniform(0.2, 1, each_row)
    return origin + offsets * 10.0 ** (decades * np.where(open_ended, 1 - 2 * depth, -depth))


_KINDS: tuple[Callable[[Evaluator, Floats], Floats], ...] = (
    *(_diagonal, _uniform, _magnitudes, _central),
    *(_uniform, _magnitudes, _uniform, _magnitudes, _magnitudes),
)
