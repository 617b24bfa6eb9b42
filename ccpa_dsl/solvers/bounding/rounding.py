"""How far a group's value at a point may lie above its bound, by rounding alone.

A gap is measured from a proved upper bound of the exact value, so a loose interval only widens it.
It counts as rounding if it passes two tests, neither of which reads the width of an interval:

- It closes once the intermediate values that are only rounding errors are taken as 0.
- It is negligible beside what each variable does to the objective. That fails at a jump, where huge
  terms cancel, and in cos(1e20 x): there the point is badly placed, not optimal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.rounding import rounded
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import EPSILON, SMALLEST_NORMAL
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.runtime.separators import separator_of
from ccpa_dsl.solvers.evaluator import Evaluator

NEGLIGIBLE = 1e-9
"""Of the value, or of the least effect of a variable: a thousandth of the default gap."""
_UNDERFLOW = 4 * SMALLEST_NORMAL
"""Doubles have no relative precision here, and a bound of 0 is rounded outward this far."""
_STEP = 0.01
"""Of a variable's range. A shorter step from a quadratic minimum would hardly rise above noise."""
_MOST_STEPPED = 16
"""Variables of a group. Each takes two evaluations."""


class Precision(NamedTuple):
    """(G,)."""

    ceiling: Floats
    """The exact value is no higher."""
    allowance: Floats
    """A gap from `ceiling` that is no wider is rounding."""


def first_bounds(kernel: Kernel) -> Floats:
    """(G,): the interval bound over the whole box, or -inf for a kernel with no graphs."""
    if kernel.form is None or kernel.lower_bound is None:
        return np.full(kernel.count, -np.inf)
    return kernel.lower_bound.copy()


@np.errstate(all="ignore")
def precision(evaluator: Evaluator, x: Floats) -> Precision:
    """At the points `x` (B, k)."""
    ceiling, allowance = first_test(evaluator.kernel.take(evaluator.rows), x)
    most = NEGLIGIBLE * np.abs(ceiling) + _UNDERFLOW
    if len(rows := np.flatnonzero(allowance > most)):
        effect = _least_effect(evaluator.take(rows), x[rows])
        # Each part of a linked group is allowed what it would be as a group of its own.
        parts = len(found.sizes) if (found := separator_of(evaluator.kernel)) else 1
        most[rows] = np.fmax(most[rows], NEGLIGIBLE * parts * effect)
    return Precision(ceiling, np.fmin(allowance, most))


@np.errstate(all="ignore")
def first_test(kernel: Kernel, x: Floats) -> Precision:
    """For a whole whose parts have passed both tests."""
    assert kernel.expressions is not None
    (objective,) = take_groups([kernel.expressions.objective], kernel.form_rows)
    ceiling, lowered = (part[:, 0] for part in rounded(objective, x))
    allowance = (ceiling - lowered) * (1 + 4 * EPSILON) + _UNDERFLOW  # Gaps are rounded up too.
    return Precision(ceiling.copy(), np.where(ceiling < np.inf, allowance, 0.0))


def _least_effect(evaluator: Evaluator, x: Floats) -> Floats:
    """(B,): the least change that a step in one variable makes.

    A step that does nothing may be lost in rounding, so it counts as at an ordinary point. Nor does
    any count for more than the objective varies there.
    """
    steps = np.where(evaluator.kernel.domain.integer[evaluator.rows], 1.0, _STEP * evaluator.span)
    here, changes = _stepped(evaluator, x, steps)
    there, usual = _stepped(evaluator, evaluator.ordinary, np.minimum(steps, 1.0))
    scale = np.maximum(finite(np.abs(there - here)), usual.max(1, keepdims=True))
    changes = np.hstack([np.where(changes > 0, changes, usual), scale])
    least = np.where(changes > 0, changes, np.inf).min(1)
    return np.where(least < np.inf, least, 0.0)


def _stepped(evaluator: Evaluator, x: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """The values (B, 1) at `x`, and for some variables the larger change of a step to each side."""
    width = x.shape[1]
    columns = np.linspace(0, width - 1, min(width, _MOST_STEPPED)).astype(int).repeat(2)
    points, moved = x[:, None].repeat(1 + len(columns), 1), np.arange(len(columns))
    points[:, 1 + moved, columns] += steps[:, columns] * (-1) ** moved
    values = evaluator.objective(evaluator.clip(points))
    changes = finite(np.abs(values[:, 1:] - values[:, :1]))
    return values[:, :1], changes.reshape(len(x), -1, 2).max(2)
