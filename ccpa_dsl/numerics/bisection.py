"""Roots by bisection of the floating-point numbers, which takes 64 steps at any scale."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccpa_dsl.base.arrays import Floats


def bisect(g: Callable[..., Floats], variables: Floats, constants: Floats, ends: Floats) -> Floats:
    """For each row, a root between its `ends`. NaN with no change of sign, or one at a pole."""

    def ranked(bits: np.ndarray) -> np.ndarray:
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

    def at(ranks: np.ndarray) -> Floats:
        return g(ranked(ranks).view(float), variables, constants) + np.zeros(ranks.shape)

    low, high = (ranked(ends[:, [side]].view(np.int64)) for side in (0, 1))
    first, last = at(low), at(high)
    valid = (np.sign(first) * np.sign(last) <= 0) & (low <= high)
    direction = np.where(first < last, 1.0, -1.0)
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        below = direction * at(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    left, right = abs(at(low)), abs(at(high))
    valid &= np.maximum(left, right) <= np.maximum(abs(first), abs(last))
    return np.where(valid, ranked(np.where(left < right, low, high)).view(float), np.nan)
