"""The matrices of quadratic elements, however they are spelled, and proofs of their sign."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ccpa_dsl.analysis.coefficients import (
    AFFINE,
    MOST_ENTRIES,
    QUADRATIC,
    IntervalMatrix,
    TooLarge,
    affine_rows,
    check_size,
    degrees,
    expand,
    merged,
    times,
)
from ccpa_dsl.analysis.intervals import Interval, spread
from ccpa_dsl.base.arrays import Bools, Floats, Ints, distinct, starts_of
from ccpa_dsl.ir.flow import Facts
from ccpa_dsl.ir.nodes import Dense, Input, Map, Node, Reduce, Ref
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.definite import has_cholesky_margin, is_semidefinite
from ccpa_dsl.numerics.interval_sums import pairwise
from ccpa_dsl.numerics.sparse import sparse_matrix

_NEEDS_A_SIGN = frozenset({"sqrt", "norm", "power", "log", "log2", "log10", "log1p", "div", "over"})
_DENSE_ENTRIES = 4 * MOST_ENTRIES
"""The most that are laid out densely to test sparse forms; it allows 2800 variables."""


class QuadraticForms:
    """Finds the elements that are sums of squares of affine functions in disguise, or minus one."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._nodes = nodes
        self.width = nodes[0].size + 1
        self.signs: dict[Node, Floats] = {}
        """(groups or 1, size): 1 for such a sum, -1 for minus one, else 0."""

    @cached_property
    def degrees(self) -> Facts:
        return degrees(self._nodes)

    @cached_property
    def _signs_needed(self) -> set[Node]:
        maps = [node for node in self._nodes if isinstance(node, Map)]
        return {node.refs[-1].node for node in maps if node.op.name in _NEEDS_A_SIGN}

    def narrow(self, node: Node, x: Interval) -> Interval:
        """For `Intervals`: give such elements their sign."""
        sign = self._matrix_form(node) if isinstance(node, Reduce) else None
        if sign is None and node in self._signs_needed and not isinstance(node, Input):
            sign = self._any_form(node, spread(x, node.size))
        if sign is None:
            return x
        self.signs[node] = sign
        return iv.clip(x, np.where(sign > 0, 0, -np.inf), np.where(sign < 0, 0, np.inf))

    def entries(self, node: Node, weights: IntervalMatrix) -> IntervalMatrix:
        """Twice the matrices of weighted products, as rows; (i, j) is column i * width + j."""
        left, right = (
            affine_rows(Ref(ref.node, ref.index[weights.columns]))
            for ref in (node.refs[0], node.refs[-1])
        )
        counts = right.pattern.lengths[left.rows]
        check_size(int(counts.sum()), left.values, right.values, weights.values)
        b = right.take(left.rows)
        a = left.select(b.rows)
        values = times(times(weights.values.take(a.rows), a.values), b.values)
        values = times(iv.point(1.0 + (a.columns == b.columns)[None]), values)
        i, j = np.maximum(a.columns, b.columns), np.minimum(a.columns, b.columns)
        return sparse_matrix(
            weights.rows[a.rows], i * self.width + j, values, weights.pattern.height
        )

    def _any_form(self, node: Node, x: Interval) -> Floats | None:
        elements = np.flatnonzero((self.degrees[node] == QUADRATIC) & (x.low < 0).any(0))
        if not len(elements):
            return None
        with suppress(TooLarge):
            terms, constants = expand(Ref(node, elements))
            parts = [constants.with_values(iv.add(constants.values, constants.values))]
            parts += [
                e.with_columns((e.columns + 1) * self.width)
                if isinstance(term, Input)
                else self.entries(term, e)
                for term, e in terms.items()
            ]
            proved = semidefinite_rows(merged(parts), self.width)
            sign = np.zeros((len(proved), node.size))
            sign[:, elements] = proved
            return sign
        return None

    def _matrix_form(self, node: Reduce) -> Floats | None:
        """`u @ (M @ u)` for an affine u needs only M, so nothing is multiplied out."""
        members = node.refs[0]
        if node.op != "sum" or not isinstance(members.node, Map) or members.node.op.name != "mul":
            return None
        factors = [Ref(ref.node, ref.index[members.index]) for ref in members.node.refs]
        for u, image in (factors, factors[::-1]):
            product = image.node
            if (
                isinstance(product, Dense)
                and image.is_whole
                and product.matrix.shape[2] == product.matrix.shape[3]
                and (node.lengths == product.matrix.shape[2]).all()
                and u.node is product.refs[0].node
                and np.array_equal(u.index, product.refs[0].index)
                and (self.degrees[u.node][u.index] == AFFINE).all()
            ):
                sign = _matrix_signs(product.matrix)
                return sign if sign.any() else None
        return None


def _matrix_signs(matrix: Floats) -> Floats:
    """(groups or 1, blocks or 1): the sign of each form that is definite, else 0."""
    sign = np.sign(np.trace(matrix, axis1=2, axis2=3))
    twice = matrix + matrix.swapaxes(2, 3)
    twice *= sign[..., None, None]
    return sign * has_cholesky_margin(twice.reshape(-1, *twice.shape[2:])).reshape(sign.shape)


def semidefinite_rows(lower: IntervalMatrix, width: int) -> Bools:
    """(groups or 1, rows): which rows, as lower triangles of symmetric matrices, are proved so."""
    lower = lower.with_values(spread(lower.values, lower.nnz))
    groups, count = len(lower.values.low), lower.pattern.height
    if not lower.nnz:
        return np.ones((groups, count), bool)
    ends = lower.rows * width + np.array(np.divmod(lower.columns, width))
    used = distinct(ends)
    (i, j), owner = used.searchsorted(ends), used // width
    diagonal = np.zeros((groups, len(used)))
    diagonal[:, i[i == j]] = lower.values.low[:, i == j]

    def for_all_variables(mask: Bools) -> Bools:
        failed = np.zeros((groups, count), bool)
        group, variable = np.nonzero(~mask)
        failed[group, owner[variable]] = True
        return ~failed

    hopeful = for_all_variables(diagonal >= 0)
    if not hopeful.any():
        return hopeful
    proved = for_all_variables(diagonal >= _beside_diagonal(lower.values, i, j, len(used)))
    sizes = np.bincount(owner, minlength=count)
    left = (hopeful & ~proved).any(0)
    for size in distinct(sizes[left]):
        rows = np.flatnonzero(left & (sizes == size))
        if groups * len(rows) * int(size) ** 2 <= _DENSE_ENTRIES:
            at = np.flatnonzero(np.isin(lower.rows, rows))
            first, slot = starts_of(sizes)[lower.rows[at]], rows.searchsorted(lower.rows[at])
            dense = np.zeros((2, groups, len(rows), size, size))
            for p, q in ((i, j), (j, i)):
                dense[:, :, slot, p[at] - first, q[at] - first] = np.array(lower.values)[..., at]
            found = is_semidefinite(Interval(*dense.reshape(2, -1, size, size)))
            proved[:, rows] |= found.reshape(groups, -1)
    return proved


def _beside_diagonal(values: Interval, i: Ints, j: Ints, size: int) -> Floats:
    """For each row of the symmetric matrices, at least the sum of its other entries' magnitudes."""
    magnitudes = iv.absolute(values).high * (i != j)
    rows = np.concatenate([i, j])
    terms = iv.point(magnitudes[:, np.argsort(rows, kind="stable") % len(i)])
    return pairwise(iv.add, terms, np.bincount(rows, minlength=size)).high
