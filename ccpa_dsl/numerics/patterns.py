"""Helpers for the sparsity patterns that the compiler proves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.numerics.cache import per_object

if TYPE_CHECKING:  # SciPy is slow to import, and small models do without it.
    from scipy import sparse


@dataclass(frozen=True)
class Pattern:
    """Which of a group's variables each of several values depends on, as compressed rows.

    Two variables of the same colour share no row, so all of one colour can move at once.
    """

    indptr: Ints
    indices: Ints
    colours: Ints


def row_lengths(pattern: Pattern) -> Ints:
    return np.diff(pattern.indptr)


@per_object
def incidence(pattern: Pattern) -> sparse.csr_array:
    """Ones where a variable (row) takes part in a value (column)."""
    from scipy import sparse

    shape = len(pattern.indptr) - 1, len(pattern.colours)
    ones = np.ones(len(pattern.indices))
    return sparse.csr_array((ones, pattern.indices, pattern.indptr), shape=shape).T.tocsr()
