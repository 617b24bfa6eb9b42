"""Multistart with basin hopping, in C chains for each of G groups.

A chain descends from a random start, and then again and again from perturbations of its minimum
(Wales and Doye, 1997, as cited by `scipy.optimize.basinhopping`). It assumes only that good local
minima lie near other good ones. A chain restarts when it has met the best value or has stalled, so
chains are independent searches, and the engine's rule counts how many agree.

A method gives the parts: its moves, its descents, and how far uphill a chain may go.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.evaluator import NARROW, Evaluator
from ccpa_dsl.solvers.incumbent import best_values
from ccpa_dsl.solvers.solver import Hits, Report
from ccpa_dsl.solvers.stochastic.moves import Move
from ccpa_dsl.solvers.subproblem import Subproblem

FRESH = -1
"""In place of a move's number: the chain starts afresh."""
SAME_VALUE, _SAME_POINT, _SAME_IN_REGION = 1e-7, 1e-5, 1e-8
"""Two minima are one if their values, or all their variables, agree to these shares."""
_LEAST_ODDS = 0.06
"""Of a move, beside 1 for the most successful."""
_MOVE_MEMORY = 1000
"""The hops of one group over which the moves' successes are averaged."""
_DOUBTFUL_HIT = 0.2
"""The worth of a hit on a plateau or a bound, to which starts slide whatever lies elsewhere."""
_PROBE, _FLAT = 0.01, 1e-7
"""A variable is on a plateau if this share of a large step changes the value by that share."""


@dataclass
class Chains(Record):
    """A chain whose value is +inf starts afresh. A subclass adds what its method adapts."""

    x: Floats
    f: Floats
    least: Floats
    """(G, C): the least value since the chain's start."""
    idle: Ints
    """(G, C): hops since that was reached."""
    moves: Ints
    """(G, C): what led to each chain's current descent."""
    wins: Floats
    tries: Floats
    """(G, moves), fading. The sums over the groups count."""
    best_x: Floats
    best_f: Floats
    """(G, k) and (G,): the minimum that `hits` are of."""
    hits: Hits
    started: int
    """Fresh starts so far."""

    @classmethod
    def start(cls, subproblem: Subproblem, count: int, moves: int, **own: Any) -> Self:
        groups = len(subproblem.x)
        x, f = subproblem.x[:, None].repeat(count, axis=1), np.full((groups, count), np.inf)
        (idle, made), (wins, tries) = np.zeros((2, *f.shape), np.intp), np.zeros((2, groups, moves))
        best, hits = (subproblem.x.copy(), best_values(subproblem)), Hits.none(groups)
        return cls(x, f, f.copy(), idle, made, wins, tries, *best, hits, 0, **own)


class Minima(NamedTuple):
    """Where B descents have ended. They have been offered."""

    groups: Ints
    chains: Ints
    x: Floats
    f: Floats
    """+inf where the point is not feasible."""
    margin: Floats
    """A value within this of `f` is that of the same minimum."""
    converged: Bools
    """The descent has gone some way, and was not cut short."""


@dataclass
class RecordingSubproblem(Subproblem):
    """One that keeps where the descents of a multistart on it have ended."""

    ends: list[Minima] = field(default_factory=list)


C = TypeVar("C", bound=Chains)


