"""The solver that takes one group at a time from its start to a local minimum, by `uno`."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.solvers.constrained.descent import accept, is_convex
from ccpa_dsl.solvers.constrained.infeasible import reduce_violation
from ccpa_dsl.solvers.constrained.local import offer_solutions
from ccpa_dsl.solvers.constrained.small_equations import solve_in_logarithms, unresolved
from ccpa_dsl.solvers.constrained.uno import solve_with_uno
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

_MOST_STEPS, _PATIENT_STEPS = 120, 3000
"""Most solves take under half the first. After that our own method is the likelier to converge."""
_SMALL = 100
"""With so few variables, a solve that fails is tried in logarithms at once, and one that
converges is sharpened."""


def solve_patiently(subproblem: Subproblem) -> Report:
    return solve_one(subproblem, _PATIENT_STEPS)


@np.errstate(all="ignore")
def solve_one(subproblem: Subproblem, most_steps: int = _MOST_STEPS) -> Report:
    """Work on a subproblem of one group."""
    found = solve_with_uno(subproblem, subproblem.start, most_steps, subproblem.multipliers)
    if subproblem.effort.cut:
        doubtful = False
    elif found.converged[0]:
        doubtful = unresolved(subproblem, ONLY, found.x)[0]
    else:
        doubtful = most_steps > _MOST_STEPS or subproblem.kernel.width <= _SMALL
    if doubtful:
        found = solve_in_logarithms(subproblem, _MOST_STEPS) or found
    offer_solutions(subproblem, ONLY, found)
    subproblem.effort.check()
    if not subproblem.local and subproblem.kernel.width <= _SMALL:
        reduce_violation(subproblem, ONLY)
    converged = accept(subproblem, ONLY, found)
    if converged[0] and not subproblem.local:
        subproblem.search_complete = is_convex(subproblem, ONLY)
        # The last digits, and the bounds that are met exactly, are left to our own method.
        converged &= subproblem.kernel.width > _SMALL
    return Report(finished=True, converged=converged)
