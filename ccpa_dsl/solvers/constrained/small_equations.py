"""Equations in positive variables whose terms are all tiny, as in a chemical equilibrium.

The feasibility tolerance is absolute, so almost any point meets such an equation. Where a solve
has left one unresolved, it is repeated in `transforms.logarithms`.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import Operand, Ref
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.constrained.kernel_functions import KernelFunctions
from ccpa_dsl.solvers.constrained.local import LocalSolution
from ccpa_dsl.solvers.constrained.standard_form import Sides
from ccpa_dsl.solvers.constrained.uno import solve_with_uno
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.transforms.logarithms import Ratios, find_ratios, in_logarithms

_RESOLVED = 1e-6
"""The share of its own terms to which an equation should be met."""
_DECADES = 1e3
"""A positive variable whose bounds are this far apart is taken by its logarithm."""
_FIRST_SHARE = 1e-2
"""Of its scale: where such a variable starts, in place of 0."""
_LEAST_LOGARITHM = -300.0
"""A product of two such numbers is still a normal double."""


def unresolved(subproblem: Subproblem, rows: Ints, x: Floats) -> Bools:
    """Where the points miss an equation between positive sums, of which one has a constant."""
    kernel, found = subproblem.kernel, np.zeros(len(rows), bool)
    if not (len(rows) and _positive(kernel).any() and len(Sides.of(kernel).equal)):
        return found
    functions = KernelFunctions(kernel, subproblem.effort, penalties=False)
    z = functions.extend(rows, x)
    c = functions.values(rows, z[:, None].copy())[1][:, 0]
    sizes = np.sqrt(functions.first_derivatives(rows, z)[1].squared.jvp(z * z))
    missed = (np.abs(c) > _RESOLVED * sizes)[:, : functions.counts.equalities]
    for at in np.flatnonzero(missed.any(axis=1)):
        one = kernel.take(rows[at : at + 1])
        objective, _, ratios = _ratios(one)
        if ratios is not None and ratios.anchored.any():
            zero = np.zeros((1, 1))
            errors = kernel_of(objective, ratios.logarithms, one.domain, zero, zero).constraints
            assert errors is not None
            found[at] = not (np.abs(errors.values(x[at, None, None]))[0, 0] <= _RESOLVED)[
                ratios.anchored
            ].all()
    return found


def _positive(kernel: Kernel) -> Bools:
    return (kernel.lower >= 0) & (kernel.upper > _DECADES * kernel.lower)


def _ratios(kernel: Kernel) -> tuple[Operand, Operand, Ratios | None]:
    """The graphs of a kernel of one group, and its equations between positive sums."""
    assert kernel.expressions is not None and kernel.constraints is not None
    objective, body = take_groups(kernel.expressions.graphs, kernel.form_rows)
    limits = kernel.constraints.lower[0], kernel.constraints.upper[0]
    box = Interval(kernel.lower, kernel.upper)
    return objective, body, find_ratios(body, *limits, box) if isinstance(body, Ref) else None


def solve_in_logarithms(subproblem: Subproblem, most_steps: int) -> LocalSolution | None:
    """For one group, from its start. None unless it converges."""
    kernel, limits = subproblem.kernel, subproblem.kernel.constraints
    if limits is None or not (positive := _positive(kernel)[0]).any():
        return None
    objective, body, ratios = _ratios(kernel)
    if ratios is None:
        return None
    low, high = limits.lower.copy(), limits.upper.copy()
    body = Builder().place(
        body.size, [(np.arange(body.size), body), (ratios.rows, ratios.logarithms)]
    )
    low[:, ratios.rows] = high[:, ratios.rows] = 0.0

    def changed(x: Floats) -> Floats:
        return np.where(positive, np.maximum(np.log(x), _LEAST_LOGARITHM), x)

    domain = Domain.box(changed(kernel.lower), changed(kernel.upper))
    start = changed(_inside(subproblem.start, positive, kernel.domain.scale))
    objective, body = in_logarithms([objective, body], positive)
    inner = kernel_of(objective, body, domain, low, high)
    found = solve_with_uno(subproblem.on(inner, start), start, most_steps)
    if not found.converged[0]:
        return None
    evaluator = subproblem.evaluator()
    x = evaluator.clip(np.where(positive, np.exp(found.x), found.x))
    f, violation = evaluator.objective(x[:, None])[:, 0], evaluator.violation(x[:, None])[:, 0]
    converged = violation <= subproblem.feasibility_tol
    return (
        LocalSolution(x, f, violation, np.nan * found.multipliers, converged)
        if converged[0]
        else None
    )


def _inside(x: Floats, positive: Bools, scale: Floats) -> Floats:
    return np.where(positive & (x == 0), _FIRST_SHARE * scale, x)
