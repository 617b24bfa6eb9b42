"""Variable splitting: each part of a graph gets its own copy of whatever it shares with others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, distinct
from ccpa_dsl.ir.builder import Builder, labelled
from ccpa_dsl.ir.flow import block_shape
from ccpa_dsl.ir.layout import needs
from ccpa_dsl.ir.nodes import Input, Node, Operand, Ref, as_ref, ordered
from ccpa_dsl.ir.slicing import cut_node

_SPARE_COPIES, _COPIES_PER_ELEMENT = 400_000, 4
"""The new graph may have the first, plus the second times the size of the old one."""


class Split(NamedTuple):
    roots: list[Ref]
    """As they were, over the new variables."""
    source: Ints
    part: Ints
    """For each new variable: the old one that it stands for, and the only part that reads it."""


def split(roots: Sequence[tuple[Ref, Ints]]) -> Split | None:
    """`roots` are the elements of one group's graph, with the part of each. None if too large."""
    nodes = ordered(ref for ref, _ in roots)
    if (keys := _copies(nodes, roots)) is None:
        return None
    builder, new = Builder(), dict[Node, Operand]()

    def read(ref: Ref, parts: Ints) -> Operand:
        wanted = parts * ref.node.size + ref.index
        return builder.select(new[ref.node], keys[ref.node].searchsorted(wanted))

    for node in nodes:
        parts, elements = np.divmod(keys[node], node.size)
        if isinstance(node, Input):
            new[node] = Input(size=len(elements), label=node.label).whole
        elif len(elements):
            pieces = []
            for i, at, positions in needs(node, elements):
                arg = node.args[i]
                if isinstance(arg, Ref):
                    pieces.append((at, read(Ref(arg.node, arg.index[positions]), parts[at])))
                else:
                    pieces.append((at, arg.take(positions)))
            copy = cut_node(builder, node, elements[None], pieces, _blocks)
            new[node] = labelled(copy, node.label)
    part, source = np.divmod(keys[nodes[0]], nodes[0].size)
    return Split([as_ref(read(ref, parts)) for ref, parts in roots], source, part)


def _copies(nodes: Sequence[Node], roots: Sequence[tuple[Ref, Ints]]) -> dict[Node, Ints] | None:
    """For each node, `part * size + element` for each element that each part needs, in order."""
    wanted, keys = defaultdict[Node, list[Ints]](lambda: [np.zeros(0, np.intp)]), {}
    room = _SPARE_COPIES + _COPIES_PER_ELEMENT * sum(node.size for node in nodes)
    for ref, parts in roots:
        wanted[ref.node].append(parts * ref.node.size + ref.index)
    for node in reversed(nodes):
        rows = block_shape(node)[0]
        blocks = distinct(np.concatenate(wanted[node]) // rows)
        if (room := room - rows * len(blocks)) < 0:
            return None
        keys[node] = (blocks[:, None] * rows + np.arange(rows)).ravel()
        parts, elements = np.divmod(keys[node], node.size)
        for i, at, positions in needs(node, elements) if len(elements) and node.args else ():
            if isinstance(arg := node.args[i], Ref):
                wanted[arg.node].append(parts[at] * arg.node.size + arg.index[positions])
    return keys


def _blocks(matrix: Floats, index: Ints) -> Floats:
    return matrix if matrix.shape[1] == 1 else matrix[:, index[0]]
