"""The mixed-integer linear master problem of one group, and the cuts that it gathers.

Valid cuts hold at every feasible point. Guessed ones are tangent planes of formulas that only look
convex at sampled points: they guide a search well, but a program that has any bounds nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.affine import NO_ROWS, AffineMap
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.polyhedral.cuts import (
    gradient_cuts,
    guess_curvature,
    slackness,
    valid_cuts,
    violated,
    well_scaled,
)
from ccpa_dsl.solvers.polyhedral.envelopes import joined
from ccpa_dsl.solvers.polyhedral.groups import complete, cutoff, offer_despite_halt
from ccpa_dsl.solvers.polyhedral.highs import Highs, HighsStatus, Limits, Searched
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram
from ccpa_dsl.solvers.polyhedral.relaxation import building_seconds, relaxation_of
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

MANY_PRODUCTS = 500
"""From so many, the linear relaxation is slow to solve, and as a rule weak."""
_FIRST_TANGENTS, _TANGENTS_EACH = 400, 12
"""Evenly spaced tangents at the start: in all, and at most for one function."""
_ROOT_ROUNDS = 30
_STALLED = 1e-4
"""A round of cuts that raises the bound by less than this share ends the rounds."""
_ACTIVE = 1e-3
"""After the rounds, a cut is kept if its slack is below this share of its terms."""
_EXAMINED = 3
"""The best so many of a search's points."""
_FIXED_ROUNDS = 8
_PROPAGATION_ROUNDS = 3
_LEAST_VIOLATION = 1e-8
"""Of a cut that is added, as a share of its terms."""
_SAME_VALUE = 1e-8
"""A point whose objective is within this share of the master's needs no local solve."""
_FIXED = 1e-9
"""A variable whose range propagation narrows to this is held fixed."""
_REACH = 1e3
"""An unbounded master is confined to this many times the size of its reference point."""


@dataclass
class CutPool(Record):
    convex: Bools
    concave: Bools
    """The objective and the constraints from which cuts are guessed."""
    reference: Floats
    """The solution of the last relaxation."""
    valid: AffineMap = field(default_factory=lambda: NO_ROWS)
    guessed: AffineMap = field(default_factory=lambda: NO_ROWS)
    confined: bool = False
    slack: float = 0.0


class Point(NamedTuple):
    x: Floats
    f: float


