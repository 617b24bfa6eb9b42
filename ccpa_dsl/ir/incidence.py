"""Exactly which variables each element depends on, as a sparse matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Bools, Ints
from ccpa_dsl.ir.flow import beneath, children, read_count
from ccpa_dsl.ir.nodes import Input, Join, Map, Node, Ref, ordered

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_Rows = tuple[Any, Ints]
"""A sparse matrix, and the row of it that each of a node's elements has."""


def incidence(refs: Sequence[Ref], limit: int) -> csr_array[np.bool_, tuple[int, int]] | None:
    """A row for each element of `refs` and a column for each variable.

    None if some node's rows would have over `limit` entries.
    """
    from scipy import sparse

    nodes = ordered(refs)
    live = beneath(nodes, refs)
    rows: dict[Node, _Rows] = {}
    for node in nodes:
        if isinstance(node, Input):
            rows[node] = sparse.eye_array(node.size, dtype=bool, format="csr"), np.arange(node.size)
        elif found := _borrowed(node, rows) or _combined(node, live[node], rows, limit):
            rows[node] = found
        else:
            return None
    if sum(_entries(rows[ref.node], ref.index) for ref in refs) > limit:
        return None
    parts = [rows[ref.node][0][rows[ref.node][1][ref.index]] for ref in refs]
    matrix: Any = sparse.vstack(parts, format="csr")
    matrix.sort_indices()
    return matrix


def _entries(rows: _Rows, elements: Ints) -> int:
    return int(np.diff(rows[0].indptr)[rows[1][elements]].sum())


def _borrowed(node: Node, rows: dict[Node, _Rows]) -> _Rows | None:
    """The rows of a node whose every element has the variables of one argument's element."""
    picked = [(rows[ref.node][0], rows[ref.node][1][ref.index]) for ref in node.refs]
    matrix, index = picked[0]
    if any(other is not matrix for other, _ in picked):
        return None
    if isinstance(node, Join):
        return matrix, np.concatenate([other for _, other in picked])
    same = isinstance(node, Map) and all(np.array_equal(other, index) for _, other in picked)
    return (matrix, index) if same else None


def _combined(node: Node, live: Bools, rows: dict[Node, _Rows], limit: int) -> _Rows | None:
    from scipy import sparse

    elements = np.flatnonzero(live)
    if read_count(node, elements) > limit:
        return None
    total = sparse.csr_array((node.size, rows[node.refs[0].node][0].shape[1]), dtype=bool)
    for at, ref in children(node, elements):
        matrix, index = rows[ref.node]
        if _entries(rows[ref.node], ref.index) > 8 * limit:
            return None
        ends = np.concatenate([[0], np.bincount(elements[at], minlength=node.size).cumsum()])
        picks = np.ones(ref.size, bool), index[ref.index], ends
        total += sparse.csr_array(picks, (node.size, matrix.shape[0])) @ matrix
    return (total, np.arange(node.size)) if total.nnz <= limit else None
