"""Dense groups: coordinate descent with a global search of each line (see `structured.lines`).

It assumes that the variables interact weakly, so that each can find its own best basin.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.brackets import Curve
from ccpa_dsl.solvers.evaluator import CHUNK
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.lines import GlobalSearch1D, GridOptions
from ccpa_dsl.solvers.subproblem import Subproblem

_LINE_EVALUATIONS = 250


def scan_coordinates(subproblem: Subproblem) -> Report:
    """Scan as many coordinates as the quota allows, going on from the last attempt's."""
    kernel, effort = subproblem.kernel, subproblem.effort
    line_work = seconds(
        elements=_LINE_EVALUATIONS * kernel.count * (kernel.cost + 3 * kernel.width)
    )
    affordable = min(effort.quota / line_work, effort.left / (_LINE_EVALUATIONS * kernel.count))
    count = int(np.clip(affordable, 1, kernel.width))
    columns = (subproblem.attempts * count + np.arange(count)) % kernel.width
    _scan(subproblem, columns)
    return Report(trials=count / kernel.width)


def _scan(subproblem: Subproblem, columns: Ints) -> None:
    """Line i is variable `columns[i % n]` of group `i // n`."""
    x, effort, count = subproblem.x.copy(), subproblem.effort, len(columns)

    def curves(rows: Ints) -> Curve:
        return lambda t: _along(subproblem, x, rows // count, columns[rows % count], t)

    t = x[:, columns].ravel()
    low, high = (side[:, columns].ravel() for side in subproblem.evaluator().window(x))
    lines = GlobalSearch1D(curves, low, high, t, effort)
    samples = int(np.clip(2048 // len(t), 64, 256))
    with effort.holding(len(t)):
        lines.run(
            GridOptions(samples, 24, 10.0 ** -(3 + subproblem.attempts % 3), 3, 2, 12),
            subproblem.rng,
        )
    _combine(subproblem, x, columns, t.reshape(-1, count), lines.f.reshape(-1, count))
    effort.check()


def _along(subproblem: Subproblem, x: Floats, groups: Ints, columns: Ints, t: Floats) -> Floats:
    values = np.empty(t.shape)
    step = max(1, 8 * CHUNK // (t.shape[1] * x.shape[1]))
    for first in range(0, len(t), step):
        lines = slice(first, first + step)
        points = np.repeat(x[groups[lines], None], t.shape[1], axis=1)
        points[np.arange(len(points)), :, columns[lines]] = t[lines]
        subproblem.effort.note(seconds(elements=2 * points.size))
        values[lines] = subproblem.evaluator(groups[lines]).objective(points)
    return values


def _combine(subproblem: Subproblem, x: Floats, columns: Ints, t: Floats, values: Floats) -> None:
    """Make the moves one after another, the best first, and keep each that still helps."""
    evaluator, groups = subproblem.evaluator(), np.arange(len(x))
    gains = subproblem.f[:, None] - values
    for best in np.argsort(values, axis=1).T:
        if not (gains[groups, best] > 0).any():
            break
        x = subproblem.x.copy()
        x[groups, columns[best]] = t[groups, best]
        evaluator.propose(x[:, None])
