"""Kinks of a module without graphs: the pieces' routines are made into a graph again."""

import numpy as np
import pytest

from ccpa_dsl.base.cost import Costs
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.runtime.structure import Pieces, Routines, Structure
from ccpa_dsl.solvers.plan import plan
from ccpa_dsl.solvers.subproblem import Subproblem


def test_dense_pieces_of_every_kind():
    # -a + (a - b)^2 + max(b, 1 - b) + max(0, a - 3, -9 - a)^2.
    slopes = np.array([[-1.0, 0], [1, -1], [0, 1], [0, -1], [1, 0], [-1, 0]]).T
    offsets = np.array([0, 0, 0, 1, -3, -9])

    def objective(x):
        p = x @ slopes + offsets
        return p[..., 0] + p[..., 1] ** 2 + p[..., 2:4].max(2) + p[..., 4:].max(2, initial=0) ** 2

    costs = Costs(10, 10)
    values = Routine(lambda x: x @ slopes + offsets, costs)
    tangents = Routine(lambda x, dx: dx @ slopes, costs)
    kinds = np.array([0, 1])
    pieces = Pieces(values, tangents, np.eye(6)[0], 1, np.array([2, 2]), kinds, kinds, True, None)
    box = np.full((1, 2), 9.0)
    shared = Routines(Routine(objective, costs), structure=Structure(pieces=pieces))
    kernel = Kernel(np.arange(2)[None], -box, box, shared)
    effort, rng = Effort(Meter(10**6), 1.0), np.random.default_rng(0)
    subproblem = Subproblem(kernel, -box / 2, np.full(1, np.inf), effort, rng)
    solver = plan(kernel)[0]
    solver.attempt(subproblem)
    assert subproblem.f[0] == pytest.approx(-0.25, abs=1e-10) and subproblem.search_complete[0]
