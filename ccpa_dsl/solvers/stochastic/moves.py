"""The perturbations with which basin hopping leaves a local minimum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.stochastic.starts import random_points

Move = Callable[[Evaluator, Floats, Floats], Floats]
"""An evaluator, its points (B, k) and a size (B, 1) for each, at most 1 -> new points."""

_LONGEST_RUN = 3
"""The coordinates of a point in space."""
_SIGN_FLIPS = 0.15


def shake(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Move every variable a little."""
    return x + size * _reach(evaluator, x) * evaluator.rng.uniform(-1, 1, x.shape)


def nudge(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Move a few variables, by steps of any size."""
    rng = evaluator.rng
    steps = size * 10.0 ** rng.uniform(-0.5, 0.5, size.shape) * rng.standard_normal(x.shape)
    return x + steps * _reach(evaluator, x) * _few(evaluator, x)


def redraw(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Draw a few neighbouring variables again, as a start would."""
    turn = int(evaluator.rng.integers(1 << 16))
    return np.where(_run(evaluator, x), random_points(evaluator, 1, turn)[:, 0], x)


def relocate(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Put a few neighbouring variables where the others are: a point of a cluster, say."""
    rng, low, span = evaluator.rng, evaluator.region[0], evaluator.span
    shares = np.nan_to_num((x - low) / span)
    others = np.take_along_axis(shares, rng.integers(x.shape[1], size=x.shape), axis=1)
    drawn = low + span * (others + size * rng.standard_normal(x.shape))
    return np.where(_run(evaluator, x), drawn, x)


def rescale(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Multiply some variables by random factors, now and then negative."""
    rng = evaluator.rng
    factors = np.exp(rng.standard_normal(x.shape) * rng.uniform(0, 2, size.shape))
    factors *= np.where(rng.random(x.shape) < _SIGN_FLIPS, -1.0, 1.0)
    return np.where(_few(evaluator, x), x * factors, x)


def borrow(evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
    """Take the best point of a group of the same form, or half of this one's."""
    best, rng = evaluator.subproblem.x, evaluator.rng
    taken = rng.random(x.shape) < (0.5 if len(best) == 1 else 1.0)
    donors = best[rng.integers(len(best), size=len(x))]
    return shake(evaluator, np.where(taken, donors, x), 0.1 * size)


MOVES: tuple[Move, ...] = (shake, nudge, redraw, relocate, rescale, borrow)
JUMPS = (redraw, relocate)
"""Most of their points are poor, so it pays to choose among several."""


def _reach(evaluator: Evaluator, x: Floats) -> Floats:
    """A large step (B, k): in half the rows that of the region, and in half that of the point."""
    of_region = evaluator.rng.random((len(x), 1)) < 0.5
    return np.where(of_region, evaluator.span, evaluator.large_step(x))


def _few(evaluator: Evaluator, x: Floats) -> Bools:
    """At least one variable in each row, and seldom many."""
    draws = evaluator.rng.random(x.shape)
    chance = float(x.shape[1]) ** -evaluator.rng.uniform(0.3, 1.2, (len(x), 1))
    return draws <= np.maximum(chance, draws.min(axis=1, keepdims=True))


def _run(evaluator: Evaluator, x: Floats) -> Bools:
    """A few variables that were declared next to each other."""
    rng, width = evaluator.rng, x.shape[1]
    place = evaluator.kernel.variables[0].argsort().argsort()
    length = rng.integers(1, min(_LONGEST_RUN, width) + 1, (len(x), 1))
    return place // length == rng.integers(width, size=(len(x), 1)) // length
