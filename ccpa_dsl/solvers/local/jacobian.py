"""Exact Jacobians, compressed by a colouring where they are sparse."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.numerics.colouring import ColouredPattern
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.solvers.evaluator import CHUNK, Evaluator

LARGEST_JACOBIAN = 1 << 25
NARROW = 16
"""Up to this width dense algebra is the fastest, whatever the pattern."""
_MOST_OPERATIONS = 2e10
"""Of one dense step; a halt must not wait for more."""


def affords_dense(count: int, width: int) -> bool:
    return count * width <= LARGEST_JACOBIAN and (count + width) * width**2 <= _MOST_OPERATIONS


def seeds_of(pattern: ColouredPattern) -> Floats:
    """A direction (c, k) for each colour."""
    return (pattern.colours == np.arange(pattern.colours.max() + 1)[:, None]).astype(np.float64)


def jacobian(
    evaluator: Evaluator, routine: Routine, count: int, seeds: Floats, x: Floats
) -> Floats:
    """The derivatives (B, c, r) at `x` of r = `count` values, along each seed."""
    routine = evaluator.bind(routine)
    evaluator.effort.charge(x.size, 0)
    tangents = np.empty((len(x), len(seeds), count))
    step = max(16, 4 * CHUNK // (len(x) * count))
    for first in range(0, len(seeds), step):
        chunk = tangents[:, first : first + step]
        # The values are computed once for all the seeds, and are most of the routine's cost.
        evaluator.effort.charge(0, routine.seconds(len(x)) + seconds(elements=4 * chunk.size))
        chunk[...] = routine(x[:, None], seeds[None, first : first + step])
    return finite(tangents)
