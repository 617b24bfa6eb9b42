"""The subgroups of one group: where each may lie, and what it adds to the sums there.

One variable of a subgroup, its axis, runs over a range: the real one, or else the integer with most
values. Each assignment of the other integers that its own constraints allow is a segment. So a
subgroup's point is a segment and a position, and a single variable has just one segment.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.analysis.propagation import tighten
from ccpa_dsl.base.arrays import Bools, Floats, Ints, excess, ranges, starts_of
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import Const, Dense, Ref, as_ref, ordered
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.decomposition.structure import (
    CouplingStructure,
    decomposition_of,
    structure_of,
)
from ccpa_dsl.solvers.evaluator import CHUNK
from ccpa_dsl.solvers.incumbent import accurate_violation
from ccpa_dsl.solvers.subproblem import Subproblem

_MOST_SEGMENTS, _SEGMENTS_EACH = 20_000, 16
"""A form may have the first, plus the second for each of its subgroups."""
_PROPAGATION_SWEEPS = 12
_SWEEP_CALLS, _SWEEP_OPERATIONS = 20, 16
"""For each node and each element of a graph, in interval arithmetic."""


class Unsuitable(Exception):
    """The subgroups have too many segments, no point, or no finite enclosure."""


class Points(NamedTuple):
    """Points of subgroups, as two arrays of one shape."""

    segment: Ints
    position: Floats

    def take(self, index: Any) -> Points:
        return Points(self.segment[index], self.position[index])


class SubgroupBatch:
    """The n subgroups of one form. They have k variables each, and S segments in all."""

    def __init__(self, subproblem: Subproblem, structure: CouplingStructure, form: Form) -> None:
        kernel, self._effort = subproblem.kernel, subproblem.effort
        assert kernel.constraints is not None
        self.form, self.sums = form, 1 + len(structure.coupling)
        self.domain = domain = kernel.domain[0][form.variables]
        self.axis = np.where(domain.integer, domain.upper - domain.lower, np.inf).argmax(1)
        own = form.variables[:, :0] if form.listed is None else structure.own[form.listed]
        self.allowed = Interval(kernel.constraints.lower[0, own], kernel.constraints.upper[0, own])
        """The ranges of their own constraints."""
        self._slack = accurate_violation(subproblem)
        self._nodes = ordered([form.output])
        self._elements = sum(node.size for node in self._nodes)
        self._routine = kernel.cached(
            ("subgroups", id(form)), lambda _: compile_program(Program((form.output,)))
        )
        whole = Intervals(self._nodes, Interval(domain.lower, domain.upper), quick=True)
        self._continuous = whole.continuous(form.output).all()
        self.member, self._base = self._enumerate()
        """(S,) and (S, k): each segment's subgroup, and its point but for the axis."""

    def graph(self, segments: Ints) -> Ref:
        return as_ref(take_groups([self.form.output], self.member[segments])[0])

    def points(self, segments: Ints, positions: Floats) -> Floats:
        """(N, k)."""
        if self._base.shape[1] == 1:
            return positions[:, None]
        points = self._base[segments]
        points[np.arange(len(points)), self.axis[self.member[segments]]] = positions
        return points

    def box(self, segments: Ints, span: Interval) -> Interval:
        return Interval(*(self.points(segments, end) for end in span))

    def narrowed(self, segments: Ints, span: Interval) -> Interval:
        """Ranges (N,) of the axis, less points that are not allowed or have no value."""
        members = self.member[segments]
        box = self._propagate(members, self.box(segments, span))
        return Interval(*(end[np.arange(len(members)), self.axis[members]] for end in box))

    def values(self, segments: Ints, positions: Floats) -> Floats:
        """(N, 1 + q). The objective is +inf, and the rest 0, where a point is not allowed."""
        members = self.member[segments]
        found = self._routine.take(members)(self.points(segments, positions)[:, None])[:, 0]
        found = np.broadcast_to(found, (len(members), self.form.output.size))
        sums, own = found[:, : self.sums].copy(), found[:, self.sums :]
        barred = ~np.isfinite(sums @ np.ones(self.sums))
        if own.size:
            barred |= excess(own, *(end[members] for end in self.allowed)).max(1) > self._slack
        sums[barred] = np.r_[np.inf, np.zeros(self.sums - 1)]
        return sums

    def data(self) -> Floats:
        """(n, d): all the numbers in which one subgroup differs from another."""
        operands = [arg for node in self._nodes for arg in node.args]
        constants = [arg.values for arg in operands if isinstance(arg, Const)]
        constants += [node.matrix for node in self._nodes if isinstance(node, Dense)]
        varying = [array.reshape(len(array), -1) for array in constants if len(array) > 1]
        domain = self.domain
        return np.hstack([*varying, *self.allowed, domain.lower, domain.upper, domain.integer])

    def charge_sweeps(self, sweeps: float, boxes: int) -> None:
        calls, elements = _SWEEP_CALLS * len(self._nodes), _SWEEP_OPERATIONS * self._elements
        self._effort.charge(0, sweeps * seconds(calls, elements * boxes))

    def _propagate(self, members: Ints, box: Interval) -> Interval:
        if self.form.listed is None and self._continuous:
            return box
        self.charge_sweeps(_PROPAGATION_SWEEPS, len(members))
        free = np.full((len(members), self.sums), np.inf)
        low, high = (end[members] for end in self.allowed)
        allowed = Interval(np.hstack([-free, low]), np.hstack([free, high]))
        outputs = take_groups([self.form.output], members)
        return tighten(outputs, [allowed], box, self.domain.integer[members])

    def _enumerate(self) -> tuple[Ints, Floats]:
        """Fix the integers one after another, each at the values that the earlier ones leave."""
        members, (low, high) = np.arange(len(self.axis)), (self.domain.lower, self.domain.upper)
        for column in range(low.shape[1] if low.shape[1] > 1 else 0):
            fixed = self.axis[members] != column
            counts = np.where(fixed, high[:, column] - low[:, column] + 1, 1)
            if counts.sum() > _MOST_SEGMENTS + _SEGMENTS_EACH * len(self.axis):
                raise Unsuitable
            counts = counts.astype(np.intp)
            parents = np.arange(len(members)).repeat(counts)
            members, fixed = members[parents], fixed[parents]
            low, high = low[parents], high[parents]
            low[:, column] += ranges(0 * counts, counts)
            high[fixed, column] = low[fixed, column]
            low, high = self._propagate(members, Interval(low, high))
            kept = (low <= high).all(1)
            members, low, high = members[kept], low[kept], high[kept]
            if not np.bincount(members, minlength=len(self.axis)).all():
                raise Unsuitable
        return members, low


