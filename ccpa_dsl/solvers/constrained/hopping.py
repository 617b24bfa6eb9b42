"""The `multistart` of the interior-point method, with monotonic basin hopping.

A chain starts its next solve soon after its last has ended, so that no step waits for the slowest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates, Status
from ccpa_dsl.solvers.constrained.interior.method import FirstParameters
from ccpa_dsl.solvers.constrained.local import LocalSolver
from ccpa_dsl.solvers.constrained.moves import drawn, mirror, redraw_neighbours, redraw_share, swap
from ccpa_dsl.solvers.constrained.unbounded import check_unbounded
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.stochastic.moves import redraw, relocate, shake
from ccpa_dsl.solvers.stochastic.multistart import FRESH, SAME_VALUE, Chains, Minima, Multistart
from ccpa_dsl.solvers.stochastic.starts import random_points
from ccpa_dsl.solvers.subproblem import Subproblem

_MOVES = (shake, redraw, relocate, redraw_neighbours, redraw_share, swap, mirror)
_MOST_CHAINS, _STEPS_PER_SOLVE = 96, 200
_FIRST_STEPS, _STEPS_MEMORY, _OVERRUN, _STEP_LIMITS = 100.0, 4, 3, (60, 500)
"""A solve is given up after a multiple of the steps that the last few took, within limits."""
_LEAST_HOPS = 3
_STILL_RUNNING = 0.7
"""Chains that have ended a solve wait until no more than this share is still at work."""
_MORE, _FEWER, _MOST_REPEATS = 1.4, 0.75, 16
_SIZES, _DELTAS, _FRESH_MUS, _HOP_MUS = (-1.5, 0.0), (-3.5, -1.0), (-3.5, 1.0), (-5.0, -1.0)
"""Powers of 10 that are drawn for each solve, since no one setting suits all models."""
_SCATTERED, _SPREADS = 1 / 3, (1.0, 1.0, 0.3, 0.1)
"""The share of the starts that are drawn as for a box, and the spreads of the others."""
_LEAST_SIZE = 1e-3
"""In telling minima apart, a value counts as at least this share of its scale."""
_STRAGGLERS = 0.02
"""Many groups end their first solves together, but for this share."""


@dataclass
class InteriorChains(Chains):
    """A solve's label is its chain's place in its group."""

    repeats: Floats
    """(G, moves): how often a move is made at once. It grows while solves fall back."""
    running: Iterates | None = None
    steps: float = _FIRST_STEPS
    """What a solve has lately taken."""

    def take(self, rows: Ints | Bools) -> InteriorChains:
        part = Record.take(replace(self, running=None), rows)
        return replace(part, running=self.running and self.running.of_groups(rows))


@np.errstate(all="ignore")
def hop(subproblem: Subproblem) -> Report:
    chains = subproblem.memory
    most_steps = int(np.clip(_OVERRUN * (chains.steps if chains else _FIRST_STEPS), *_STEP_LIMITS))
    solver = LocalSolver(subproblem, most_steps)
    if not solver.suits:
        return FINISHED
    repeats = np.ones((len(subproblem.x), len(_MOVES)))
    chains = chains or InteriorChains.start(
        subproblem, _chain_count(solver), len(_MOVES), repeats=repeats
    )
    return InteriorMultistart(solver, chains).run()


class InteriorMultistart(Multistart[InteriorChains]):
    moves, escape_reward = _MOVES, 0.1

    def __init__(self, solver: LocalSolver, chains: InteriorChains) -> None:
        super().__init__(solver.subproblem, chains)
        self._solver = solver

    def fresh_starts(self, evaluator: Evaluator) -> Floats:
        rng, count = evaluator.rng, len(evaluator)
        scattered = random_points(evaluator, 1, self.chains.started)[:, 0]
        evaluator.effort.note(seconds(calls=80, elements=60 * scattered.size))
        plain = drawn(evaluator, np.zeros(scattered.shape), rng.choice(_SPREADS, (count, 1)))
        return np.where(rng.random((count, 1)) < _SCATTERED, scattered, plain)

    def perturbed(self, evaluator: Evaluator, move: int, x: Floats) -> Floats:
        sizes = 10.0 ** evaluator.rng.uniform(*_SIZES, (len(x), 1))
        repeats = int(self.chains.repeats[evaluator.rows, move].mean() + evaluator.rng.random())
        for _ in range(1 if _MOVES[move] is mirror else repeats):
            evaluator.effort.note(seconds(calls=80, elements=60 * x.size))
            x = evaluator.clip(_MOVES[move](evaluator, x, sizes))
        return x

    def descend(self, waiting: Bools) -> Minima:
        """Step until a share of the solves has ended."""
        subproblem, chains = self.subproblem, self.chains
        parts = [chains.running] if chains.running else []
        for state in parts:
            waiting[state.groups, state.labels] = False
        if waiting.any():
            parts.append(self._launch(*np.nonzero(waiting)))
        state, ended = Iterates.joined(parts), []
        # The first solves of many groups are judged as a whole.
        together = not chains.hits.divided and len(state) > _MOST_CHAINS
        enough = max(0 if together else _STILL_RUNNING * len(state), _STRAGGLERS * len(chains.f))
        while True:
            state, over = self._solver.advance(state)
            ended.append(over)
            if len(state) <= enough or subproblem.effort.quota_spent:
                chains.running = state
                return self._minima(Iterates.joined(ended))

    def adapt(self, ends: Minima, moves: Ints, returned: Bools) -> None:
        chains, hopped = self.chains, moves != FRESH
        factors = np.where(returned, _MORE, _FEWER)[hopped]
        np.multiply.at(chains.repeats, (ends.groups[hopped], moves[hopped]), factors)
        chains.repeats = chains.repeats.clip(1.0, min(_MOST_REPEATS, np.sqrt(ends.x.shape[1])))

    def most_idle(self, ends: Minima) -> Floats:
        """Chains that are behind the best get few hops while few have started."""
        chains, most = self.chains, _LEAST_HOPS + 2 * np.sqrt(ends.x.shape[1])
        leading = chains.f[ends.groups, ends.chains] <= chains.best_f[ends.groups] + ends.margin
        few = _LEAST_HOPS * chains.started / chains.f.size / 2 + 1
        return np.where(leading, most, min(most, few))

    def _launch(self, groups: Ints, labels: Ints) -> Iterates:
        x, rng, count = self.starts(groups, labels), self.subproblem.rng, len(groups)
        fresh = self.chains.moves[groups, labels] == FRESH
        mu = np.where(fresh, rng.uniform(*_FRESH_MUS, count), rng.uniform(*_HOP_MUS, count))
        settings = FirstParameters(10.0**mu, 10.0 ** rng.uniform(*_DELTAS, count))
        state = self._solver.start(groups, x, settings)
        state.labels, state.cutoff = labels, self.chains.f[groups, labels]
        return state

    def _minima(self, ended: Iterates) -> Minima:
        subproblem, chains, groups = self.subproblem, self.chains, ended.groups
        if not len(ended):
            return Minima(groups, groups, subproblem.x[groups], ended.f, ended.f, groups > 0)
        found = self._solver.offer(ended)
        f = np.where(found.violation <= subproblem.feasibility_tol, found.f, np.inf)
        margin = SAME_VALUE * (np.abs(found.f) + _LEAST_SIZE * ended.f_scale)
        # Another solver's point may owe a little of its value to the feasibility tolerance.
        violation = np.where(subproblem.feasible, subproblem.violation, 0.0)[groups]
        margin += np.abs(found.multipliers).sum(axis=1) * violation
        chains.steps += float((ended.steps - chains.steps).sum()) / (len(ended) + _STEPS_MEMORY)
        if not subproblem.attempts:
            check_unbounded(subproblem, np.unique(groups[ended.status == Status.DIVERGED]))
        return Minima(groups, ended.labels, found.x, f, margin, found.converged)


def _chain_count(solver: LocalSolver) -> int:
    """As many as take twice a step's fixed time, and as the allowance can see through."""
    subproblem, fixed = solver.subproblem, solver.step_seconds(0)
    each, (groups, width) = solver.step_seconds(1) - fixed, subproblem.x.shape
    affordable = subproblem.effort.left // (_STEPS_PER_SOLVE * (width + 1))
    return max(1, min(int(min(2 * fixed / each, affordable)) // groups, _MOST_CHAINS))
