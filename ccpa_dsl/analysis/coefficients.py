"""Elements of a graph as weighted sums of others, with each weight enclosed in an interval.

Unlike `analysis.affine`, which folds its weights in floats, this loses nothing to rounding.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.analysis.intervals import Interval, join
from ccpa_dsl.base.arrays import Bools, Ints
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.flow import Facts, gather, read_count, reads
from ccpa_dsl.ir.nodes import (
    AnyNode,
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Reduce,
    Ref,
    Scan,
    kind_of,
)
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval_sums import pairwise
from ccpa_dsl.numerics.sparse import SparseMatrix, SparsityPattern, sparse_matrix

MOST_ENTRIES = 2_000_000
"""Beyond this many weights, in all groups together, an expansion is given up."""
AFFINE, QUADRATIC, OTHER = 1, 2, 3
ONE = iv.point([[1.0]])

IntervalMatrix = SparseMatrix[Interval]
"""Its values are (groups or 1, entries or 1)."""


class TooLarge(Exception):
    pass


def merged(parts: Sequence[IntervalMatrix]) -> IntervalMatrix:
    """The sum of one or more matrices, on a canonical pattern."""
    pattern, values = SparsityPattern.of_sum([p.pattern for p in parts]), [p.values for p in parts]
    check_size(len(pattern.rows), *values)
    joined = SparseMatrix(pattern, join(values, [part.nnz for part in parts]))
    return joined.canonical(partial(pairwise, iv.add))


def zero_matrix(height: int) -> IntervalMatrix:
    return sparse_matrix(np.zeros(0, np.intp), np.zeros(0, np.intp), ONE, height)


def check_size(count: int, *values: Interval) -> None:
    if count * max(len(x.low) for x in values) > MOST_ENTRIES:
        raise TooLarge


def times(a: Interval, b: Interval) -> Interval:
    for factor, other in ((a, b), (b, a)):
        if len(factor.low) == 1 and (factor.low == 1).all() and (factor.high == 1).all():
            return other
    return iv.mul(a, b)


def combined(node: Node, facts: Facts, combine: np.ufunc, constant: int) -> NDArray[Any]:
    """As `gather`, where a join may also have constant parts, whose fact is `constant`."""
    if not isinstance(node, Join):
        return gather(node, facts, combine)
    kind = facts[node.refs[0].node].dtype
    return np.concatenate(
        [
            facts[arg.node][arg.index]
            if isinstance(arg, Ref)
            else np.full(arg.size, constant, kind)
            for arg in node.args
        ]
    )


def shared_number(
    nodes: Sequence[Node], given: Callable[[Node], tuple[Bools, Ints] | None]
) -> Facts:
    """For each element, the one number that is `given` beneath it, or -1 if there are several."""
    least: Facts = {}
    most: Facts = {}
    for node in nodes:
        own = given(node)
        for facts, combine, neutral in ((least, np.minimum, 2**62), (most, np.maximum, -1)):
            below = combined(node, facts, combine, neutral) if node.args else np.full(node.size, -1)
            facts[node] = below if own is None else np.where(*own, below)
    return {node: np.where(least[node] == most[node], most[node], -1) for node in nodes}


def degrees(nodes: Sequence[Node]) -> Facts:
    """Whether each element is written as an affine function, a quadratic one, or neither."""
    found: Facts = {}
    for node in nodes:
        if isinstance(node, Input):
            found[node] = np.full(node.size, AFFINE, np.int8)
        elif node.linear:
            found[node] = combined(node, found, np.maximum, AFFINE)
        elif isinstance(node, Map) and node.op.name in ("mul", "square"):
            found[node] = np.minimum(gather(node, found, np.maximum) + 1, OTHER)
        else:
            found[node] = np.full(node.size, OTHER, np.int8)
    return found


def expand(ref: Ref) -> tuple[dict[Node, IntervalMatrix], IntervalMatrix]:
    """Each element of `ref`, as a row: its weights on the nonlinear nodes, and its constant."""
    pending = {ref.node: [sparse_matrix(np.arange(ref.size), ref.index, ONE, ref.size)]}
    waiting = [(-ref.node.serial, ref.node)]
    terms, constants = {}, []
    while waiting:
        node = heapq.heappop(waiting)[1]
        entries = merged(pending.pop(node))
        if not node.linear:
            terms[node] = entries
            continue
        check_size(read_count(node, entries.columns), entries.values)
        for place, at, positions in reads(node, entries.columns):
            arg, above = node.args[place], entries.select(at)
            slope = _slope(kind_of(node), place, above.columns, positions)
            if slope is None:
                continue
            values = times(above.values, slope)
            if isinstance(arg, Const):
                values = times(values, iv.point(arg.values).take(positions))
                constants.append(sparse_matrix(above.rows, 0 * positions, values, ref.size))
                continue
            if arg.node not in pending:
                heapq.heappush(waiting, (-arg.node.serial, arg.node))
            pending.setdefault(arg.node, []).append(
                sparse_matrix(above.rows, arg.index[positions], values, ref.size)
            )
    return terms, merged(constants) if constants else zero_matrix(ref.size)


def affine_rows(ref: Ref) -> IntervalMatrix:
    """Affine elements as rows. Column 0 holds the constant, and column i + 1 variable i."""
    terms, constants = expand(ref)
    return merged([constants, *[e.with_columns(e.columns + 1) for e in terms.values()]])


def _slope(node: AnyNode, place: int, elements: Ints, positions: Ints) -> Interval | None:
    """The weight of what the elements of a linear node read, or None if it is itself a weight."""
    match node:
        case Map() if node.op.name in ("scale", "shrink"):
            weights = node.args[1 - place]
            if isinstance(weights, Ref):
                return None
            factor = iv.point(weights.values).take(positions)
            return factor if node.op.name == "scale" else iv.div(ONE, factor)
        case Map():
            return iv.neg(ONE) if (node.op.name, place) in (("neg", 0), ("sub", 1)) else ONE
        case Dense():
            _, blocks, rows, columns = node.matrix.shape
            block, row = np.divmod(elements, rows)
            return iv.point(node.matrix[:, block % blocks, row, positions % columns])
        case Input() | Join() | Reduce() | Scan():
            return ONE
        case Blockwise():
            raise AssertionError("a blockwise node is not linear")
        case _:
            assert_never(node)
