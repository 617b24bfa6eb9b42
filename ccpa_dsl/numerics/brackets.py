"""Closing in on many one-dimensional minima at once, by parabolic steps with a safeguard."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints

Curve = Callable[[Floats], Floats]
"""Positions (n, m) -> values (n, m), with +inf for NaN."""

FASTEST_SHRINK = 1e-3
"""Trial points any closer, for the bracket's width, could be told apart by rounding alone."""


@dataclass
class Brackets:
    """Triples of positions a <= b <= c, where b is no worse than a and c."""

    t: Floats
    f: Floats
    """(3, ...): the positions and their values."""

    @classmethod
    def of_basins(cls, grid: Floats, values: Floats, most: int) -> tuple[Brackets, Ints]:
        """The best local minima of n sorted grids, (3, n, b <= most), and how many each has."""
        count, size = grid.shape
        lowest = np.ones((count, size), bool)
        np.less_equal(values[:, 1:], values[:, :-1], out=lowest[:, 1:])
        lowest[:, :-1] &= values[:, :-1] < values[:, 1:]
        crowded = np.flatnonzero(grid[:, -2] == grid[:, -1])
        if len(crowded):  # of points that coincide at the upper bound, the first has the slope
            first = (grid[crowded] == grid[crowded, -1:]).argmax(axis=1)
            lowest[crowded, -1] = False
            lowest[crowded, first] = values[crowded, first] <= values[crowded, (first - 1).clip(0)]
        minima = np.count_nonzero(lowest, axis=1)
        ranked, rows = np.where(lowest, values, np.inf), np.arange(count)
        chosen = np.empty((count, max(1, min(most, int(minima.max())))), np.intp)
        for basin in range(chosen.shape[1]):
            chosen[:, basin] = best = ranked.argmin(axis=1)
            ranked[rows, best] = np.inf
        around = (chosen + np.arange(-1, 2)[:, None, None]).clip(0, size - 1)
        around += rows[:, None] * size
        return cls(grid.take(around), values.take(around)), minima

    def best(self) -> Brackets:
        """Of each row's b brackets, the one with the lowest value: (3, n)."""
        where = slice(None), np.arange(self.t.shape[1]), self.f[1].argmin(axis=1)
        return Brackets(self.t[where], self.f[where])

    def take(self, rows: Ints | Bools) -> Brackets:
        return Brackets(self.t[:, rows], self.f[:, rows])

    def put(self, rows: Ints, other: Brackets) -> None:
        self.t[:, rows], self.f[:, rows] = other.t, other.f

    def narrow(self, curve: Curve, extra: int = 0) -> None:
        """One step, with 4 + `extra` evaluations a bracket."""
        trials = self._trials(extra)
        shape = trials.shape
        positions = np.moveaxis(trials, 0, -1)
        values = curve(positions.reshape(shape[1], -1)).reshape(positions.shape)
        self._absorb(trials, np.ascontiguousarray(np.moveaxis(values, -1, 0)))

    def _trials(self, extra: int) -> Floats:
        """The parabola's vertex, a point on either side of it, and the larger half's middle."""
        (a, b, c), (fa, fb, fc) = self.t, self.f
        left, right, width = b - a, c - b, c - a
        pull_left, pull_right = left * (fc - fb), right * (fa - fb)
        shift = 0.5 * (right * pull_right - left * pull_left) / (pull_left + pull_right)
        shift[~np.isfinite(shift)] = 0.0
        margin = np.maximum(0.5 * np.abs(shift), FASTEST_SHRINK * width)
        margin = np.maximum(margin, np.spacing(np.abs(b)))
        trials = np.empty((4 + extra, *b.shape))
        trials[0] = vertex = b + shift
        trials[1], trials[2] = vertex - margin, vertex + margin
        trials[3] = b + 0.5 * np.where(left > right, -left, right)
        if extra:
            trials[4:] = a + np.multiply.outer((np.arange(extra) + 0.5) / extra, width)
        return np.fmin(np.fmax(trials, a, out=trials), c, out=trials)

    def _absorb(self, trials: Floats, values: Floats) -> None:
        """Move b to the best point, and a and c to the nearest that are strictly worse.

        A tie moves nothing, so on a plateau the bracket keeps the slopes that point to its centre.
        """
        t, f = np.concatenate([self.t[1:2], trials]), np.concatenate([self.f[1:2], values])
        t, f = t.reshape(len(t), -1), f.reshape(len(f), -1)
        new_t, new_f = self.t.reshape(3, -1).copy(), self.f.reshape(3, -1).copy()
        size = t.shape[1]
        columns = np.arange(size)
        best = f.argmin(axis=0) * size + columns
        new_t[1], new_f[1] = t.take(best), f.take(best)
        offsets = (t - new_t[1]) * (f > new_f[1])
        for end, sign in ((0, -1.0), (2, 1.0)):
            distance = sign * offsets
            distance[distance <= 0] = np.inf
            nearest = distance.argmin(axis=0) * size + columns
            found = distance.take(nearest) < np.inf
            np.copyto(new_t[end], t.take(nearest), where=found)
            np.copyto(new_f[end], f.take(nearest), where=found)
        self.t, self.f = new_t.reshape(self.t.shape), new_f.reshape(self.f.shape)
