"""Break up matrix products and running sums whose blocks are not used whole by one group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.base.arrays import Bools, Ints, distinct, ranges
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import Facts, beneath, block_shape, covering, owners, read_count, reads
from ccpa_dsl.ir.nodes import Const, Dense, Node, Operand, Ref, Scan, as_ref, ordered


class Entangled(Exception):
    """The groups share so much that kernels of their own would be too large."""


def trim_blocks(refs: Sequence[Ref], labels: Ints | None, limit: float = np.inf) -> list[Ref]:
    """`refs` again, such that a block in use needs all its arguments, and they have one label.

    A block of several labels may take up to `limit` scalar operations to write out.
    """
    nodes = ordered(refs)
    if not any(isinstance(node, Dense | Scan) for node in nodes):
        return list(refs)
    builder, live = Builder(), beneath(nodes, refs)
    own = None if labels is None else owners(nodes, labels)

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if not isinstance(node, Dense | Scan) or not live[node].any():
            return None
        elements = np.flatnonzero(live[node])
        if own is not None and _is_mixed(node, live[node], own):
            if read_count(node, elements) > limit:
                raise Entangled
            return _written_out(builder, node, args[0], elements)
        last = covering(node, live[node])
        if isinstance(node, Scan):
            lengths = last % node.width + 1
            if (lengths == node.width).all():
                return None
            needed = ranges(last + 1 - lengths, lengths)
            return _filled(builder.ragged_scan(args[0].take(needed), lengths), needed, node.size)
        if node.matrix.any(0).all() or _reads_whole_blocks(node, elements):
            return None
        return _written_out(builder, node, args[0], elements)

    return [as_ref(ref) for ref in builder.rewrite(refs, rule)]


def without_zeros(refs: Sequence[Ref]) -> list[Ref]:
    """`refs` with each matrix that has zeros written out, so that a block reads all it is given."""
    builder = Builder()

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if not isinstance(node, Dense) or node.matrix.any(0).all():
            return None
        return _written_out(builder, node, args[0], np.arange(node.size))

    return [as_ref(ref) for ref in builder.rewrite(refs, rule)]


def _is_mixed(node: Dense | Scan, live: Bools, own: Facts) -> bool:
    if isinstance(node, Scan):
        return bool((own[node][live] < 0).any())
    (rows, columns), (arg,) = block_shape(node), node.refs
    blocks = own[arg.node][arg.index].reshape(-1, columns)[live.reshape(-1, rows).any(1)]
    return bool(((blocks < 0) | (blocks != blocks[:, :1])).any())


def _reads_whole_blocks(node: Dense, elements: Ints) -> bool:
    rows, columns = block_shape(node)
    ((_, _, positions),) = reads(node, elements)
    return len(distinct(positions)) == len(distinct(elements // rows)) * columns


def _written_out(builder: Builder, node: Dense | Scan, arg: Operand, elements: Ints) -> Operand:
    ((_, at, positions),) = reads(node, elements)
    terms = arg.take(positions)
    if isinstance(node, Dense):
        rows, columns = block_shape(node)
        block, row = np.divmod(elements[at], rows)
        weights = node.matrix[:, block % node.matrix.shape[1], row, positions % columns]
        terms = builder.map("mul", Const.of(weights, len(at), node.name), terms)
    return _filled(builder.reduce("sum", terms, np.bincount(at)), elements, node.size)


def _filled(values: Operand, elements: Ints, size: int) -> Operand:
    """`values` at `elements`. The other positions are never read, and repeat the first."""
    index = np.zeros(size, np.intp)
    index[elements] = np.arange(len(elements))
    return values.take(index)
