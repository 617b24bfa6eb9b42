"""Tabu search for groups of integers, with many walks in step.

Each walk takes its best move of one variable by one, even uphill, and may not move that variable
again for a while. Violations count with a weight for each constraint, which rises while it is
violated and falls while all are met, so a walk crosses infeasible ground and comes back. A walk
that stalls starts again near its own best point or the group's, with its parameters drawn anew.
Real variables in [0, 1] are taken for binary. Nothing is assumed or proved.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.integer.moves import Moves, Neighbours, Slopes, fit_slopes
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import Subproblem

_ELEMENTS = 40_000
"""Of one step's arrays: there are as many walks as this allows."""
_MOST_WALKS = 32
_RISES = 0.02, 0.2
"""The range of the share by which a violated constraint's weight rises at each step."""
_FALL = 0.85
_TENURES = 1.0, 3.3
"""The range of the longest time that a move is tabu, over the square root of the variables."""
_STALL = 20
"""A walk starts again after this many steps with no gain, and one more for each variable."""
_FROM_BEST = 0.05
"""The share of the new starts that are near the group's best point. More make the walks alike."""
_CROSSED = 0.6
"""The share of the others that take a run of variables from another walk's best point."""
_MOST_TRIALS = 40
"""In one attempt."""


@dataclass
class Walks(Record):
    """Each array has a row for each group, and a column for each of its W walks."""

    x: Floats
    best_x: Floats
    best: Floats
    """The least feasible value of each walk, and `recent` that since it last started."""
    recent: Floats
    idle: Ints
    resting: Ints
    """(G, W, k): the steps for which each variable stays tabu."""
    weights: Floats
    """(G, W, c)."""
    rise: Floats
    tenure: Floats
    slopes: Slopes | None


def search_tabu(subproblem: Subproblem) -> Report:
    effort, (groups, width) = subproblem.effort, subproblem.x.shape
    walks: Walks = subproblem.memory or _start(subproblem)
    subproblem.memory, count = walks, walks.x.shape[1]
    neighbours = Neighbours(subproblem, walks.slopes)
    steps, trial = 0, width * (_STALL + width) / count  # A trial is a start for each variable.
    enough = _MOST_TRIALS * trial
    while steps < enough and not (steps and effort.quota_spent) and not subproblem.closed.all():
        effort.note(seconds(calls=120, elements=30 * groups * count * width))
        moves = neighbours.around(walks.x, walks.weights)
        feasible = _record(subproblem, walks, moves)
        _move(subproblem.rng, walks, moves, feasible)
        _restart(subproblem, walks, walks.idle > _STALL + width)
        steps += 1
    return Report(subproblem.closed, steps / trial)