class Subgroups:
    """The n subgroups of a subproblem's only group. They and their segments go by parts."""

    def __init__(self, subproblem: Subproblem) -> None:
        kernel, structure = subproblem.kernel, structure_of(subproblem.kernel)
        assert structure is not None and kernel.constraints is not None
        self.subproblem, self.effort, self.coupling = (
            subproblem,
            subproblem.effort,
            structure.coupling,
        )
        forms, self.constants = decomposition_of(kernel, structure)
        self.parts = parts = [SubgroupBatch(subproblem, structure, form) for form in forms]
        self.constrained = len(structure.own) > 0
        self._firsts = np.cumsum([0, *(len(part.member) for part in parts)])
        offsets = np.cumsum([0, *(len(part.axis) for part in parts)])
        self.count = int(offsets[-1])
        self.owner = np.concatenate([p.member + n for p, n in zip(parts, offsets, strict=False)])
        """(S,): each segment's subgroup."""
        self.first_segments = starts_of(np.bincount(self.owner))
        axes = [part.form.variables[np.arange(len(part.axis)), part.axis] for part in parts]
        self.axes = np.concatenate(axes)
        self.domain = kernel.domain[0][self.axes[self.owner]]
        """(S,): of each segment's axis."""
        sides = kernel.constraints.lower, kernel.constraints.upper
        self.sides = self.less_constants(Interval(*sides))
        """(q,): the ranges in which the subgroups' coupling summands must add up."""

    def less_constants(self, allowed: Interval) -> Interval:
        """`sides`, for ranges (1, c) of all the constraints."""
        coupled = Interval(*(end[0, self.coupling] for end in allowed))
        return iv.sub(coupled, iv.point(self.constants[1:]))

    def by_part(self, segments: Ints) -> Iterator[tuple[SubgroupBatch, Ints, Ints]]:
        """Cache-sized sets of `segments` (N,): a part, their places, and their numbers in it."""
        for part, first, end in zip(self.parts, self._firsts, self._firsts[1:], strict=False):
            places = np.flatnonzero((first <= segments) & (segments < end))
            for start in range(0, len(places), CHUNK):
                some = places[start : start + CHUNK]
                yield part, some, segments[some] - first

    def values(self, points: Points) -> Floats:
        """(..., 1 + q), as `SubgroupBatch.values`. A point of each subgroup is one evaluation."""
        kernel, size = self.subproblem.kernel, points.position.size
        calls, elements = (40 + kernel.calls) * len(self.parts), 40 + kernel.cost / self.count
        self.effort.charge(-(-size // self.count), seconds(calls, elements * size))
        values, positions = np.empty((size, len(self.constants))), points.position.ravel()
        for part, places, segments in self.by_part(points.segment.ravel()):
            values[places] = part.values(segments, positions[places])
        return values.reshape(*points.position.shape, -1)

    def spans(self, segments: Ints) -> Interval:
        """(N,): the ranges of the axis, narrowed."""
        low, high = self.domain.lower[segments], self.domain.upper[segments]
        for part, places, numbers in self.by_part(segments):
            low[places], high[places] = part.narrowed(numbers, Interval(low[places], high[places]))
        return Interval(low, high)

    def placed(self, points: Points, x: Floats) -> Floats:
        """The group's point `x`, with the subgroups of `points` (N,) moved to those."""
        x = x.copy()
        for part, places, segments in self.by_part(points.segment):
            columns = part.form.variables[part.member[segments]]
            x[columns] = part.points(segments, points.position[places])
        return x

    def locate(self, x: Floats) -> Points | None:
        """The points (n,) that make up `x`. None if one of them is on no segment."""
        positions, segments = x[self.axes], np.arange(len(self.owner))
        found: Bools = np.zeros(len(segments), bool)
        for part, places, numbers in self.by_part(segments):
            points = part.points(numbers, positions[self.owner[places]])
            found[places] = (points == x[part.form.variables[part.member[numbers]]]).all(1)
        return Points(segments[found], positions) if found.sum() == self.count else None

    @cached_property
    def kinds(self) -> Ints:
        """(n,): a number that subgroups share only if they are interchangeable."""
        kinds, taken = [], 0
        for part in self.parts:
            data = np.ascontiguousarray(part.data())
            rows = data.view(np.dtype((np.void, data.strides[0])))[:, 0]
            kinds.append(taken + np.unique(rows, return_inverse=True)[1])
            taken += len(data)
        return np.concatenate(kinds)
