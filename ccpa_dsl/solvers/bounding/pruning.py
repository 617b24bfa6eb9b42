"""The tests that branch and bound applies to new boxes, the cheapest first.

Constraint propagation shrinks a box. Its bound is then the best of the plain interval, the
mean-value form, the same for a Lagrangian, and the second-order form. A box on which the objective
is monotone, and the constraints all hold, shrinks to a face or goes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.bounding.boxes import Boxes, cut_of, middle, midpoint, typical_size
from ccpa_dsl.solvers.bounding.candidates import propose, propose_best
from ccpa_dsl.solvers.bounding.constraints import ConstraintRanges
from ccpa_dsl.solvers.bounding.enclosures import (
    Enclosure,
    IntervalFunction,
    Lagrangian,
    best_centre,
    mean_value_bound,
    second_order_bound,
    steps_from,
)
from ccpa_dsl.solvers.bounding.limits import propagate
from ccpa_dsl.solvers.incumbent import best_values, targets
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.solvers.tree_search import Tree

_FAR = 1e6
"""The radius of an infinite range, in the variable's typical sizes, when multipliers are chosen."""
_NOISE_SHARE = 0.25
"""A bound within this share of the rounding error of a value in its box is as good as it gets."""
_MANY_HALVINGS = 1e12
"""A gap of this many tolerances, as at a minimum of 0, is not worth closing by halving alone."""
_MARGIN = 2.0**-40
"""Of a box's width. A slope that is proved this far beyond it rules out its faces too."""
_WIDTH_PRIORITY = 0.05
"""The weight of a variable's relative width beside its slope, so that every variable gets cut."""
_CALLS, _OPERATIONS = 250, 150
"""What the tests take beside the interval sweeps; the second is for each variable of each box."""


class _FirstOrder(NamedTuple):
    """What values and gradients show of B boxes."""

    plain: Floats
    centred: Floats
    """(B,): the interval bound, and that of the mean-value form."""
    at_centre: Interval
    slopes: Interval
    smears: Floats
    """(B, k): each variable's part in the error of the bounds."""
    feasible: Bools
    """(B,): every point of the box is."""
    lagrangian: Lagrangian | None = None


