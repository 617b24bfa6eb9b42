"""The polyhedral relaxation of one group: linear rows, envelopes, and cuts that tighten them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.ir.nodes import ordered
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.polyhedral.curves import CurveShape
from ccpa_dsl.solvers.polyhedral.envelopes import (
    Planes,
    find_indicators,
    forms_of,
    mccormick,
    of_lines,
)
from ccpa_dsl.solvers.polyhedral.lifted import Lifted, graphs_of, lift
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram

_ROOT_ROUNDS = 10
"""Rounds of propagation on the whole box, beyond one for each level of definitions."""
_MOST_ROUNDS = 50
_ROUNDING = 1e-13
"""Propagation widens each row by this share of its constant, for the rounding of its entries."""


@dataclass(frozen=True)
class Relaxation:
    """Its programs have the lifted form's columns, and then one that lies above the objective."""

    kernel: Kernel
    lifted: Lifted
    sides: Interval
    """(1 + c,): where the objective and the constraints must lie."""
    slack: float
    """The violation that the constraints are allowed."""
    fuller: Relaxation | None = None
    """One that lifts more of the formulas, and whose box and curvature this one takes over."""

    def propagate(self, box: Interval, cutoff: float, rounds: int) -> Interval:
        margin = _ROUNDING * np.abs(self.lifted.bodies.offset)
        high = np.append(cutoff, self.sides.high[1:])
        return self.lifted.propagate(box, Interval(self.sides.low - margin, high + margin), rounds)

    def seconds(self, boxes: int) -> float:
        """The estimated time to propagate over some boxes and to build their envelopes."""
        lifted = self.lifted
        entries = lifted.bodies.nnz + lifted.sums.nnz + 8 * lifted.size
        return seconds(calls=3000 + 1500 * len(lifted.curves), elements=250 * boxes * entries)

    @cached_property
    def box(self) -> Interval:
        """(1, size): it holds every feasible point."""
        free = np.full((1, self.lifted.size - self.lifted.width), np.inf)
        ends = self.fuller.box if self.fuller else (self.kernel.lower, self.kernel.upper)
        low, high = (end[:, : self.lifted.width] for end in ends)
        box = Interval(np.hstack([low, -free]), np.hstack([high, free]))
        return self.propagate(box, np.inf, min(_ROOT_ROUNDS + self.lifted.depth, _MOST_ROUNDS))

    @property
    def is_empty(self) -> bool:
        return bool((self.box.low > self.box.high).any())

    @cached_property
    def integer(self) -> Bools:
        """The columns of a program that must be whole."""
        mask = np.zeros(self.lifted.size + 1, bool)
        mask[: self.lifted.width] = self.kernel.domain.integer[0]
        return mask

    @cached_property
    def binary(self) -> Ints:
        return np.flatnonzero(self.integer[:-1] & (self.box.low[0] == 0) & (self.box.high[0] == 1))

    @cached_property
    def curvature(self) -> tuple[Bools, Bools]:
        """The compound bodies that are proved convex over `box`, and those proved concave."""
        from ccpa_dsl.analysis.convexity import curvature

        compound = self.lifted.compound
        if self.fuller:
            return self.fuller.curvature
        if not compound.any():
            return compound, compound
        box = Interval(*(end[:, : self.lifted.width] for end in self.box))
        found = [
            [np.broadcast_to(mask, (1, graph.size))[0] for mask in curvature(graph, box)]
            if part.any()
            else [part, part]
            for graph, part in zip(graphs_of(self.kernel), np.split(compound, [1]), strict=False)
        ]
        convex, concave = (np.concatenate(masks) & compound for masks in zip(*found, strict=True))
        return convex, concave

    def is_convex(self, convex: Bools, concave: Bools) -> bool:
        """Whether cuts alone converge at whole integers, if the marked bodies curve that way."""
        lifted, bodies, (low, high) = self.lifted, self.lifted.bodies, self.box
        convexity = np.zeros(lifted.size)
        for curves, shape in zip(lifted.curves, self.shapes(self.box), strict=True):
            two_valued = (high - low)[0, curves.arguments] <= curves.whole
            convexity[curves.columns] = np.where(
                shape.convexity[0] == 0, np.nan, shape.convexity[0]
            )
            convexity[curves.columns[two_valued]] = 0.0
        terms = bodies.values * convexity[bodies.columns]
        convex = np.where(lifted.compound, convex, bodies.row_sums(~(terms >= 0)) == 0)
        concave = np.where(lifted.compound, concave, bodies.row_sums(~(terms <= 0)) == 0)
        above = np.append(True, np.isfinite(self.sides.high[1:]))
        return not (above & ~convex | np.isfinite(self.sides.low) & ~concave).any()

    @cached_property
    def _linear(self) -> LinearProgram:
        """The rows that hold on every box. The objective's own is there if cuts may bound it."""
        lifted, epigraph = self.lifted, bool(self.lifted.compound[0])
        bodies, equations = lifted.bodies, lifted.equations
        kept = np.isfinite(bodies.offset)
        kept[0] &= epigraph
        first = np.zeros(1, np.intp)
        above = AffineMap.of(first, first + lifted.size, -np.ones(1), np.zeros(len(bodies)))
        rows = AffineMap.stack([(bodies + above).take(kept), equations])
        sides = self.sides.low, np.append(0.0, self.sides.high[1:])
        low, high = (np.append(side[kept], np.zeros(len(equations))) for side in sides)
        goal = AffineMap.of_columns(first + lifted.size) if epigraph else bodies.take(first)
        cost = np.bincount(goal.columns, goal.values, lifted.size + 1).astype(float)
        return LinearProgram(cost, float(goal.offset[0]), rows, low, high, cost, cost)

    @cached_property
    def _indicators(self) -> Ints:
        linear = self._linear
        above, below = (
            linear.rows.shifted(-linear.row_lower),
            linear.rows.shifted(-linear.row_upper),
        )
        binary = self.binary[:0] if self.slack else self.binary
        return find_indicators(
            AffineMap.stack([above, below.times(-1.0)]), self._padded(self.box), binary
        )

    def _padded(self, box: Interval) -> Interval:
        reach = np.full((len(box.low), 1), np.inf if self.lifted.compound[0] else 0.0)
        return Interval(np.hstack([box.low, -reach]), np.hstack([box.high, reach]))

    def program(self, box: Interval, *cuts: AffineMap) -> LinearProgram:
        """On one box (1, size). The cuts should include its envelopes."""
        linear, (low, high) = self._linear, self._padded(box)
        rows = linear.rows, linear.row_lower, linear.row_upper
        return LinearProgram(linear.cost, linear.offset, *rows, low[0], high[0]).with_cuts(*cuts)

    def value(self, z: Floats) -> float:
        """The programs' objective."""
        return float(self._linear.cost @ z + self._linear.offset)

    @cached_property
    def _pressed(self) -> Bools:
        """(2, size + 1): the columns that some row or the objective presses down, and up."""
        linear, lifted = self._linear, self.lifted
        rows, pressed = linear.rows, np.stack([linear.cost > 0, linear.cost < 0])
        for side, sign in ((linear.row_upper, 1), (linear.row_lower, -1)):
            bounded = np.isfinite(side)[rows.rows]
            pressed[(sign * rows.values < 0)[bounded] * 1, rows.columns[bounded]] = True
        pressed[:, : lifted.width] = True
        pressed[:, :-1] |= lifted.arguments
        pressed[:, lifted.products[0, lifted.products.shape[1] - lifted.quotients :]] = True
        return pressed

    def opposing(self, planes: Planes) -> Planes:
        """Without the planes that bound a column on a side towards which nothing presses it."""
        needed = self._pressed[(planes.weights[..., 0] < 0) * 1, planes.columns[:, 0]]
        return planes._replace(offsets=np.where(needed, planes.offsets, np.nan))

    def shapes(self, box: Interval) -> list[CurveShape]:
        return [curves.shape(box) for curves in self.lifted.curves]

    def envelopes(self, box: Interval, shapes: list[CurveShape]) -> list[Planes]:
        return [mccormick(self.lifted.products, box)] + [
            of_lines(curves, curves.envelope(shape), self._indicators)
            for curves, shape in zip(self.lifted.curves, shapes, strict=True)
        ]

    def tangents(self, shapes: list[CurveShape], z: Floats) -> list[Planes]:
        """To the functions of one argument, at points (B or 1, size), on the `shapes`' boxes."""
        indicators = self._indicators[: z.shape[1]]
        share = np.where(indicators >= 0, z[:, indicators], 1.0)
        at = z / np.where(share > 0, share, 1.0)
        return [
            of_lines(curves, [curves.tangents(shape, at)], self._indicators)
            for curves, shape in zip(self.lifted.curves, shapes, strict=True)
        ]

    def may_separate(self, shapes: list[CurveShape], z: Floats) -> bool:
        """False if no tangent can cut `z` off, which is much quicker to see than to try."""
        if any(mask.any() for mask in self.curvature) or (self._indicators >= 0).any():
            return True
        return any(
            curves.whole.any()
            or not (shape.convexity * (curves.values(z) - z[curves.columns]) <= 0).all()
            for curves, shape in zip(self.lifted.curves, shapes, strict=True)
        )

    def tangent_cuts(self, shapes: list[CurveShape], z: Floats) -> AffineMap:
        """`tangents` on one box at one point."""
        return forms_of(self.tangents(shapes, z[None]))


