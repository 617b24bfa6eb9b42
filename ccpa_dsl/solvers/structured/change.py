"""Groups used only through y = A x + b: solve the independent parts of y, and map back.

The parts are searched over the interval hull of the box. It assumes that the best y comes from an x
inside the box; where it does not, the point starts a bounded descent in x.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.runtime.structure import Change, Part
from ccpa_dsl.solvers.catalogue import CHANGE
from ccpa_dsl.solvers.local import descend
from ccpa_dsl.solvers.nested import apply
from ccpa_dsl.solvers.plan import searches
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.solvers.traits import Traits

_REFINEMENTS = 4
"""Each gains the digits that the inverse is good to, so the last bit comes in two or three."""
_CORE = 0.4
"""A box of k variables holds the image of a ball that takes about 1 / sqrt(k) of the hull."""
_OUTSIDE = 1e-9
"""A miss of y by this share of its range is more than rounding: the box was in the way."""


def change_variables(subproblem: Subproblem) -> Report:
    change = subproblem.kernel.structure.change
    assert change is not None
    x, missed, used = _solve(subproblem, change, share=1.0)
    if missed.any():
        descend(subproblem.evaluator(np.flatnonzero(missed)), x[missed])
        # Most of the hull is out of the box's reach, and the more so the wider the group.
        share, rows = 0.5, np.flatnonzero(missed)
        while len(rows) and share * subproblem.kernel.width**0.5 > _CORE:
            part = subproblem.part(rows)
            try:
                x, outside, _ = _solve(part, change.take(rows), share)
                descend(part.evaluator(), x)
            finally:
                subproblem.offer(rows, part.x, part.f)
            share, rows = share / 2, rows[outside & ~part.closed]
    return Report(trials=CHANGE.trials * np.where(missed, 0.5, np.maximum(used, 0.25)))


def _solve(subproblem: Subproblem, change: Change, share: float) -> tuple[Floats, Bools, Floats]:
    """Search the middle `share` of y's hull.

    Returns x, who left the box, and the least share of their trials that the parts' solvers used.
    """
    count = subproblem.kernel.count
    y = np.array(change.forward(subproblem.x[:, None])[:, 0])
    used, complete = np.ones(count), np.ones(count, bool)
    with subproblem.effort.holding(count * _REFINEMENTS):
        for part in change.parts:
            part_used, part_complete = _solve_part(subproblem, _middle(part, share), y)
            used = np.minimum(used, part_used.reshape(count, -1).min(axis=1))
            complete &= part_complete.reshape(count, -1).all(axis=1)
    x, missed = _map_back(subproblem, change, y)
    subproblem.effort.check()
    subproblem.search_complete = complete & ~missed
    return x, missed, used


def _middle(part: Part, share: float) -> Part:
    kernel = part.kernel
    margin = 0.5 * (1 - share) * (kernel.upper - kernel.lower)
    narrowed = replace(kernel, lower=kernel.lower + margin, upper=kernel.upper - margin)
    return Part(part.columns, narrowed)


def _solve_part(outer: Subproblem, part: Part, y: Floats) -> tuple[Floats, Bools]:
    """Improve the part's columns of `y` in place, with more of its solvers at each attempt."""
    kernel = part.kernel
    points = y[:, part.columns].reshape(-1, kernel.width)
    whole = outer.within(kernel, points)
    try:
        solvers = searches(Traits(kernel))[: 1 + 2 * outer.attempts]
        used = apply(
            whole, solvers, np.arange(kernel.count), outer.effort.quota - outer.effort.work
        )
    finally:
        y[:, part.columns] = whole.x.reshape(len(y), *part.columns.shape)
    return used, whole.search_complete | whole.closed


def _map_back(subproblem: Subproblem, change: Change, y: Floats) -> tuple[Floats, Bools]:
    """Offer the points whose image is `y`. Returns them, and which could not get there."""
    evaluator, x = subproblem.evaluator(), subproblem.x.copy()
    error = y - change.forward(x[:, None])[:, 0]
    for _ in range(_REFINEMENTS):
        x = evaluator.clip(x + (change.inverse @ error[:, :, None])[:, :, 0])
        error = y - change.forward(x[:, None])[:, 0]
        subproblem.propose(x)
    reach = np.empty_like(y)
    for part in change.parts:
        span = part.kernel.upper - part.kernel.lower
        reach[:, part.columns] = span.reshape(len(y), *part.columns.shape)
    return x, ~(np.abs(error) <= _OUTSIDE * reach + 8 * np.spacing(np.abs(y))).all(axis=1)
