"""When a subproblem counts as solved, what the next one is, and when a solve ends.

The parameters fall quickly while subproblems take a step or two, and slowly otherwise. They rise
again where the barriers block the steps, or the penalties bend them: a method that only ever
tightens them crawls once it has tightened them too soon.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics.rows import largest
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates, Status
from ccpa_dsl.solvers.constrained.interior.line_search import LineStep
from ccpa_dsl.solvers.constrained.interior.merit import Merit
from ccpa_dsl.solvers.constrained.interior.newton import Direction
from ccpa_dsl.solvers.constrained.interior.scaling import ROUNDING, Sizes

_OF_BARRIERS, _OF_PROXIMAL = 0.4, 0.03
"""A subproblem is solved once no more is left to gain than these shares of its own distortions."""
_FULL, _STRICTER = 0.9, 0.1
"""After a shorter step than the first, those shares shrink by the second."""
_THIRD_ORDER = 20.0
"""A full Newton step of scaled length h leaves about this times h^2 of its decrement."""

_QUICK, _SLOW = 2, 4
"""The steps that a subproblem should take."""
_FALL_CHANGE, _LEAST_FALL, FIRST_FALL = 3.0, 1e-3, 0.2
"""The factor by which mu falls changes by the first, and stays between the others."""
_CAUTION, _SETTLED = 80.0, 1e-10
"""The least factor is up to so many times larger while mu is above the second."""
_CENTRING, _MOST_RISE = 0.01, 10.0
"""The barriers keep this share of what the penalties weigh, and rise to it by at most so much."""
_SHORT = 0.3
"""A step is blocked or bent if bounds or backtracking leave less than this share of it."""

_DELTA_FALL, _LEAST_DELTA = 0.2, 1e-7
"""Below this, pivots lose so many digits that only rows that need it go on."""
_PROGRESS, _STEEPER = 0.25, 0.1
"""A row's delta falls by the second as well, unless its residual has fallen by the first."""
_RELAXATION, _MOST_RELAXED, _AFFORDABLE = 3.0, 1e-2, 0.01
"""Bent steps raise delta by the first up to the second, while the proximal term is below this
share of the barriers. Beyond, the iterates would lose the feasibility that they have."""
_STALLED, _FEWEST_STALLS, _MOST_STALLS, _DOMINANT = 0.8, 3, 15, 1e4
"""A solve is infeasible once residuals stay above this share so often, and the penalties outweigh
the objective so far."""

_MOST_FAILURES = 5
_ACCEPTABLE = 1e-7
"""A solve that can go no further has still converged if its gap is below this share."""
_NEGLIGIBLE = 1e-30
"""A gap of this share of f's scale ends a solve whose minimum is 0, with no size to go by."""
_NEARLY_DONE, _GAP_MARGIN = 1e-3, 30.0
"""A solve is cut off if its gap is below this share, and so many gaps cannot bring it down."""
_FAR = 1e25


class Tolerances(NamedTuple):
    feasibility: float
    gap: float
    """As a share of the objective's size."""
    steps: int