class Multistart(ABC, Generic[C]):
    moves: tuple[Move, ...]
    copying: ClassVar[Move | None] = None
    """A move that reads the best point, so that reaching that again is no hit."""
    escape_reward: ClassVar[float] = 0.0
    """What a move earns by reaching another minimum that is no better, beside 1 for a better."""

    def __init__(self, subproblem: Subproblem, chains: C) -> None:
        self.subproblem, self.chains = subproblem, chains
        subproblem.memory = chains

    @abstractmethod
    def fresh_starts(self, evaluator: Evaluator) -> Floats:
        """A point for each row."""

    @abstractmethod
    def perturbed(self, evaluator: Evaluator, move: int, x: Floats) -> Floats:
        """The points `x` after that move."""

    @abstractmethod
    def descend(self, waiting: Bools) -> Minima:
        """Descend from `starts` in the chains `waiting` (G, C) that are not at work already."""

    @abstractmethod
    def adapt(self, ends: Minima, moves: Ints, returned: Bools) -> None:
        """Adapt the size of the moves. `returned` are the descents that fell back."""

    @abstractmethod
    def most_idle(self, ends: Minima) -> Floats | float:
        """The fruitless hops after which each of these chains restarts."""

    def uphill(self, ends: Minima) -> Floats | float:
        """The rise that each chain accepts."""
        return 0.0

    def returned(self, ends: Minima) -> Bools:
        at = ends.groups, ends.chains
        return self._same(ends, self.chains.x[at], self.chains.f[at])

    def run(self) -> Report:
        subproblem, chains, effort = self.subproblem, self.chains, self.subproblem.effort
        every, best = np.arange(len(subproblem.x)), best_values(subproblem)
        margin = SAME_VALUE * np.abs(best) + subproblem.noise
        self._follow_best(Minima(every, every, subproblem.x, best, margin, best < np.inf))
        done = subproblem.search_complete
        while True:
            began = effort.work
            ends = self.descend(np.tile(~done[:, None], chains.f.shape[1]))
            self._conclude(ends)
            if isinstance(subproblem, RecordingSubproblem):
                subproblem.ends.append(ends)
            chains.hits.work += effort.work - began
            subproblem.search_complete |= agreed(subproblem, chains.hits)
            done = subproblem.search_complete | subproblem.closed
            if effort.quota_spent or done.all():
                chains.hits.clear(subproblem.search_complete)
                return Report(subproblem.search_complete)

    def starts(self, groups: Ints, which: Ints) -> Floats:
        """The next start of each of these chains. Moves that have led downhill come up more."""
        chains, evaluator, at = self.chains, self.subproblem.evaluator(groups), (groups, which)
        rates = (chains.wins.sum(axis=0) + 0.5) / (chains.tries.sum(axis=0) + 1)
        odds = np.cumsum((rates / rates.max()) ** 2 + _LEAST_ODDS)
        drawn = odds.searchsorted(evaluator.rng.random(len(groups)) * odds[-1])
        moves = chains.moves[at] = np.where(chains.f[at] < np.inf, drawn, FRESH)
        x = chains.x[at]
        for move in np.unique(moves):
            rows = np.flatnonzero(moves == move)
            if move == FRESH:
                x[rows] = self.fresh_starts(evaluator.take(rows))
                chains.started += len(rows)
            else:
                x[rows] = self.perturbed(evaluator.take(rows), move, x[rows])
        return x

    def _conclude(self, ends: Minima) -> None:
        """Count the hits, learn from the moves, and move the chains on."""
        chains, groups, at = self.chains, ends.groups, (ends.groups, ends.chains)
        moves, returned = chains.moves[at], self.returned(ends)
        beaten, at_best = self._follow_best(ends)
        met = at_best & ~returned & (ends.f < chains.least[at])
        if (copying := type(self).copying) is not None:
            met &= moves != self.moves.index(copying)
        hits, hit, fresh = chains.hits, met & ends.converged, moves == FRESH
        for total, events in ((hits.count, hit), (hits.starts, fresh), (hits.direct, hit & fresh)):
            np.add.at(total, groups, events)
        self._score(ends, moves, returned)
        self.adapt(ends, moves, returned)
        accepted = ends.f <= chains.f[at] + self.uphill(ends)
        moved = groups[accepted], ends.chains[accepted]
        chains.x[moved], chains.f[moved] = ends.x[accepted], ends.f[accepted]
        advanced = ends.f < chains.least[at] - ends.margin
        chains.least[at] = np.minimum(chains.least[at], ends.f)
        chains.idle[at] = np.where(advanced, 0, chains.idle[at] + 1)
        # One chain that has found a new best value goes on from there.
        finders = np.flatnonzero(met & beaten[groups])
        met[finders[np.unique(groups[finders], return_index=True)[1]]] = False
        over = met | (chains.idle[at] > self.most_idle(ends))
        restarted = groups[over], ends.chains[over]
        chains.f[restarted] = chains.least[restarted] = np.inf

    def _follow_best(self, ends: Minima) -> tuple[Bools, Bools]:
        """Returns the groups whose best minimum is a new one, and the `ends` that are at it."""
        chains, groups, beaten = self.chains, ends.groups, np.zeros(len(self.chains.f), bool)
        known = chains.best_f[groups]
        other = ~self._same(ends, chains.best_x[groups], known)
        beaten[groups[other & (ends.f < known)]] = True
        chains.hits.divided |= bool((other & ends.converged & (known < np.inf)).any())
        chains.hits.beaten(beaten)
        chains.best_x, chains.best_f = self.subproblem.x.copy(), best_values(self.subproblem)
        return beaten, self._same(ends, chains.best_x[groups], chains.best_f[groups])

    def _same(self, ends: Minima, x: Floats, f: Floats) -> Bools:
        span = self.subproblem.kernel.domain.scale[ends.groups]
        near = (np.abs(ends.x - x) <= _SAME_POINT * np.abs(x) + _SAME_IN_REGION * span).all(axis=1)
        return (near | (np.abs(ends.f - f) <= ends.margin)) & (ends.f + f < np.inf)

    def _score(self, ends: Minima, moves: Ints, returned: Bools) -> None:
        chains, hopped = self.chains, moves != FRESH
        better = ends.f < chains.f[ends.groups, ends.chains]
        rewards = np.where(better, 1.0, self.escape_reward) * ~returned
        fading = 1 - min(0.5, len(moves) / len(chains.f) / _MOVE_MEMORY)
        for total, amounts in ((chains.tries, 1.0), (chains.wins, rewards[hopped])):
            total *= fading
            np.add.at(total, (ends.groups[hopped], moves[hopped]), amounts)


def agreed(subproblem: Subproblem, hits: Hits) -> Bools:
    """The open groups whose best value has been found as often as the engine wants."""
    needed = subproblem.hits_needed(hits, subproblem.patience)
    enough = (hits.count >= needed) & ~subproblem.search_complete
    if (unsure := enough & (_DOUBTFUL_HIT * hits.count < needed)).any():
        enough[unsure] = ~_on_plateau(subproblem, unsure)
    return enough


def _on_plateau(subproblem: Subproblem, groups: Bools) -> Bools:
    """Whether each of these small boxes has its best point on a plateau or a bound."""
    evaluator = subproblem.evaluator(np.flatnonzero(groups))
    x, f = subproblem.x[groups], subproblem.f[groups, None]
    if x.shape[1] > NARROW or subproblem.kernel.constraints is not None:
        return np.zeros(len(x), bool)
    steps = _PROBE * np.maximum(evaluator.large_step(x), np.abs(x))[:, None] * np.eye(x.shape[1])
    values = evaluator.objective(evaluator.clip(x[:, None] + np.concatenate([steps, -steps], 1)))
    unchanged = np.abs(values - f) < _FLAT * np.abs(f)
    return np.count_nonzero(unchanged & np.tile(evaluator.span > 0, 2), axis=1) > 0
