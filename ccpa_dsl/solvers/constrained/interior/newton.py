"""The primal-dual Newton direction of a subproblem, damped until it leads downhill."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.rows import largest
from ccpa_dsl.solvers.constrained.interior.functions import Derivatives, Nlp
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates
from ccpa_dsl.solvers.constrained.interior.kkt import KktSystem
from ccpa_dsl.solvers.constrained.interior.merit import Merit, MeritValue

_DRIFT = 1e4
"""A slack's multiplier stays within this factor of mu over the slack."""
_FIXED = 1e100
"""On the diagonal, this holds a fixed variable still."""
_FACTORISATIONS = 25
_GROWTH, _ACCELERATION = 4.0, 1.2
"""Damping grows by the first after each failed factorisation, and that factor by the second."""
_FIRST_DAMPING = 1e-12, 1e-3
"""It starts from a tenth of mu, within these limits."""
_DECAY, _QUICK_DECAY = 1 / 3, 0.1
"""After a step, and after a full one for which it did not have to grow."""
_CRAWL, _AFTER_FAILURE = 0.1, 100.0
"""Damping grows instead if backtracking left less than this of a step, and so much if nothing."""


class Direction(NamedTuple):
    dx: Floats
    dc: Floats
    """J dx."""
    y: Floats
    z: Floats
    """The multipliers after a full step."""
    decrement: Floats
    """The rate at which the merit falls along `dx`; NaN where no direction was found."""
    damped: Floats
    """The part of that which is due to damping."""
    reach: Floats
    """The largest element of `dx`, in units of its scale."""
    raised: Bools
    """Where `state.damping` had to grow."""
    system: KktSystem


def newton_direction(
    functions: Nlp, state: Iterates, merit: Merit, value: MeritValue, derivatives: Derivatives
) -> Direction:
    layout, counts, (gradient, jacobians, hessians) = merit.layout, functions.counts, derivatives
    slacks, slopes, weights = value.slacks[:, 0], value.y[:, 0], merit.x_weights[:, 0]
    central, fixed, damping = merit.mu[:, 0] / slacks, state.lower == state.upper, state.damping
    state.z = np.fmin(np.fmax(state.z, central / _DRIFT), central * _DRIFT)
    ratios = state.z / slacks
    d = np.hstack([merit.d[:, 0], 1 / ratios[:, layout.below] + 1 / ratios[:, layout.above]])
    d[:, counts.one_sided] += 1 / ratios[:, layout.one_sided]
    diagonal = ratios[:, layout.lower] + ratios[:, layout.upper] + weights + _FIXED * fixed
    system = functions.kkt.system(jacobians, hessians, d)
    definite = _factorise(functions, system, state, diagonal)

    # Posed about the multipliers in hand, since the slopes can be far larger than the answer.
    dual = gradient + jacobians.vjp(state.y) + weights * (state.x - state.x_centre)
    dual += central[:, layout.upper] - central[:, layout.lower]
    lag = slopes - state.y
    dx, dy = system.solve(np.arange(len(state)), -dual, -d * lag)
    dx = np.where(fixed | ~definite[:, None], 0.0, dx)
    dc, beyond_slopes = jacobians.jvp(dx), dy - lag
    decrement = -np.vecdot(dual, dx) - np.vecdot(lag, dc)
    of_bounds = -ratios[:, layout.lower] * dx, ratios[:, layout.upper] * dx
    of_kinks = beyond_slopes[:, counts.kinks], -beyond_slopes[:, counts.kinks]
    scaled = finite(dx) / state.x_scale
    return Direction(
        finite(dx),
        dc,
        finite(state.y + dy),
        central + np.hstack([*of_bounds, beyond_slopes[:, counts.one_sided], *of_kinks]),
        np.where(definite & np.isfinite(decrement), decrement, np.nan),
        state.damping * state.f_scale * np.vecdot(scaled, scaled),
        largest(np.abs(scaled)),
        state.damping > damping,
        system,
    )


def adapt_damping(state: Iterates, raised: Bools, backtracked: Floats, excused: Bools) -> None:
    """For the next step, from the share of this one that the line search has left."""
    more = np.maximum(state.damping, 0.0025 * state.mu)
    more *= np.where(backtracked > 0, _GROWTH, _AFTER_FAILURE)
    less = state.damping * np.where((backtracked >= 1) & ~raised, _QUICK_DECAY, _DECAY)
    state.damping = np.where((backtracked < _CRAWL) & ~excused, more, less)


def _factorise(functions: Nlp, system: KktSystem, state: Iterates, diagonal: Floats) -> Bools:
    rows, metric = np.arange(len(state)), state.f_scale[:, None] / state.x_scale**2
    definite, state.damping = np.zeros(len(state), bool), state.damping.copy()
    for trial in range(_FACTORISATIONS):
        functions.note(len(rows) * functions.kkt.factor_seconds)
        damped = diagonal[rows] + state.damping[rows, None] * metric[rows]
        definite[rows] = system.factorise(rows, damped)
        rows = rows[~definite[rows]]
        if not len(rows):
            break
        grown = state.damping[rows] * _GROWTH * _ACCELERATION**trial
        state.damping[rows] = np.maximum(grown, np.clip(0.1 * state.mu[rows], *_FIRST_DAMPING))
    return definite
