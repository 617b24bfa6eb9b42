"""Linear groups, with or without integers, go straight to HiGHS.

The relaxations of all the groups are solved as one block-diagonal program, whose multipliers bound
each group. A group that is left with a fractional integer then gets branch and cut of its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.affine import NO_ROWS, AffineMap
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.runtime.derivatives import jacobian
from ccpa_dsl.solvers.polyhedral.groups import (
    in_domain,
    offer_despite_halt,
    offer_if_accurate,
    one_by_one,
    relative_gap,
)
from ccpa_dsl.solvers.polyhedral.highs import Highs, HighsStatus, Limits
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram, dual_terms, is_ray
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

_FIRST_NODES, _NODE_GROWTH = 2000, 8
"""HiGHS cannot resume, so each search starts again, with the best point and more nodes."""
_RETRIES, _ROOM = 2, 1e-6
"""A search that ends with the gap open is repeated, within this share of the best value."""
_LOCAL_GAP = 1e-7
"""Within this share of its bound, a local search has converged."""
_VIOLATION_GAP = 1e-4
"""The relative precision of the least violation."""
_ROUNDING = 1e-13
"""A gap below this share of the objective's terms is taken for rounding."""


def solve_linear(subproblem: Subproblem) -> Report:
    if subproblem.memory is None:
        _relax(subproblem, np.arange(len(subproblem.x)))
    if subproblem.local:
        subproblem.tolerance = _LOCAL_GAP * np.abs(finite(subproblem.f))
    report = one_by_one(_search, subproblem)
    subproblem.search_complete |= subproblem.closed | np.logical_not(report.finished)
    return report._replace(converged=subproblem.closed & subproblem.feasible)


def _program(subproblem: Subproblem, rows: Ints) -> tuple[LinearProgram, Floats]:
    """The groups side by side, and the constant of each one's objective."""
    kernel, evaluator = subproblem.kernel.take(rows), subproblem.evaluator(rows)
    zero = np.zeros((len(rows), 1, kernel.width))
    if kernel.gradient is None:
        constants, cost = evaluator.objective(zero), zero
    else:
        constants, cost = evaluator.gradient(zero)
    forms, low, high = NO_ROWS, np.zeros(0), np.zeros(0)
    if kernel.constraints is not None:
        sparse, group = jacobian(kernel), np.arange(len(rows))[:, None]
        forms = AffineMap.of(
            (group * kernel.constraints.count + sparse.pattern.rows).ravel(),
            (group * kernel.width + sparse.pattern.columns).ravel(),
            sparse.values(zero).ravel(),
            evaluator.call(subproblem.kernel.constraints.values, zero).ravel(),  # type: ignore[union-attr]
        )
        forms = forms.without_zeros()
        low, high = kernel.constraints.lower.ravel(), kernel.constraints.upper.ravel()
    bounds = kernel.lower.ravel(), kernel.upper.ravel()
    return LinearProgram(cost.ravel(), 0.0, forms, low, high, *bounds), constants[:, 0]


def _relax(subproblem: Subproblem, rows: Ints) -> None:
    """Offer the relaxations' solutions and bounds. Halve the groups if some have none."""
    program, constants = _program(subproblem, rows)
    costs = program.cost.reshape(len(rows), -1)
    weights = np.ldexp(1.0, -np.frexp(np.abs(costs).max(1))[1])
    program = replace(program, cost=(costs * weights[:, None]).ravel())
    found = Highs(subproblem.effort).relax(program)
    if found.z is None or found.multipliers is None:
        for half in np.array_split(rows, 2) if len(rows) > 1 else ():
            _relax(subproblem, half)
        return
    offer_if_accurate(subproblem, rows, found.z.reshape(costs.shape))
    parts = dual_terms(program, found.multipliers, found.z)[:2]
    terms = np.hstack([part.reshape(len(rows), -1) for part in parts]) / weights[:, None]
    size = np.abs(np.where(np.isfinite(terms), terms, 0.0)).sum(1)
    size += np.abs(costs * subproblem.x[rows]).sum(1)
    _raise_bound(subproblem, rows, constants + terms.sum(1), size)


def _raise_bound(subproblem: Subproblem, rows: Ints, bounds: Floats, size: Floats) -> None:
    f = subproblem.f[rows]
    met = subproblem.feasible[rows] & (f - bounds <= _ROUNDING * size)
    subproblem.raise_bound(rows, np.where(met, f, bounds))


