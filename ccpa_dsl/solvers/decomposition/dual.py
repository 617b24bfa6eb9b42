"""The Lagrangian dual of choosing one vertex of a table for each subgroup.

For multipliers y, each subgroup takes the vertex of least objective + y' constraints. The sum, less
y' sides, is concave in y, and is maximised by Dantzig-Wolfe column generation (Kelley's cutting
planes) within a box about the best y. The master's weights mix the choices into a solution of the
convexified problem. B problems, which differ in the vertices that they allow, advance in step.

See Luebbecke and Desrosiers, Selected topics in column generation, Operations Research 2005.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.decomposition.master import RestrictedMaster

_COLUMNS_PER_ROW = 25
_FIRST_RADIUS = 0.05
"""Of the box, as a share of the multipliers' size."""
_GROWTH = 4.0
"""Of the box, while the multipliers run against it."""
_LARGEST_MULTIPLIER = 1e100
"""Those of an infeasible problem grow without end."""


class DualSolution(NamedTuple):
    multipliers: Floats
    value: Floats
    """(B, q) and (B,): the best that were tried, and roughly the dual value there."""
    picks: Ints
    weights: Floats
    """(B, q + 1, n) and (B, q + 1): choices of vertices, and how to mix them, heaviest first."""


class VertexTable:
    """V vertices, in the order of their n subgroups."""

    def __init__(self, vertices: Floats, counts: Ints, sides: Interval, effort: Effort) -> None:
        """`vertices` is (V, 1 + 2 q), as in `Cells`. The constraints must sum to within `sides`."""
        self.vertices, self.counts, self.sides, self._effort = vertices, counts, sides, effort
        self.starts, self._rows = starts_of(counts), len(sides.low)

    def lagrangian(self, multipliers: Floats, barriers: Floats | None) -> tuple[Floats, Floats]:
        """The Lagrangian (B, V) plus `barriers`, which are 0 or +inf, and its least (B, n)."""
        size = len(multipliers) * (4 * len(self.vertices) + 15 * len(self.counts))
        self._effort.charge(0, seconds(12, size + self.vertices.size))
        signed = np.maximum(multipliers, 0.0), np.minimum(multipliers, 0.0)
        values = np.hstack([np.ones((len(multipliers), 1)), *signed]) @ self.vertices.T
        if barriers is not None:
            values += barriers
        return values, np.minimum.reduceat(values, self.starts, 1)

    @cached_property
    def scales(self) -> Floats:
        """(1 + q,): by how much a typical subgroup can change the objective and each constraint."""
        sample = slice(None, None, 1 + len(self.starts) // 256)
        first = self.starts[sample]
        last = first + self.counts[sample] - 1
        ends = self.vertices[np.stack([first, (first + last) // 2, last]), : 1 + self._rows]
        spread = np.ptp(ends, axis=0)
        return np.array([np.median(s[s > 0]) if s.any() else 1.0 for s in spread.T])

    def maximise(
        self, start: Floats, barriers: Floats | None, accuracy: float, cutoff: float = np.inf
    ) -> DualSolution:
        """From the multipliers `start` (B, q), to within `accuracy` or up to `cutoff`."""
        scales, most = self.scales, _COLUMNS_PER_ROW * (1 + self._rows)
        best, live = start.copy(), np.arange(len(start))
        radius = _FIRST_RADIUS * np.where(best == 0, scales[0] / scales[1:], np.abs(best))
        least, greatest = (
            np.where(np.isinf(side), 0.0, sign * _LARGEST_MULTIPLIER)
            for side, sign in zip(self.sides, (-1, 1), strict=True)
        )
        picks, origin, residuals, value = self._column(best, barriers)
        master, history = RestrictedMaster(residuals / scales[1:], most), [picks.astype(np.int32)]
        with suppress(np.linalg.LinAlgError):
            while len(live := live[value[live] < cutoff]):
                near = best[live] - radius[live], best[live] + radius[live]
                lower, upper = np.maximum(near[0], least), np.minimum(near[1], greatest)
                found = master.solve(live, lower * scales[1:], upper * scales[1:])
                self._effort.note((1 + found.pivots) * seconds(45, 1500 * len(live)))
                trial = found.multipliers / scales[1:]
                pressed = np.abs(trial - best[live]) > 0.99 * radius[live]
                flat = origin[live] + found.value - value[live] <= accuracy
                going = (~flat | pressed.any(1)) & np.isfinite(trial).all(1)
                live, trial, pressed, flat = live[going], trial[going], pressed[going], flat[going]
                if not len(live) or len(history) == most:
                    break
                picks, costs, residuals, reached = self._column(
                    trial, None if barriers is None else barriers[live]
                )
                master.add(live, costs - origin[live], residuals / scales[1:])
                history.append(history[-1].copy())
                history[-1][live] = picks
                better = reached > value[live]
                radius[live] *= np.where(pressed & (better | flat)[:, None], _GROWTH, 1.0)
                best[live[better]], value[live[better]] = trial[better], reached[better]
        numbers, weights = master.combination()
        picks = np.stack(history)[numbers, np.arange(len(best))[:, None]].astype(np.intp)
        return DualSolution(best, value, picks, weights)

    def _column(
        self, multipliers: Floats, barriers: Floats | None
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """The best vertices (B, n), their cost, their residuals (B, q), and the dual value."""
        values, least = self.lagrangian(multipliers, barriers)
        self._effort.note(seconds(35, 2 * values.size + 60 * least.size))
        hits = np.flatnonzero(values == least.repeat(self.counts, 1))
        offsets = len(self.vertices) * np.arange(len(values))[:, None]
        if len(hits) > least.size:
            hits = hits[hits.searchsorted(offsets + self.starts)]
        picks = hits.reshape(least.shape) - offsets
        totals = np.ones(picks.shape[1]) @ self.vertices.take(picks, 0)
        sums = np.where(multipliers < 0, totals[:, -self._rows :], totals[:, 1 : 1 + self._rows])
        side = np.where(multipliers > 0, self.sides.high, self.sides.low)
        residuals = sums - np.where(multipliers == 0, np.clip(sums, *self.sides), side)
        value = totals[:, 0] + np.vecdot(multipliers, residuals)
        return picks, totals[:, 0], residuals, np.where(least.max(1) < np.inf, value, np.inf)
