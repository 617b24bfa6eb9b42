"""Evaluate every point of groups that have integers only, and few enough points."""

from __future__ import annotations

from math import prod

import numpy as np

from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem

_ELEMENTS = 1 << 17
"""Coordinates that are evaluated at a time."""


def lattice_shape(kernel: Kernel) -> tuple[int, ...] | None:
    """The most values that each variable has in any of the groups; None if that is infinite."""
    spans = (kernel.upper - kernel.lower).max(0)
    return tuple(int(span) + 1 for span in spans) if np.isfinite(spans).all() else None


def enumerate_points(subproblem: Subproblem) -> Report:
    kernel, evaluator = subproblem.kernel, subproblem.evaluator()
    shape = lattice_shape(kernel)
    assert shape is not None
    total, step = prod(shape), max(1, _ELEMENTS // subproblem.x.size)
    for first in range(0, total, step):
        offsets = np.stack(np.unravel_index(np.arange(first, min(first + step, total)), shape), 1)
        evaluator.propose(np.minimum(kernel.lower[:, None] + offsets, kernel.upper[:, None]))
    subproblem.search_complete[:] = True
    return FINISHED
