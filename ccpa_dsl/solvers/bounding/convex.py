"""The bound of a convex group, from the tangent plane of its Lagrangian at the best point.

For multipliers of the right signs, the Lagrangian is convex, and no higher than the objective at
any feasible point. So it lies above its tangent plane, whose least value over the box is a bound
(weak duality). At an exact solution there is no gap. A poor point or poor multipliers weaken the
bound, and never falsify it, so they may come from any local solver.

It needs the objective to be proved convex. A constraint that is not proved so is left out. At a
kink the slope is a range, and the plane is weak, so kinks are first rewritten as constraints.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.analysis.convexity import curvature
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.bounding.candidates import propose, propose_round_points, solve_from
from ccpa_dsl.solvers.bounding.duals import box_multipliers, linearise
from ccpa_dsl.solvers.bounding.enclosures import (
    IntervalFunction,
    Lagrangian,
    graph_of,
    mean_value_bound,
    steps_from,
)
from ccpa_dsl.solvers.bounding.kinks import without_kinks
from ccpa_dsl.solvers.bounding.limits import allowed_ranges, propagate
from ccpa_dsl.solvers.bounding.stationary import newton_point
from ccpa_dsl.solvers.bounding.strong_convexity import curved_bound
from ccpa_dsl.solvers.incumbent import best_values
from ccpa_dsl.solvers.local.decrement import at_minimum
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem

_CURVATURE_SWEEPS = 12
_CURVATURE_SHARE = 0.25
"""Of a search solver's patience: what a dense Hessian may cost where no proof was asked for."""
_LARGEST_KINKED = 100_000
"""Variables times elements of the graph. Solving a larger group again, with its kinks as
constraints, takes several times as long as its search did, so it must be asked for."""
_RADII = 1e-2, 1e-5, np.inf
"""As shares of the point's size: where the Hessian is enclosed, in the order of trial."""


@dataclass
class Curvatures(Record):
    """(G, 1 + c): what is proved of the objective and of each constraint over the box."""

    convex: Bools
    concave: Bools


@np.errstate(all="ignore")
def bound_if_convex(subproblem: Subproblem) -> Report:
    propose_round_points(subproblem)
    subproblem.memory = subproblem.memory or _curvatures(subproblem)
    if len(rows := _convex_where_active(subproblem, subproblem.memory)):
        part = subproblem.part(rows)
        try:
            _bound(part, subproblem.memory.take(rows))
        finally:
            subproblem.offer(rows, part.x, part.f, part.violation)
            subproblem.raise_bound(rows, part.bound)
    unproved = subproblem.memory.convex[:, 0] & ~subproblem.closed
    subproblem.search_complete = at_minimum(subproblem, unproved)
    return FINISHED


def _curvatures(subproblem: Subproblem) -> Curvatures:
    kernel = subproblem.kernel
    function = IntervalFunction(kernel, np.arange(kernel.count), subproblem.effort)
    function.charge(_CURVATURE_SWEEPS)
    masks = curvature(function.output, Interval(kernel.lower, kernel.upper))
    return Curvatures(*(np.array(np.broadcast_to(m, (kernel.count, m.shape[1]))) for m in masks))


def _open_rows(subproblem: Subproblem, shapes: Curvatures) -> Ints:
    return np.flatnonzero(shapes.convex[:, 0] & ~subproblem.closed & (subproblem.f < np.inf))


def _convex_where_active(subproblem: Subproblem, shapes: Curvatures) -> Ints:
    """The open groups, but for those whose best point rests on a constraint that is left out."""
    rows, constraints = _open_rows(subproblem, shapes), subproblem.kernel.constraints
    if constraints is None or subproblem.proof_wanted or not len(rows):
        return rows
    values = subproblem.evaluator(rows).call(constraints.values, subproblem.x[rows, None])[:, 0]
    reach = subproblem.feasibility_tol
    above = (values >= constraints.upper[rows] - reach) & ~shapes.convex[rows, 1:]
    below = (values <= constraints.lower[rows] + reach) & ~shapes.concave[rows, 1:]
    # One side of an equation may be all that binds.
    equal = constraints.lower[rows] == constraints.upper[rows]
    return rows[~np.where(equal, above & below, above | below).any(axis=1)]


def _bound(subproblem: Subproblem, shapes: Curvatures) -> None:
    """Try the best point as it is, then a more exact solution, and last the curvature there."""
    every = np.arange(len(subproblem.x))
    if (y := _estimated_multipliers(subproblem)) is not None:
        _Tangent(subproblem, shapes, every, subproblem.x.copy(), y).raise_by_plane()
    if subproblem.closed.all() or _is_too_dear(subproblem):
        return
    if (smooth := without_kinks(subproblem)) is None:
        _solve_and_bound(subproblem, shapes)
    else:
        _solve_and_bound(smooth, _curvatures(smooth))
        subproblem.raise_bound(every, smooth.bound)
        propose(subproblem, every, smooth.x[:, : subproblem.kernel.width])


