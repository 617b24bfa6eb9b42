"""The function of x that one subproblem minimises: f, plus a smooth penalty for each row.

Every kind of row adds the maximum over y of y c - q y^2 / 2, for y in some interval:

    square    q = 1/2, any y      equality     q = 0, any y      hinge       q = 0, 0 <= y <= 1
    sq. hinge q = 1/2, y >= 0     inequality   q = 0, y >= 0     absolute    q = 0, -1 <= y <= 1

The ends of the intervals, and the bounds on x, get logarithmic barriers of weight mu. Where the
interval is infinite, a proximal term delta (y - y_centre)^2 / 2 keeps the maximum finite, which
makes an augmented Lagrangian. Each maximum has a closed form, so a step may cross any number of
kinks and constraints.

Each barrier has a slack s > 0, whose multiplier is mu / s at the subproblem's minimum. They come in
this order: lower bounds, upper bounds, one-sided rows, kinks from below, kinks from above.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.solvers.constrained.interior.functions import RowCounts
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates

_X_PROXIMAL = 0.1
"""Times mu: a proximal term in x, without which a barrier could push a variable on for ever."""
_TIGHT = 1e-7
"""Scales the delta of definitions: they hold at every point, so steps should keep to them."""


class SlackLayout:
    """Where each kind of slack lies, and the constants of each kind of row."""

    def __init__(self, counts: RowCounts, width: int, definitions: int = 0) -> None:
        self.counts, kinks = counts, counts.hinges + counts.absolutes
        sizes = [width, width, counts.inequalities + counts.squared_hinges, kinks, kinks]
        ends = np.cumsum([0, *sizes]).tolist()
        self.lower, self.upper, self.one_sided, self.below, self.above = map(slice, ends, ends[1:])
        self.q = np.repeat([0.5, 0.0, 0.0, 0.5], counts[:4])
        self.looseness = np.ones(counts.smooth.stop)
        self.looseness[counts.one_sided.start - definitions : counts.one_sided.start] = _TIGHT
        self.least_y = np.repeat([0.0, -1.0], counts[4:])
        """Of each kink."""
        self.has_penalties = counts.total > counts.equalities + counts.inequalities

    def penalties(self, c: Floats) -> Floats:
        """What the rows that are no constraints add to the objective."""
        counts = self.counts
        if not self.has_penalties:
            return np.zeros(len(c))
        smooth, kinks = c[:, counts.smooth].copy(), c[:, counts.kinks]
        smooth[:, counts.one_sided] = np.maximum(smooth[:, counts.one_sided], 0.0)
        return smooth**2 @ (2 * self.q) + np.maximum(kinks, self.least_y * kinks).sum(axis=1)

    def violations(self, c: Floats) -> Floats:
        """Of each constraint."""
        rows, split = c[:, self.counts.constraints], self.counts.equalities
        return np.hstack([np.abs(rows[:, :split]), np.maximum(rows[:, split:], 0.0)])


class MeritValue(NamedTuple):
    merit: Floats
    y: Floats
    """The maximisers, which are the penalties' slopes."""
    slacks: Floats
    """+inf for a bound that is infinite, or belongs to a fixed variable."""


class Merit(NamedTuple):
    """Every array is (B, 1, ...), to broadcast over t points for each solve."""

    layout: SlackLayout
    mu: Floats
    d: Floats
    """q + delta."""
    shift: Floats
    """delta y_centre."""
    lower: Floats
    upper: Floats
    x_centre: Floats
    x_weights: Floats

    @classmethod
    def of(cls, layout: SlackLayout, state: Iterates) -> Merit:
        mu, fixed = (state.mu * state.f_scale)[:, None], state.lower == state.upper
        delta = state.delta * layout.looseness * state.c_scale**2 / state.f_scale[:, None]
        arrays = (
            mu,
            delta + layout.q,
            delta * state.y_centre,
            np.where(fixed, -np.inf, state.lower),
            np.where(fixed, np.inf, state.upper),
            state.x_centre,
            _X_PROXIMAL * mu / np.maximum(np.abs(state.x_centre), state.least_scale) ** 2,
        )
        return cls(layout, *[array[:, None] for array in arrays])

    def take(self, rows: Ints) -> Merit:
        if len(rows) == len(self.mu):
            return self
        return Merit(self.layout, *[array[rows] for array in self[1:]])

    def off_centre(self, state: Iterates, rows: Ints) -> Floats:
        """What some solves can still gain because their multipliers and slopes disagree."""
        merit = self.take(rows)
        value = merit.at(state.x[rows, None], state.f[rows, None], state.c[rows, None])
        slacks, mu, free = value.slacks[:, 0], merit.mu[:, 0], self.layout.counts.one_sided.start
        products = np.where(slacks == np.inf, mu, slacks * state.z[rows])
        lag = value.y[:, 0, :free] - state.y[rows, :free]
        of_slacks = np.vecdot(products - mu, 1 - mu / products)
        return of_slacks + np.vecdot(merit.d[:, 0, :free] * lag, lag)

    def at(self, x: Floats, f: Floats, c: Floats) -> MeritValue:
        """At points `x` (B, t, k). The merit is +inf wherever anything is not finite."""
        counts, mu, away = self.layout.counts, self.mu, x - self.x_centre
        shifted = c[..., counts.smooth] + self.shift
        y, slacks = shifted / self.d, [x - self.lower, self.upper - x]
        if counts.inequalities or counts.squared_hinges:
            sided = counts.one_sided
            slacks.append(_positive_root(shifted[..., sided], self.d[..., sided] * mu))
            y[..., sided] = mu / slacks[-1]
        merit = f + 0.5 * (np.vecdot(self.d * y, y) + np.vecdot(self.x_weights * away, away))
        if counts.hinges or counts.absolutes:
            kinks, least = c[..., counts.kinks], self.layout.least_y
            below, above = _kink_slacks(kinks, mu / (1 - least))
            slacks += [below, above]
            merit = merit + (above - least * below).sum(axis=-1)
            y = np.concatenate([y, least + mu / below], axis=-1)
        joined = np.concatenate(slacks, axis=-1)
        barrier = np.einsum("...i->...", np.log(np.where(joined == np.inf, 1.0, joined)))
        merit = merit - mu[..., 0] * barrier
        return MeritValue(np.where(np.isfinite(merit), merit, np.inf), y, joined)


def _positive_root(v: Floats, product: Floats) -> Floats:
    """s > 0 with s (s + v) = `product`, free of cancellation."""
    larger = 0.5 * (np.abs(v) + np.sqrt(v * v + 4 * product))
    return np.where(v > 0, product / larger, larger)


def _kink_slacks(c: Floats, nu: Floats) -> tuple[Floats, Floats]:
    """n, p > 0 with p - n = c and 1 / n + 1 / p = 1 / nu."""
    size = np.abs(c)
    smaller = nu + 2 * nu * nu / (size + np.sqrt(c * c + 4 * nu * nu))
    return smaller + np.maximum(-c, 0.0), smaller + np.maximum(c, 0.0)
