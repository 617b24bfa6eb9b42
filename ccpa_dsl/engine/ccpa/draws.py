"""The random numbers of one generation of SaNSDE."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Bools, Floats

F_MEAN, F_DEVIATION = 0.5, 0.3
"""Of a Gaussian F. The other option is Cauchy's distribution."""


class Draws(NamedTuple):
    options: Bools
    """(2, G, N): whether the strategy is DE/rand/1, and whether F is Gaussian."""
    others: Floats
    """(3, G, N), uniform: they choose three other individuals."""
    normals: Floats
    """(2, G, N), for F."""
    bits: NDArray[np.uint16]
    """Sixteen bits decide whether a coordinate comes from the mutant, so one draw serves four."""
    forced: Floats
    """(G * N,), uniform: it chooses the coordinate that does so in any case."""
