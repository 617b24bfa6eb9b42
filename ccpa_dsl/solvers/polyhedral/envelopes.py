"""The planes that enclose the auxiliary variables' definitions over boxes, many boxes at once.

A product gets McCormick's four planes, and a function of one argument the lines of `Curves`. Where
a binary variable b at 0 forces an argument to 0, each line is tightened to be exact at b = 0: the
perspective cut.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.affine import NO_ROWS, AffineMap
from ccpa_dsl.numerics.interval import EPSILON, Interval
from ccpa_dsl.solvers.polyhedral.curves import Curves, Lines

_LARGEST_WEIGHT = 1e12


class Planes(NamedTuple):
    """r inequalities `weights @ z[columns] + offset >= 0` of three entries, for each of B boxes."""

    columns: Ints
    """(r, 3)."""
    weights: Floats
    """(B, r, 3)."""
    offsets: Floats
    """(B, r)."""

    def forms(self, box: int = 0) -> AffineMap:
        """All r rows. One that does not exist on this box is left empty."""
        weights, offsets = self.weights[box], self.offsets[box]
        exists = np.isfinite(offsets) & (np.abs(weights) < _LARGEST_WEIGHT).all(1)
        row, place = np.nonzero((weights != 0) & exists[:, None])
        offsets = np.where(exists, offsets, 0.0)
        return AffineMap.of(row, self.columns[row, place], weights[row, place], offsets)


def forms_of(planes: Sequence[Planes], box: int = 0) -> AffineMap:
    return joined(planes).forms(box) if planes else NO_ROWS


def joined(planes: Sequence[Planes]) -> Planes:
    columns, weights, offsets = zip(*planes, strict=True)
    return Planes(np.concatenate(columns), np.concatenate(weights, 1), np.concatenate(offsets, 1))


def mccormick(products: Ints, box: Interval) -> Planes:
    """For w = u * v: (u - p) * (v - q) has one sign over the box, at each corner (p, q)."""
    _, u, v = products
    p = np.concatenate([end[:, u] for end in (box.low, box.high, box.low, box.high)], 1)
    q = np.concatenate([end[:, v] for end in (box.low, box.high, box.high, box.low)], 1)
    side = np.broadcast_to(np.repeat([1.0, 1.0, -1.0, -1.0], len(u)), p.shape)
    weights = np.stack([side, -side * q, -side * p], 2)
    return Planes(np.tile(products.T, (4, 1)), weights, side * p * q + EPSILON * np.abs(p * q))


def of_lines(curves: Curves, lines: Sequence[Lines], indicators: Ints) -> Planes:
    """`indicators` has, for each column, a binary one whose 0 forces it to 0, or else -1."""
    side, slope, height = (np.stack(field, 1) for field in zip(*lines, strict=True))
    indicator, offsets = indicators[curves.arguments], -side * height
    slack = np.zeros_like(offsets)
    if (indicator >= 0).any():
        at_zero = side * curves.values(np.zeros(len(indicators))) + offsets
        slack = np.where((indicator >= 0) & (at_zero > 0) & (at_zero < np.inf), at_zero, 0.0)
    columns = np.tile(np.stack([curves.columns, curves.arguments, indicator], 1), (len(lines), 1))
    weights = np.stack([side, -side * slope, slack], 3).reshape(len(side), -1, 3)
    return Planes(columns, weights, (offsets - slack).reshape(len(side), -1))


def find_indicators(rows: AffineMap, box: Interval, binary: Ints) -> Ints:
    """The `indicators` that follow from those of the `rows >= 0` that have two entries."""
    low, high = box.low[0], box.high[0]
    pairs = rows.take(rows.lengths == 2)
    columns, values = pairs.columns.reshape(-1, 2), pairs.values.reshape(-1, 2)
    indicators = np.full(len(low), -1)
    for place in (0, 1):
        u, b, weight = columns[:, place], columns[:, 1 - place], values[:, place]
        one_sided = np.where(weight < 0, low[u], high[u]) == 0
        forced = np.isin(b, binary) & (pairs.offset == 0) & one_sided
        indicators[u[forced]] = b[forced]
    return indicators
