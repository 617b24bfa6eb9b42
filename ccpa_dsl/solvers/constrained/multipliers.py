"""The multipliers of a model as it was written, from the KKT conditions at a given point.

They are the y that best make the gradient of f + y'c vanish in the real variables, with the right
signs, and 0 for what is not active. Bounds and kinks take part as rows with multipliers of their
own. Where several y do, the least is taken, which lies between the rates of change to either side.
Where none does, the point is no local minimum, and the active constraints get NaN.

A bound or a constraint is active if it has no slack beside the size of its own terms. A solver may
stop short of one, so one that is near is active too if the gradient does not vanish without it, and
its multiplier would outlast the step to it (as in Bertsekas's projected Newton method). Both tests
compare like with like, so neither depends on the units of a variable, a row or the objective.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import EPSILON
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.constrained.bounded_squares import bounded_least_squares
from ccpa_dsl.solvers.constrained.interior.functions import RowCounts
from ccpa_dsl.solvers.constrained.kernel_functions import KernelFunctions

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_NO_SLACK = 1e-9
"""The share of a row's or a bound's own terms that a converged solver leaves as slack."""
_NEAR = 1e-6
"""The precision of a point, as a share of its scale. Nothing further away is tested."""
_BALANCED = 1e-6
"""Where this share of a derivative's own terms is left, no other multiplier is looked for."""
_FEASIBLE = 1e-5
"""A row that is violated by more, in the same measure and absolutely, has no multiplier."""
_STATIONARY = 1e-4
"""The share of the gradient's terms that may fail to cancel."""
_MARGIN = 10.0
"""One sample of the gradient's noise can be this many times too small."""
_SLACK_COST = 1e-4
"""Weighs against multipliers on rows that are only nearly active, where others would do."""
_SHORTEST = 1e-30
"""A row that is shorter lies along infinite slopes alone, which give its multiplier no size."""
_FIRST = np.zeros(1, np.intp)


class KktPoint(NamedTuple):
    multipliers: Floats
    """For each constraint, the rate at which the objective changes as its right side grows."""
    active: Bools
    """For each constraint."""
    at_bound: Bools
    """For each variable."""


class _Linearised(NamedTuple):
    """At the point, with the free real variables alone, each in units of its scale.

    The limits of the point are the rows, then the lower bounds, then the upper bounds.
    """

    gradient: Floats
    noise: Floats
    """How much the gradient changes within the precision of the point."""
    jacobian: Any
    norms: Floats
    c: Floats
    distances: Floats
    """To each limit."""


class _Balance(NamedTuple):
    y: Floats
    """For each limit: the multipliers that fit best."""
    fits: Bools
    """For each row: False if it is active, and they do not make the gradient vanish around it."""


def multipliers(problem: Problem, x: Floats) -> Floats:
    """For each constraint, the rate at which the objective changes as its right side grows."""
    return kkt_point(problem, x).multipliers


def precision(domain: Domain, x: Floats) -> Floats:
    """How far from a bound or a kink a solver may leave each variable."""
    return _NEAR * np.maximum(np.abs(x), np.minimum(domain.scale, 1.0))


@np.errstate(all="ignore")
def kkt_point(problem: Problem, x: Floats) -> KktPoint:
    count, domain = len(problem.constraint_lower), problem.domain
    slacks = np.stack([x - domain.lower, domain.upper - x])
    at_bounds = slacks <= _NO_SLACK * np.abs(x)
    undecided = ~at_bounds & (slacks <= precision(domain, x)) & ~domain.integer
    if problem.whole is None or not (count or undecided.any()):
        return KktPoint(np.full(count, np.nan), np.zeros(count, bool), at_bounds[0] | at_bounds[1])
    point = _Point(problem.whole, x)
    y, active = point.solve(at_bounds)
    standard, height = point.functions.standard, len(y)
    rows = np.zeros(count, bool)
    rows[np.concatenate(standard.sides)[active[standard.places]]] = True
    at_bounds[:, point.real] = active[height:].reshape(2, -1)[:, : len(point.real)]
    rates = problem.sign * standard.multipliers(y[None], count)[0] + 0.0
    return KktPoint(rates, rows, at_bounds[0] | at_bounds[1])


