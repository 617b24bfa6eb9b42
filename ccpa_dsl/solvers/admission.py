"""Which evaluated points may become a group's best point.

One at which an operation is undefined may not, whatever floating point made of it. Nor may one
whose value is -inf, unless that is a limit of the objective: at a pole that real variables
approach, or far out along variables that have no bound. A point that is refused gives way to the
best one on the segment that leads to it, since the optimum is often just beside it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.analysis.definedness import (
    can_hide_faults,
    nan_where_overflowing,
    nan_where_undefined,
)
from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.meter import Exhausted
from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.ir.blockwise import has_steps
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.divergence import keeps_falling

if TYPE_CHECKING:
    from ccpa_dsl.solvers.evaluator import Evaluator

_APPROACH = np.exp2([-300.0, -45, -30, -15])
"""Shares of the segment. The first moves only a 0; the logarithms of the others are equidistant."""
_SHARES = np.concatenate([_APPROACH, np.arange(1, 17) / 16])
_REFINEMENTS = 6
"""Each narrows the edge of a region of overflow sixteenfold: in all, to within the default gap."""


def is_doubtful(kernel: Kernel, f: Floats) -> bool:
    """Whether `admitted` could refuse any of the points that have these values."""
    if kernel.form is None:
        return False
    hides = kernel.invariant("hides faults", lambda graphs: can_hide_faults(*graphs[:2]))
    return hides or bool((f == -np.inf).any())


def admitted(evaluator: Evaluator, x: Floats, f: Floats) -> Bools:
    """Which of the points (B, k), with values `f`, may be kept. Others are replaced at once."""
    defined = is_defined(evaluator, x[:, None])[:, 0]
    allowed = defined & (f > -np.inf)
    if len(at := np.flatnonzero(~allowed)):
        with suppress(Exhausted):
            allowed[at] = _approach(evaluator.take(at), x[at], f[at], defined[at])
    return allowed


def is_defined(evaluator: Evaluator, points: Floats) -> Bools:
    """(B, m) at points (B, m, k)."""
    return np.asarray(~np.isnan(_values(evaluator, points, nan_where_undefined)).any(2))


def _approach(evaluator: Evaluator, x: Floats, f: Floats, defined: Bools) -> Bools:
    """Offer points on the way to `x`, and return where the objective tends to -inf along it."""
    subproblem, rows = evaluator.subproblem, evaluator.rows
    best, integer = subproblem.x[rows], evaluator.kernel.domain.integer[rows]
    known = (subproblem.f[rows] < np.inf) & (best != x).any(1)
    far = np.where(known[:, None], best, evaluator.ordinary)
    points, values, usable = _along(evaluator, x, far)
    if not (infinite := f == -np.inf).any():
        return infinite
    near = slice(len(_APPROACH) - 1, 0, -1)
    same = (points[:, near] == x[:, None]) | ~integer[:, None]
    feasible = evaluator.violation(points[:, 1:2])[:, 0] <= subproblem.feasibility_tol
    limit = keeps_falling(*values[:, near].T) & same.all((1, 2)) & feasible
    if (overflowed := infinite & defined).any():
        limit = np.where(defined, _falls_for_ever(evaluator, x), limit)
        if len(at := np.flatnonzero(overflowed & ~limit)):
            _find_edge(evaluator.take(at), points[at], usable[at])
    return infinite & limit


def _along(evaluator: Evaluator, x: Floats, far: Floats) -> tuple[Floats, Floats, Bools]:
    """Points (B, m, k) from `x` to `far`; their values, or NaN; and which could be offered."""
    points = x[:, None] + _SHARES[:, None] * (far - x)[:, None]
    integer = evaluator.kernel.domain.integer[evaluator.rows, None]
    points = evaluator.clip(np.where(integer, points.round(), points))
    values = np.where(is_defined(evaluator, points), evaluator.objective(points), np.nan)
    usable = np.isfinite(values)
    rows = evaluator.rows[usable.nonzero()[0]]
    evaluator.subproblem.keep(
        rows, points[usable], values[usable], evaluator.violation(points)[usable]
    )
    return points, values, usable


def _find_edge(evaluator: Evaluator, points: Floats, usable: Bools) -> None:
    """Close in on the first point of each segment whose value is finite."""
    every = np.arange(len(points))
    for _ in range(_REFINEMENTS):
        first = usable.argmax(1)
        points, _, usable = _along(
            evaluator, points[every, np.maximum(first - 1, 0)], points[every, first]
        )


def _falls_for_ever(evaluator: Evaluator, x: Floats) -> Bools:
    """Where the objective is -inf, and feasible, in the limit along some unbounded variables.

    All of those go out at once, and then the largest alone.
    """
    ends = np.where(x > 0, evaluator.upper, evaluator.lower)
    sizes = np.where(np.isinf(ends), np.abs(x), 0.0)
    moving = np.stack([sizes > 0, (sizes > 0) & (sizes == sizes.max(1, keepdims=True))], 1)
    values = _values(evaluator, np.where(moving, ends[:, None], x[:, None]), nan_where_overflowing)
    falls = values[..., 0] == -np.inf
    if constraints := evaluator.kernel.constraints:
        lower, upper = (end[evaluator.rows, None] for end in (constraints.lower, constraints.upper))
        falls &= ((lower <= values[..., 1:]) & (values[..., 1:] <= upper)).all(2)
    return falls.any(1)


def _values(
    evaluator: Evaluator, points: Floats, rewrite: Callable[[Sequence[Operand]], list[Operand]]
) -> Floats:
    """(B, m, 1 + c): the objective and the constraints, rewritten. It is never refused."""
    kernel = evaluator.kernel

    def make(graphs: Expressions) -> Program:
        return Program((Builder().join(rewrite(graphs.graphs)),))

    evaluator.effort.note(evaluator.seconds(points))
    form = kernel.form
    assert form is not None
    # It is called too seldom to pay for a build, unless NumPy would loop over steps.
    if form.backend and not has_steps(form.expressions.graphs):
        routine = form.cached(rewrite, lambda graphs: compile_program(make(graphs)))
    else:
        routine = form.derive(rewrite, make)
    return routine.take(kernel.form_rows[evaluator.rows])(points)