def _search(subproblem: Subproblem) -> Report:
    """Branch and cut on one group, or the proof that it is infeasible or unbounded."""
    effort, feasible = subproblem.effort, bool(subproblem.feasible[0])
    program, constant = _program(subproblem, ONLY)
    program = replace(program, offset=float(constant[0]))
    integer, highs = subproblem.kernel.domain.integer[0], Highs(effort)
    nodes = _FIRST_NODES * _NODE_GROWTH ** min(subproblem.attempts, 8)
    start = subproblem.x[0] if feasible else None
    if feasible and subproblem.attempts:
        # From this row HiGHS can bound the variables, and so shrink needlessly large coefficients.
        program = program.below(subproblem.f[0] + _ROOM * abs(subproblem.f[0]))
    limits = Limits(
        nodes, relative_gap(subproblem), start=start, on_point=lambda z: subproblem.expose(z[None])
    )
    if subproblem.local and integer.any():
        if feasible:
            return FINISHED
        limits = limits._replace(proof=False, solutions=1)
    found = highs.search(program, integer, limits)
    unbounded = found.status is HighsStatus.UNBOUNDED
    if unbounded:
        found = highs.search(replace(program, cost=0 * program.cost), integer, Limits(nodes))
    elif found.status is HighsStatus.INFEASIBLE:
        return (
            FINISHED
            if feasible and subproblem.attempts
            else _least_violation(subproblem, highs, program, nodes)
        )
    bound = np.array([-np.inf if unbounded else found.bound])
    subproblem.raise_bound(ONLY, bound)
    if found.points and not offer_despite_halt(subproblem, found.points[0])[1]:
        _refine(subproblem, highs, program, found.points[0])
    if unbounded:
        subproblem.unbounded |= subproblem.feasible & _has_descent(highs, program)
    elif found.status is HighsStatus.OPTIMAL:
        _raise_bound(subproblem, ONLY, bound, np.abs(program.cost * subproblem.x).sum(1))
        return Report(subproblem.attempts >= _RETRIES or subproblem.closed[0])
    return Report(found.status is not HighsStatus.STOPPED or not integer.any())


def _least_violation(
    subproblem: Subproblem, highs: Highs, program: LinearProgram, nodes: int
) -> Report:
    """Minimise the largest violation t. If that is above the tolerance, the group is infeasible."""
    width, rows, allowed = subproblem.kernel.width, program.rows, subproblem.feasibility_tol
    sides = AffineMap.stack(
        [rows.shifted(-program.row_lower), rows.shifted(-program.row_upper).times(-1.0)]
    )
    sides = sides.take(np.isfinite(sides.offset))
    bounds = np.append(program.lower, 0.0), np.append(program.upper, np.inf)
    elastic = LinearProgram(
        np.eye(1, width + 1, width)[0], 0.0, NO_ROWS, np.zeros(0), np.zeros(0), *bounds
    )
    elastic = elastic.with_cuts(sides + AffineMap.of_columns(np.full(len(sides), width)))
    integer = subproblem.kernel.domain.integer[0]
    found = highs.search(elastic, np.append(integer, False), Limits(nodes, _VIOLATION_GAP))
    if found.points:
        offer_despite_halt(subproblem, found.points[0])
    if found.bound > allowed:
        subproblem.raise_bound(ONLY, np.array([np.inf]))
    elif subproblem.feasible[0]:
        slack = (subproblem.violation[0] + allowed) / 2
        wider = replace(
            program, row_lower=program.row_lower - slack, row_upper=program.row_upper + slack
        )
        found = highs.search(wider, integer, Limits(nodes, relative_gap(subproblem)))
        if found.points:
            subproblem.propose(found.points[0][None])
            subproblem.raise_bound(ONLY, np.array([found.bound]))
    return Report(found.status is not HighsStatus.STOPPED or not integer.any())


def _refine(subproblem: Subproblem, highs: Highs, program: LinearProgram, z: Floats) -> None:
    """Solve again for the real variables, with the integers exactly whole.

    Where the terms of a row are huge, a vertex violates it by their rounding, so a point just
    inside is tried too. If the nearest values will not do, a large coefficient has made use of a
    tiny fraction, so the values on the other side of the fractions are tried.
    """
    integer, nearest = subproblem.kernel.domain.integer[0], np.round(z)
    for whole in (nearest, nearest + np.sign(z - nearest)):
        x = in_domain(subproblem, ONLY, np.where(integer, whole, z)[None])[0]
        lower, upper = (np.where(integer, x, end) for end in (program.lower, program.upper))
        fixed = replace(program, lower=lower, upper=upper)
        for attempt, balance in ((fixed, False), (fixed.inside_rounding(x), True)):
            found = highs.relax(attempt, balance)
            subproblem.propose((x if found.z is None else found.z)[None])
            if subproblem.closed[0]:
                return
        if found.z is not None or not integer.any():
            return


def _has_descent(highs: Highs, program: LinearProgram) -> bool:
    """Whether the objective falls along some direction that no row or bound limits."""
    sides = program.row_lower, program.row_upper
    rows = replace(program.rows, offset=np.zeros(len(program.rows)))
    lower, upper = -1.0 * np.isinf(program.lower), 1.0 * np.isinf(program.upper)
    cone = (np.where(np.isinf(side), side, 0.0) for side in sides)
    cost = program.cost * (lower < upper)
    found = highs.relax(LinearProgram(cost, 0.0, rows, next(cone), next(cone), lower, upper))
    return found.z is not None and is_ray(program, found.z)
