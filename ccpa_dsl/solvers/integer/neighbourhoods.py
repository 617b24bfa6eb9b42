"""Large neighbourhood search on the master problem of one group.

Most integers are fixed at their current values, and HiGHS searches over the rest: those that lie
near a few variables in the graph of the constraints, or those on which the relaxation disagrees
(RINS). In a nonconvex group the real arguments are also kept near their values, which tightens
their envelopes. The neighbourhoods grow while they are searched to the end, and shrink when they
are not. After many failures the search is forced to a different point, and goes on from there.

Reference: ALNS and RINS among SCIP's "Default Primal Heuristics", scipopt.org/doc.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.affine import NO_ROWS, AffineMap
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.integer.master import CutPool, Master
from ccpa_dsl.solvers.polyhedral.highs import HighsStatus, Limits
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem

_NODES = 250
_FIRST_SHARE, _GROWTH = 0.45, 1.15
"""The share of the integers that are left free, and the factor by which that adapts."""
_RINS_SHARE = 0.15
"""Of the neighbourhoods."""
_FAILURES = 6
"""In a row, after which the search moves on."""
_GAIN = 1e-5
"""The least share of the objective that is worth a move."""
_DIFFUSION_STEPS = 3
_NARROWEST = 0.03
"""Of the real arguments' ranges, at least this share is left."""


@dataclass
class NeighbourhoodState(Record):
    pool: CutPool
    x: Floats
    f: float = np.inf
    """Of the current point, or inf if that is not feasible."""
    best: float = np.inf
    """The group's best value when it was last seen."""
    share: float = _FIRST_SHARE
    failures: int = 0


def search_neighbourhoods(subproblem: Subproblem) -> Report:
    """Work on a subproblem of one group."""
    master = Master(subproblem, subproblem.memory and subproblem.memory.pool)
    state = subproblem.memory = subproblem.memory or NeighbourhoodState(
        master.pool, subproblem.x[0].copy()
    )
    while not (subproblem.closed[0] or master.relaxation.is_empty):
        if subproblem.feasible[0] and subproblem.f[0] < state.best:
            state.x, state.failures = subproblem.x[0].copy(), 0
            state.f = state.best = float(subproblem.f[0])
            master.cut_at(master.relaxation.lifted.extend(state.x))
        elif state.f == np.inf:
            if not master.is_nonconvex:
                return FINISHED
            state.x = subproblem.x[0].copy()
        _step(master, state)
        if subproblem.effort.quota_spent:
            return Report()
    return FINISHED


def _step(master: Master, state: NeighbourhoodState) -> None:
    subproblem, relaxation = master.subproblem, master.relaxation
    forced = state.failures >= _FAILURES and state.f < np.inf
    if forced and subproblem.rng.random() < 0.5:
        state.x, state.f = subproblem.x[0].copy(), state.best
    free = _free_integers(master, state)
    limit = np.inf if forced or state.f == np.inf else state.f - _GAIN * abs(state.f)
    subproblem.effort.note(relaxation.seconds(1))
    box = relaxation.propagate(_box(master, state.x, free), limit, 2)
    status, points = HighsStatus.INFEASIBLE, []
    if (box.low <= box.high).all():
        moves = _moves(master, state.x, free, forced)
        program = master.program(box, moves)
        found = master.search(program, Limits(_NODES, _GAIN, limit, proof=False))
        status, points = found.status, found.points
    if best := master.examine(points, limit)[0]:
        state.x, state.f, state.failures = best.x, best.f, 0
    else:
        state.failures += 1
    if status is HighsStatus.STOPPED:
        state.share /= _GROWTH**2
    elif not points:
        state.share = min(state.share * _GROWTH, 1.0)


def _free_integers(master: Master, state: NeighbourhoodState) -> Ints:
    relaxation, rng = master.relaxation, master.subproblem.rng
    integers = np.flatnonzero(relaxation.integer)
    if rng.random() < _RINS_SHARE:
        nearness = np.abs(master.pool.reference[integers] - state.x[integers]) + 1e-3
    else:
        nearness = _diffused(master)[integers] + 1e-12
    order = np.argsort(-nearness * rng.uniform(0.7, 1.0, len(integers)), kind="stable")
    return integers[order[: max(2, int(np.ceil(state.share * len(integers))))]]


def _diffused(master: Master) -> Floats:
    """Where a random walk over the rows is after a few steps, from a few variables."""
    lifted, rng = master.relaxation.lifted, master.subproblem.rng
    rows = lifted.bodies.select(lifted.bodies.rows > 0)
    weight = 1.0 / rows.lengths[rows.rows] ** 2
    degree = np.bincount(rows.columns, weight, lifted.size) + 1e-12
    heat, total = np.zeros((2, lifted.size))
    heat[rng.integers(lifted.width, size=rng.integers(1, 4))] = 1.0
    for step in range(_DIFFUSION_STEPS):
        total += heat * 0.5**step
        in_rows = rows.row_sums(weight * (heat / degree)[rows.columns])
        shares = in_rows / np.maximum(rows.lengths, 1)
        heat[:] = np.bincount(rows.columns, shares[rows.rows], lifted.size)
    return total + heat * 0.5**_DIFFUSION_STEPS


def _box(master: Master, x: Floats, free: Ints) -> Interval:
    relaxation, rng = master.relaxation, master.subproblem.rng
    lifted, (low, high) = relaxation.lifted, relaxation.box
    z = np.clip(np.nan_to_num(lifted.extend(x)), low, high)
    radius = np.where(relaxation.integer[:-1], 0.0, np.inf)
    radius[free] = np.inf
    if master.is_nonconvex:
        width = np.where(np.isfinite(high - low), high - low, 10 * (1 + np.abs(z)))[0]
        narrowed = lifted.arguments & ~lifted.whole & (np.arange(lifted.size) < lifted.width)
        radius = np.where(narrowed, width * _NARROWEST ** rng.random(), radius)
    return Interval(np.maximum(low, z - radius), np.minimum(high, z + radius))


def _moves(master: Master, x: Floats, free: Ints, forced: bool) -> AffineMap:
    """A cut that makes some of the free integers move, if the master would not."""
    if not (forced or master.is_nonconvex):
        return NO_ROWS
    cut = master.exclusion(x)
    rng, kept = master.subproblem.rng, np.isin(cut.columns, free)
    if forced:
        kept &= rng.random(len(kept)) < 4 / len(free)
    if not kept.any():
        return NO_ROWS
    cut = cut.select(kept)
    return cut.shifted(-1 - cut.at(np.round(x)))
