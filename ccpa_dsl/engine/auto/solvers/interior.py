"""Convex kinks: follow the interior-point path, and again from elsewhere if the pieces curve."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.arrays import Floats
from ccpa_dsl.engine.auto.kinks.path import Follower, Path
from ccpa_dsl.engine.auto.moves import MOVES
from ccpa_dsl.engine.auto.search import Evidence, Lanes, Search
from ccpa_dsl.engine.auto.starts import fresh_starts

_ENDGAME, _OVERTIME = 1e-4, 6.0
"""Within this gap a path gains too little to keep its turn, so it may work for so many quotas."""
_SOLVED = 1e-9
_AT_BOUND = 1e-9
_HITS = 4
"""The paths that must end at the best value."""


def follow_paths(search: Search) -> Evidence:
    pieces, began, before = search.kernel.pieces, search.effort.work, search.f.copy()
    assert pieces is not None
    follower, lanes = Follower(search.kernel), search.lanes()
    if search.memory is None or search.memory.over.all():
        search.memory = _start(follower, lanes, again=search.memory is not None)
    path: Path = search.memory
    while len(rows := np.flatnonzero(~path.over)):
        lanes = lanes if len(rows) == len(lanes) else search.lanes(rows)
        path.put(rows, follower.step(lanes, path.take(rows)))
        lanes.propose(path.x[rows, None])
        quotas = _OVERTIME if (path.gap[rows] <= _ENDGAME).all() else 1.0
        if search.effort.work >= quotas * search.effort.quota and not path.over.all():
            return 0.0
    values = _land(search.lanes(), path.x)
    if pieces.linear:  # The score is convex, so the end of one path is its minimum.
        search.covered = path.arrived | (path.gap < _SOLVED)
        return 1.0
    hits = np.abs(values - before) <= 1e-6 * np.abs(values)
    return hits / _HITS + (search.effort.work - began) / search.patience


def _start(follower: Follower, lanes: Lanes, again: bool) -> Path:
    search = lanes.search
    if not again:
        return follower.start(lanes, search.x, 1.0)
    rng = search.rng
    softness = 10.0 ** rng.uniform(-2, 0, len(lanes))
    if rng.random() < 0.5:
        return follower.start(lanes, fresh_starts(lanes), softness)
    sizes = 10.0 ** rng.uniform(-1.5, -0.5, (len(lanes), 1))
    return follower.start(lanes, MOVES[rng.integers(len(MOVES))](lanes, search.x, sizes), softness)


def _land(lanes: Lanes, x: Floats) -> Floats:
    """Offer `x` also with the variables that have all but reached a bound put on it."""
    reach = _AT_BOUND * lanes.span
    landed = np.where(lanes.upper - x < reach, lanes.upper, x)
    landed = np.where(x - lanes.lower < reach, lanes.lower, landed)
    return lanes.propose(np.stack([landed, x], axis=1)).min(axis=1)
