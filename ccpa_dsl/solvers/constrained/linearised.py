"""Successive linear programming, for one large group that is linear but for products.

One factor of each product is taken to lead. A step solves the linearised model with the leading
variables in a trust region, and then the model itself with them held, which is linear too. So
every iterate is feasible. It is the recursion of Haverly, Studies of the behavior of recursion for
the pooling problem, 1978. A bilinear model has many constraints that are degenerate at a minimum,
and an interior-point method then takes hundreds of steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.solvers.constrained.kernel_functions import KernelFunctions
from ccpa_dsl.solvers.polyhedral.groups import offer_if_accurate
from ccpa_dsl.solvers.polyhedral.highs import Highs
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

_MOST_STEPS = 300
_GOOD = 0.3
"""This share of the predicted gain widens the region. No gain narrows it."""
_CONVERGED = 1e-7
"""The share of the value that a step may still predict to gain."""


@dataclass
class TrustRegion(Record):
    x: Floats
    f: float = np.inf
    radius: float = 1.0
    """As a share of each variable's range."""
    steps: int = 0


def solve_linearised(subproblem: Subproblem) -> Report:
    """Work on a subproblem of one group."""
    kernel, stepping, holding = (
        subproblem.kernel,
        Highs(subproblem.effort),
        Highs(subproblem.effort),
    )
    functions = KernelFunctions(kernel, subproblem.effort, penalties=False)
    if functions.standard.stages:
        return FINISHED
    state = subproblem.memory = subproblem.memory or TrustRegion(subproblem.start[0].copy())
    spans, leading = kernel.domain.scale[0], _leading(functions)
    while state.steps < _MOST_STEPS:
        state.steps += 1
        program = _program(functions, state.x, np.where(leading, state.radius * spans, np.inf))
        if (step := stepping.relax(program).z) is None:
            if _restarted(state):
                continue
            break
        predicted = state.f - (program.cost @ step + program.offset)
        if state.f < np.inf and predicted <= _CONVERGED * abs(state.f):
            best = state.f <= subproblem.f + _CONVERGED * abs(state.f)
            return Report(finished=True, converged=best)
        gain = -np.inf
        if (
            z := holding.relax(_program(functions, step, np.where(leading, 0, np.inf))).z
        ) is not None:
            f, accurate = offer_if_accurate(subproblem, ONLY, z[None])
            if accurate[0] and (gain := state.f - f[0]) > 0:
                state.x, state.f = z, float(f[0])
        if state.f == np.inf:
            if _restarted(state):
                continue
            break
        state.radius = min(
            1.0, state.radius * (2 if gain >= _GOOD * predicted else 1 if gain > 0 else 0.25)
        )
        if subproblem.effort.quota_spent:
            return Report()
    return FINISHED


def _restarted(state: TrustRegion) -> bool:
    """After a start that leads to no feasible point, go to the origin, where products vanish."""
    wanted = state.f == np.inf and bool(state.x.any())
    if wanted:
        state.x = np.zeros(len(state.x))
    return wanted


def _leading(functions: KernelFunctions) -> Bools:
    """Of each product, the factor with the narrower range: a proportion, and not a flow."""
    products, spans = functions.compiled.hessian, functions.kernel.domain.scale[0]
    first = spans[products.rows] < spans[products.columns]
    return np.isin(np.arange(len(spans)), np.where(first, products.rows, products.columns))


def _program(functions: KernelFunctions, x: Floats, reach: Floats) -> LinearProgram:
    """The model linearised at `x`, within `reach` of it."""
    kernel, counts = functions.kernel, functions.counts
    x = x.clip(kernel.lower[0], kernel.upper[0])
    f, c = functions.values(ONLY, x[None, None])
    (gradient,), jacobian = functions.first_derivatives(ONLY, x[None])
    rows = AffineMap(jacobian.pattern, jacobian.values[0], c[0, 0] - jacobian.jvp(x[None])[0])
    return LinearProgram(
        gradient,
        float(f[0, 0] - gradient @ x),
        rows.without_zeros(),
        np.repeat([0.0, -np.inf], [counts.equalities, counts.inequalities]),
        np.zeros(counts.total),
        np.maximum(kernel.lower[0], x - reach),
        np.minimum(kernel.upper[0], x + reach),
    )
