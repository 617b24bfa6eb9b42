"""Carry a fact about each element up or down the graph, in array operations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Bools, Ints, ranges, starts_of
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.nodes import Dense, Input, Join, Map, Node, Reduce, Ref, Scan, kind_of

Facts = dict[Node, NDArray[Any]]


def block_shape(node: Node) -> tuple[int, int]:
    """How many results and arguments the node's smallest independent piece has."""
    match node := kind_of(node):
        case Map() | Join() | Reduce() | Input():
            return 1, 1
        case Scan():
            return node.width, node.width
        case Dense():
            return node.matrix.shape[2], node.matrix.shape[3]
        case Blockwise():
            return node.result_size, node.arg_sizes[0]
    assert_never(node)


def _has_zeros(node: Dense) -> bool:
    return not node.matrix.any(0).all()


def reads(node: Node, elements: Ints) -> list[tuple[int, Ints, Ints]]:
    """Every scalar dependency of `elements`, constants included, in their order.

    For each argument: its number, positions in `elements`, and the argument's positions they read.
    """
    every = np.arange(len(elements))
    match node := kind_of(node):
        case Map():
            return [(i, every, elements) for i in range(len(node.args))]
        case Join():
            part = node.bounds.searchsorted(elements, "right") - 1
            order = np.argsort(part, kind="stable")
            cuts = part[order].searchsorted(np.arange(1, len(node.args)))
            return [
                (i, at, elements[at] - node.bounds[i])
                for i, at in enumerate(np.split(order, cuts))
                if len(at)
            ]
        case Reduce():
            starts, lengths = starts_of(node.lengths)[elements], node.lengths[elements]
        case Scan():
            lengths = elements % node.width + 1
            starts = elements + 1 - lengths
        case Dense():
            rows, columns = block_shape(node)
            block, row = np.divmod(elements, rows)
            at, column = np.nonzero(
                np.asarray(node.matrix.any(0))[block % node.matrix.shape[1], row]
            )
            return [(0, at, block[at] * columns + column)]
        case Blockwise():
            blocks = elements // node.result_size
            sizes = [np.full(len(elements), size) for size in node.arg_sizes]
            return [(i, every.repeat(n), ranges(blocks * n, n)) for i, n in enumerate(sizes)]
        case Input():
            return []
        case _:
            assert_never(node)
    return [(0, np.repeat(every, lengths), ranges(starts, lengths))]


def read_count(node: Node, elements: Ints) -> int:
    """At least the number of dependencies that `reads` would list."""
    match node := kind_of(node):
        case Scan():
            return int((elements % node.width + 1).sum())
        case Dense():
            return len(elements) * node.matrix.shape[3]
        case Reduce():
            return int(node.lengths[elements].sum())
        case Blockwise():
            return len(elements) * sum(node.arg_sizes)
        case Map():
            return len(elements) * len(node.args)
        case Input() | Join():
            return len(elements)
    assert_never(node)


def children(node: Node, elements: Ints) -> list[tuple[Ints, Ref]]:
    """The variable dependencies of `elements`: positions in it, and what each one reads."""
    return [
        (at, Ref(arg.node, arg.index[positions]))
        for i, at, positions in reads(node, elements)
        if isinstance(arg := node.args[i], Ref)
    ]


def covering(node: Node, mask: Bools) -> Ints:
    """As few of the marked elements as read everything that the marked elements read."""
    elements = np.flatnonzero(mask)
    if isinstance(node, Scan | Blockwise) or (isinstance(node, Dense) and not _has_zeros(node)):
        block = elements // block_shape(node)[0]
        return elements[np.diff(block, append=-1) != 0]
    return elements