@dataclass
class Pruner:
    """The tests, for the groups of one subproblem."""

    subproblem: Subproblem
    tree: Tree[Boxes]

    @cached_property
    def size(self) -> Floats:
        """(G, k): the typical size of each variable."""
        return typical_size(self.subproblem.x, self.subproblem.kernel.domain)

    @np.errstate(all="ignore")
    def prune(self, boxes: Boxes) -> Boxes:
        """The boxes worth cutting, with new bounds and priorities. Good points are offered."""
        subproblem, kernel = self.subproblem, self.subproblem.kernel
        subproblem.effort.charge(len(boxes), seconds(_CALLS, _OPERATIONS * boxes.low.size))
        if kernel.constraints is not None or not np.isfinite(boxes.high - boxes.low).all():
            boxes = self._propagate(boxes)
        if not len(boxes):
            return boxes
        boxes = self._bound(boxes)
        beaten = boxes.bound >= best_values(self.subproblem)[boxes.group]
        return self.tree.drop(boxes, beaten | (boxes.priority.max(1) == 0))

    def _propagate(self, boxes: Boxes) -> Boxes:
        low, high = propagate(self.subproblem, boxes.group, boxes.interval)
        np.minimum.at(self.tree.dropped, boxes.group, best_values(self.subproblem)[boxes.group])
        return replace(boxes, low=low, high=high).take(np.flatnonzero((low <= high).all(1)))

    def _bound(self, boxes: Boxes) -> Boxes:
        function = IntervalFunction(self.subproblem.kernel, boxes.group, self.subproblem.effort)
        enclosure = function.over(self._widened(boxes))
        found = self._by_objective(boxes, function, enclosure)
        if self.subproblem.kernel.constraints is not None:
            found = self._by_constraints(boxes, function, enclosure, found)
        bound = np.maximum(boxes.bound, np.maximum(found.plain, found.centred))
        boxes, kept = self._to_faces(replace(boxes, bound=bound), found)
        self._second_order(boxes, kept, function, found)
        boxes.priority = self._priority(boxes, found)
        return boxes.take(np.flatnonzero(kept))

    def _by_objective(
        self, boxes: Boxes, function: IntervalFunction, enclosure: Enclosure
    ) -> _FirstOrder:
        box, slopes = boxes.interval, enclosure.gradient()
        centre = best_centre(box, slopes, middle(*box, self.size[boxes.group]))
        at_centre = function.over(iv.point(centre))
        propose_best(self.subproblem, boxes.group, centre, self._merits(boxes.group, at_centre))
        value = at_centre.value()
        centred = mean_value_bound(value.low, slopes, steps_from(centre, box))
        feasible = np.ones(len(boxes), bool)
        return _FirstOrder(
            enclosure.value().low, centred, value, slopes, _smears(slopes, box), feasible
        )

    def _by_constraints(
        self, boxes: Boxes, function: IntervalFunction, enclosure: Enclosure, found: _FirstOrder
    ) -> _FirstOrder:
        box, size, centred = boxes.interval, self.size[boxes.group], found.centred
        constraints = ConstraintRanges(self.subproblem, boxes.group, enclosure)
        centre, radii = middle(*box, size), 0.5 * (box.high - box.low)
        lagrangian = constraints.lagrangian(centre, np.where(radii < np.inf, radii, _FAR * size))
        if lagrangian:
            value = function.over(iv.point(centre)).value(lagrangian).low
            dual = mean_value_bound(value, enclosure.gradient(lagrangian), steps_from(centre, box))
            centred = np.maximum(centred, dual)
        return found._replace(
            plain=np.where(constraints.impossible, np.inf, found.plain),
            centred=centred,
            smears=found.smears + _smears(constraints.slopes(), box),
            feasible=constraints.satisfied,
            lagrangian=lagrangian,
        )

    def _widened(self, boxes: Boxes) -> Interval:
        kernel, (low, high) = self.subproblem.kernel, boxes.interval
        real = (low < high) & ~kernel.domain.integer[boxes.group]
        margin = np.where(np.isfinite(high - low), _MARGIN * (high - low), _MARGIN)
        below = np.maximum(iv.down(low - margin), kernel.lower[boxes.group])
        above = np.minimum(iv.up(high + margin), kernel.upper[boxes.group])
        return Interval(np.where(real, below, low), np.where(real, above, high))

    def _merits(self, group: Ints, at_centre: Enclosure) -> Floats:
        """The objective at the centres that seem feasible, and +inf at the others."""
        subproblem, (low, high) = self.subproblem, at_centre.values
        merits = np.where(at_centre.continuous, high[:, 0], np.inf)
        if (constraints := subproblem.kernel.constraints) is None:
            return merits
        met = (high[:, 1:] >= constraints.lower[group]) & (low[:, 1:] <= constraints.upper[group])
        return np.where(met.all(1), merits, np.inf)

    def _to_faces(self, boxes: Boxes, found: _FirstOrder) -> tuple[Boxes, Bools]:
        """The monotonicity test: the boxes cut to their downhill faces, and those to keep.

        A real variable that can go on downhill shows that a better point lies in another box.
        """
        kernel, (low, high) = self.subproblem.kernel, boxes.interval
        slopes, inside = found.slopes, found.feasible[:, None]
        rising = inside & (slopes.low >= 0) & (low > -np.inf)
        falling = inside & (slopes.high <= 0) & (high < np.inf) & ~rising
        escapes = rising & (slopes.low > 0) & (low > kernel.lower[boxes.group])
        escapes |= falling & (slopes.high < 0) & (high < kernel.upper[boxes.group])
        escapes &= (low < high) & ~kernel.domain.integer[boxes.group]
        kept = ~np.any(escapes, axis=1) | np.any(np.isinf(high - low), axis=1)
        faces = replace(boxes, low=np.where(falling, high, low), high=np.where(rising, low, high))
        return faces, kept

    def _second_order(
        self, boxes: Boxes, kept: Bools, function: IntervalFunction, found: _FirstOrder
    ) -> None:
        """Raise the bounds of the open boxes that are small, infinite or hold the best point."""
        subproblem, group, small = self.subproblem, boxes.group, found.centred > found.plain
        nearest = np.clip(subproblem.x[group], *boxes.interval)
        best = (nearest == subproblem.x[group]).all(1)
        infinite = ~np.isfinite(boxes.high - boxes.low).all(1)
        suits = small | best
        if subproblem.kernel.width == 1:  # The monotonicity test leaves no cluster here.
            far = _MANY_HALVINGS * subproblem.tolerance[group] < subproblem.f[group] - boxes.bound
            suits = best & (small | far)
        wanted = kept & (suits | infinite) & (boxes.bound < targets(subproblem)[group])
        if not len(rows := np.flatnonzero(wanted)):
            return
        box = Interval(boxes.low[rows], boxes.high[rows])
        centre = np.where((best | infinite)[rows, None], nearest[rows], midpoint(*box))
        lagrangian = found.lagrangian and found.lagrangian.take(rows)
        bound, x = second_order_bound(function.take(rows), box, centre, lagrangian)
        boxes.bound[rows] = np.maximum(boxes.bound[rows], bound)
        promising = np.flatnonzero(np.isfinite(bound))
        propose(subproblem, group[rows[promising]], x[promising])

    def _priority(self, boxes: Boxes, found: _FirstOrder) -> Floats:
        """It is 0 for variables that cannot be cut, and in boxes that cutting cannot help."""
        domain, size = self.subproblem.kernel.domain, self.size[boxes.group]
        integer, value = domain.integer[boxes.group], found.at_centre
        # No box that holds the centre gets a higher bound than the centre has.
        limit = np.where(
            value.high < np.inf, value.low - _NOISE_SHARE * (value.high - value.low), np.inf
        )
        settled = (boxes.bound >= limit) & found.feasible & ~integer.any(1)
        divides = cut_of(*boxes.interval, size, integer).divides & ~settled[:, None]
        extents = np.minimum(np.maximum(-boxes.low, boxes.high) + size, iv.LARGEST)
        extents = np.minimum(extents, (domain.upper - domain.lower)[boxes.group])
        widths = np.clip((boxes.high - boxes.low) / extents, iv.SMALLEST_NORMAL, 2.0)
        widths = np.where(divides, widths, 0.0)
        return np.where(
            divides, found.smears + _WIDTH_PRIORITY * widths / widths.max(1, keepdims=True), 0.0
        )


def _smears(slopes: Interval, box: Interval) -> Floats:
    """(B, k): each variable's slope times its width, as a share of the box's largest; or else 0."""
    smear = np.maximum(-slopes.low, slopes.high) * (box.high - box.low)
    smear = np.where(box.high > box.low, smear, 0.0)
    return np.fmax(smear / smear.max(1, keepdims=True), 0.0)
