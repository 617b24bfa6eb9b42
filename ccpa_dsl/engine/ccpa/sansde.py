"""SaNSDE (Yang, Tang and Yao, 2008) for G groups at once, each with N individuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.ccpa import native
from ccpa_dsl.engine.ccpa.draws import F_DEVIATION, F_MEAN, Draws
from ccpa_dsl.engine.ccpa.scoring import scores
from ccpa_dsl.runtime.kernel import Kernel

CR_PERIOD = 5
LEARNING_PERIOD = 25
_RAREST_OPTION = 0.05
"""An option with no success in one period would otherwise never be tried again."""


@dataclass
class Population(Record, kind="sansde.Population"):
    """The individuals of G groups, and what each group has learnt about its parameters."""

    x: Floats
    """(G, N, k), with N at least 4."""
    values: Floats
    """(G, N), with +inf for NaN."""
    cr: Floats
    """(G, N): each individual's crossover rate."""
    cr_mean: Floats
    """(G,): CRm."""
    odds: Floats
    """(G, 2): p, the chance of DE/rand/1, and fp, the chance of a Gaussian F."""
    tally: Floats
    """(G, 7): this period's sums, in the order of `_count`."""
    age: int = 0
    """Generations so far."""

    @classmethod
    def of(cls, x: Floats, values: Floats) -> Population:
        """A new population, which takes over both arrays."""
        groups = len(x)
        cr, cr_mean = np.empty(values.shape), np.full(groups, 0.5)
        return cls(x, values, cr, cr_mean, np.full((groups, 2), 0.5), np.zeros((groups, 7)))

    def best(self) -> tuple[Floats, Floats]:
        """Each group's best individual (G, k) and its value (G,)."""
        where = np.arange(len(self.x)), self.values.argmin(axis=1)
        return self.x[where], self.values[where]

    def evolve(self, kernel: Kernel, meter: Meter, rng: np.random.Generator) -> Floats:
        """One generation, for G * N evaluations. Returns each individual's gain, (G, N)."""
        shape = self.values.shape
        if self.age % CR_PERIOD == 0:
            self.cr = (self.cr_mean[:, None] + 0.1 * rng.standard_normal(shape)).clip(0.0, 1.0)
        draws = self._draw(rng)
        trials = native.trial_points(kernel, self, draws)
        if trials is None:
            trials = self._trial_points(kernel, draws)
        values = scores(meter, kernel, trials)
        gains = native.select_trials(kernel, self, draws, trials, values)
        if gains is None:
            gains = self._select(draws, trials, values)
        self.age += 1
        if self.age % LEARNING_PERIOD == 0:
            self._learn()
        return gains

    def _draw(self, rng: np.random.Generator) -> Draws:
        shape, count = self.values.shape, self.x.size
        return Draws(
            rng.random((2, *shape)) < self.odds.T[:, :, None],
            rng.random((3, *shape)),
            rng.standard_normal((2, *shape)),
            rng.bit_generator.random_raw(-(-count // 4)).view(np.uint16)[:count],
            rng.random(self.values.size),
        )

    def _trial_points(self, kernel: Kernel, draws: Draws) -> Floats:
        """Mutation, crossover and reflection: a trial for each individual, (G, N, k)."""
        count, width = self.x.size, self.x.shape[2]
        crossed = draws.bits < (self.cr * 65535).astype(np.uint16).repeat(width)
        crossed[(draws.forced * width).astype(np.intp) + np.arange(0, count, width)] = True
        trials = self._mutations(draws)
        trials *= crossed.reshape(self.x.shape)
        trials += self.x
        _reflect(trials, kernel)
        return trials

    def _mutations(self, draws: Draws) -> Floats:
        """Each mutant less its parent, (G, N, k).

        Both strategies are `base + F (goal - base + a - b)`: DE/rand/1 has a random individual
        as base and goal, and DE/current-to-best/2 the parent as base and the best as goal.
        """
        groups, size, width = self.x.shape
        (random_base, gaussian), (normal, divisor) = draws.options, draws.normals
        first = np.arange(0, groups * size, size)[:, None]
        a, b, c = _three_others(draws.others) + first
        base = np.where(random_base, c, first + np.arange(size))
        goal = np.where(random_base, c, first + self.values.argmin(axis=1)[:, None])
        scale = np.abs(np.where(gaussian, F_MEAN + F_DEVIATION * normal, normal / divisor))
        rows = self.x.reshape(-1, width)
        bases, steps = rows.take(base, axis=0), rows.take(goal, axis=0)
        steps -= bases
        steps += rows.take(a, axis=0)
        steps -= rows.take(b, axis=0)
        steps *= scale.repeat(width).reshape(steps.shape)
        bases -= self.x
        steps += bases
        return steps

    def _select(self, draws: Draws, trials: Floats, values: Floats) -> Floats:
        """Keep each trial that is no worse than its parent, and return the gains."""
        gains = np.fmax(self.values - values, 0.0)
        kept = np.nonzero(values <= self.values)
        self.x[kept], self.values[kept] = trials[kept], values[kept]
        self._count(draws.options, gains)
        return gains

    def _count(self, options: Bools, gains: Floats) -> None:
        """Add up the uses and successes of both first options, all successes, and CR's credit."""
        won = gains > 0
        weights = np.where(gains < np.inf, gains, 0.0)
        sums = np.empty((7, *gains.shape))
        sums[:2], sums[2:4], sums[4] = options, options & won, won
        sums[5], sums[6] = weights, weights * self.cr
        self.tally += sums.sum(axis=2).T

    def _learn(self) -> None:
        uses, wins, all_wins, weight, weighted_cr = np.split(self.tally, [2, 4, 5, 6], axis=1)
        rate = wins / uses
        other_rate = (all_wins - wins) / (LEARNING_PERIOD * self.x.shape[1] - uses)
        odds = (rate / (rate + other_rate)).clip(_RAREST_OPTION, 1 - _RAREST_OPTION)
        cr_mean = (weighted_cr / weight)[:, 0]
        self.odds = np.where(np.isfinite(odds), odds, self.odds)
        self.cr_mean = np.where(np.isfinite(cr_mean), cr_mean, self.cr_mean)
        self.tally = np.zeros_like(self.tally)


def _three_others(shares: Floats) -> Ints:
    """(3, G, N): for each individual, three others that differ from each other."""
    size = shares.shape[2]
    choices = np.arange(size - 1, size - 4, -1)[:, None, None]
    offsets = (shares * choices).astype(np.intp)
    a, b, c = offsets
    b += b >= a
    c += c >= np.minimum(a, b)
    c += c >= np.maximum(a, b)
    offsets += np.arange(1, size + 1)
    offsets -= size * (offsets >= size)
    return offsets


def _reflect(trials: Floats, kernel: Kernel) -> None:
    """Mirror each coordinate that left the box at its bound; one far outside ends on the other."""
    # NumPy is several times faster on whole arrays than on short rows that it has to broadcast.
    lower, upper = (b[:, None].repeat(trials.shape[1], 1) for b in (kernel.lower, kernel.upper))
    nearest = np.maximum(trials, lower)
    np.minimum(nearest, upper, out=nearest)
    np.subtract(nearest, trials, out=trials)
    trials += nearest
    np.fmin(np.fmax(trials, lower, out=trials), upper, out=trials)
