"""Whether a point lies at a kink, where no second derivative describes the objective.

Across a short step, a smooth gradient changes in proportion to the step's length. Across a kink it
changes by the same jump for any length, so two lengths tell the two apart however it is spelled.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.nodes import Map, Reduce, Ref, ordered
from ccpa_dsl.solvers.constrained.multipliers import precision

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_NEGLIGIBLE = 1e-3
"""A distance, in standard errors, that the data cannot tell from none."""
_SHORTEST = 1e-9
"""Of a step, relative to x: the gradient then changes by far more than its rounding."""
_LONGER = 4.0
"""The second length, in units of the first."""
_SLIGHT = 1e-12
"""A jump times a step that is less, in units of log-likelihood, may be rounding."""


def may_have_kinks(graph: Ref) -> bool:
    return any(
        (isinstance(node, Map) and (not node.op.smooth or node.op.name in ("norm", "sqrt")))
        or (isinstance(node, Reduce) and node.op in ("min", "max"))
        or isinstance(node, Blockwise)
        for node in ordered([graph])
    )


def at_kinks(problem: Problem, x: Floats, free: Bools, errors: Floats, variance: Floats) -> Bools:
    """The `free` variables whose derivative jumps as those move.

    `errors` are their standard errors with all others held, and `variance` is that of the noise.
    """
    domain = problem.domain
    step = np.fmin(precision(domain, x), np.maximum(_NEGLIGIBLE * errors, _SHORTEST * np.abs(x)))
    step = np.minimum(step, np.minimum(x - domain.lower, domain.upper - x) / (2 * _LONGER))
    # Unequal shares, so that the step does not run along a kink.
    rng = np.random.default_rng(0)
    step = np.where(free, step, 0.0) * rng.uniform(0.5, 1, len(x)) * rng.choice([-1, 1], len(x))
    slopes = problem.gradient(x + np.array([1, -1, _LONGER, -_LONGER])[:, None] * step)
    short, long = slopes[::2] - slopes[1::2]
    jump = np.abs(short - long / _LONGER)
    return (jump > np.abs(short) / 2) & (jump * np.abs(step) > _SLIGHT * variance)
