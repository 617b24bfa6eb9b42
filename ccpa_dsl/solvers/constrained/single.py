"""The solver that takes one group at a time from its start to a local minimum, by `uno`.

The feasibility tolerance is absolute, so an equation whose terms are all tiny is met by almost any
point. Where one is left unresolved, or the solve fails, it is repeated in `transforms.logarithms`.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import Ref
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.solvers.constrained.descent import accept, is_convex, small_equations_open
from ccpa_dsl.solvers.constrained.local import LocalSolution, offer_solutions
from ccpa_dsl.solvers.constrained.uno import solve_with_uno
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.transforms.logarithms import find_ratios, in_logarithms

_ONLY: Ints = np.zeros(1, np.intp)
_RESOLVED = 1e-6
"""The share of its own terms to which an equation should be met."""
_DECADES = 1e3
"""A positive variable whose bounds are this far apart is taken by its logarithm."""
_FIRST_SHARE = 1e-2
"""Of its scale: where such a variable starts, in place of 0."""
_LEAST_LOGARITHM = -300.0
"""A product of two such numbers is still a normal double."""


@np.errstate(all="ignore")
def solve_one(subproblem: Subproblem) -> Report:
    """Work on a subproblem of one group."""
    found = solve_with_uno(subproblem, subproblem.start, subproblem.multipliers)
    doubtful = not found.converged[0] or small_equations_open(subproblem, _ONLY, found.x)[0]
    if doubtful and not subproblem.effort.cut:
        found = _in_logarithms(subproblem, found) or found
    offer_solutions(subproblem, _ONLY, found)
    subproblem.effort.check()
    converged = accept(subproblem, _ONLY, found)
    if converged[0] and not subproblem.local:
        subproblem.search_complete = is_convex(subproblem, _ONLY)
    return Report(finished=True, converged=converged)


def _in_logarithms(subproblem: Subproblem, first: LocalSolution) -> LocalSolution | None:
    """A better solution than the `first`, if that way finds one."""
    kernel, limits = subproblem.kernel, subproblem.kernel.constraints
    positive = (kernel.lower[0] >= 0) & (kernel.upper[0] > _DECADES * kernel.lower[0])
    if limits is None or kernel.expressions is None or not positive.any():
        return None
    objective, body = take_groups(kernel.expressions.graphs, kernel.form_rows)
    low, high, box = limits.lower.copy(), limits.upper.copy(), Interval(kernel.lower, kernel.upper)
    ratios = find_ratios(body, low[0], high[0], box) if isinstance(body, Ref) else None
    if ratios is None:
        return None
    if first.converged[0]:
        errors = kernel_of(objective, ratios.logarithms, kernel.domain, low[:, :1], high[:, :1])
        assert errors.constraints is not None
        misses = np.abs(errors.constraints.values(first.x[:, None])[0, 0, ratios.anchored])
        if (misses <= _RESOLVED).all():
            return None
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
    found = solve_with_uno(subproblem.on(inner, start), start)
    if not found.converged[0]:
        return None
    evaluator = subproblem.evaluator()
    x = evaluator.clip(np.where(positive, np.exp(found.x), found.x))
    f, violation = evaluator.objective(x[:, None])[:, 0], evaluator.violation(x[:, None])[:, 0]
    converged = violation <= subproblem.feasibility_tol
    return (
        LocalSolution(x, f, violation, 0 * found.multipliers, converged) if converged[0] else None
    )


def _inside(x: Floats, positive: Bools, scale: Floats) -> Floats:
    return np.where(positive & (x == 0), _FIRST_SHARE * scale, x)