def relaxation_of(kernel: Kernel, slack: float = 0.0) -> Relaxation:
    """That of a kernel's only group, whose constraints may be violated by `slack`."""
    low, high = np.full((2, 1), np.inf) * [[-1], [1]]
    if kernel.constraints is not None:
        low = np.append(low, kernel.constraints.lower[0] - slack)
        high = np.append(high, kernel.constraints.upper[0] + slack)
    group = int(kernel.form_rows[0]), kernel.lower.tobytes(), kernel.upper.tobytes()
    lifted = kernel.cached(("lifted", group), lambda _: lift(kernel))
    key = "relaxation", group, low.tobytes(), high.tobytes()
    full = Relaxation(kernel, lifted, Interval(low, high), slack)
    return kernel.cached(key, lambda _: _for_outer_approximation(full))


def _for_outer_approximation(full: Relaxation) -> Relaxation:
    """Quotients in a convex group, as in a perspective, only add huge numbers to its tangents."""
    if not (full.lifted.quotients and full.integer.any()):
        return full
    if full.is_empty or not full.is_convex(*full.curvature):
        return full
    return replace(full, lifted=lift(full.kernel, with_quotients=False), fuller=full)


def building_seconds(relaxation: Relaxation) -> float:
    """The estimated time that `relaxation_of` and its box take when they are new."""
    lifted, nodes = relaxation.lifted, len(ordered(graphs_of(relaxation.kernel)))
    return seconds(calls=100 * nodes, steps=80 * lifted.size) + 2 * relaxation.seconds(1)
