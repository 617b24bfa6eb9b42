"""A backtracking search along a curve that is projected inside the bounds.

The curve is x + t dx + t^2 correction. The second-order correction cancels the curvature of the
rows, without which a steep penalty would allow only short steps beside a curved constraint.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.rows import largest
from ccpa_dsl.solvers.constrained.interior.functions import Nlp
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates
from ccpa_dsl.solvers.constrained.interior.merit import Merit, MeritValue
from ccpa_dsl.solvers.constrained.interior.newton import Direction
from ccpa_dsl.solvers.constrained.interior.scaling import ROUNDING

_ARMIJO = 1e-4
_REACH = 3.0
"""No variable moves by more than so many times its scale."""
_MOST_KEPT, _LEAST_KEPT = 1e-2, 1e-6
"""The share of the distance to a bound that a step leaves: mu, within these limits."""
_CORRECTED = np.array([1.0, 0.5]), np.array([0.25, 0.1, 0.03])
_STRAIGHT = 10.0 ** -np.arange(2, 7)
"""The shares of the first step that are tried in turn, with one evaluation call for each array."""
_LONGER = np.array([2.5, 6.0])
"""Tried where damping, and not the problem, has set the length of a step."""


class LineStep(NamedTuple):
    length: Floats
    """The share of the direction that was taken; 0 if none."""
    backtracked: Floats
    """That, as a share of the longest one that the bounds allowed."""


class LineSearch:
    """`noise` is the merit's rounding error, by which a step may raise it."""

    def __init__(
        self,
        functions: Nlp,
        state: Iterates,
        merit: Merit,
        value: MeritValue,
        direction: Direction,
        noise: Floats,
    ) -> None:
        self._functions, self._state, self._merit = functions, state, merit
        self._value, self._direction = value, direction
        self._x, self._c = state.x.copy(), state.c.copy()
        self._ceiling = value.merit[:, 0] + noise
        self._best, self._length = np.full(len(state), np.inf), np.zeros(len(state))
        kept = np.clip(state.mu, _LEAST_KEPT, _MOST_KEPT)[:, None]
        self._low = _inside(state.lower, state.x, kept)
        self._high = _inside(state.upper, state.x, kept)

    def run(self) -> LineStep:
        """Move `state` to the best acceptable point that is found."""
        direction = self._direction
        rows, farthest = np.flatnonzero(direction.decrement > -np.inf), _REACH / direction.reach
        longest = np.fmin(farthest, 1.0)
        first = np.fmin(longest, self._to_boundary())
        c = self._try(rows, first[rows, None])
        blocked = rows[first[rows] < 0.9 * longest[rows]]
        self._try(blocked, longest[blocked, None])
        damped = np.flatnonzero((self._length == 1) & (direction.damped > direction.decrement / 2))
        self._try(damped, np.minimum(_LONGER, farthest[damped, None]))
        if (failed := self._length[rows] == 0).any():
            rows = rows[failed]
            correction = self._correction(rows, first[rows, None], c[failed])
            for shares in (*_CORRECTED, _STRAIGHT):
                self._try(rows, first[rows, None] * shares, correction * (shares is not _STRAIGHT))
                rows = rows[self._length[rows] == 0]
        return LineStep(self._length, self._length / first)

    def _correction(self, rows: Ints, length: Floats, c: Floats) -> Floats:
        """From the rows `c` after a step of `length`."""
        direction, correction = self._direction, np.zeros(self._x.shape)
        if not self._functions.linear_rows:
            self._functions.note(len(rows) * self._functions.kkt.solve_seconds)
            error = finite(c - self._c[rows] - length * direction.dc[rows])
            corrected = direction.system.solve(rows, correction[rows], -error)[0]
            correction[rows] = finite(corrected / length**2)
        return correction

    def _to_boundary(self) -> Floats:
        """The longest step (B,) that keeps clear of the bounds and of the inequalities."""
        dx, direction, merit = self._direction.dx, self._direction, self._merit
        room = np.where(dx < 0, self._low, self._high) - self._x
        overshoot = largest(np.where(room == 0, 0.0, dx / room))
        sided = self._functions.counts.one_sided
        if sided.stop > sided.start:
            y = np.maximum(direction.y[:, sided], self._state.y[:, sided])
            room = self._value.slacks[:, 0, merit.layout.one_sided] + merit.d[:, 0, sided] * y
            overshoot = np.fmax(
                overshoot, largest(direction.dc[:, sided] / room) / (1 - _MOST_KEPT)
            )
        return 1 / np.fmax(overshoot, 1.0)

    def _try(self, rows: Ints, lengths: Floats, correction: Floats | None = None) -> Floats:
        """Try steps of `lengths` (b, t), and keep the best. Returns the rows c after the first."""
        state, direction = self._state, self._direction
        if not len(rows):
            return self._c[rows]
        t = lengths[:, :, None]
        some = slice(None) if len(rows) == len(state) else rows
        x = self._x[some, None] + t * direction.dx[some, None]
        if correction is not None:
            x += t * t * correction[rows, None]
        x = np.minimum(np.maximum(x, self._low[some, None]), self._high[some, None])
        f, c = self._functions.values(state.groups[rows], x)
        merit = self._merit.take(rows).at(x, f, c).merit
        wanted = self._ceiling[rows, None] - _ARMIJO * lengths * direction.decrement[rows, None]
        merit = np.where(merit <= wanted, merit, np.inf)
        which = merit.argmin(axis=1)
        better = np.flatnonzero(merit[np.arange(len(rows)), which] < self._best[rows])
        moved, chosen = rows[better], (better, which[better])
        state.x[moved], state.f[moved], state.c[moved] = x[chosen], f[chosen], c[chosen]
        self._best[moved], self._length[moved] = merit[chosen], lengths[chosen]
        return c[:, 0]


def _inside(bound: Floats, x: Floats, kept: Floats) -> Floats:
    """How near to `bound` a step from `x` may go: never onto it, unless `x` is fixed there."""
    slack = x - bound
    share = np.fmin(np.maximum(kept, ROUNDING / 2 * np.abs(bound / slack)), 1.0)
    return np.where(np.isinf(bound), bound, bound + share * slack)
