"""Multistart and monotonic basin hopping over the interior-point method.

Each of several chains in a group solves from a random start, then again and again from
perturbations of its best point, until it has met the group's best value or has stalled. Chains are
thus independent searches, and `stopping` counts how many agree. A chain starts its next solve soon
after its last has ended, so that no step waits for the slowest of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates, Status
from ccpa_dsl.solvers.constrained.interior.method import Settings
from ccpa_dsl.solvers.constrained.local import LocalSolver
from ccpa_dsl.solvers.constrained.moves import drawn, mirror, redraw_neighbours, redraw_share, swap
from ccpa_dsl.solvers.constrained.unbounded import check_unbounded
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.stochastic.moves import redraw, relocate, shake
from ccpa_dsl.solvers.stochastic.starts import random_points
from ccpa_dsl.solvers.stochastic.stopping import Hits
from ccpa_dsl.solvers.subproblem import Confidence, Subproblem

_MOVES = (shake, redraw, relocate, redraw_neighbours, redraw_share, swap, mirror)
_FRESH = len(_MOVES)
_MOST_CHAINS, _STEPS_PER_SOLVE = 96, 200
_FIRST_STEPS, _STEPS_MEMORY, _OVERRUN, _STEP_LIMITS = 100.0, 4, 3, (60, 500)
"""A solve is given up after a multiple of the steps that the last few took, within limits."""
_LEAST_HOPS = 3
_STILL_RUNNING = 0.7
"""Chains that have ended a solve wait until no more than this share is still at work."""
_SAME, _LEAST_SIZE = 1e-7, 1e-3
"""Two minima are one if their values agree to this share. A value counts as this of its scale."""
_LEAST_ODDS, _ESCAPE_REWARD = 0.1, 0.1
"""Of a move, beside 1 for the best; and what it earns by reaching a minimum that is no better."""
_MORE, _FEWER, _MOST_REPEATS = 1.4, 0.75, 16
_SIZES, _DELTAS, _FRESH_MUS, _HOP_MUS = (-1.5, 0.0), (-3.5, -1.0), (-3.5, 1.0), (-5.0, -1.0)
"""Powers of 10 that are drawn for each solve, since no one setting suits all models."""
_SCATTERED, _SPREADS = 1 / 3, (1.0, 1.0, 0.3, 0.1)
"""The share of the starts that are drawn as for a box, and the spreads of the others."""
_UNANIMOUS_GROUPS, _FAILURES = 400, 0.02
"""If a new start in so many groups finds no other minimum, and few fail, one start each will do."""


@dataclass
class Chains(Record):
    """C chains in each of G groups. A solve's label is its chain's place in its group."""

    x: Floats
    f: Floats
    """(G, C): each chain's best feasible value; +inf makes it start afresh."""
    idle: Ints
    """Solves since that was reached."""
    moves: Ints
    """What led to each chain's current solve."""
    wins: Floats
    tries: Floats
    """(G, moves), of which the sums over the groups count."""
    repeats: Floats
    """(G, moves): how often a move is made at once. It grows while solves fall back."""
    best: Floats
    """(G,): the values that `hits` are of."""
    hits: Hits
    running: Iterates | None = None
    steps: float = _FIRST_STEPS
    """What a solve has lately taken."""
    divided: bool = False
    """Some group has shown two minima."""
    started: int = 0
    """Fresh starts so far."""

    @classmethod
    def start(cls, subproblem: Subproblem, count: int) -> Chains:
        groups = len(subproblem.x)
        x, f = subproblem.x[:, None].repeat(count, axis=1), np.full((groups, count), np.inf)
        idle, moves = np.zeros((2, groups, count), np.intp)
        wins, tries = np.zeros((2, groups, len(_MOVES)))
        return cls(
            x,
            f,
            idle,
            moves,
            wins,
            tries,
            wins + 1,
            np.where(subproblem.feasible, subproblem.f, np.inf),
            Hits.none(groups),
        )

    def take(self, rows: Ints | Bools) -> Chains:
        part = Record.take(replace(self, running=None), rows)
        return replace(part, running=self.running and self.running.of_groups(rows))


