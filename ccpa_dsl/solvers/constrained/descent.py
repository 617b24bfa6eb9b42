"""The solver that follows one interior-point path from each group's best point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.analysis.convexity import curvature
from ccpa_dsl.analysis.intervals import Interval
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.ir.flow import beneath
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import Input, Operand, Ref, ordered
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.constrained.infeasible import reduce_violation
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates, Status
from ccpa_dsl.solvers.constrained.interior.method import FirstParameters
from ccpa_dsl.solvers.constrained.local import COLD, WARM, LocalSolution, LocalSolver
from ccpa_dsl.solvers.constrained.small_equations import unresolved
from ccpa_dsl.solvers.constrained.standard_form import Sides
from ccpa_dsl.solvers.constrained.unbounded import check_unbounded
from ccpa_dsl.solvers.incumbent import SENSITIVITY_MARGIN
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem

_MOST_STEPS = 1000
"""The scheduler gives other solvers their turns meanwhile."""
_LEAST_TURN = 0.4
"""Seconds before a pause. A solve pays only at its end, and then may leave nothing to search."""
_SAME = 1e-6
"""Values that agree to this share are those of one minimum."""
_ANALYSIS_COST = 30
"""The time of a proof of convexity, in evaluations."""


@dataclass
class Paths(Record):
    """The solves that have been paused, at most one for each group."""

    state: Iterates
    convex: Floats
    """(G,): 1 where a group is proved convex, 0 where not, and NaN until that has been tried."""

    def take(self, rows: Ints | Bools) -> Paths:
        return Paths(self.state.of_groups(rows), self.convex[rows])


@np.errstate(all="ignore")
def descend(subproblem: Subproblem) -> Report:
    solver, effort = LocalSolver(subproblem, _MOST_STEPS), subproblem.effort
    if not solver.suits:
        return FINISHED
    state, ended = _resume(solver), []
    with effort.holding(2 * len(state)):
        while len(state):
            state, over = solver.advance(state)
            ended.append(over)
            if effort.quota_spent and effort.work >= _LEAST_TURN:
                break
    everything = Iterates.joined([*ended, state])
    convex = subproblem.memory.convex if subproblem.memory else np.full(len(subproblem.x), np.nan)
    subproblem.memory = Paths(state, convex)
    found = solver.offer(everything)
    effort.check()
    converged = np.zeros(len(subproblem.x), bool)
    converged[everything.groups] = accept(subproblem, everything.groups, found)
    status = np.empty(len(subproblem.x), np.intp)
    status[everything.groups] = everything.status
    if subproblem.local:
        rows = np.flatnonzero(converged)
        converged[rows] = ~unresolved(subproblem, rows, subproblem.x[rows])
        return Report(status != Status.RUNNING, converged=converged)
    if len(untried := np.flatnonzero((status == Status.CONVERGED) & np.isnan(convex))):
        linear = solver.functions.compiled.linear
        convex[untried] = linear or is_convex(subproblem, untried)
    subproblem.search_complete = (status == Status.CONVERGED) & (convex == 1)
    check_unbounded(subproblem, np.flatnonzero(status == Status.DIVERGED))
    reduce_violation(subproblem, np.flatnonzero(status != Status.RUNNING))
    return Report(status != Status.RUNNING)


def _resume(solver: LocalSolver) -> Iterates:
    """The paused solves, and a new one for each other group."""
    subproblem = solver.subproblem
    paused = [subproblem.memory.state] if subproblem.memory else []
    new = np.ones(len(subproblem.x), bool)
    for state in paused:
        new[state.groups] = False
    if len(rows := np.flatnonzero(new)):
        known, warm = subproblem.multipliers, subproblem.warm[rows]
        warm = warm if known is None else warm | np.isfinite(known[rows]).any(axis=1)
        settings = FirstParameters(
            *[np.where(warm, *pair) for pair in zip(WARM, COLD, strict=True)]
        )
        paused.append(solver.start(rows, subproblem.start[rows], settings))
    return Iterates.joined(paused)


def accept(subproblem: Subproblem, rows: Ints, found: LocalSolution) -> Bools:
    """Where a solve that was offered has converged on the incumbent. Keeps the multipliers there.

    The incumbent may be a point beside it, which owes a little to the feasibility tolerance.
    """
    rates = np.abs(finite(found.multipliers)).sum(axis=1)
    margin = SENSITIVITY_MARGIN * subproblem.violation[rows] * rates
    margin += _SAME * np.maximum(np.abs(found.f), _SAME)
    converged = found.converged & (found.f <= subproblem.f[rows] + margin)
    subproblem.keep_multipliers(rows[converged], found.multipliers[converged])
    return converged


def is_convex(subproblem: Subproblem, rows: Ints) -> Bools:
    """Whether each of these groups is proved convex, so that no search can beat a local minimum."""
    kernel = subproblem.kernel.take(rows)
    assert kernel.expressions is not None
    objective, constraints, _ = kernel.expressions
    if constraints is not None and _has_curved_equations(kernel, constraints):
        return np.zeros(len(rows), bool)
    subproblem.effort.note(_ANALYSIS_COST * kernel.seconds(len(rows)))
    box, proved = Interval(kernel.lower, kernel.upper), np.ones(len(rows), bool)
    if kernel.constraints is not None and constraints is not None:
        convex, concave = curvature(take_groups([constraints], kernel.form_rows)[0], box)
        proved &= (convex | (kernel.constraints.upper == np.inf)).all(axis=1)
        proved &= (concave | (kernel.constraints.lower == -np.inf)).all(axis=1)
    if proved.any():
        proved &= curvature(take_groups([objective], kernel.form_rows)[0], box)[0][:, 0]
    return proved


def _has_curved_equations(kernel: Kernel, constraints: Operand) -> bool:
    """A quick way to see that no proof of convexity is worth trying."""
    equal = Sides.of(kernel).equal
    if not len(equal) or not isinstance(equations := constraints.take(equal), Ref):
        return False
    used = beneath(ordered([equations]), [equations])
    return any(
        mask.any() for node, mask in used.items() if not node.linear and not isinstance(node, Input)
    )
