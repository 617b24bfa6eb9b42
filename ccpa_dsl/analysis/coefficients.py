"""Elements of a graph as weighted sums of others, with each weight enclosed in an interval.

Unlike `ir.linear.expand`, this keeps the elements apart, and loses nothing to rounding.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.analysis.intervals import Interval, join, picked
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

MOST_ENTRIES = 2_000_000
"""Beyond this many weights, in all groups together, an expansion is given up."""
AFFINE, QUADRATIC, OTHER = 1, 2, 3
ONE = iv.point([[1.0]])


class TooLarge(Exception):
    pass


@dataclass(frozen=True)
class Entries:
    """A sparse matrix, whose values are (groups or 1, entries or 1)."""

    rows: Ints
    columns: Ints
    values: Interval

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, index: Ints | Bools) -> Entries:
        index = np.arange(len(self))[index]
        return Entries(self.rows[index], self.columns[index], picked(self.values, index))


def merged(parts: Sequence[Entries]) -> Entries:
    """The sum of the matrices, in the order of rows and then columns."""
    if not parts:
        return Entries(np.zeros(0, np.intp), np.zeros(0, np.intp), ONE)
    rows, columns = np.concatenate([(part.rows, part.columns) for part in parts], axis=1)
    check_size(len(rows), *[part.values for part in parts])
    values = join([part.values for part in parts], list(map(len, parts)))
    keys = rows * (columns.max(initial=0) + 1) + columns
    order = np.argsort(keys, kind="stable")
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    values = pairwise(iv.add, picked(values, order), np.diff(first, append=len(keys)))
    return Entries(rows[order[first]], columns[order[first]], values)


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


def expand(ref: Ref) -> tuple[dict[Node, Entries], Entries]:
    """Each element of `ref`, as a row: its weights on the nonlinear nodes, and its constant."""
    pending = {ref.node: [Entries(np.arange(ref.size), ref.index, ONE)]}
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
            arg, above = node.args[place], entries.take(at)
            slope = _slope(kind_of(node), place, above.columns, positions)
            if slope is None:
                continue
            values = times(above.values, slope)
            if isinstance(arg, Const):
                values = times(values, picked(iv.point(arg.values), positions))
                constants.append(Entries(above.rows, np.zeros_like(positions), values))
                continue
            if arg.node not in pending:
                heapq.heappush(waiting, (-arg.node.serial, arg.node))
            pending.setdefault(arg.node, []).append(
                Entries(above.rows, arg.index[positions], values)
            )
    return terms, merged(constants)


def affine_rows(ref: Ref) -> Entries:
    """Affine elements as rows. Column 0 holds the constant, and column i + 1 variable i."""
    terms, constants = expand(ref)
    return merged([constants, *[Entries(e.rows, e.columns + 1, e.values) for e in terms.values()]])


def _slope(node: AnyNode, place: int, elements: Ints, positions: Ints) -> Interval | None:
    """The weight of what the elements of a linear node read, or None if it is itself a weight."""
    match node:
        case Map() if node.op.name in ("scale", "shrink"):
            weights = node.args[1 - place]
            if isinstance(weights, Ref):
                return None
            factor = picked(iv.point(weights.values), positions)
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
