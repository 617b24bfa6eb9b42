"""Colour the columns of a sparse matrix so that no row has two of one colour.

A band is coloured in cycles, and anything else greedily, as Curtis, Powell and Reid (1974) did.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Ints

_MOST_GREEDY_COLUMNS, _MOST_CONFLICTS = 250_000, 100_000_000
"""Beyond either, the greedy loop would take longer than the rest of compiling."""


def colour_columns(matrix: Any) -> Ints | None:
    """For a CSR matrix with sorted indices. None if it would take too many colours to be of use."""
    width, lengths = matrix.shape[1], np.diff(matrix.indptr)
    if lengths.max() > width // 2:
        return None
    band = (matrix.indices[matrix.indptr[1:] - 1] - matrix.indices[matrix.indptr[:-1]]).max() + 1
    cyclic = np.arange(width) % band
    if band <= 1.5 * lengths.max():
        return cyclic
    if width > _MOST_GREEDY_COLUMNS or (lengths.astype(float) ** 2).sum() > _MOST_CONFLICTS:
        return cyclic if band <= 100 else None
    conflicts = (matrix.T @ matrix).tocsr()
    ends, colours = conflicts.indptr.tolist(), [-1] * width
    for variable in range(width):
        taken = {
            colours[v] for v in conflicts.indices[ends[variable] : ends[variable + 1]].tolist()
        }
        colours[variable] = next(c for c in range(width) if c not in taken)
    return np.array(colours) if max(colours) < band else cyclic
