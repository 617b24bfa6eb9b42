"""Chaotic initialisation: section 2.1 of the paper."""

import numpy as np

from ccpa_dsl.base.arrays import Floats

_ORBIT = 25
"""Steps before the factors are redrawn. Each step of the tent map shifts out one of 53 bits."""


def chaotic_points(lower: Floats, upper: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` points (G, count, k) in each of the boxes (G, k), by equations 1 and 2."""
    points = np.empty((lower.shape[0], count, lower.shape[1]))
    for index in range(count):
        if index % _ORBIT == 0:
            factors = rng.random(lower.shape)
        factors = 1 - 2 * np.abs(factors - 0.5)
        points[:, index] = lower * (1 - factors) + upper * factors
    return points.clip(lower[:, None], upper[:, None], out=points)
