"""Solvers within a solver: the groups of an auxiliary problem get the solvers of their own plan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.solvers.plan import batch_size
from ccpa_dsl.solvers.solver import Role, Solver
from ccpa_dsl.solvers.subproblem import Subproblem

_LOCAL_SECONDS = 1.0
"""For each batch: time for a solver that ends by itself to do so."""


def apply(
    whole: Subproblem, solvers: Sequence[Solver], rows: Ints, seconds: float = _LOCAL_SECONDS
) -> Floats:
    """Give each solver one attempt on those of the groups `rows` whose search is not complete.

    An open-ended solver gets `seconds` for each batch. Returns the least share (G,) of their trials
    that the solvers have used.
    """
    used, size = np.ones(len(whole.x)), batch_size(whole.kernel, solvers)
    for solver in solvers:
        settled = whole.search_complete & (solver.role is not Role.BOUNDING)
        rows = rows[~(settled | whole.closed)[rows]]
        open_ended = solver.patience < np.inf or solver.role is Role.BOUNDING
        for some in (rows[first : first + size] for first in range(0, len(rows), size)):
            inner = whole.part(some)
            try:
                with whole.effort.lasting(seconds if open_ended else _LOCAL_SECONDS):
                    report = solver.attempt(inner)
            finally:
                whole.offer(some, inner.x, inner.f, inner.violation)
                whole.raise_bound(some, inner.bound)
            used[some] = np.minimum(used[some], solver.trials_used(report))
            whole.search_complete[some] = inner.search_complete | (whole.kernel.width == 1)
    return used
