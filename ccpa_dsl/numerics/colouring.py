"""Colour the columns of a sparse matrix so that no row has two of one colour.

A band is coloured in cycles, and anything else greedily, as Curtis, Powell and Reid (1974) did.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.numerics.sparse import SparsityPattern

if TYPE_CHECKING:  # SciPy is slow to import, and small models do without it.
    from scipy import sparse

_MOST_GREEDY_COLUMNS, _MOST_CONFLICTS = 250_000, 100_000_000
"""Beyond either, the greedy loop would take longer than the rest of compiling."""


class ColouredPattern(SparsityPattern):
    """Which of a group's variables (columns) each of several values (rows) depends on.

    Two variables of the same colour share no row, so all of one colour can move at once.
    """

    def __init__(self, indptr: Ints, indices: Ints, colours: Ints) -> None:
        """From compressed rows. Released modules store the arguments by these names."""
        self.starts, self.lengths, self.colours = indptr, np.diff(indptr), colours
        height = len(self.lengths)
        super().__init__(np.arange(height).repeat(self.lengths), indices, height, len(colours))

    @lazy
    def incidence(self) -> sparse.csr_array:
        """Ones where a variable (row) takes part in a value (column)."""
        from scipy import sparse

        entries = np.ones(len(self.columns)), self.columns, self.starts
        return sparse.csr_array(entries, shape=(self.height, self.width)).T.tocsr()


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