@np.errstate(all="ignore")
def hop(subproblem: Subproblem) -> Confidence:
    usual = subproblem.memory.steps if subproblem.memory else _FIRST_STEPS
    most_steps = int(np.clip(_OVERRUN * usual, *_STEP_LIMITS))
    solver, effort = LocalSolver(subproblem, most_steps), subproblem.effort
    if not solver.suits:
        return 1.0
    subproblem.memory = chains = subproblem.memory or Chains.start(subproblem, _chain_count(solver))
    began = effort.work
    while True:
        before = effort.work
        hits, fresh = np.zeros((2, *chains.f.shape), bool)
        if len(ended := _advance(solver, chains)):
            at = ended.groups, ended.labels
            fresh[at] = chains.moves[at] == _FRESH
            hits[at] = _conclude(solver, chains, ended)
        chains.hits.add(hits, fresh, effort.work - before)
        subproblem.search_complete |= _unanimous(chains) | chains.hits.suffice(subproblem)
        if effort.quota_spent or (subproblem.search_complete | subproblem.closed).all():
            break
    chains.hits.clear(subproblem.search_complete)
    return np.where(subproblem.search_complete, 1.0, (effort.work - began) / subproblem.patience)


def _chain_count(solver: LocalSolver) -> int:
    """As many as take twice a step's fixed time, and as the allowance can see through."""
    subproblem, fixed = solver.subproblem, solver.step_seconds(0)
    each, (groups, width) = solver.step_seconds(1) - fixed, subproblem.x.shape
    affordable = subproblem.effort.left // (_STEPS_PER_SOLVE * (width + 1))
    return max(1, min(int(min(2 * fixed / each, affordable)) // groups, _MOST_CHAINS))


def _unanimous(chains: Chains) -> Bools:
    hits = chains.hits
    reliable = hits.direct.sum() >= (1 - _FAILURES) * hits.starts.sum()
    return (hits.count > 0) & (hits.pooled >= _UNANIMOUS_GROUPS and reliable and not chains.divided)


def _advance(solver: LocalSolver, chains: Chains) -> Iterates:
    """Start the waiting chains, and step until a share of the solves has ended. Returns those."""
    subproblem, parts = solver.subproblem, [chains.running] if chains.running else []
    waiting = np.tile(~(subproblem.search_complete | subproblem.closed)[:, None], chains.f.shape[1])
    for state in parts:
        waiting[state.groups, state.labels] = False
    if waiting.any():
        parts.append(_launch(solver, chains, *np.nonzero(waiting)))
    state, ended = Iterates.joined(parts), []
    # Many groups end their first solves together, so that these can be judged as a whole.
    enough = _STILL_RUNNING * len(state) * (chains.divided or len(state) <= _MOST_CHAINS)
    while True:
        state, over = solver.advance(state)
        ended.append(over)
        if (
            len(state) <= max(enough, _FAILURES * len(subproblem.x))
            or subproblem.effort.quota_spent
        ):
            chains.running = state
            return Iterates.joined(ended)


def _launch(solver: LocalSolver, chains: Chains, groups: Ints, labels: Ints) -> Iterates:
    evaluator, rng, count = solver.subproblem.evaluator(groups), solver.subproblem.rng, len(groups)
    x, f = chains.x[groups, labels], chains.f[groups, labels]
    rates = (chains.wins.sum(axis=0) + 0.5) / (chains.tries.sum(axis=0) + 1)
    odds = (rates / rates.max()) ** 2 + _LEAST_ODDS
    moves = np.where(f < np.inf, rng.choice(len(_MOVES), count, p=odds / odds.sum()), _FRESH)
    for move in np.unique(moves):
        rows = np.flatnonzero(moves == move)
        x[rows] = _perturb(evaluator.take(rows), chains, move, x[rows])
    mu = np.where(moves == _FRESH, rng.uniform(*_FRESH_MUS, count), rng.uniform(*_HOP_MUS, count))
    state = solver.start(groups, x, Settings(10.0**mu, 10.0 ** rng.uniform(*_DELTAS, count)))
    state.labels, state.cutoff, chains.moves[groups, labels] = labels, f, moves
    return state


def _perturb(evaluator: Evaluator, chains: Chains, move: int, x: Floats) -> Floats:
    rng, work = evaluator.rng, seconds(calls=80, elements=60 * x.size)
    if move == _FRESH:
        evaluator.effort.note(work)
        scattered = random_points(evaluator, 1, chains.started)[:, 0]
        chains.started += len(x)
        plain = drawn(evaluator, 0 * x, rng.choice(_SPREADS, (len(x), 1)))
        return np.where(rng.random((len(x), 1)) < _SCATTERED, scattered, plain)
    sizes = 10.0 ** rng.uniform(*_SIZES, (len(x), 1))
    repeats = int(chains.repeats[evaluator.rows, move].mean() + rng.random())
    for _ in range(1 if _MOVES[move] is mirror else repeats):
        evaluator.effort.note(work)
        x = evaluator.clip(_MOVES[move](evaluator, x, sizes))
    return x


def _conclude(solver: LocalSolver, chains: Chains, ended: Iterates) -> Bools:
    """Offer the points of some solves and move their chains on. Returns which met the best."""
    subproblem, groups, at = solver.subproblem, ended.groups, (ended.groups, ended.labels)
    found = solver.offer(ended)
    f = np.where(found.violation <= subproblem.feasibility_tol, found.f, np.inf)
    margin = _SAME * (np.abs(found.f) + _LEAST_SIZE * ended.f_scale)
    # Another solver's point may owe a little of its value to the feasibility tolerance.
    margin += (
        np.abs(found.multipliers).sum(axis=1)
        * subproblem.violation[groups]
        * subproblem.feasible[groups]
    )
    better, returned = f < chains.f[at] - margin, np.abs(f - chains.f[at]) <= margin
    met = better & (f <= subproblem.f[groups] + margin)
    beaten = np.zeros(len(chains.f), bool)
    beaten[groups[better & ~(f >= chains.best[groups] - margin)]] = True
    other = found.converged & (np.abs(f - chains.best[groups]) > margin)
    chains.divided |= bool((other & (chains.best[groups] < np.inf)).any())
    chains.hits.beaten(beaten)
    chains.steps += float((ended.steps - chains.steps).sum()) / (len(ended) + _STEPS_MEMORY)
    chains.best = np.where(subproblem.feasible, subproblem.f, np.inf)
    _adapt(chains, groups, chains.moves[at], better, returned)

    moved = groups[better], ended.labels[better]
    chains.x[moved], chains.f[moved] = found.x[better], f[better]
    chains.idle[at] = np.where(better, 0, chains.idle[at] + 1)
    over = (met & ~beaten[groups]) | (chains.idle[at] > _patience(chains, at, margin))
    chains.f[groups[over], ended.labels[over]] = np.inf
    if not subproblem.attempts:
        check_unbounded(subproblem, np.unique(groups[ended.status == Status.DIVERGED]))
    return met & found.converged


def _patience(chains: Chains, at: tuple[Ints, Ints], margin: Floats) -> Floats:
    """The fruitless hops that end a chain. Those behind the best get few while few have started."""
    most = _LEAST_HOPS + 2 * np.sqrt(chains.x.shape[2])
    leading = chains.f[at] <= chains.best[at[0]] + margin
    return np.where(leading, most, min(most, _LEAST_HOPS * chains.started / chains.f.size / 2 + 1))


def _adapt(chains: Chains, groups: Ints, moves: Ints, better: Bools, returned: Bools) -> None:
    """The odds of the moves, and how often each is made at once."""
    hopped = moves != _FRESH
    at, most = (groups[hopped], moves[hopped]), min(_MOST_REPEATS, np.sqrt(chains.x.shape[2]))
    np.add.at(chains.tries, at, 1.0)
    np.add.at(chains.wins, at, np.where(better, 1.0, _ESCAPE_REWARD * ~returned)[hopped])
    np.multiply.at(chains.repeats, at, np.where(returned, _MORE, _FEWER)[hopped])
    chains.repeats = np.clip(chains.repeats, 1.0, most)