def _is_too_dear(subproblem: Subproblem) -> bool:
    kernel = subproblem.kernel
    size = kernel.count * kernel.width * graph_of(kernel).elements
    return not (kernel.smooth or subproblem.proof_wanted) and size > _LARGEST_KINKED


def _solve_and_bound(subproblem: Subproblem, shapes: Curvatures) -> None:
    if not len(rows := _open_rows(subproblem, shapes)):
        return
    if subproblem.kernel.constraints is None:
        x, y = newton_point(subproblem, rows), np.zeros((len(rows), 0))
    else:
        x, y = solve_from(subproblem, rows, subproblem.x[rows])
    tangent = _Tangent(subproblem, shapes, rows, x, y)
    tangent.raise_by_plane(narrow=True)
    tangent.raise_by_curvature()


def _estimated_multipliers(subproblem: Subproblem) -> Floats | None:
    """Those that best cancel the gradient in the largest box of feasible room about each point."""
    kernel, x = subproblem.kernel, subproblem.x
    if kernel.constraints is None:
        return np.zeros((len(x), 0))
    if (linear := linearise(subproblem, np.arange(len(x)), x)) is None:
        return None
    values = linear.values
    room = np.minimum(values - kernel.constraints.lower, kernel.constraints.upper - values).clip(0)
    radii = np.minimum(np.minimum(x - kernel.lower, kernel.upper - x), _sizes(x))
    return box_multipliers(linear, radii, Interval(values - room, values + room))


def _sizes(x: Floats) -> Floats:
    """A positive size for each element of each point."""
    mean = abs(x).mean(1, keepdims=True)
    return abs(x) + np.where(mean > 0, mean, 1.0)


class _Tangent:
    """The Lagrangian of the groups `rows` with the multipliers `y`, about the points `x`."""

    def __init__(
        self, subproblem: Subproblem, shapes: Curvatures, rows: Ints, x: Floats, y: Floats
    ) -> None:
        kernel = subproblem.kernel
        self._subproblem, self._rows = subproblem, rows
        self._box = Interval(kernel.lower[rows], kernel.upper[rows])
        self._x = np.clip(finite(x), *self._box)
        self._function = IntervalFunction(kernel, rows, subproblem.effort)
        y = np.where(np.where(y > 0, shapes.convex[rows, 1:], shapes.concave[rows, 1:]), y, 0.0)
        self._lagrangian = Lagrangian.of(y, allowed_ranges(subproblem, rows)) if y.size else None

    def raise_by_plane(self, narrow: bool = False) -> None:
        """With `narrow`, also over just that part of the box in which a better point may lie."""
        subproblem, rows, x, box = self._subproblem, self._rows, self._x, self._box
        value, slopes = self._plane()
        subproblem.raise_bound(rows, mean_value_bound(value, slopes, steps_from(x, box)))
        if narrow and not subproblem.closed[rows].all():
            best = best_values(subproblem)[rows]
            steps = steps_from(x, iv.hull(propagate(subproblem, rows, box), iv.point(x)))
            subproblem.raise_bound(rows, np.minimum(mean_value_bound(value, slopes, steps), best))

    def raise_by_curvature(self) -> None:
        subproblem, rows, x = self._subproblem, self._rows, self._x
        allowance = np.inf if subproblem.proof_wanted else _CURVATURE_SHARE * subproblem.patience
        for share in _RADII:
            if not len(left := np.flatnonzero((subproblem.feasible & ~subproblem.closed)[rows])):
                return
            box = Interval(self._box.low[left], self._box.high[left])
            lagrangian = self._lagrangian and self._lagrangian.take(left)
            function, radii = self._function.take(left), share * _sizes(x[left])
            bound, newton = curved_bound(function, lagrangian, box, x[left], radii, allowance)
            subproblem.raise_bound(rows[left], bound)
            propose(subproblem, rows[left], newton)

    def _plane(self) -> tuple[Floats, Interval]:
        """A lower bound (B,) of the value, and a range (B, k) that holds a subgradient."""
        function, lagrangian, x = self._function, self._lagrangian, self._x
        at_x = function.over(iv.point(x), quick=False)
        # At the point alone, an infinite slope times an exact 0 could pass for a finite one.
        around = function.over(iv.intersect(self._box, Interval(iv.down(x), iv.up(x))))
        low, high = around.gradient(lagrangian)
        regular = np.all(np.isfinite(high - low), axis=1, keepdims=True)
        return at_x.value(lagrangian).low, iv.select(regular, at_x.gradient(lagrangian), iv.ENTIRE)