class Master:
    def __init__(self, subproblem: Subproblem, pool: CutPool | None, slack: float = 0.0) -> None:
        self.subproblem, self.highs = subproblem, Highs(subproblem.effort)
        self.relaxation = relaxation_of(subproblem.kernel, pool.slack if pool else slack)
        self.shapes = self.relaxation.shapes(self.relaxation.box)
        if pool is None:
            subproblem.effort.note(building_seconds(self.relaxation))
            reference = np.append(self.relaxation.lifted.extend(subproblem.x[0]), 0.0)
            self.pool = CutPool(
                *guess_curvature(subproblem, self.relaxation), np.nan_to_num(reference), slack=slack
            )
            self._first_cuts()
        else:
            self.pool = pool

    @property
    def is_valid(self) -> bool:
        """Its programs are relaxations of the group."""
        return not (len(self.pool.guessed) or self.pool.confined)

    def _first_cuts(self) -> None:
        """Tangents across the box, and then Kelley's cutting planes on the linear relaxation."""
        relaxation, pool = self.relaxation, self.pool
        if relaxation.is_empty:
            return
        curves = sum(len(curves.columns) for curves in relaxation.lifted.curves)
        shares = np.linspace(0, 1, 2 + min(_FIRST_TANGENTS // max(curves, 1), _TANGENTS_EACH))
        low, high = (end[0] for end in relaxation.box)
        for share in shares[1:-1] ** 1.5 if curves else ():
            self._add(relaxation.tangent_cuts(self.shapes, low + share * (high - low)), NO_ROWS)
        lasting, last = len(pool.valid), -np.inf
        self.cut_at(pool.reference)
        for _ in range(
            _ROOT_ROUNDS if self.relaxation.lifted.products.shape[1] < MANY_PRODUCTS else 0
        ):
            found = self.highs.relax(self.program(relaxation.box))
            if found.z is None:
                if pool.confined or found.bound == np.inf:
                    return
                pool.confined = True
                continue
            pool.reference = found.z
            if self.is_valid:
                self.subproblem.raise_bound(ONLY, np.array([found.bound]))
            if not self.cut_off(found.z) or 0 < found.bound - last < _STALLED * abs(found.bound):
                break
            last = found.bound
        old = np.arange(len(pool.valid)) < lasting
        pool.valid = pool.valid.take(old | (slackness(pool.valid, pool.reference) < _ACTIVE))

    def _cuts(self, z: Floats) -> tuple[AffineMap, AffineMap]:
        subproblem, pool = self.subproblem, self.pool
        subproblem.effort.note(seconds(calls=150 + 100 * len(self.shapes), steps=len(z)))
        return (
            valid_cuts(subproblem, self.relaxation, self.shapes, z),
            gradient_cuts(subproblem, self.relaxation, z, pool.convex, pool.concave),
        )

    def _add(self, valid: AffineMap, guessed: AffineMap) -> int:
        pool, before = self.pool, len(self.pool.valid) + len(self.pool.guessed)
        pool.valid = AffineMap.stack([pool.valid, self.cleaned(valid, self.relaxation.box)])
        pool.guessed = AffineMap.stack([pool.guessed, self.cleaned(guessed, self.relaxation.box)])
        return len(pool.valid) + len(pool.guessed) - before

    def cleaned(self, cuts: AffineMap, box: Interval) -> AffineMap:
        return well_scaled(cuts, np.append(box.low, -np.inf), np.append(box.high, np.inf))

    def cut_at(self, z: Floats) -> None:
        self._add(*self._cuts(z))

    def cut_off(self, z: Floats) -> int:
        """Add the cuts that `z` violates, and return their number."""
        return self._add(*(violated(cuts, z, _LEAST_VIOLATION) for cuts in self._cuts(z)))

    def program(self, box: Interval, *cuts: AffineMap) -> LinearProgram:
        relaxation, pool = self.relaxation, self.pool
        if pool.confined:
            reach = _REACH * (1 + np.abs(self.subproblem.x).max())
            variable = np.arange(box.low.size) < relaxation.lifted.width
            ends = np.where(variable, reach, np.inf)
            box = Interval(np.fmin(np.fmax(box.low, -ends), box.high), np.fmin(box.high, ends))
            box = Interval(box.low, np.fmax(box.high, box.low))
        self.subproblem.effort.note(0.2 * relaxation.seconds(1))
        shapes = self.shapes if box is relaxation.box else relaxation.shapes(box)
        planes = relaxation.opposing(joined(relaxation.envelopes(box, shapes)))
        envelopes = self.cleaned(planes.forms(), box)
        return relaxation.program(box, envelopes, pool.valid, pool.guessed, *cuts)

    def search(self, program: LinearProgram, limits: Limits) -> Searched:
        """Branch and cut, for points below the cutoff."""
        limits = limits._replace(seed=int(self.subproblem.rng.integers(1 << 30)))
        found = self.highs.search(program, self.relaxation.integer, limits)
        found.points = [z for z in found.points if self.relaxation.value(z) < limits.cutoff]
        return found

    def examine(self, points: list[Floats], limit: float) -> tuple[Point | None, int]:
        """Turn a search's best points into points of the group, and cut them off.

        Returns the best feasible one below `limit`, and how many cuts the first point violates.
        """
        best, counts = None, []
        for z in points[:_EXAMINED]:
            if self.relaxation.value(z) >= limit:
                break
            counts.append(self.cut_off(z))
            point = self._realise(z, limit, counts[-1] > 0)
            if point is not None and point.f < limit:
                best, limit = point, point.f
            if self.is_nonconvex:
                break
        return best, sum(counts[:1])

    def round_relaxation(self) -> None:
        """Try the integers nearest to the solution of the linear relaxation."""
        if not self.is_nonconvex:
            self._realise(self.pool.reference, cutoff(self.subproblem), separated=True)

    def _realise(self, z: Floats, limit: float, separated: bool) -> Point | None:
        """A feasible point with the integers of `z`, unless cuts show that none beats `limit`."""
        subproblem, lifted = self.subproblem, self.relaxation.lifted
        f, accurate = offer_despite_halt(subproblem, z)
        if subproblem.kernel.domain.integer.all():
            return Point(np.round(z[: lifted.width]), f) if accurate else None
        box = self._fixing(z)
        if (box.low > box.high).any():
            return None
        if separated or self.is_nonconvex:
            if (refined := self._cutting_planes(box, z, limit)) is None:
                return None
            z = refined
            f, accurate = offer_despite_halt(subproblem, z)
        if accurate and f <= self.relaxation.value(z) + _SAME_VALUE * abs(f):
            return Point(z[: lifted.width], f)
        start, warm = z[None, : lifted.width], not self.is_nonconvex
        x, values, violation = complete(
            subproblem, ONLY, start, warm, None if warm else _loosened(box, self.relaxation.box)
        )
        self._add(*(violated(cuts, z, -_ACTIVE) for cuts in self._cuts(lifted.extend(x[0]))))
        return Point(x[0], float(values[0])) if violation[0] <= subproblem.feasibility_tol else None

    def _fixing(self, z: Floats) -> Interval:
        """The box in which the integers are those of `z`."""
        relaxation = self.relaxation
        box = Interval(
            *(np.where(relaxation.integer[:-1], np.round(z[:-1]), end) for end in relaxation.box)
        )
        if not self.is_nonconvex:
            return box
        self.subproblem.effort.note(relaxation.seconds(1))
        return relaxation.propagate(box, np.inf, _PROPAGATION_ROUNDS)

    def _cutting_planes(self, box: Interval, z: Floats, limit: float) -> Floats | None:
        """The solution of Kelley's method on `box`, or None once its value passes `limit`."""
        program = self.program(box)
        for _ in range(_FIXED_ROUNDS):
            found = self.highs.relax(program)
            if found.bound >= limit or found.status is HighsStatus.INFEASIBLE:
                return None
            if found.z is None:
                break
            z = found.z
            cuts = [violated(cuts, z, _LEAST_VIOLATION) for cuts in self._cuts(z)]
            if not self._add(*cuts):
                break
            program = program.with_cuts(*cuts)
        return z

    @cached_property
    def is_nonconvex(self) -> bool:
        """Some formula is neither proved nor guessed to be convex on each side that is bounded."""
        (convex, concave), pool = self.relaxation.curvature, self.pool
        return not self.relaxation.is_convex(convex | pool.convex, concave | pool.concave)

    def exclusion(self, z: Floats) -> AffineMap:
        """A cut: some integer that `z` has at one of its bounds must leave it."""
        integer, (low, high) = self.relaxation.integer[:-1], self.relaxation.box
        value = np.round(z[: self.relaxation.lifted.width])
        down, up = (integer[: len(value)] & (value == end[0, : len(value)]) for end in (high, low))
        columns = np.flatnonzero(up != down)
        signs = np.where(up, 1.0, -1.0)[columns]
        return AffineMap.of(0 * columns, columns, signs, np.array([-1 - signs @ value[columns]]))


def _loosened(box: Interval, whole: Interval) -> Interval:
    """Only what `box` fixes: other implied bounds repeat constraints, and slow a local solve."""
    fixed = box.high - box.low <= _FIXED * (1 + np.abs(box.low))
    value = np.clip(0.0, box.low, box.high)
    fixed &= np.isfinite(box.low)
    return Interval(*(np.where(fixed, value, end) for end in whole))
