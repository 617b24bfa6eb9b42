"""Ranges of the states of a linear recurrence s[t] = A[t] s[t-1] + b[t], with no loop over time.

Two steps make one step of a recurrence that is half as long. Products of the matrices also widen
far less than states that are enclosed afresh at every step.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics import interval_quick as quick
from ccpa_dsl.numerics.interval import ENTIRE, Interval
from ccpa_dsl.numerics.interval_sums import total

_MOST_PRODUCTS = 8_000_000
"""A recurrence whose matrix products have more terms than this is left unbounded."""


def states(
    pattern: Ints,
    shape: tuple[int, int, int],
    entries: Interval,
    added: Interval,
    adjoint: bool = False,
) -> Interval:
    """The states (blocks, length, width). A[t] has its `entries` at the flat places `pattern`.

    With `adjoint`, the transposed map of `added`.
    """
    blocks, length, width = shape
    lead = np.broadcast_shapes(*[end.shape[:-1] for end in (*entries, *added)])
    if np.prod(lead) * blocks * length * width**3 > _MOST_PRODUCTS:
        return ENTIRE

    def by_time(values: Floats, size: int) -> Floats:
        full = np.broadcast_to(values, (*lead, blocks * length * size))
        return np.moveaxis(full.reshape(*lead, blocks, length, size), -2, 0)

    def matrices(values: Floats) -> Floats:
        dense = np.zeros((length, *lead, blocks, width * width))
        dense[..., pattern] = by_time(values, len(pattern))
        dense = dense.reshape(*dense.shape[:-1], width, width)
        return np.roll(dense[::-1], 1, 0).swapaxes(-1, -2) if adjoint else dense

    time = slice(None, None, -1 if adjoint else 1)
    b = Interval(*(by_time(end, width)[time, ..., None] for end in added))
    found = _solve(Interval(*map(matrices, entries)), b)
    return Interval(*(np.moveaxis(end[time], 0, -3).reshape(*lead, -1) for end in found))


def _solve(a: Interval, b: Interval) -> Interval:
    """Time runs along the first axis."""
    length = len(b.low)
    if length == 1:
        return b
    first, second, rest = np.s_[: length - 1 : 2], np.s_[1::2], np.s_[2::2]
    later = _at(a, second)
    odd = _solve(
        _times(later, _at(a, first)), quick.add(_times(later, _at(b, first)), _at(b, second))
    )
    found = Interval(b.low.copy(), b.high.copy())
    found.low[second], found.high[second] = odd
    if length > 2:
        carried = _times(_at(a, rest), _at(odd, np.s_[: (length - 1) // 2]))
        found.low[rest], found.high[rest] = quick.add(carried, _at(b, rest))
    return found


def _at(x: Interval, index: Any) -> Interval:
    return Interval(x.low[index], x.high[index])


def _times(a: Interval, b: Interval) -> Interval:
    if a.low.shape[-1] == 1:
        return quick.mul(a, b)
    columns = Interval(*(end.swapaxes(-1, -2)[..., None, :, :] for end in b))
    return total(quick.mul(_at(a, np.s_[..., None, :]), columns))
