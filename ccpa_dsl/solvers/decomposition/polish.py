"""A local solve by separable programming, in time proportional to the number of subgroups.

Each real variable gets a few points in a window about its value, and the dual of that table moves
them all at once. The windows follow the lengths of the steps, so they shrink towards a minimum.
It needs no derivatives, so it ends on kinks as exactly as elsewhere. Integers stay as they are.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ccpa_dsl.base.arrays import Floats, excess
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.decomposition.dual import VertexTable
from ccpa_dsl.solvers.decomposition.rest import NOISE, RemainingVariables
from ccpa_dsl.solvers.decomposition.subgroups import Points, Subgroups

_OFFSETS = np.array([0.0, -1.0, -0.3, 0.3, 1.0])
WIDE, NARROW = 1 / 32, 1 / 2048
"""First windows, as shares of a variable's range: for a rough point, and for a good one."""
_GROWTH, _TURN, _SHRINKAGE = 2.0, 0.6, 0.2
"""The next window: a multiple of a step that goes on or that turns back; the least share."""
_MOST_STEPS = 40
_PATIENCE = 6
"""It gives up on feasibility after so many steps that do not halve the violation."""
_LAST_WINDOW = 1e-11
"""It ends when all windows are this share of their ranges."""
_NEGLIGIBLE, _IDLE_SHRINKAGE = 1e-13, 0.1
"""After a step that changed the objective by the first share, all windows shrink by the second."""
_DUAL_ACCURACY = 1e-5
"""Of what the subgroups can gain in their windows."""


def polish(
    rest: RemainingVariables,
    points: Points,
    multipliers: Floats,
    gain: float = 0.0,
    share: float = WIDE,
) -> None:
    """Descend from `points` (n,), which need not be feasible, and offer the result.

    It stops at the first feasible point that a step has changed by less than `gain`.
    """
    effort, best, lowest, last = rest.subgroups.effort, None, np.inf, np.inf
    violations: list[float] = []
    with effort.holding(1):
        for x, totals, noise in _iterates(rest, points, multipliers, share):
            f, met = totals[0], rest.is_met(totals[1:])
            if met and f <= lowest + noise:
                best, lowest = x, f
            violations.append(excess(totals[1:], *rest.sides).max())
            earlier = min(violations[:-_PATIENCE], default=np.inf)
            stalled = best is None and min(violations[-_PATIENCE:]) > 0.5 * earlier
            if stalled or (met and gain and abs(f - last) <= gain):
                break
            last = f
    if best is not None:
        rest.offer(Points(points.segment, best))
    effort.check()


def _iterates(
    rest: RemainingVariables, points: Points, multipliers: Floats, share: float
) -> Iterator[tuple[Floats, Floats, float]]:
    """Positions (n,), the sums (1 + q,) there, and the rounding error of the first."""
    subgroups, x = rest.subgroups, points.position
    low, high = subgroups.spans(points.segment)
    span = (high - low) * ~subgroups.domain.integer[points.segment]
    segments = np.broadcast_to(points.segment[:, None], (len(x), len(_OFFSETS)))
    window, moved, last = share * span, np.zeros(1), np.inf
    for _ in range(_MOST_STEPS):
        grid = np.clip(x[:, None] + window[:, None] * _OFFSETS, low[:, None], high[:, None])
        values = subgroups.values(Points(segments, grid))
        totals, size = values[:, 0].T.copy().sum(1), np.abs(values[:, 0, 0]).sum()
        if size == np.inf:
            return
        yield x, totals, NOISE * size
        if (window <= _LAST_WINDOW * span).all():
            return
        idle = rest.is_met(totals[1:]) and abs(totals[0] - last) <= _NEGLIGIBLE * size
        sides = Interval(*(side - totals[1:] for side in rest.sides))
        step, multipliers = _step(subgroups, values, grid - x[:, None], sides, multipliers)
        reach = np.where(step * moved >= 0, _GROWTH, _TURN) * np.abs(step)
        window = _IDLE_SHRINKAGE * window if idle else np.maximum(reach, _SHRINKAGE * window)
        x, moved, last = np.clip(x + step, low, high), step, totals[0]


def _step(
    subgroups: Subgroups, values: Floats, steps: Floats, sides: Interval, multipliers: Floats
) -> tuple[Floats, Floats]:
    """The best mix (n,) of each subgroup's `steps` (n, m), and the multipliers there.

    If no mix meets the constraints, it is one that comes nearer, and the multipliers stay.
    """
    subgroups.effort.note(seconds(120, 30 * values.size))
    allowed = (values[..., 0] < np.inf) & ((steps != 0) | (_OFFSETS == 0))
    kept = np.flatnonzero(allowed)
    changes = (values - values[:, :1]).reshape(steps.size, -1).take(kept, 0)
    table = VertexTable(
        np.hstack([changes, changes[:, 1:]]), allowed.sum(1), sides, subgroups.effort
    )
    ceiling = np.abs(changes[:, 0]).sum() or np.inf
    accuracy = _DUAL_ACCURACY * len(steps) * table.scales[0]
    dual = table.maximise(multipliers[None], None, accuracy, 2 * ceiling)
    step = dual.weights[0] @ steps.take(kept[dual.picks[0]])
    return step, dual.multipliers[0] if dual.value[0] <= ceiling < np.inf else multipliers
