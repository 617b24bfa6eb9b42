"""The open boxes of a branch-and-bound search, and how a box is cut."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.numerics.interval import LARGEST, Interval
from ccpa_dsl.solvers.tree_search import Nodes

_DECADES_APART = 1e3
"""A range whose far end is this many times a variable's typical size is cut in its logarithm."""
_OUTWARD = 8.0
"""An infinite range is cut this many times further out than its finite end."""
_LARGEST_WHOLE = 2.0**53
"""From here on, not every whole number is a double."""


@dataclass
class Boxes(Nodes):
    low: Floats
    high: Floats
    """(B, k)."""
    priority: Floats
    """(B, k): how much the width of each variable weakens the bound."""

    @property
    def interval(self) -> Interval:
        return Interval(self.low, self.high)


def midpoint(low: Floats, high: Floats) -> Floats:
    return np.clip(0.5 * low + 0.5 * high, low, high)


def typical_size(x: Floats, domain: Domain) -> Floats:
    """A positive size for each variable, from a good point `x`."""
    least = np.minimum(np.where(domain.scale > 0, domain.scale, 1.0), 1.0) / _DECADES_APART
    return np.where(x == 0, 1.0, np.maximum(abs(x), least))


@np.errstate(all="ignore")
def middle(low: Floats, high: Floats, size: Floats) -> Floats:
    """A finite point of each range at which to cut it, for variables of the typical `size`."""
    cut = 0.5 * low + 0.5 * high
    wide = np.maximum(-low, high) > _DECADES_APART * np.maximum(size, np.maximum(low, -high))
    if wide.any():
        logarithmic = size * np.sinh(0.5 * np.arcsinh(low / size) + 0.5 * np.arcsinh(high / size))
        outward = _OUTWARD * np.maximum(size, np.minimum(abs(low), abs(high)))
        far = np.where(np.isinf(high), outward, -outward)
        unbounded = np.where(np.isinf(low) & np.isinf(high), 0.0, far)
        cut = np.where(wide, np.where(np.isfinite(logarithmic), logarithmic, unbounded), cut)
    return np.clip(np.clip(cut, -LARGEST, LARGEST), low, high)


class Cut(NamedTuple):
    """Where the lower half of each range ends and the upper begins, and if both are smaller."""

    below: Floats
    above: Floats
    divides: Bools


def cut_of(low: Floats, high: Floats, size: Floats, integer: Bools) -> Cut:
    below = above = middle(low, high, size)
    if integer.any():
        below = np.where(integer, np.minimum(np.floor(below), high - 1), below)
        above = np.where(integer & (abs(below) < _LARGEST_WHOLE), below + 1, below)
    return Cut(below, above, (low <= below) & (below < high) & (low < above) & (above <= high))


def bisect(boxes: Boxes, size: Floats, integer: Bools) -> Boxes:
    """Each box cut across its variable of highest priority. `size` and `integer` are (G, k)."""
    variable = boxes.priority.argmax(1)
    at, place = (np.arange(len(boxes)), variable), (boxes.group, variable)
    low, high = boxes.low[at], boxes.high[at]
    below, above, divides = cut_of(low, high, size[place], integer[place])
    split = np.flatnonzero(divides)
    halves = boxes.take(np.concatenate([at[0], split]))
    first, second = (split, variable[split]), (len(boxes) + np.arange(len(split)), variable[split])
    halves.high[first], halves.low[second] = below[split], above[split]
    halved = 0.5 * boxes.priority[first]
    halves.priority[at] = 0.0
    halves.priority[first] = np.where(low[split] < below[split], halved, 0.0)
    halves.priority[second] = np.where(above[split] < high[split], halved, 0.0)
    return halves
