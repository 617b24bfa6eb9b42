"""Exactly which variables each element depends on, as a sparse matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.ir.flow import beneath, children, read_count
from ccpa_dsl.ir.nodes import Input, Node, Ref, ordered

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def incidence(refs: Sequence[Ref], limit: int) -> csr_array[np.bool_, tuple[int, int]] | None:
    """A row for each element of `refs` and a column for each variable.

    None if some node's rows would have over `limit` entries.
    """
    from scipy import sparse

    nodes = ordered(refs)
    live = beneath(nodes, refs)
    last_use = {ref.node: node for node in nodes for ref in node.refs}
    wanted = {ref.node for ref in refs}
    rows: dict[Node, Any] = {}
    for node in nodes:
        if isinstance(node, Input):
            rows[node] = sparse.eye_array(node.size, dtype=bool, format="csr")
            continue
        elements = np.flatnonzero(live[node])
        if read_count(node, elements) > limit:
            return None
        width = rows[node.refs[0].node].shape[1]
        rows[node] = sparse.csr_array((node.size, width), dtype=bool)
        for at, ref in children(node, elements):
            if np.diff(rows[ref.node].indptr)[ref.index].sum() > 8 * limit:
                return None
            ends = np.concatenate([[0], np.bincount(elements[at], minlength=node.size).cumsum()])
            picks = np.ones(ref.size, bool), ref.index, ends
            rows[node] += sparse.csr_array(picks, (node.size, ref.node.size)) @ rows[ref.node]
        if rows[node].nnz > limit:
            return None
        for child in {ref.node for ref in node.refs} - wanted:
            if last_use[child] is node:
                del rows[child]
    matrix: Any = sparse.vstack([rows[ref.node][ref.index] for ref in refs], format="csr")
    matrix.sort_indices()
    return matrix
