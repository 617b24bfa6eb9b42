"""Sparse structure inside one group: which variables each of its terms touches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import beneath
from ccpa_dsl.ir.incidence import incidence
from ccpa_dsl.ir.linear import Term
from ccpa_dsl.ir.nodes import Operand, Ref, ordered
from ccpa_dsl.numerics.colouring import ColouredPattern, colour_columns

_NARROWEST = 8
"""In a smaller group dense algebra is quicker than any bookkeeping."""
_DENSEST = 0.25
_MOST_ENTRIES = 20_000_000


@dataclass(frozen=True)
class SparseTerms:
    values: Operand
    pattern: ColouredPattern


def find_terms(terms: Sequence[Term], width: int) -> SparseTerms | None:
    pattern = find_pattern([term.ref for term in terms], width)
    if pattern is None:
        return None
    builder = Builder()
    return SparseTerms(builder.join([term.weighted(builder) for term in terms]), pattern)


def find_pattern(refs: Sequence[Ref], width: int) -> ColouredPattern | None:
    """The pattern of the elements of `refs`, unless it is too dense to be of use."""
    rows = sum(ref.size for ref in refs)
    if width < _NARROWEST or rows * _DENSEST < 1:
        return None
    nodes = ordered([sample := Ref(refs[-1].node, refs[-1].index[-1:])])
    if beneath(nodes, [sample])[nodes[0]].sum() > width // 2:
        return None
    matrix = incidence(refs, min(_MOST_ENTRIES, max(rows * width // 2, 100_000)))
    if matrix is None or matrix.nnz > _DENSEST * rows * width:
        return None
    colours = colour_columns(matrix)
    if colours is None or colours.max() >= width // 2:
        return None
    return ColouredPattern(matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), colours)
