"""Global minimisation of many functions of one variable at once.

A grid over the interval brackets the best basins, grids at growing distances look around the best,
and parabolic steps with a safeguard close in, as in Brent's method (Algorithms for Minimization
Without Derivatives, as cited by `scipy.optimize.minimize_scalar`). It needs no derivative, and
assumes that some grid has a point in the best basin.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.numerics.brackets import Brackets, Curve

Curves = Callable[[Ints], Curve]
"""Some of the lines -> the function that evaluates just those."""

_TABLE = 1 << 17
"""Samples held at a time."""
_FREE = 256
"""A call with fewer samples than this takes hardly longer than one with a single sample."""
MOST_HOPS, MOST_BASINS = 12, 16
_NEAREST = (1e-3, 1e-7, 1e-4, 1e-10, 1e-5)
"""By attempt. In a box that is far too wide, the ripples show only close to the best."""
_MOST_STEPS = 100
RESOLUTION = 1e-22
"""Of the interval's width. It matters only near 0, where floating point has no last bit."""
FLAT_BITS, SLOW_SHRINK, MOST_STALLS = 4, 0.8, 2
"""A step with no gain stalls if the bracket is flat to so many last bits, or keeps this share of
its width. So many stalls in a row end the search."""


@dataclass(frozen=True)
class GridOptions:
    """How closely to search a line."""

    samples: int = 64
    """Points of the grid over the whole interval; 0 searches only around the start."""
    near: int = 32
    """Points on either side of the best, at distances that grow geometrically."""
    nearest: float = 1e-3
    """The least of those distances, as a share of the room on that side."""
    basins: int = 4
    steps: int = 2
    """Narrowing steps that each basin gets before the best is chosen."""
    finish: int = _MOST_STEPS

    @classmethod
    def at(cls, attempts: int, lines: int, affordable: int) -> GridOptions:
        """Finer at each attempt, and for few lines; coarser on a small allowance."""
        samples = min(
            max(64, 4096 // lines) << min(attempts, 14), max(1 << 22, 64 * lines) // lines
        )
        if affordable < 300:
            return cls(max(2, affordable // 3), affordable // 8 if affordable > 40 else 0, 1e-3, 1)
        samples = min(samples, affordable // 3)
        near = min(max(64 if attempts else 32, samples // 4), 512)
        basins = min(4 + attempts + 64 // lines, MOST_BASINS, affordable // 75)
        return cls(samples, near, _NEAREST[attempts % len(_NEAREST)], basins, 2 + min(attempts, 3))

    def reach(self, rng: np.random.Generator) -> Floats:
        """The distances of the `near` points, as shares of the room on their side."""
        shares = self.nearest ** ((np.arange(self.near, 0, -1) - rng.random()) / self.near)
        shares[-1] = 1.0
        return shares


class GlobalSearch1D:
    """Moves `t` (n,) towards each line's global minimum, in place, so a cut loses nothing."""

    def __init__(
        self, curves: Curves, lower: Floats, upper: Floats, t: Floats, effort: Effort
    ) -> None:
        self.t = t
        self.f = np.full(len(t), np.inf)
        self.minima = np.zeros(len(t), np.intp)
        """How many local minima the grid showed on each line."""
        self._curves, self.lower, self.upper, self._effort = curves, lower, upper, effort

    def run(self, options: GridOptions, rng: np.random.Generator, together: bool = False) -> None:
        """Search every line. `together` says that a call costs as much for a few as for all."""
        count = len(self.t)
        step = count if together else max(1, _TABLE // max(options.samples, 2 * options.near + 1))
        for first in range(0, count, step):
            self._search(np.arange(first, min(first + step, count)), options, rng)

    def _search(self, rows: Ints, options: GridOptions, rng: np.random.Generator) -> None:
        curve = self._curves(rows)
        self.f[rows] = curve(self.t[rows, None])[:, 0]
        best = Brackets(np.tile(self.t[rows], (3, 1)), np.tile(self.f[rows], (3, 1)))
        if options.samples:
            grid = jittered_grid(self.lower[rows], self.upper[rows], options.samples, rng)
            found, self.minima[rows] = self._best_basin(rows, curve, grid, options)
            better = np.flatnonzero(found.f[1] <= best.f[1])
            best.put(better, found.take(better))
        moving = np.arange(len(rows))
        for _ in range(MOST_HOPS if options.near else 0):
            moving = moving[self._hop(rows[moving], best, moving, options, rng)]
            if not len(moving):
                break
        self._finish(rows, best, options.finish)

    def _hop(
        self,
        rows: Ints,
        best: Brackets,
        places: Ints,
        options: GridOptions,
        rng: np.random.Generator,
    ) -> Ints:
        """Look for a better basin at every distance from the best. Returns who found one."""
        start, reach = self.t[rows], options.reach(rng)
        lower, upper, centre = self.lower[rows, None], self.upper[rows, None], start[:, None]
        sides = centre + (lower - centre) * reach[::-1], centre, centre + (upper - centre) * reach
        grid = np.concatenate(sides, axis=1)
        grid[:, :1], grid[:, -1:] = lower, upper
        found, minima = self._best_basin(rows, self._curves(rows), grid, options)
        best.put(places, found)
        moved = np.abs(found.t[1] - start) > 2 * options.nearest * (upper - lower)[:, 0]
        return np.flatnonzero(moved & (minima > 1))

    def _best_basin(
        self, rows: Ints, curve: Curve, grid: Floats, options: GridOptions
    ) -> tuple[Brackets, Ints]:
        self._effort.note(seconds(calls=70, elements=6 * grid.size))
        basins, minima = Brackets.of_basins(grid, curve(grid), options.basins)
        try:
            for _ in range(options.steps):
                self._narrow(basins, curve)
        finally:
            best = basins.best()
            self._keep(rows, best)
        return best, minima

    def _finish(self, rows: Ints, best: Brackets, steps: int) -> None:
        """Narrow each bracket until it is one bit wide, or flat."""
        curve, stalls = self._curves(rows), np.zeros(len(rows), np.intp)
        finest = RESOLUTION * (self.upper[rows] - self.lower[rows])
        for _ in range(steps):
            width, value = best.t[2] - best.t[0], best.f[1]
            self._narrow(best, curve)
            self._keep(rows, best)
            (a, b, c), (fa, fb, fc) = best.t, best.f
            flat = np.maximum(fa, fc) - fb <= FLAT_BITS * np.spacing(np.abs(fb))
            stalls = (stalls + 1) * (~(fb < value) & (flat | (c - a > SLOW_SHRINK * width)))
            going = (stalls < MOST_STALLS) & (c - a > np.maximum(2 * np.spacing(np.abs(b)), finest))
            remaining = np.count_nonzero(going)
            if not remaining:
                return
            if remaining < 0.8 * len(rows):
                rows, stalls, finest = rows[going], stalls[going], finest[going]
                best, curve = best.take(going), self._curves(rows)

    def _narrow(self, brackets: Brackets, curve: Curve) -> None:
        count = brackets.t[0].size
        self._effort.note(seconds(calls=70, elements=150 * count))
        spare = min(_FREE, self._effort.left // 2000) // count
        brackets.narrow(curve, min(spare, 16) if spare >= 4 else 0)

    def _keep(self, rows: Ints, best: Brackets) -> None:
        better = best.f[1] <= self.f[rows]
        better &= best.f[1] < np.inf
        self.t[rows[better]], self.f[rows[better]] = best.t[1, better], best.f[1, better]


def jittered_grid(lower: Floats, upper: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Sorted points (..., size) from `lower` to `upper`, uneven so that no period can hide."""
    shares = (np.arange(size) + 0.8 * (rng.random(size) - 0.5)) / (size - 1)
    grid = lower[..., None] + (upper - lower)[..., None] * shares
    grid[..., 0], grid[..., -1] = lower, upper
    return grid
