"""Multistart and basin hopping in many chains: perturb, descend, and keep the result or go back.

Wales and Doye (1997), as cited by `scipy.optimize.basinhopping`. It assumes only that good local
minima lie near other good ones. A chain restarts when it has met the best value or has stalled, so
chains are independent searches, and `stopping` counts how many agree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local import descend, descent_size
from ccpa_dsl.solvers.local.projection import linear_variables, suits_projection
from ccpa_dsl.solvers.native import is_native
from ccpa_dsl.solvers.stochastic.moves import JUMPS, MOVES, borrow, shake
from ccpa_dsl.solvers.stochastic.starts import CANDIDATES, choose, fresh_starts, random_points
from ccpa_dsl.solvers.stochastic.stopping import Hits
from ccpa_dsl.solvers.subproblem import Confidence, Subproblem

_FRESH = -1
"""In place of a move's number: the chain starts afresh."""
_MOST_CHAINS, _CHAINS_TIMES_WIDTH = 48, 512
"""A narrow group may have more chains than the first, up to the second over its width."""
_ELEMENTS = 1 << 14
"""Of one step of all the descents: enough to be worth the overhead of its calls."""
_VECTOR = 4
"""Native code runs this many descents for the cost of one."""
_GRADIENTS_PER_CHAIN = 400
"""Each chain must be able to afford so many."""
_PROBES = 18
"""The points at which variables are tried for being linear."""
_SAME_VALUE, _SAME_POINT, _SAME_IN_REGION = 1e-7, 1e-5, 1e-8
"""Two minima are one if their values, or all their variables, agree to these shares."""
_BLUR = 0.02
"""A rough descent may stop short of its minimum by this share of the way to the best value."""
_TEMPERATURE = 0.3
"""In typical rises from one minimum to the next."""
_RETURNS = 0.3
"""The size of the moves is steered so that this share of them falls back where it began."""
_FIRST_SIZE, _LEAST_SIZE, _MOST_SIZE = 0.1, 1e-6, 0.5
_LEAST_ODDS = 0.04
"""Of a move, beside 1 for the most successful."""
_MOVE_MEMORY, _RISE_MEMORY = 1000, 16
"""The hops over which the moves' successes, and the typical rise, are averaged."""


@dataclass
class Chains(Record):
    """C chains in each of G groups. A chain whose value is +inf starts afresh."""

    x: Floats
    f: Floats
    least: Floats
    """(G, C): the least value since the chain's start."""
    idle: Ints
    """(G, C): hops since that was reached."""
    size: Floats
    rise: Floats
    """(G,): the size of a move as a share of a large step, and the typical rise it leads to."""
    wins: Floats
    tries: Floats
    """(G, moves), fading."""
    best_x: Floats
    best_f: Floats
    """(G, 1, k) and (G, 1): the minimum that `hits` are of."""
    hits: Hits
    started: int = 0
    """Fresh starts so far."""

    @classmethod
    def start(cls, subproblem: Subproblem, count: int) -> Chains:
        groups = len(subproblem.x)
        f, idle = np.full((groups, count), np.inf), np.zeros((groups, count), np.intp)
        x = np.repeat(subproblem.x[:, None], count, axis=1)
        size, rise = np.full(groups, _FIRST_SIZE), np.zeros(groups)
        wins, tries = np.ones((2, groups, len(MOVES)))
        best = subproblem.x[:, None].copy(), subproblem.f[:, None].copy()
        return cls(x, f, f.copy(), idle, size, rise, wins, tries, *best, Hits.none(groups))


def hop(subproblem: Subproblem) -> Confidence:
    count, effort = _chain_count(subproblem), subproblem.effort
    if subproblem.memory is None or subproblem.memory.f.shape[1] != count:
        subproblem.memory = Chains.start(subproblem, count)
    chains: Chains = subproblem.memory
    began, linear = effort.work, _linear(subproblem)
    while True:
        _hop_once(subproblem, chains, linear)
        subproblem.search_complete = chains.hits.suffice(subproblem)
        if effort.quota_spent or (subproblem.search_complete | subproblem.closed).mean() >= 0.5:
            break
    if len(
        rows := np.flatnonzero(subproblem.search_complete)
    ):  # No other solver will finish these.
        effort.quota += effort.work
        descend(subproblem.evaluator(rows), subproblem.x[rows], rough=False)
        chains.hits.clear(subproblem.search_complete)
    return np.where(subproblem.search_complete, 1.0, (effort.work - began) / subproblem.patience)


