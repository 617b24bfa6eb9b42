"""The array types used throughout, and a few operations on arrays of indices."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def keep_heap() -> None:
    """Stop glibc from handing temporaries back to the system, and faulting them in again.

    It raises its thresholds to the size of the largest block that has been freed, up to 32 MB.
    """
    np.empty(31 << 20, np.uint8)


def starts_of(lengths: Ints) -> Ints:
    """Where each of several consecutive segments begins."""
    return np.cumsum(lengths) - lengths


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The runs `start, start + 1, ...` of the given lengths, end to end."""
    return np.repeat(starts - starts_of(lengths), lengths) + np.arange(lengths.sum())


def added_at(values: Floats, places: Ints, size: int) -> Floats:
    """(B, size): each row of `values` added up at its `places`, which may repeat."""
    return np.array([np.bincount(places, row, size) for row in values], float)


@np.errstate(invalid="ignore")
def excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each value lies outside its bounds: 0 inside them, and infinite for NaN."""
    outside = np.fmax(np.fmax(lower - values, values - upper), 0.0)
    return np.where(np.isnan(values), np.inf, outside)


def distinct(values: Ints) -> Ints:
    """The sorted distinct values. `np.unique` hashes them, which is far slower for millions."""
    values = np.sort(values, axis=None)
    return values[np.diff(values, prepend=values[:1] - 1) != 0]
