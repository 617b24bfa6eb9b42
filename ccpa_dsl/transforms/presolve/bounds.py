"""What constraints say about the variables' bounds, and the bounds about them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccpa_dsl.analysis.intervals import Interval, Intervals
from ccpa_dsl.analysis.propagation import tighten
from ccpa_dsl.base.arrays import Floats, excess
from ccpa_dsl.ir.domain import Domain, whole_bounds
from ccpa_dsl.ir.flow import owners
from ccpa_dsl.ir.nodes import Map, as_ref, ordered
from ccpa_dsl.ir.system import PRESOLVE_MARGIN, System
from ccpa_dsl.numerics.interval import ENTIRE
from ccpa_dsl.numerics.interval_functions import REALS
from ccpa_dsl.transforms.presolve.rows import keep_rows, split_rows

_ROUNDING = 1e-9
"""A constraint becomes a bound only if it is met this closely there: far within the tolerance."""
_WIDEST = 1e8
"""A larger implied bound says nothing of a variable's scale, and would spoil its starts."""
_PROPAGATED_ELEMENTS, _MOST_ROUNDS = 1_000_000, 8
"""Rounds are limited so that all together pass over about this many elements."""


@np.errstate(all="ignore")
def rows_to_bounds(system: System) -> System:
    """Turn the linear constraints on one variable into bounds."""
    body, domain = system.body, system.domain
    assert body is not None
    size = len(domain.lower)
    lone = np.flatnonzero(owners(ordered([body]), np.arange(size))[body.node][body.index] >= 0)
    split = split_rows(as_ref(body.take(lone))) if len(lone) else None
    if split is None:
        return system
    linear = (split.lengths[split.rows] == 1) & (split.columns < size)
    rows, columns = lone[split.rows[linear]], split.columns[linear]
    a, b = split.values[linear], split.offset[split.rows[linear]]
    sides = np.stack([system.lower[rows], system.upper[rows]])
    ends = np.sort((sides - b) / a, axis=0)
    whole = np.where(domain.integer[columns], whole_bounds(ends[0], ends[1]), ends)
    # A large coefficient can make a violation of the rounding error that an integer is forgiven.
    widest = np.stack([np.minimum(ends[0], whole[0]), np.maximum(ends[1], whole[1])])
    endless = np.isinf(np.where(a > 0, sides, sides[::-1]))
    usable = (endless | (excess(a * widest + b, *sides) <= _ROUNDING)).all(0) & (a != 0)
    lower, upper = domain.lower.copy(), domain.upper.copy()
    np.maximum.at(lower, columns[usable], whole[0, usable] + 0.0)
    np.minimum.at(upper, columns[usable], whole[1, usable] + 0.0)
    # Bounds that cross stay constraints, so that the search can find the least violating point.
    crossed = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    kept = np.ones(body.size, bool)
    kept[rows[usable & ~crossed[columns]]] = False
    if kept.all():
        return system
    lower[crossed], upper[crossed] = domain.lower[crossed], domain.upper[crossed]
    return keep_rows(replace(system, domain=_within(domain, lower, upper)), kept)


def propagate(system: System) -> System:
    """Tighten the bounds to what the constraints allow, were they wider by the margin."""
    body, domain = system.body, system.domain
    assert body is not None
    ranges = Interval(system.lower[None] - PRESOLVE_MARGIN, system.upper[None] + PRESOLVE_MARGIN)
    elements = sum(node.size for node in ordered([body]))
    rounds = int(np.clip(_PROPAGATED_ELEMENTS // elements, 1, _MOST_ROUNDS))
    found = tighten([body], [ranges], _where_defined(system), domain.integer[None], rounds)
    low, high = (np.broadcast_to(side[0], domain.lower.shape) for side in found)
    if (low > high).any():
        return replace(system, infeasible=True)
    lower = np.where(low > -_WIDEST, low, domain.lower) + 0.0
    upper = np.where(high < _WIDEST, high, domain.upper) + 0.0
    if np.array_equal(lower, domain.lower) and np.array_equal(upper, domain.upper):
        return system
    return replace(system, domain=_within(domain, lower, upper))


def _where_defined(system: System) -> Interval:
    """The box, without the parts in which the objective has no value and starts would be lost."""
    limited = any(isinstance(n, Map) and n.op.domain != REALS for n in ordered([system.objective]))
    if not limited or system.domain.bounded.all():
        return system.box
    found = tighten([system.objective], [ENTIRE], system.box, rounds=1)
    return system.box if (found.low > found.high).any() else found


def drop_redundant(system: System) -> System:
    """Drop the constraints that hold all over the box. They then link no variables."""
    body = system.body
    assert body is not None
    if (system.lower == system.upper).all():
        return system
    intervals = Intervals(ordered([body]), system.box)
    low, high = intervals.of(body)
    holds = (low >= system.lower) & (high <= system.upper) & intervals.continuous(body)
    return keep_rows(system, ~holds[0])


def _within(domain: Domain, lower: Floats, upper: Floats) -> Domain:
    return Domain(lower, upper, domain.integer, domain.start)
