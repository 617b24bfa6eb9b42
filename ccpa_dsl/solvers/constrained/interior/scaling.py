"""The scales of x, f and the rows, which follow the iterates.

Newton's step does not depend on scales, so nothing is multiplied by them. They only weigh the
penalties, the barriers and the damping against each other, and say what counts as small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics.interval import EPSILON
from ccpa_dsl.numerics.rows import largest
from ccpa_dsl.solvers.constrained.interior.functions import Derivatives
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates
from ccpa_dsl.solvers.constrained.interior.merit import SlackLayout

ROUNDING = 4 * EPSILON
"""The relative error of a value that took a few operations."""
_HYSTERESIS = 3.0
"""A scale stays while it is within this factor of right, so that the merit function settles."""
_EARLY = 2
"""After so many subproblems the scale of f no longer falls, as its gradient may at a minimum."""
_FAR = 100.0
"""A row is weighed by its violation, or by so many times its slope if that is less."""
_CURVATURE = 0.1
"""The share of a second-order change that counts."""
_SMALL_X, _CANCELLED = 1e-8, 0.01
"""For its part in the size of f, a variable counts as at least this, and its term by that share."""


class Sizes(NamedTuple):
    f: Floats
    """(B,): the objective, or the terms that cancel in it."""
    c: Floats
    """(B, m): the terms that are added up in each row."""


def variable_scales(x: Floats, lower: Floats, upper: Floats, least: Floats) -> Floats:
    scale = np.minimum(np.maximum(np.abs(x), least), upper - lower)
    return np.where(scale > 0, scale, 1.0)


def rescale(
    state: Iterates, layout: SlackLayout, derivatives: Derivatives, curvatures: Floats
) -> Sizes:
    """Update the scales in `state`, and the barrier parameter of new solves."""
    counts, squares, sizes = layout.counts, derivatives.jacobians.squared, np.abs(state.x)
    wanted = np.maximum(sizes, np.abs(state.x_centre))
    wanted = variable_scales(wanted, state.lower, state.upper, state.least_scale)
    state.x_scale = _follow(state.x_scale, wanted)
    free = state.lower < state.upper
    reach, slopes = state.x_scale * free, np.abs(derivatives.gradient)
    if counts.smooth.stop:
        changes = np.sqrt(squares.jvp(reach * reach))
        wanted = np.clip(np.abs(state.c), changes, _FAR * changes)[:, counts.smooth]
        state.c_scale = _follow(state.c_scale, np.where(wanted > 0, wanted, state.c_scale))
    if layout.has_penalties:
        weights = state.y**2
        weights[:, counts.constraints], weights[state.steps == 0, counts.kinks] = 0.0, 1.0
        slopes = slopes + np.sqrt(squares.vjp(weights))
    penalties = layout.penalties(state.c)
    _rescale_objective(state, slopes * reach, np.abs(curvatures) * reach * reach, penalties)
    terms = largest(slopes * np.maximum(sizes, _SMALL_X * np.minimum(reach, 1.0)) * free)
    return Sizes(np.abs(state.f + penalties) + _CANCELLED * terms, np.sqrt(squares.jvp(sizes**2)))


def _rescale_objective(
    state: Iterates, changes: Floats, second_order: Floats, penalties: Floats
) -> None:
    """From the first- and second-order changes (B, k) as each variable moves by its scale."""
    new, old = state.steps == 0, state.f_scale
    # Curvature stands in where the gradient vanishes. It grows with y, so it may raise no scale.
    curvature = np.minimum(_CURVATURE * largest(second_order), np.where(new, np.inf, old))
    wanted = np.maximum(largest(changes), curvature)
    followed = _follow(old, np.where(wanted > 0, wanted, old))
    state.f_scale = np.where(state.subproblems < _EARLY, followed, np.fmax(followed, old))
    factors = np.minimum(old / followed, 1.0)
    if new.any():
        # The barriers together weigh `mu` times what the objective can change by.
        share = np.clip(changes.sum(axis=1) / state.f_scale, 1.0, state.barriers)
        factors[new] = (np.maximum(share, penalties / state.f_scale) / state.barriers)[new]
    state.mu = state.mu * factors


def _follow(old: Floats, new: Floats) -> Floats:
    return np.where((new > _HYSTERESIS * old) | (new * _HYSTERESIS < old), new, old)
