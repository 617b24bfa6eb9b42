"""Outer approximation, after Duran and Grossmann.

A mixed-integer linear master problem proposes values of the integers, a local solve finds the real
variables for them, and tangents at both points refine the master. On a convex group this ends with
a proof. On any other the master also has McCormick envelopes, so that its bounds still hold; when
no cut is left that separates its solution, that choice of integers is excluded and the search goes
on with no claim.

Reference: the documentation of Pyomo's MindtPy, on its OA and GOA strategies.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.affine import NO_ROWS, AffineMap
from ccpa_dsl.solvers.integer.master import MANY_PRODUCTS, CutPool, Master
from ccpa_dsl.solvers.polyhedral.groups import cutoff, relative_gap
from ccpa_dsl.solvers.polyhedral.highs import HighsStatus, Limits
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

_FIRST_NODES, _NODE_GROWTH = 100, 4
"""The node limit of the master grows whenever a search stops short with nothing new."""
_STEPS_A_PRODUCT = 6000
"""What HiGHS spends on the root of a master with many products. It cannot pause."""
_NARROW_GAP, _HEADWAY = 0.1, 0.7
"""The end is in sight if the gap is below the first, and below the second share of the last."""
_SEPARATING_TURNS = 8
"""So many turns may pass in cutting off the infeasible solutions of a convex group's master."""
_WIDE_GAP = 0.3
"""With a gap of this share, a search that stops short is far from its end, and others do better."""


@dataclass
class OuterState(Record):
    pool: CutPool
    excluded: AffineMap = field(default_factory=lambda: NO_ROWS)
    nodes: int = _FIRST_NODES


def approximate(subproblem: Subproblem) -> Report:
    """Work on a subproblem of one group."""
    effort, start = subproblem.effort, subproblem.effort.work
    master = Master(subproblem, subproblem.memory and subproblem.memory.pool)
    if subproblem.memory is None and not master.relaxation.is_empty:
        master.round_relaxation()
    first, products = subproblem.memory is None, master.relaxation.lifted.products.shape[1]
    state = subproblem.memory = subproblem.memory or OuterState(master.pool)
    if first and products >= MANY_PRODUCTS:
        return Report(promising=True, next_step=seconds(steps=_STEPS_A_PRODUCT * products))
    while not subproblem.closed[0]:
        gap = _gap(subproblem)
        if not _iterate(master, state):
            if (following := _after_exhaustion(master, state)) is None:
                return FINISHED
            master = following
            state = subproblem.memory = OuterState(master.pool)
        if effort.quota_spent:
            return _report(master, state, effort.work - start, gap)
    return FINISHED


def _gap(subproblem: Subproblem) -> float:
    """As a share of the objective. It is infinite only while no point is feasible."""
    if not subproblem.feasible[0]:
        return np.inf
    f = subproblem.f[0]
    return float(np.fmin((f - subproblem.bound[0]) / abs(f), 1.0))


def _report(master: Master, state: OuterState, work: float, last_gap: float) -> Report:
    """While the end is in sight, no other search is worth trying."""
    subproblem, proving = master.subproblem, master.is_valid and not len(state.excluded)
    gap, stopped = _gap(subproblem), state.nodes > _FIRST_NODES
    if master.is_nonconvex and gap > _WIDE_GAP:
        return FINISHED
    separating = gap == np.inf and not stopped and subproblem.attempts < _SEPARATING_TURNS
    if separating or (proving and gap < min(_NARROW_GAP, _HEADWAY * last_gap)):
        subproblem.search_complete[0] = True
        return Report(promising=True)
    # Under a wish for a proof, a nonconvex group is better left to spatial branch and bound.
    hopeful = not master.is_nonconvex if subproblem.proof_wanted else gap < _WIDE_GAP
    far = _WIDE_GAP < gap < np.inf and stopped
    return Report(promising=proving and hopeful, next_step=far * _NODE_GROWTH * work)


def _iterate(master: Master, state: OuterState) -> bool:
    """Solve the master once. False if it has nothing left to offer."""
    subproblem, relaxation = master.subproblem, master.relaxation
    proving = master.is_valid and not len(state.excluded)
    if relaxation.is_empty:
        if relaxation.slack:
            subproblem.raise_bound(ONLY, np.array([np.inf]))
        return False
    program, limit = master.program(relaxation.box, state.excluded), cutoff(subproblem)
    found = master.search(
        program, Limits(state.nodes, 0.5 * relative_gap(subproblem), limit, proof=proving)
    )
    if proving and (found.bound < np.inf or relaxation.slack):
        subproblem.raise_bound(ONLY, np.array([found.bound]))
    if not found.points:
        state.nodes *= _NODE_GROWTH
        return found.status is HighsStatus.STOPPED and state.nodes < 2**31
    _, cuts = master.examine(found.points, limit)
    if relaxation.value(found.points[0]) >= cutoff(subproblem):
        state.nodes *= _NODE_GROWTH if found.status is HighsStatus.STOPPED else 1
    elif not cuts:
        state.excluded = AffineMap.stack([state.excluded, master.exclusion(found.points[0])])
    return True


def _after_exhaustion(master: Master, state: OuterState) -> Master | None:
    """A master that may prove what this one only suggests."""
    subproblem, pool = master.subproblem, master.pool
    if subproblem.closed[0] or pool.slack or len(state.excluded):
        return None
    if not subproblem.feasible[0]:
        return Master(subproblem, None, subproblem.feasibility_tol)
    if not len(pool.guessed):
        return None
    pool.guessed, pool.convex, pool.concave = NO_ROWS, pool.convex & False, pool.concave & False
    return master
