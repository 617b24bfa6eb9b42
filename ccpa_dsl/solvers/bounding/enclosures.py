"""Ranges of a kernel's objective and constraints, and of their derivatives, over many boxes.

The two Taylor bounds here hold for a Lagrangian L on a box X, about any point c in it:

    L(x) >= L(c) + L'(X) (x - c)                          (the mean-value form)
    L(x) >= L(c) + L'(c) (x - c) + (x - c)' L''(X) (x - c) / 2

Their errors fall with the square and the cube of the width. The ranges of derivatives are unbounded
wherever a form's smoothness is not proved, so neither assumes anything of the model.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.analysis.slopes import gradient_range, hessian_product_range
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import Operand, Ref, as_ref, ordered
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.numerics.interval_sums import total
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.bounding.quadratic import minorant, separable_minimum

_CALLS_PER_NODE = 26
_OPERATIONS_PER_ELEMENT = 20
_FUNCTION_EVALUATIONS = 3
"""What one interval sweep takes; the last counts in plain evaluations of the kernel."""
_GRADIENT_SWEEPS = 2
HESSIAN_SWEEPS = 5
"""For each direction."""
_CACHED_ELEMENTS = 1 << 14
"""An array of this many numbers stays in the cache."""
_MOST_TANGENTS = 1 << 21
"""The elements of a graph, in all boxes and directions, whose tangents are held at once."""


class Graph(NamedTuple):
    """A form's objective followed by its constraints, and the size of their graph."""

    output: Operand
    nodes: int
    elements: int
    widest: int

    @property
    def chunk(self) -> int:
        """The boxes to enclose at a time."""
        return max(1, _CACHED_ELEMENTS // self.widest)

    @property
    def least_batch(self) -> int:
        """With fewer boxes than this, the time goes to Python rather than to arithmetic."""
        ratio = seconds(calls=_CALLS_PER_NODE) / seconds(elements=_OPERATIONS_PER_ELEMENT)
        return max(2, int(ratio * self.nodes / self.elements))


def graph_of(kernel: Kernel) -> Graph:
    def make(expressions: Expressions) -> Graph:
        objective, constraints = expressions.objective, expressions.constraints
        output = objective if constraints is None else Builder().join([objective, constraints])
        sizes = [node.size for node in ordered([output])] or [1]
        return Graph(output, len(sizes), sum(sizes), max(sizes))

    return kernel.cached("bounding graph", make)


def is_variable(kernel: Kernel) -> bool:
    """Whether the kernel has graphs, and they depend on its variables."""
    return kernel.expressions is not None and isinstance(graph_of(kernel).output, Ref)


def sweep_seconds(kernel: Kernel) -> float:
    """What one more box adds to the time of an interval sweep."""
    operations = _OPERATIONS_PER_ELEMENT * graph_of(kernel).elements
    return seconds(elements=operations + _FUNCTION_EVALUATIONS * kernel.cost)


class Lagrangian(NamedTuple):
    """`weights @ [objective, *constraints] + constant`: at most the objective, where feasible."""

    weights: Floats
    """(B, 1 + c)."""
    constant: Floats
    """(B,)."""

    @staticmethod
    def of(multipliers: Floats, allowed: Interval) -> Lagrangian:
        """For constraints (B, c) that must lie in `allowed`. Wrongly signed multipliers go."""
        sides = np.where(multipliers > 0, allowed.high, allowed.low)
        usable = np.isfinite(sides) & np.isfinite(multipliers)
        y, sides = np.where(usable, multipliers, 0.0), np.where(usable, sides, 0.0)
        constant = total(iv.mul(iv.point(-y), iv.point(sides))).low
        return Lagrangian(np.hstack([np.ones((len(y), 1)), y]), constant)

    def take(self, rows: Ints) -> Lagrangian:
        return Lagrangian(self.weights[rows], self.constant[rows])


class IntervalFunction:
    """A kernel's graph for B rows, each of which belongs to one of its `groups`."""

    def __init__(self, kernel: Kernel, groups: Ints, effort: Effort) -> None:
        self.kernel, self.groups, self.effort = kernel, groups, effort
        self.graph = graph_of(kernel)
        rows = kernel.form_rows[groups if kernel.count > 1 else groups[:1]]
        self.output = as_ref(take_groups([self.graph.output], rows)[0])
        self.nodes = ordered([self.output])

    def take(self, rows: Ints) -> IntervalFunction:
        return IntervalFunction(self.kernel, self.groups[rows], self.effort)

    def over(self, box: Interval, quick: bool = True) -> Enclosure:
        self.charge(1 if quick else 2)
        return Enclosure(self, Intervals(self.nodes, box, quick=quick))

    def charge(self, sweeps: float, directions: int = 1) -> None:
        """Pay for interval sweeps over the graph. Raises `Exhausted` if the run is halting."""
        self.effort.charge(0, self.seconds(sweeps, directions))

    def seconds(self, sweeps: float, directions: int = 1) -> float:
        each = sweep_seconds(self.kernel) * len(self.groups) * directions
        return sweeps * (seconds(calls=_CALLS_PER_NODE * self.graph.nodes) + each)


class Enclosure:
    """The ranges of a function over one box (B, k) for each of its rows."""

    def __init__(self, function: IntervalFunction, intervals: Intervals) -> None:
        self._function, self.intervals = function, intervals
        self._count, self._width = len(function.groups), function.kernel.width
        self.values = _broadcast(intervals.of(function.output), self._count, function.output.size)
        """(B, 1 + c): the objective, then the constraints."""

    @property
    def continuous(self) -> Bools:
        """(B,): where the objective and all the constraints are defined and continuous."""
        mask = self.intervals.continuous(self._function.output).all(1)
        return np.broadcast_to(mask, self._count)

    def value(self, lagrangian: Lagrangian | None = None) -> Interval:
        """(B,). Here and below, None stands for the objective."""
        if lagrangian is None:
            return Interval(self.values.low[:, 0], self.values.high[:, 0])
        terms = total(iv.mul(iv.point(lagrangian.weights), self.values))
        return iv.add(terms, iv.point(lagrangian.constant))

    def gradient(self, lagrangian: Lagrangian | None = None) -> Interval:
        """(B, k)."""
        self._function.charge(_GRADIENT_SWEEPS)
        found = gradient_range(self.intervals, self._function.output, self._weights(lagrangian))
        return _broadcast(found, self._count, self._width)

    def hessian_times(self, directions: Floats, lagrangian: Lagrangian | None = None) -> Interval:
        """(B, d, k), for directions (d, k)."""
        function, weights, parts = self._function, self._weights(lagrangian), []
        step = max(1, _MOST_TANGENTS // (self._count * function.graph.elements))
        for some in np.split(directions, range(step, len(directions), step)):
            function.charge(HESSIAN_SWEEPS, len(some))
            found = hessian_product_range(self.intervals, function.output, some[None], weights)
            parts.append(_broadcast(found, self._count, *some.shape))
        return Interval(*(np.concatenate(ends, 1) for ends in zip(*parts, strict=True)))

    def _weights(self, lagrangian: Lagrangian | None) -> Floats | None:
        size = self._function.output.size
        if lagrangian is None:
            return np.eye(1, size) if size > 1 else None
        return lagrangian.weights


def _broadcast(x: Interval, *shape: int) -> Interval:
    return (
        x
        if x.low.shape == x.high.shape == shape
        else Interval(np.broadcast_to(x.low, shape), np.broadcast_to(x.high, shape))
    )


@np.errstate(all="ignore")
def best_centre(box: Interval, slopes: Interval, fallback: Floats) -> Floats:
    """The point about which the mean-value form has its highest lower bound (Baumann's centre)."""
    share = np.clip(slopes.low / (slopes.low - slopes.high), 0.0, 1.0)
    centre = np.where(slopes.high <= 0, box.high, box.low + share * (box.high - box.low))
    centre = np.where(slopes.low >= 0, box.low, centre)
    return np.clip(np.where(np.isfinite(centre), centre, fallback), *box)


def steps_from(centre: Floats, box: Interval) -> Interval:
    """`box - centre`, rounded outward. A difference that is 0 is exact."""
    widening = 1 + 2 * iv.EPSILON
    return Interval((box.low - centre) * widening, (box.high - centre) * widening)


def mean_value_bound(at_centre: Floats, slopes: Interval, steps: Interval) -> Floats:
    """(B,), from a lower bound of the value at the centre and the gradient's range on the box."""
    return iv.down(at_centre + separable_minimum(slopes, 0.0, steps))


def second_order_bound(
    function: IntervalFunction, box: Interval, centre: Floats, lagrangian: Lagrangian | None
) -> tuple[Floats, Floats]:
    """The bound (B,), and the point (B, k) at which the quadratic under the function is least."""
    hessian = function.over(box).hessian_times(np.eye(centre.shape[1]), lagrangian)
    at_centre = function.over(iv.point(centre), quick=False)
    below = minorant(at_centre.gradient(lagrangian), hessian, steps_from(centre, box))
    bound = iv.down(at_centre.value(lagrangian).low + below.minimum())
    return bound, np.clip(centre + below.origin, *box)