def dependencies(nodes: Sequence[Node]) -> tuple[dict[Node, int], Ints, Ints]:
    """The number of each node's first element, and edges from parents to children.

    Along them, each element reaches exactly its own variables.
    """
    offsets = dict(zip(nodes, accumulate((node.size for node in nodes), initial=0), strict=False))
    parents, kids = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
    for node in nodes:
        elements = np.arange(node.size)
        if isinstance(node, Scan):
            (arg,), later = node.refs, elements[elements % node.width > 0]
            parents += [offsets[node] + elements, offsets[node] + later]
            kids += [offsets[arg.node] + arg.index, offsets[node] + later - 1]
            continue
        leaders = covering(node, np.ones(node.size, bool))
        for at, ref in children(node, leaders):
            parents.append(offsets[node] + leaders[at])
            kids.append(offsets[ref.node] + ref.index)
        if len(leaders) < node.size:
            others = np.delete(elements, leaders)
            parents.append(offsets[node] + others)
            kids.append(offsets[node] + leaders[others // block_shape(node)[0]])
    return offsets, np.concatenate(parents), np.concatenate(kids)


def gather(node: Node, facts: Mapping[Node, NDArray[Any]], combine: np.ufunc) -> NDArray[Any]:
    """For each element of `node`, the facts of the elements that it reads, combined."""
    values = [facts[ref.node][ref.index] for ref in node.refs]
    match node := kind_of(node):
        case Map():
            result = values[0]
            for other in values[1:]:
                result = combine(result, other)
            return result
        case Reduce():
            return combine.reduceat(values[0], starts_of(node.lengths))
        case Scan():
            return combine.accumulate(values[0].reshape(-1, node.width), axis=1).ravel()
        case Dense() if _has_zeros(node):
            ((_, at, positions),) = reads(node, np.arange(node.size))
            return combine.reduceat(values[0][positions], at.searchsorted(np.arange(node.size)))
        case Dense():
            rows, columns = block_shape(node)
            return np.repeat(combine.reduce(values[0].reshape(-1, columns), axis=1), rows)
        case Blockwise():
            blocks = np.hstack([value.reshape(node.blocks, -1) for value in values])
            return np.repeat(combine.reduce(blocks, axis=1), node.result_size)
        case Input() | Join():
            return np.concatenate(values)
    assert_never(node)


def scatter(
    node: Node, values: NDArray[Any], facts: Facts, combine: np.ufunc, neutral: Any
) -> None:
    """Combine each element's value into the facts of the elements that it reads."""
    match node := kind_of(node):
        case Map():
            parts = [values] * len(node.args)
        case Join():
            parts = np.split(values, node.bounds[1:-1])
        case Reduce():
            parts = [np.repeat(values, node.lengths)]
        case Scan():
            backwards = values.reshape(-1, node.width)[:, ::-1]
            parts = [combine.accumulate(backwards, axis=1)[:, ::-1].ravel()]
        case Dense() if _has_zeros(node):
            ((_, at, positions),) = reads(node, np.arange(node.size))
            parts = [np.full(node.args[0].size, neutral, values.dtype)]
            combine.at(parts[0], positions, values[at])
        case Dense():
            rows, columns = block_shape(node)
            parts = [np.repeat(combine.reduce(values.reshape(-1, rows), axis=1), columns)]
        case Blockwise():
            blocks = combine.reduce(values.reshape(node.blocks, -1), axis=1)
            parts = [np.repeat(blocks, size) for size in node.arg_sizes]
        case Input():
            parts = []
        case _:
            assert_never(node)
    for arg, part in zip(node.args, parts, strict=True):
        if isinstance(arg, Ref):
            deposit(facts, arg, part, combine, neutral)


def deposit(facts: Facts, ref: Ref, values: NDArray[Any], combine: np.ufunc, neutral: Any) -> None:
    """Combine `values` into the facts of the elements of `ref`."""
    if ref.node not in facts:
        facts[ref.node] = np.full(ref.node.size, neutral, values.dtype)
    if combine is np.logical_or:
        facts[ref.node][ref.index[values]] = True
    else:
        combine.at(facts[ref.node], ref.index, values)


def upward(nodes: Sequence[Node], at_input: NDArray[Any], combine: np.ufunc) -> Facts:
    """For every element, the facts of the variables beneath it, combined."""
    facts: Facts = {}
    for node in nodes:
        facts[node] = at_input if isinstance(node, Input) else gather(node, facts, combine)
    return facts


def downward(nodes: Sequence[Node], facts: Facts, combine: np.ufunc, neutral: Any) -> Facts:
    """Add to `facts`, for every element, those of the elements above it. Returns `facts`."""
    for node in reversed(nodes):
        if node in facts:
            scatter(node, facts[node], facts, combine, neutral)
    return facts


def beneath(nodes: Sequence[Node], refs: Sequence[Ref]) -> Facts:
    """A mask of the elements at or under `refs`, for each node that has any chance of one."""
    facts: Facts = {}
    for ref in refs:
        deposit(facts, ref, np.ones(ref.size, bool), np.logical_or, False)
    return downward(nodes, facts, np.logical_or, False)


def owners(nodes: Sequence[Node], labels: Ints) -> Facts:
    """For every element, the one label that its variables have, or -1 if they have several."""
    labels = labels.astype(np.int32)
    least, most = upward(nodes, labels, np.minimum), upward(nodes, labels, np.maximum)
    for node in nodes:
        if not isinstance(node, Input):
            least[node][least[node] != most.pop(node)] = -1
    return least
