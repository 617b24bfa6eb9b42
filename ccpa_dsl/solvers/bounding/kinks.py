"""A subproblem with its convex kinks as constraints on new variables: the epigraph form.

Each new variable may take any value in the range of the maximum that it stands for. Every point of
the original is thus a point of this form, with the same objective, so its bounds hold for both.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import ordered
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.transforms.epigraph import LARGE, SMALL, Epigraph, epigraph


def without_kinks(subproblem: Subproblem) -> Subproblem | None:
    """The same groups, with the new variables last. None if there is no such kink."""
    kernel, count = subproblem.kernel, len(subproblem.x)
    assert kernel.expressions is not None
    objective, body = kernel.expressions.objective, kernel.expressions.constraints
    graphs = take_groups([objective] if body is None else [objective, body], kernel.form_rows)
    form = epigraph(graphs, [SMALL, SMALL | LARGE][: len(graphs)], kernel.width)
    if not form.definitions:
        return None
    domain = Domain.box(*_extended(form, Interval(kernel.lower, kernel.upper)))
    added = np.zeros((count, sum(rows.size for rows in form.inequalities)))
    lower, upper = added - np.inf, added
    if (given := kernel.constraints) is not None:
        lower, upper = np.hstack([given.lower, lower]), np.hstack([given.upper, upper])
    rows = Builder().join([*form.outputs[1:], *form.inequalities])
    x: Floats = np.clip(_extended(form, iv.point(subproblem.x)).high, domain.lower, domain.upper)
    smooth = kernel_of(form.outputs[0], rows, domain, lower, upper)
    result = Subproblem(smooth, x, subproblem.f.copy(), subproblem.effort, subproblem.rng)
    result.violation, result.tolerance = subproblem.violation.copy(), subproblem.tolerance
    result.feasibility_tol, result.patience = subproblem.feasibility_tol, subproblem.patience
    return result


def _extended(form: Epigraph, box: Interval) -> Interval:
    """The box, followed by the ranges over it of what the new variables stand for."""
    refs = [definition.ref for definition in form.definitions]
    intervals = Intervals(ordered(refs), box)
    parts = [box, *map(intervals.of, refs)]
    shapes = [(len(box.low), part.low.shape[1]) for part in parts]
    low, high = (
        np.hstack(list(map(np.broadcast_to, ends, shapes))) for ends in zip(*parts, strict=True)
    )
    return Interval(low, high)
