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
from ccpa_dsl.arrays import Floats
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.runtime.kernel import Kernel

NEGLIGIBLE = 1e-9
"""Of the value, or of the least effect of a variable: a thousandth of the default gap."""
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
def precision(kernel: Kernel, x: Floats) -> Precision:
    """At the points `x` (G, k)."""
    ceiling, allowance = first_test(kernel, x)
    most = NEGLIGIBLE * np.abs(ceiling)
    if len(rows := np.flatnonzero(allowance > most)):
        most[rows] = np.fmax(most[rows], NEGLIGIBLE * _least_effect(kernel.take(rows), x[rows]))
    return Precision(ceiling, np.fmin(allowance, most))


@np.errstate(all="ignore")
def first_test(kernel: Kernel, x: Floats) -> Precision:
    """For a whole whose parts have passed both tests."""
    assert kernel.expressions is not None
    (objective,) = take_groups([kernel.expressions.objective], kernel.form_rows)
    ceiling, lowered = (part[:, 0] for part in rounded(objective, x))
    return Precision(ceiling.copy(), np.where(ceiling < np.inf, ceiling - lowered, 0.0))


def _least_effect(kernel: Kernel, x: Floats) -> Floats:
    """(G,): the least change, other than none, that a step in one variable makes."""
    domain, count = kernel.domain, min(kernel.width, _MOST_STEPPED)
    steps = np.where(domain.integer, 1.0, _STEP * domain.scale)
    here, least = kernel.objective(x[:, None]), np.full(len(x), np.inf)
    for column in np.linspace(0, kernel.width - 1, count).astype(int):
        points = x[:, None].repeat(2, 1)
        moved = points[..., column] + steps[:, column, None] * [-1, 1]
        points[..., column] = moved.clip(
            kernel.lower[:, column, None], kernel.upper[:, column, None]
        )
        change = np.nan_to_num(np.abs(kernel.objective(points) - here), posinf=0.0).max(1)
        least = np.where(change > 0, np.minimum(least, change), least)
    return np.where(least < np.inf, least, 0.0)
