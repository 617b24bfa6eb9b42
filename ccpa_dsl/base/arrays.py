"""The array types used throughout, and a few operations on arrays of indices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

_SMALLEST_VIEW = 200
"""Copying from a smaller array is quicker than finding out whether a slice would do."""
_LONG_ROW = 1000
"""Rows with this many terms are quicker added up one at a time."""


def keep_heap() -> None:
    """Stop glibc from handing temporaries back to the system, and faulting them in again.

    It raises its thresholds to the size of the largest block that has been freed, up to 32 MB.
    """
    np.empty(31 << 20, np.uint8)


def starts_of(lengths: Ints) -> Ints:
    """Where each of several consecutive segments begins."""
    return np.add.accumulate(lengths) - lengths


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The runs `start, start + 1, ...` of the given lengths, end to end."""
    offsets = (starts - starts_of(lengths)).repeat(lengths)
    return offsets + np.arange(len(offsets))


def take(values: NDArray[Any], index: Ints) -> NDArray[Any]:
    """Elements of the last axis, perhaps as a view. An axis of length 1 stands for all, and stays.

    With more boxes than elements, the boxes run fastest in memory, so NumPy's inner loops are long.
    """
    width = values.shape[-1]
    if width == 1:
        return values
    if values.size < _SMALLEST_VIEW:
        return values.take(index, -1)
    count = len(index)
    if count and index[-1] - index[0] == count - 1 and (index[1:] > index[:-1]).all():
        return values[..., index[0] : index[-1] + 1]
    if values.ndim == 1 or values.shape[-2] <= count:
        return values.take(index, -1)
    return values.swapaxes(-1, -2).take(index, -2).swapaxes(-1, -2)


def equal_runs(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The stable order of `keys`, where each run of equal ones begins in it, and its length."""
    order = keys.argsort(kind="stable")
    keys, edges = keys[order], np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=edges[1:-1])
    bounds = edges.nonzero()[0]
    return order, bounds[:-1], bounds[1:] - bounds[:-1]


def added_at(values: Floats | Bools, places: Ints, size: int) -> Floats:
    """(size,) or (B, size): each row of `values` added up at `places`, which may repeat."""
    if values.ndim == 1:
        return np.bincount(places, values, size).astype(float, copy=False)
    count = len(values)
    if count > 1 and len(places) >= _LONG_ROW:
        return np.array([np.bincount(places, row, size) for row in values])
    if count != 1:
        places = (np.arange(count)[:, None] * size + places).ravel()
    sums = np.bincount(places, values.ravel(), count * size)
    return sums.astype(float, copy=False).reshape(count, size)


@np.errstate(invalid="ignore")
def excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each value lies outside its bounds: 0 inside them, and infinite for NaN."""
    outside = np.fmax(np.fmax(lower - values, values - upper), 0.0)
    return np.where(np.isnan(values), np.inf, outside)


def distinct(values: Ints) -> Ints:
    """The sorted distinct values. `np.unique` hashes them, which is far slower for millions."""
    values = np.sort(values, axis=None)
    first = np.empty(len(values), bool)
    first[:1] = True
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return values[first]