class _Point:
    """The standard form of the whole model at one point."""

    def __init__(self, kernel: Kernel, x: Floats) -> None:
        self.functions = KernelFunctions(kernel, Effort(Meter(2**62), np.inf), second_order=False)
        self.real = np.flatnonzero(~kernel.domain.integer[0] & (kernel.lower[0] < kernel.upper[0]))
        (self._x,) = self.functions.extend(_FIRST, x[None])
        (self._lower,), (self._upper,) = self.functions.extend_bounds(kernel.lower, kernel.upper)
        self._free = np.r_[self.real, kernel.width : len(self._x)]
        auxiliary = np.maximum(np.abs(self._x[kernel.width :]), 1.0)
        self._scale = np.r_[precision(kernel.domain[0], x) / _NEAR, auxiliary]
        self._counts = self.functions.counts

        gradient, self._jacobian, c = self._evaluate(self._x)
        jacobian = self._jacobian[:, self._free]
        norms = np.sqrt(jacobian.power(2).sum(axis=1))
        slacks = np.stack([self._x - self._lower, self._upper - self._x]) / self._scale
        distances = np.r_[np.where(c == 0, 0.0, np.abs(c) / norms), slacks[:, self._free].ravel()]
        noise = self._noise(gradient, self._scale)
        self._at = _Linearised(gradient, noise, jacobian, norms, c, distances)
        identity = sparse.eye_array(len(self._free), format="csr")
        self._normals = sparse.csr_array(sparse.vstack([jacobian, -identity, identity]))

    def solve(self, at_bounds: Bools) -> tuple[Floats, Bools]:
        """The multiplier of each row, and which limits are active."""
        at, height = self._at, self._counts.total
        near = at.distances <= _NEAR
        active = self._without_slack(near, at_bounds)
        if not _feasible(at, self._counts):
            return np.full(height, np.nan), active
        y, fits = _solve(at, self._counts, active)
        if (near & ~active).any() and (tried := self._wanted(y, near | active) & ~active).any():
            y, fits = _solve(at, self._counts, active | tried)
            active |= tried & self._outlasts(y, tried & (y > 0))
            if (y[~active & tried] > 0).any():
                y, fits = _solve(at, self._counts, active)
            fits |= ~active[:height]
        return np.where(fits, y[:height], np.nan), active

    def _evaluate(self, x: Floats) -> tuple[Floats, Any, Floats]:
        """The gradient in the free variables, the Jacobian in all, and the rows."""
        functions, y = self.functions, np.zeros((1, self._counts.total))
        (gradient,), jacobians, _ = functions.derivatives(_FIRST, x[None], y)
        c = functions.values(_FIRST, x[None, None].copy())[1][0, 0].copy()
        defining = functions.standard.defining_rows
        c[defining] = finite(c[defining])  # A norm's row is 0 / 0 at its kink.
        pattern = jacobians.pattern
        jacobian = pattern.to_scipy(jacobians.values[0] * self._scale[pattern.columns])
        return (gradient * self._scale)[self._free], jacobian, c

    def _noise(self, gradient: Floats, sizes: Floats) -> Floats:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(sizes))
        nearby = np.clip(self._x + _NEAR * sizes * signs, self._lower, self._upper)
        return np.abs(self._evaluate(nearby)[0] - gradient)

    def _without_slack(self, near: Bools, at_bounds: Bools) -> Bools:
        """The limits that are active whatever the gradient. Those of kinks need only be near."""
        c, standard, height = self._at.c, self.functions.standard, self._counts.total
        active = near.copy()
        shares = np.full(len(self._x), EPSILON)  # Integers and fixed variables are exact.
        shares[self._free] = _NO_SLACK
        allowed = finite(abs(self._jacobian) @ (shares * np.abs(self._x / self._scale)))
        active[standard.places] = (c >= -allowed)[standard.places]
        active[self._counts.constraints] |= c[self._counts.constraints] > 0
        active[self._counts.constraints.start : self._counts.one_sided.start] = True
        active[height:].reshape(2, -1)[:, : len(self.real)] = at_bounds[:, self.real]
        return active

    def _wanted(self, y: Floats, near: Bools) -> Bools:
        """The `near` limits that are connected to a derivative that `y` does not cancel."""
        gradient, kept = self._at.gradient, np.flatnonzero(near)
        terms = np.abs(gradient) + abs(self._normals).T @ np.abs(y)
        allowed = _BALANCED * terms + _MARGIN * self._noise(gradient, np.abs(self._x))
        unbalanced = ~(np.abs(gradient + self._normals.T @ y) <= allowed)
        of_limits, of_columns = _components(self._normals[kept])
        wanted = np.zeros_like(near)
        wanted[kept] = np.isin(of_limits, of_columns[unbalanced])
        return wanted

    def _outlasts(self, y: Floats, tried: Bools) -> Bools:
        """The `tried` limits whose multiplier is more than it changes over half the way to them.

        So a Newton step would go at least that far.
        """
        at, height = self._at, self._counts.total
        norms = np.r_[at.norms, np.ones(len(y) - height)]
        x = self._x.copy()
        step = self._normals.T @ np.where(tried, at.distances / norms / 2, 0.0)
        x[self._free] += step * self._scale[self._free]
        gradient, jacobian, c = self._evaluate(np.clip(x, self._lower, self._upper))
        moved = np.where(_squared(self._counts), _ranges(c, False, self._counts)[0], y[:height])
        change = gradient + jacobian[:, self._free].T @ moved
        change -= at.gradient + at.jacobian.T @ y[:height]
        return tried & (y * norms**2 >= np.abs(self._normals @ change))