def _start(subproblem: Subproblem) -> Walks:
    slopes, best = fit_slopes(subproblem), np.round(subproblem.x)[:, None]
    neighbours = Neighbours(subproblem, slopes)
    count = int(np.clip(_ELEMENTS // (len(best) * neighbours.size), 1, _MOST_WALKS))
    x, weights = best.repeat(count, 1), neighbours.exchange_rates(best).repeat(count, 1)
    unknown, idle = np.full(x.shape[:2], np.inf), np.zeros(x.shape[:2], np.intp)
    counters = unknown, unknown.copy(), idle, np.zeros(x.shape, np.intp)
    walks = Walks(x, x.copy(), *counters, weights, unknown.copy(), unknown.copy(), slopes)
    _restart(subproblem, walks, idle == 0)
    walks.x[:, :1] = best
    return walks


def _record(subproblem: Subproblem, walks: Walks, moves: Moves) -> Bools:
    """Keep the best points, and adapt the weights. Returns which walks are at feasible points."""
    groups, count, width = walks.x.shape
    feasible = moves.violation <= subproblem.feasibility_tol
    value = np.where(feasible, moves.f, np.inf)
    if ((value.min(1) < subproblem.f) | ~subproblem.feasible).any():
        rows = np.arange(groups).repeat(count)
        subproblem.offer(rows, walks.x.reshape(-1, width), moves.f.ravel(), moves.violation.ravel())
    walks.idle = np.where(value < walks.recent, 0, walks.idle + 1)
    walks.recent = np.minimum(walks.recent, value)
    kept = feasible & (value <= walks.best)
    walks.best_x[kept], walks.best[kept] = walks.x[kept], value[kept]
    if walks.weights.size:
        calm = np.where(feasible, _FALL, 1.0)[..., None]
        walks.weights *= np.where(moves.violated, 1 + walks.rise[..., None], calm)
        np.clip(walks.weights, 1e-100, 1e100, out=walks.weights)
    return feasible


def _move(rng: np.random.Generator, walks: Walks, moves: Moves, feasible: Bools) -> None:
    """A tabu move is allowed if it promises the walk a new best value. Ties fall at random."""
    aspired = feasible[..., None] & (moves.merit < walks.recent[..., None])
    allowed = (walks.resting[..., moves.columns] <= 0) | aspired
    merit = np.where(allowed & (moves.steps != 0), moves.merit, np.inf)
    chosen = np.argmax((merit == merit.min(2, keepdims=True)) * rng.random(merit.shape), 2)
    group, walk = np.indices(chosen.shape, sparse=True)
    column = moves.columns[chosen]
    walks.x[group, walk, column] += moves.steps[group, walk, chosen]
    walks.resting -= 1
    walks.resting[group, walk, column] = 1 + walks.tenure * rng.random(chosen.shape)


def _restart(subproblem: Subproblem, walks: Walks, stalled: Bools) -> None:
    if not stalled.any():
        return
    rng, width, rows = subproblem.rng, walks.x.shape[2], np.nonzero(stalled)[0]
    own = (rng.random(len(rows)) > _FROM_BEST) & (walks.best[stalled] < np.inf)
    centres = np.where(own[:, None], walks.best_x[stalled], np.round(subproblem.x[rows]))
    mates = walks.best_x[rows, rng.integers(walks.x.shape[1], size=len(rows))]
    crossed = (
        own[:, None] & (rng.random((len(rows), 1)) < _CROSSED) & (mates != centres).any(1)[:, None]
    )
    run = _run(rng, centres.shape) < rng.random((len(rows), 1))
    walks.x[stalled] = np.where(
        crossed, np.where(run, mates, centres), _shaken(subproblem, rows, centres)
    )
    walks.recent[stalled], walks.idle[stalled], walks.resting[stalled] = np.inf, 0, 0
    rise, tenure = (a * (b / a) ** rng.random(len(rows)) for a, b in (_RISES, _TENURES))
    walks.rise[stalled], walks.tenure[stalled] = rise, np.minimum(tenure * width**0.5, width / 2)


def _run(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Each column's place, from 0 to 1, counted round from a random one in each row."""
    return (np.arange(shape[1]) / shape[1] + rng.random((shape[0], 1))) % 1


def _shaken(subproblem: Subproblem, rows: Ints, x: Floats) -> Floats:
    """Points (B, k) with from a few to all variables drawn again, scattered or in one run."""
    domain, rng, width = subproblem.kernel.domain, subproblem.rng, x.shape[1]
    share, reach, style = rng.random((3, len(x), 1))
    span = np.maximum(np.maximum(domain.scale[rows], np.abs(x)), 1.0) ** reach
    low = np.maximum(np.round(x - span), domain.lower[rows])
    high = np.minimum(np.round(x + span), domain.upper[rows])
    drawn = np.minimum(np.floor(low + (high + 1 - low) * rng.random(x.shape)), high)
    place = np.where(style < 0.5, rng.random(x.shape), _run(rng, x.shape))
    return np.where(place < min(6 / width, 0.5) ** share, drawn, x)
