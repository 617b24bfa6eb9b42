"""The comparison of a traced model with its functions, at seeded random points."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.tracing import places
from ccpa_dsl.tracing.model import Functions, Part

_POINTS, _LARGE_POINTS, _LARGE = 24, 3, 10_000
_AGREEMENT = 1e-9
"""Relative. A sum of a million terms in another order differs by less."""
_NUDGE = 1e-12
"""A relative step of some thousand roundings: what it changes is noise of an ill-posed point."""


def points(functions: Functions) -> Iterator[Floats]:
    """Points all over the box, and at many scales where it is open."""
    rng, lower, upper = np.random.default_rng(0), functions.lower, functions.upper
    centre = np.clip(0.0 if functions.start is None else functions.start, lower, upper)
    is_boxed = np.isfinite(lower) & np.isfinite(upper)
    if functions.start is not None:
        yield functions.start
    for k in range(_POINTS if lower.size < _LARGE else _LARGE_POINTS):
        scale = np.where(centre == 0, 1, abs(centre)) * 10.0 ** (0, -1, 1, -3, 2, 0)[k % 6]
        step = scale * rng.standard_normal(lower.size)
        step = np.where((centre + step < lower) | (k % 4 == 0), abs(step), step)
        step = np.where(centre + step > upper, -abs(step), step)
        x = np.clip(centre + step, lower, upper)
        x[is_boxed] = rng.uniform(lower[is_boxed], upper[is_boxed])
        yield np.where(functions.integer, np.clip(x.round(), np.ceil(lower), np.floor(upper)), x)


def value_at(part: Part, x: Floats) -> Any:
    """NaN where `math` finds the function undefined."""
    try:
        return part.at(x).astype(float)
    except (ArithmeticError, ValueError):
        return np.full(1, np.nan)


def compare(part: Part, x: Floats, got: Floats) -> bool:
    """Raise unless `got` is the function's value at `x`, where finite. Return whether it is."""
    expected = value_at(part, x)
    with np.errstate(all="ignore"):
        excess = abs(got - expected) - _AGREEMENT * abs(expected)
        wrong = np.isfinite(expected) & ~(excess <= 0)
        if not wrong.any():
            return bool(np.isfinite(expected).all())
        place = places.of_function(part.function)
        if not np.array_equal(expected, value_at(part, x), equal_nan=True):
            raise places.error_at(place, "the function is random: two calls at one point differ")
        for sign in 1, -1:
            signs = sign * (-1.0) ** np.arange(x.size)
            wrong &= ~(excess <= abs(value_at(part, x * (1 + _NUDGE * signs)) - expected))
    if wrong.any():
        at, shown = np.argmax(wrong), np.array2string(x, threshold=8)
        message = f"the function gives {expected[at]} at {shown}, but its trace gives {got[at]}"
        cure = "look for a test of types, a caught exception, or an array shared between calls"
        raise places.error_at(place, message, cure)
    return bool(np.isfinite(expected).all())