class StepReview:
    """What one step of B solves has shown. `noise` is the merit's rounding error."""

    def __init__(
        self, state: Iterates, merit: Merit, direction: Direction, step: LineStep, noise: Floats
    ) -> None:
        self._state, self._layout, self._step, self._noise = state, merit.layout, step, noise
        self._smooth, self._left = merit.layout.counts.smooth, direction.decrement.copy()
        moved = np.abs(state.y[:, self._smooth] - state.y_centre)
        self._residuals = (merit.d[:, 0] - merit.layout.q) * moved
        self._proximal = np.vecdot(self._residuals, moved)
        self._barrier = merit.mu[:, 0, 0] * state.barriers
        enough = _OF_BARRIERS * self._barrier + _OF_PROXIMAL * self._proximal
        enough *= np.where(step.length >= _FULL, 1.0, _STRICTER)
        # A step that is mostly damping says nothing about the distance to a minimum.
        newtonian = direction.damped <= 0.5 * self._left + _STRICTER * enough + noise
        hope = _THIRD_ORDER * direction.reach**2 * self._left
        hopeful = (step.length == 1) & newtonian & (hope < enough) & (self._left > enough)
        if len(rows := np.flatnonzero(hopeful)):
            self._left[rows] = hope[rows] + merit.off_centre(state, rows)
        self.solved: Bools = newtonian & (self._left <= enough + noise)

    def ease(self) -> None:
        """Count the step, and make the subproblems that are proving hard easier."""
        state, step, open_ = self._state, self._step, ~self.solved
        state.steps += 1
        state.recent_steps += 1
        state.failures = np.where((step.length == 0) & open_, state.failures + 1, 0)
        blocked = open_ & (step.length < _SHORT * step.backtracked)
        centring = _CENTRING * self._left / (state.barriers * state.f_scale)
        state.mu = np.fmax(state.mu, blocked * np.minimum(_MOST_RISE * state.mu, centring))
        bent = open_ & (step.backtracked < _SHORT) & (state.recent_steps >= _SLOW)
        if len(rows := np.flatnonzero(bent & (self._proximal < _AFFORDABLE * self._barrier))):
            delta = state.delta[rows]
            state.delta[rows] = np.maximum(delta, np.minimum(_RELAXATION * delta, _MOST_RELAXED))

    def conclude(self, tolerances: Tolerances, sizes: Sizes) -> None:
        """Pose the next subproblem where one is solved, and end the solves that are over."""
        state, layout = self._state, self._layout
        over = (state.failures >= _MOST_FAILURES) | (state.steps >= tolerances.steps)
        over |= ~(self._noise < np.inf)
        if (self.solved | over).any():
            attainable = np.maximum(tolerances.feasibility, ROUNDING * sizes.c[:, self._smooth])
            excess = layout.violations(state.c) - attainable[:, layout.counts.constraints]
            feasible = largest(excess) <= 0
            acceptable = feasible & (state.gap <= _ACCEPTABLE * sizes.f)
            state.status[over] = np.where(acceptable, Status.CONVERGED, Status.FAILED)[over]
            if self.solved.any():
                wanted = tolerances.gap * sizes.f + self._noise + _NEGLIGIBLE * state.f_scale
                self._steepen_penalties(feasible, attainable)
                self._lighten_barriers(wanted)
                self._move_on(feasible, wanted, sizes.f)
        state.status[largest(np.abs(state.x)) > _FAR] = Status.DIVERGED

    def _steepen_penalties(self, feasible: Bools, attainable: Floats) -> None:
        state, solved, residuals = self._state, self.solved, self._residuals
        relative, before = residuals / state.c_scale, largest(state.residuals / state.c_scale)
        slow = (relative > _PROGRESS * before[:, None]) & (residuals > 0.5 * attainable)
        stalled = (largest(relative) > _STALLED * before) & ~feasible
        fall = np.where(state.recent_steps < _SLOW, _DELTA_FALL, 1.0)[:, None]
        delta = np.maximum(state.delta * fall, np.minimum(state.delta, _LEAST_DELTA))
        delta *= np.where(slow, _STEEPER, 1.0)
        delta *= np.where(stalled & (state.stalls > 0), _STEEPER, 1.0)[:, None]
        state.delta = np.where(solved[:, None], delta, state.delta)
        state.residuals = np.where(solved[:, None], residuals, state.residuals)
        state.stalls = np.where(solved, (state.stalls + 1) * stalled, state.stalls)

    def _lighten_barriers(self, wanted: Floats) -> None:
        state, steps = self._state, self._state.recent_steps
        fall = state.fall * _FALL_CHANGE ** (1.0 * (steps > _SLOW) - (steps <= _QUICK))
        # The more barriers, the likelier some slack is still to change its order of size.
        caution = np.where(state.mu < _SETTLED, 1.0, np.minimum(state.barriers**0.6, _CAUTION))
        fall = np.clip(fall, _LEAST_FALL * caution, FIRST_FALL)
        state.fall = np.where(self.solved, fall, state.fall)
        least = np.maximum(0.1 * wanted, _CENTRING * self._proximal)
        mu = np.maximum(state.mu * state.fall, least / (state.barriers * state.f_scale))
        state.mu = np.where(self.solved, np.minimum(mu, _MOST_RISE * state.mu), state.mu)

    def _move_on(self, feasible: Bools, wanted: Floats, size: Floats) -> None:
        state, solved, y = self._state, self.solved, self._state.y[:, self._smooth]
        gap = self._barrier + np.vecdot(self._residuals, np.abs(y)) + np.abs(self._left)
        state.gap = np.where(solved, gap, state.gap)
        state.x_centre = np.where(solved[:, None], state.x, state.x_centre)
        state.y_centre = np.where(solved[:, None], y, state.y_centre)
        state.subproblems += solved
        state.recent_steps[solved] = 0
        value = state.f + self._layout.penalties(state.c)
        beaten = (gap < _NEARLY_DONE * size) & (value - _GAP_MARGIN * gap > state.cutoff)
        dominant = self._proximal > _DOMINANT * (size + state.f_scale)
        hopeless = state.stalls >= np.where(dominant, _FEWEST_STALLS, _MOST_STALLS)
        state.status[solved & beaten] = Status.CUT_OFF
        state.status[solved & hopeless] = Status.INFEASIBLE
        state.status[solved & feasible & (gap <= wanted)] = Status.CONVERGED
