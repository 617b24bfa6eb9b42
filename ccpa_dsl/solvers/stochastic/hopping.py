"""The `multistart` of real variables in a box: rough descents in step, and Metropolis's rule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local import descend, descent_size
from ccpa_dsl.solvers.local.projection import linear_variables, suits_projection
from ccpa_dsl.solvers.native import is_native
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.stochastic.moves import JUMPS, MOVES, Move, borrow, shake
from ccpa_dsl.solvers.stochastic.multistart import FRESH, SAME_VALUE, Chains, Minima, Multistart
from ccpa_dsl.solvers.stochastic.starts import CANDIDATES, choose, fresh_starts, random_points
from ccpa_dsl.solvers.subproblem import Subproblem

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
_BLUR = 0.02
"""A rough descent may stop short of its minimum by this share of the way to the best value."""
_TEMPERATURE = 0.3
"""In typical rises from one minimum to the next."""
_RETURNS = 0.3
"""The size of the moves is steered so that this share of them falls back where it began."""
_FIRST_SIZE, _LEAST_SIZE, _MOST_SIZE = 0.1, 1e-6, 0.5
_RISE_MEMORY = 16
"""The hops over which the typical rise is averaged."""


@dataclass
class BoxChains(Chains):
    size: Floats
    rise: Floats
    """(G,): the size of a move as a share of a large step, and the typical rise it leads to."""


def hop(subproblem: Subproblem) -> Report:
    count, chains = _chain_count(subproblem), subproblem.memory
    if chains is None or chains.f.shape[1] != count:
        chains = new_chains(subproblem, count, len(MOVES))
    return BoxMultistart(subproblem, chains).run()


def new_chains(subproblem: Subproblem, count: int, moves: int) -> BoxChains:
    size, rise = np.full(len(subproblem.x), _FIRST_SIZE), np.zeros(len(subproblem.x))
    return BoxChains.start(subproblem, count, moves, size=size, rise=rise)


class BoxMultistart(Multistart[BoxChains]):
    moves: tuple[Move, ...] = MOVES
    copying: ClassVar[Move | None] = borrow

    def __init__(self, subproblem: Subproblem, chains: BoxChains) -> None:
        super().__init__(subproblem, chains)
        self._linear = linear_in(subproblem)

    def fresh_starts(self, evaluator: Evaluator) -> Floats:
        return fresh_starts(evaluator, self.chains.started, self._linear)

    def perturbed(self, evaluator: Evaluator, move: int, x: Floats) -> Floats:
        sizes = self.chains.size[evaluator.rows]
        sizes = sizes * np.exp(0.25 * evaluator.rng.standard_normal(len(x)))
        copies = np.arange(len(x)).repeat(CANDIDATES if self.moves[move] in JUMPS else 1)
        each = evaluator.take(copies)
        evaluator.effort.note(seconds(calls=60, elements=60 * len(each) * x.shape[1]))
        points = _reflect(each, self.moves[move](each, x[copies], sizes[copies, None]))
        return choose(evaluator, points.reshape(len(x), -1, x.shape[1]), self._linear)

    def descend(self, waiting: Bools) -> Minima:
        groups, which = np.nonzero(waiting)
        starts = self.starts(groups, which)
        self.subproblem.effort.note(seconds(calls=250, elements=40 * starts.size))
        ends = descend(self.subproblem.evaluator(groups), starts)
        moved = (ends.x != starts).any(axis=1) | self._linear.any()
        margin = SAME_VALUE * np.abs(ends.f) + self.subproblem.noise[groups]
        return Minima(groups, which, ends.x, ends.f, margin, moved)

    def returned(self, ends: Minima) -> Bools:
        f = self.chains.f[ends.groups, ends.chains]
        blur = _BLUR * (np.minimum(ends.f, f) - self.subproblem.f[ends.groups])
        return super().returned(ends) | (np.abs(ends.f - f) < blur)

    def adapt(self, ends: Minima, moves: Ints, returned: Bools) -> None:
        """The size of the moves, and the temperature."""
        chains = self.chains

        def total(values: Floats | Bools) -> Floats:
            return np.bincount(ends.groups, values, len(chains.f)).astype(float)

        change, shaken = (
            ends.f - chains.f[ends.groups, ends.chains],
            moves == self.moves.index(shake),
        )
        growth = total(shaken * (returned - _RETURNS)) / (4 + total(shaken))
        chains.size = np.clip(chains.size * np.exp(growth), _LEAST_SIZE, _MOST_SIZE)
        rising = (moves != FRESH) & ~returned & (change > 0) & (change < np.inf)
        rises = total(rising)
        typical = np.exp(total(np.where(rising, np.log(change), 0.0)) / np.maximum(rises, 1))
        share = np.where(chains.rise > 0, rises / (rises + _RISE_MEMORY), rises > 0)
        chains.rise = chains.rise ** (1 - share) * typical**share

    def uphill(self, ends: Minima) -> Floats:
        draws = self.subproblem.rng.exponential(size=len(ends.f))
        return _TEMPERATURE * self.chains.rise[ends.groups] * draws

    def most_idle(self, ends: Minima) -> float:
        return 4 + ends.x.shape[1]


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


def linear_in(subproblem: Subproblem) -> Bools:
    """The variables that need no search, as seen at some random points and some best ones."""
    if not suits_projection(subproblem.kernel):
        return np.zeros(subproblem.kernel.width, bool)
    evaluator = subproblem.evaluator(subproblem.rng.integers(len(subproblem.x), size=_PROBES))
    points = random_points(evaluator, 1)[:, 0]
    points[::3] = subproblem.x[evaluator.rows[::3]]
    return linear_variables(evaluator, points)


def _reflect(evaluator: Evaluator, x: Floats) -> Floats:
    lower, upper = evaluator.limits
    return evaluator.clip(np.where(x < lower, 2 * lower - x, np.minimum(x, 2 * upper - x)))
