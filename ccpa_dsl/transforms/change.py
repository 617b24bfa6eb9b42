"""An affine change of variables: a group that is used only through y = A x + b."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.analysis.affine import dense_rows
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import Facts, deposit, gather, scatter
from ccpa_dsl.ir.nodes import Const, Input, Join, Map, Node, Operand, Ref, as_ref, squeeze
from ccpa_dsl.ir.slicing import prune

WIDEST = 2500
_MOST_NUMBERS = 60_000_000
_WORST_CONDITION = 1e9
_WIDEST_INEXACT = 300
_TALLEST = 4
"""A matrix with more rows a column than this leaves too few of the y within reach."""


@dataclass(frozen=True)
class AffineChange:
    forward: Ref
    """y, of x."""
    output: Ref
    """The objective, of y."""
    inverse: Floats
    """(groups or 1, k, r): the inverse of A or, unless `exact`, its pseudo-inverse."""
    exact: bool


def find_change(nodes: Sequence[Node], output: Ref, copies: int) -> AffineChange | None:
    width = nodes[0].size
    affine = affine_elements(nodes)
    if width > WIDEST or affine[output.node][output.index].all():
        return None
    curved, straight = (frontier(nodes, affine, linear) for linear in (False, True))
    refs = refs_of(nodes, curved)
    if all(isinstance(ref.node, Input) for ref in refs):
        return None
    if sum(ref.size for ref in refs) > 4 * _TALLEST * width:
        return None
    straight = {node: mask & ~curved.get(node, np.False_) for node, mask in straight.items()}
    cuts = refs + refs_of(nodes, straight)
    affine_maps = dense_rows(cuts, _MOST_NUMBERS)
    if affine_maps is None:
        return None
    rows, offsets = affine_maps
    if not (np.isfinite(rows).all() and np.isfinite(offsets).all()):
        return None
    # A row that is used only linearly gets a y of its own if the others do not span it.
    for count in (sum(ref.size for ref in refs), rows.shape[1]):
        basis, twin, factor = _distinct_rows(rows[:, :count])
        inverted = _invert(squeeze(rows[:, basis], (0,)))
        if inverted is None:
            return None
        if inverted[1] or _spans(rows[:, basis], inverted[0], rows[:, count:]):
            break
    assert inverted is not None
    builder = Builder()
    y = Input(size=len(basis), label="x").whole
    # A repeat of a row is a multiple of its y; a row that is used only linearly combines them all.
    shift = offsets[:, :count] - factor * offsets[:, basis[twin]]
    multiples = builder.map("mul", Const.of(factor, count), y.take(twin))
    parts = [builder.map("add", multiples, Const.of(shift, count))]
    if count < rows.shape[1]:
        mixing = rows[:, count:] @ inverted[0]
        mixing[abs(mixing) < 1e-12 * abs(mixing).max(2, keepdims=True)] = 0
        mixing[..., 0] += ~mixing.any((0, 2)) * 1e-300
        shift = offsets[:, count:] - (mixing @ offsets[:, basis, None])[..., 0]
        combined = builder.dense(y, mixing[:, None])
        parts.append(builder.map("add", combined, Const.of(shift, combined.size)))
    forward = prune(as_ref(builder.join(cuts).take(basis)), copies)
    substituted = substitute(builder, output, cuts, builder.join(parts), affine)
    return AffineChange(forward, prune(substituted, copies), *inverted)


def _spans(matrix: Floats, inverse: Floats, rows: Floats) -> bool:
    """Whether each of `rows` is a combination of the rows of `matrix`."""
    error = abs(rows @ inverse @ matrix - rows)
    return bool((error <= 1e-10 * abs(rows).max(2, keepdims=True)).all())


def affine_elements(nodes: Sequence[Node]) -> Facts:
    affine: Facts = {nodes[0]: np.ones(nodes[0].size, bool)}
    for node in nodes[1:]:
        affine[node] = gather(node, affine, np.logical_and) & node.linear
    return affine


def frontier(nodes: Sequence[Node], affine: Facts, linear: bool) -> Facts:
    """The affine elements that are read by others, which are `linear` operations or are not.

    Scaling and shifting are seen through, so 2 pi v and v are one.
    """
    wanted: Facts = {}
    for node in nodes[1:]:
        if node.linear == linear and not affine[node].all():
            scatter(node, ~affine[node], wanted, np.logical_or, False)
    wanted = {node: mask & affine[node] for node, mask in wanted.items()}
    for node in reversed(nodes):
        if node in wanted and _is_rescaling(node):
            scatter(node, wanted.pop(node), wanted, np.logical_or, False)
    return wanted


def _is_rescaling(node: Node) -> bool:
    return isinstance(node, Join) or (isinstance(node, Map) and len(node.refs) == 1)


def refs_of(nodes: Sequence[Node], masks: dict[Node, Bools]) -> list[Ref]:
    return [Ref(n, np.flatnonzero(masks[n])) for n in nodes if n in masks and masks[n].any()]


def _distinct_rows(rows: Floats) -> tuple[Ints, Ints, Floats]:
    """The rows that are no multiple of an earlier one; for each row, which it repeats, and how."""
    probes = rows @ np.random.default_rng(0).standard_normal((rows.shape[2], 2))
    with np.errstate(all="ignore"):
        angles = np.nan_to_num(np.arctan(probes[..., 0] / probes[..., 1])).mean(0)
    order = np.argsort(angles, kind="stable")
    classes = np.empty(len(order), np.intp)
    classes[order] = np.cumsum(np.diff(angles[order], prepend=-np.inf) > 1e-13) - 1
    first = np.unique(classes, return_index=True)[1][classes]
    basis, twin = np.unique(first, return_inverse=True)
    with np.errstate(all="ignore"):
        factor = np.nan_to_num(probes[..., 1] / probes[:, first, 1], nan=1.0)
    return basis, twin, factor


def _invert(matrix: Floats) -> tuple[Floats, bool] | None:
    """The inverse and True, or for a dense matrix that has none its pseudo-inverse and False."""
    height, width = matrix.shape[1:]
    if height == width:
        scale = np.maximum(abs(matrix).max(2, keepdims=True), 1e-300)
        try:
            inverse = np.linalg.inv(matrix / scale)
        except np.linalg.LinAlgError:
            pass
        else:
            condition = abs(matrix / scale).sum(2).max(1) * abs(inverse).sum(2).max(1)
            if (condition < _WORST_CONDITION).all():
                return inverse / scale.swapaxes(1, 2), True
    dense = 2 * np.count_nonzero(matrix) > matrix.size
    if width > _WIDEST_INEXACT or height > _TALLEST * width or not (dense or height <= width):
        return None
    return np.asarray(np.linalg.pinv(matrix, 1 / _WORST_CONDITION), float), False


def substitute(
    builder: Builder, output: Ref, cuts: Sequence[Ref], values: Operand, affine: Facts
) -> Ref:
    """`output` with the elements `cuts` replaced by `values`, so that x is no longer read."""
    positions: Facts = {}
    start = 0
    for ref in cuts:
        deposit(positions, ref, np.arange(start, start + ref.size), np.maximum, -1)
        start += ref.size

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if node not in positions and not isinstance(node, Input):
            return None
        index = positions.get(node, np.zeros(node.size, np.intp))
        cut = values.take(np.maximum(index, 0))
        if isinstance(node, Input) or affine[node].all():
            return cut  # The elements that are not cut are never read.
        others = np.flatnonzero(index < 0)
        kept = builder.like(node, args).take(others)
        return builder.place(node.size, [(np.arange(node.size), cut), (others, kept)])

    return as_ref(builder.rewrite([output], rule)[0])
