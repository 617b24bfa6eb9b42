"""Products with a constant matrix, in a form where its zeros link nothing."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Map, Operand, Ref

_SPARSE_BELOW = 0.04
"""The share of non-zeros under which a gather and a sum beat a matrix product."""
_SMALLEST_SPELLED = 4


def multiply(
    builder: Builder, matrix: Floats, arg: Ref, label: str | None
) -> list[tuple[Ints, Operand]]:
    """`matrix` (blocks or 1, r, c) times each block of `arg`, as pieces and their positions.

    Independent blocks of the matrix become nodes of their own. Rows of zeros are in no piece.
    """
    height, width = matrix.shape[1:]
    blocks = arg.size // width
    nonzero = matrix != 0
    if nonzero.all() and min(height, width) > 1:
        return [(np.arange(blocks * height), builder.dense(arg, matrix[None], label))]
    if not (nonzero == nonzero[:1]).all():
        return _sparse(builder, matrix, arg, label)
    pieces = []
    offsets = np.arange(blocks)[:, None, None]
    for rows, columns in _independent_blocks(nonzero[0]):
        entries = matrix[:, rows[:, :, None], columns[:, None, :]]
        if len(entries) > 1 or len(rows) > 1:
            entries = np.broadcast_to(entries, (blocks, *entries.shape[1:]))
        entries = entries.reshape(-1, *entries.shape[2:])
        positions = (offsets * height + rows).ravel()
        source = Ref(arg.node, arg.index[(offsets * width + columns).ravel()])
        if min(entries.shape[1:]) == 1 or np.count_nonzero(entries) < _SPARSE_BELOW * entries.size:
            pieces += [
                (positions[at], part) for at, part in _sparse(builder, entries, source, label)
            ]
        else:
            pieces.append((positions, builder.dense(source, entries[None], label)))
    return pieces


def spelled_product(builder: Builder, members: Operand, lengths: Ints) -> Operand | None:
    """Sums such as `sum(R[i, j] * z[j] for j in 1..n)` as a matrix product, if they are one."""
    width = int(lengths[0])
    if min(width, len(lengths)) < _SMALLEST_SPELLED or (lengths != width).any():
        return None
    match members:
        case Ref(node=Map(args=(Const() as weights, Ref() as arg)) as node) if (
            node.op.name == "scale"
        ):
            vectors = arg.index[members.index].reshape(-1, width)
            height = int(np.argmax((vectors != vectors[0]).any(1))) or len(vectors)
            if height < _SMALLEST_SPELLED or len(vectors) % height:
                return None
            blocks = vectors.reshape(-1, height, width)
            if (blocks == blocks[:, :1]).all():
                matrix = weights.take(members.index).full.reshape(1, *blocks.shape)
                return builder.dense(Ref(arg.node, blocks[:, 0].ravel()), matrix, weights.label)
    return None


def _sparse(
    builder: Builder, matrix: Floats, arg: Ref, label: str | None
) -> list[tuple[Ints, Operand]]:
    height, width = matrix.shape[1:]
    matrix = np.broadcast_to(matrix, (arg.size // width, height, width))
    block, row, column = np.nonzero(matrix)
    if not len(block):
        return []
    positions, lengths = np.unique(block * height + row, return_counts=True)
    weights = Const.of(matrix[block, row, column], len(block), label)
    terms = builder.map("mul", weights, arg.take(block * width + column))
    return [(positions, builder.reduce("sum", terms, lengths))]


def _independent_blocks(nonzero: np.ndarray) -> list[tuple[Ints, Ints]]:
    """The rows (n, r) and columns (n, c) of the n connected blocks of each shape."""
    height, width = nonzero.shape
    if min(height, width) == 1 or nonzero.all(1).any():
        rows, columns = np.flatnonzero(nonzero.any(1)), np.flatnonzero(nonzero.any(0))
        return [(rows[None], columns[None])] if len(rows) else []
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    row, column = np.nonzero(nonzero)
    links = coo_array((np.ones(len(row), bool), (row, height + column)), (height + width,) * 2)
    count, labels = connected_components(links, directed=False)
    sides = labels[:height], labels[height:]
    orders = [np.argsort(side, kind="stable") for side in sides]
    sizes = np.array([np.bincount(side, minlength=count) for side in sides])
    found = []
    for shape in np.unique(sizes[:, sizes.all(0)], axis=1).T:
        members = (sizes == shape[:, None]).all(0)
        rows, columns = (
            order[starts_of(size)[members, None] + np.arange(length)]
            for order, size, length in zip(orders, sizes, shape, strict=True)
        )
        found.append((rows, columns))
    return found