def _chain_count(subproblem: Subproblem) -> int:
    """As many as make a call worth its overhead, and as the allowance lets each descend often."""
    groups, width = subproblem.x.shape
    most = max(_MOST_CHAINS, _CHAINS_TIMES_WIDTH // width)
    wanted = min(_ELEMENTS // (groups * descent_size(subproblem.kernel)), most)
    if is_native(subproblem.kernel) and groups < _VECTOR:
        wanted = max(_VECTOR, wanted - wanted % _VECTOR)
    if subproblem.memory is not None and subproblem.memory.f.shape[1] * 2 > wanted:
        return int(subproblem.memory.f.shape[1])
    affordable = subproblem.effort.left // (groups * _GRADIENTS_PER_CHAIN * (width + 1))
    return max(1, min(wanted, affordable))


def _linear(subproblem: Subproblem) -> Bools:
    """The variables that need no search, as seen at some random points and some best ones."""
    if not suits_projection(subproblem.kernel):
        return np.zeros(subproblem.kernel.width, bool)
    evaluator = subproblem.evaluator(subproblem.rng.integers(len(subproblem.x), size=_PROBES))
    points = random_points(evaluator, 1)[:, 0]
    points[::3] = subproblem.x[evaluator.rows[::3]]
    return linear_variables(evaluator, points)


def _hop_once(subproblem: Subproblem, chains: Chains, linear: Bools) -> None:
    shape, began = chains.f.shape, subproblem.effort.work
    evaluator = subproblem.evaluator(np.arange(shape[0]).repeat(shape[1]))
    fresh = chains.f == np.inf
    subproblem.effort.note(seconds(calls=250, elements=40 * chains.x.size))
    moves = np.where(fresh, _FRESH, _draw_moves(subproblem, chains))
    starts = _perturb(evaluator, chains, moves.ravel(), linear)
    descent = descend(evaluator, starts)
    x, f = descent.x.reshape(chains.x.shape), descent.f.reshape(shape)
    span = subproblem.kernel.domain.scale[:, None]
    best_x, best_f = subproblem.x[:, None].copy(), subproblem.f[:, None].copy()
    returned = _same(x, f, chains.x, chains.f, span)
    blur = _BLUR * (np.minimum(f, chains.f) - best_f)
    _adapt(chains, moves, f, returned | (np.abs(f - chains.f) < blur))
    hits = _same(x, f, best_x, best_f, span)
    hits &= fresh | (~returned & (moves != MOVES.index(borrow)) & (f < chains.least))
    hits &= (descent.x != starts).any(axis=1).reshape(shape) | linear.any()
    chains.hits.beaten(~_same(best_x, best_f, chains.best_x, chains.best_f, span)[:, 0])
    chains.hits.add(hits, fresh, subproblem.effort.work - began)
    chains.best_x, chains.best_f = best_x, best_f
    _accept(subproblem, chains, x, f, hits)


def _draw_moves(subproblem: Subproblem, chains: Chains) -> Ints:
    """A move (G, C) for each chain; those that have lately led downhill come up more often."""
    rates = chains.wins / chains.tries
    odds = np.cumsum((rates / rates.max(axis=1, keepdims=True)) ** 2 + _LEAST_ODDS, axis=1)
    draws = subproblem.rng.random(chains.f.shape) * odds[:, -1:]
    return (draws[:, :, None] > odds[:, None, :-1]).sum(axis=2)


def _perturb(evaluator: Evaluator, chains: Chains, moves: Ints, linear: Bools) -> Floats:
    """The next start (G * C, k) of each chain."""
    x = chains.x.reshape(len(evaluator), -1).copy()
    sizes = chains.size[evaluator.rows] * np.exp(0.25 * evaluator.rng.standard_normal(len(x)))
    for number in np.unique(moves):
        rows = np.flatnonzero(moves == number)
        if number == _FRESH:
            x[rows] = fresh_starts(evaluator.take(rows), chains.started, linear)
            chains.started += len(rows)
            continue
        copies = rows.repeat(CANDIDATES if MOVES[number] in JUMPS else 1)
        each = evaluator.take(copies)
        evaluator.effort.note(seconds(calls=60, elements=60 * len(each) * x.shape[1]))
        points = _reflect(each, MOVES[number](each, x[copies], sizes[copies, None]))
        x[rows] = choose(evaluator.take(rows), points.reshape(len(rows), -1, x.shape[1]), linear)
    return x


def _reflect(evaluator: Evaluator, x: Floats) -> Floats:
    lower, upper = evaluator.limits
    return evaluator.clip(np.where(x < lower, 2 * lower - x, np.minimum(x, 2 * upper - x)))


def _same(x: Floats, f: Floats, other_x: Floats, other_f: Floats, span: Floats) -> Bools:
    reach = _SAME_POINT * np.abs(x) + _SAME_IN_REGION * span
    near = (np.abs(x - other_x) <= reach).all(axis=2)
    return (near | (np.abs(f - other_f) <= _SAME_VALUE * np.abs(other_f))) & (f + other_f < np.inf)


def _adapt(chains: Chains, moves: Ints, f: Floats, returned: Bools) -> None:
    """Adapt the size of the moves, the temperature and the odds of each move."""
    change = f - chains.f
    shaken = moves == MOVES.index(shake)
    growth = (shaken * (returned - _RETURNS)).sum(axis=1) / (4 + shaken.sum(axis=1))
    chains.size = np.clip(chains.size * np.exp(growth), _LEAST_SIZE, _MOST_SIZE)
    rising = (moves != _FRESH) & ~returned & (change > 0) & (change < np.inf)
    rises = rising.sum(axis=1)
    typical = np.exp(np.where(rising, np.log(change), 0.0).sum(axis=1) / np.maximum(rises, 1))
    share = np.where(chains.rise > 0, rises / (rises + _RISE_MEMORY), rises > 0)
    chains.rise = chains.rise ** (1 - share) * typical**share
    made = moves[:, :, None] == np.arange(len(MOVES))
    won = made & (~returned & (change < 0))[:, :, None]
    fading = 1 - min(0.5, moves.shape[1] / _MOVE_MEMORY)
    chains.tries = fading * chains.tries + made.sum(axis=1) + 0.01
    chains.wins = fading * chains.wins + won.sum(axis=1) + 0.01


def _accept(subproblem: Subproblem, chains: Chains, x: Floats, f: Floats, hits: Bools) -> None:
    """Metropolis's rule. A chain that has met the best point, or long been idle, restarts."""
    allowed = _TEMPERATURE * chains.rise[:, None] * subproblem.rng.exponential(size=f.shape)
    accepted = f <= chains.f + allowed
    chains.x[accepted], chains.f[accepted] = x[accepted], f[accepted]
    advanced = f < chains.least - _SAME_VALUE * np.abs(f)
    chains.least = np.minimum(chains.least, f)
    chains.idle = np.where(advanced, 0, chains.idle + 1)
    over = hits | (chains.idle > 4 + x.shape[2])
    chains.f[over] = chains.least[over] = np.inf