def _solve(at: _Linearised, counts: RowCounts, active: Bools) -> _Balance:
    """With these limits alone."""
    norms, height = at.norms, counts.total
    y, low, high = _ranges(at.c, active[:height], counts)
    unknown = np.flatnonzero((low < high) & (norms > 0))
    normals = sparse.csr_array(sparse.diags_array(1 / norms[unknown]) @ at.jacobian[unknown])
    normals.eliminate_zeros()
    terms = np.abs(at.gradient) + abs(at.jacobian).T @ np.abs(y) + at.noise
    bounds = height + np.flatnonzero(active[height:])
    settled = at._replace(
        gradient=at.gradient + at.jacobian.T @ y,
        jacobian=normals,
        distances=at.distances[np.r_[unknown, bounds]],
    )
    limits, at_bounds = ((low * norms)[unknown], (high * norms)[unknown]), active[height:]
    y, fits = np.r_[y, np.zeros(len(at_bounds))], np.ones(height, bool)
    y[np.r_[unknown, bounds]], fits[unknown] = _balance(settled, terms, limits, at_bounds)
    y[unknown] /= norms[unknown]
    return _Balance(y, fits & ~_degenerate(at, low < high, at_bounds))


def _balance(
    at: _Linearised, terms: Floats, limits: tuple[Floats, Floats], at_bounds: Bools
) -> _Balance:
    """For unit rows and the bounds that are active. The gradient's `terms` have these sizes."""
    at_lower, at_upper = map(np.flatnonzero, at_bounds.reshape(2, -1))
    of_rows, of_columns = _components(at.jacobian)
    # A bound can take up any slope, even an infinite one, so its variable sets no size.
    inside = _largest_by(of_columns, terms * ~at_bounds.reshape(2, -1).any(0))
    sizes = np.where(inside > 0, inside, 1 / _largest_by(of_columns, finite(1 / terms)))
    sizes[sizes == np.inf] = 1.0
    weights = 1 / np.maximum(terms, sizes[of_columns])
    rows = sparse.diags_array(sizes[of_rows]) @ at.jacobian @ sparse.diags_array(weights)
    # A row that lies mostly along such a variable has a multiplier of that variable's size.
    lengths = np.maximum(np.sqrt(rows.power(2).sum(axis=1)), _SHORTEST)
    rows, unit = sparse.diags_array(1 / lengths) @ rows, sizes[of_rows] / lengths
    identity, bounds = sparse.eye_array(len(terms), format="csr"), len(at_lower) + len(at_upper)
    matrix = sparse.vstack([rows, -identity[at_lower], identity[at_upper]]).T
    solution = bounded_least_squares(
        matrix,
        -at.gradient * weights,
        np.r_[limits[0] / unit, np.zeros(bounds)],
        np.r_[limits[1] / unit, np.full(bounds, np.inf)],
        (_SLACK_COST * np.minimum(np.abs(at.distances) / _NEAR, 1.0)) ** 2,
    )
    residuals = np.abs(at.gradient * weights + matrix @ solution) - _MARGIN * at.noise * weights
    stationary = _largest_by(of_columns, residuals) <= _STATIONARY
    units = np.r_[unit, 1 / weights[at_lower], 1 / weights[at_upper]]
    return _Balance(units * solution, stationary[of_rows])


def _squared(counts: RowCounts) -> Bools:
    return np.repeat([True, False, False, True, False, False], counts)


def _ranges(c: Floats, active: Bools | bool, counts: RowCounts) -> tuple[Floats, Floats, Floats]:
    """The multipliers that c alone settles, and the limits of the others."""
    least = np.repeat([-np.inf, -np.inf, 0.0, 0.0, 0.0, -1.0], counts)
    most = np.repeat([np.inf, np.inf, np.inf, np.inf, 1.0, 1.0], counts)
    squared = _squared(counts)
    open_ = ~squared & active
    settled = np.where(squared, np.maximum(2 * c, least), np.where(c > 0, most, least))
    return np.where(open_, 0.0, settled), np.where(open_, least, 0.0), np.where(open_, most, 0.0)


def _degenerate(at: _Linearised, active: Bools, at_bounds: Bools) -> Bools:
    """Active rows whose gradient vanishes, beside variables whose own does not."""
    pattern = at.jacobian.copy()
    pattern.data[:] = 1.0
    moving = (np.abs(at.gradient) > _MARGIN * at.noise) & ~at_bounds.reshape(2, -1).any(0)
    return active & (at.norms == 0) & (pattern @ moving > 0)


def _feasible(at: _Linearised, counts: RowCounts) -> bool:
    excess = np.minimum(np.abs(at.c), at.distances[: counts.total])
    excess[counts.one_sided] *= at.c[counts.one_sided] > 0
    return bool((excess[counts.constraints] <= _FEASIBLE).all())


def _components(matrix: Any) -> list[Ints]:
    """Labels for the rows and for the columns, which agree where entries connect them."""
    (height, width), entries = matrix.shape, matrix.tocoo()
    ends = entries.row.astype(np.int32), (entries.col + height).astype(np.int32)
    graph = sparse.csr_array((np.ones(entries.nnz), ends), shape=(height + width,) * 2)
    return np.split(connected_components(graph, directed=False)[1], [height])


def _largest_by(labels: Ints, values: Floats) -> Floats:
    """For each label. Every row is connected to a column, so the columns have them all."""
    largest = np.zeros(labels.max(initial=0) + 1)
    np.maximum.at(largest, labels, values)
    return largest
