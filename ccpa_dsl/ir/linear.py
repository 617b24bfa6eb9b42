"""See through sums and constant factors: write a value as a weighted sum of terms."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, added_at, starts_of
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import Facts, block_shape, deposit, scatter
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Ref,
    Scan,
    ordered,
)


@dataclass(frozen=True)
class Term:
    """Some elements of one node, each with its weight."""

    ref: Ref
    weights: Floats
    """(groups or 1, ref.size)."""
    repeated: Bools
    """The element was reached along more than one path."""

    @staticmethod
    def of(ref: Ref, weight: float = 1.0) -> Term:
        return Term(ref, np.full((1, ref.size), weight), np.zeros(ref.size, bool))

    def where(self, mask: Bools) -> Term:
        ref = Ref(self.ref.node, self.ref.index[mask])
        return Term(ref, self.weights[:, mask], self.repeated[mask])

    def weighted(self, builder: Builder) -> Operand:
        return builder.map("mul", Const.of(self.weights, self.ref.size, "weights"), self.ref)


Through = Callable[[Node], Bools | bool]
"""Which elements of a node to see through."""
Transfer = Callable[[Node, Floats], tuple[list[Floats], Floats | float]]
"""A node's weights -> those of each of its variable arguments, and what its constants add."""


def linear_weights(node: Node, weights: Floats) -> tuple[list[Floats], Floats | float]:
    """The transpose of a linear node."""
    lead = len(weights)
    match node:
        case Reduce():
            return [np.repeat(weights, node.lengths, axis=1)], 0.0
        case Scan():
            backwards = weights.reshape(lead, -1, node.width)[..., ::-1]
            return [backwards.cumsum(2)[..., ::-1].reshape(lead, -1)], 0.0
        case Dense():
            rows = block_shape(node)[0]
            if node.matrix.shape[:2] == (1, 1):
                return [(weights.reshape(-1, rows) @ node.matrix[0, 0]).reshape(lead, -1)], 0.0
            blocks = weights.reshape(lead, -1, 1, rows) @ node.matrix
            return [blocks.reshape(len(blocks), -1)], 0.0
        case Join():
            return list(np.split(weights, node.bounds[1:-1], axis=1)), 0.0
        case Map(args=(Const() as factor, _)) if node.op.name == "scale":
            return [np.where(weights == 0, 0, weights * factor.values)], 0.0
        case Map(args=(_, Const() as divisor)) if node.op.name == "shrink":
            return [np.where(weights == 0, 0, weights / divisor.values)], 0.0
    assert isinstance(node, Map)
    signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[node.op.name]
    pairs = list(zip(signs, node.args, strict=True))
    offset = sum(
        sign * (weights * arg.values).sum(1, keepdims=True)
        for sign, arg in pairs
        if isinstance(arg, Const)
    )
    return [sign * weights for sign, arg in pairs if isinstance(arg, Ref)], offset


@np.errstate(all="ignore")
def expand(
    terms: Iterable[Term], through: Through, transfer: Transfer = linear_weights
) -> tuple[list[Term], Floats]:
    """The terms that remain once `through` is seen through, and the constant (groups or 1, 1)."""
    weights: dict[Node, Floats] = {}
    paths: Facts = {}
    waiting: list[tuple[int, Node]] = []

    def add(ref: Ref, part: Floats) -> None:
        if ref.node not in weights:
            heapq.heappush(waiting, (-ref.node.serial, ref.node))
        weights[ref.node] = weights.get(ref.node, 0) + added_at(part, ref.index, ref.node.size)

    for term in terms:
        add(term.ref, term.weights)
        deposit(paths, term.ref, 1.0 + term.repeated, np.add, 0.0)
    found, offset = [], np.zeros((1, 1))
    while waiting:
        node = heapq.heappop(waiting)[1]
        weight, count = weights.pop(node), np.minimum(paths.pop(node), 2)
        passing = (count > 0) & through(node)
        kept = np.flatnonzero((count > 0) & ~passing)
        if len(kept):
            found.append(Term(Ref(node, kept), weight[:, kept], count[kept] > 1))
        if passing.any():
            parts, constant = transfer(node, np.where(passing, weight, 0))
            offset = offset + constant
            scatter(node, count * passing, paths, np.add, 0.0)
            for ref, part in zip(node.refs, parts, strict=True):
                add(ref, part)
    return found[::-1], offset


def expand_counting(term: Term) -> list[Term]:
    """As `expand` through all that is linear, for one group, with a second row of weights.

    That row is how many times each element is added, less how many times it is subtracted, which
    tells `u + u` from `2*u`. A `term` with one row is added once.
    """

    def transfer(node: Node, both: Floats) -> tuple[list[Floats], float]:
        weights, counts = linear_weights(node, both[:1]), linear_weights(_signs(node), both[1:])
        return [np.vstack(pair) for pair in zip(weights[0], counts[0], strict=True)], 0.0

    if len(term.weights) == 1:
        term = replace(term, weights=np.vstack([term.weights, np.sign(term.weights)]))
    return expand([term], lambda node: node.linear, transfer)[0]


def _signs(node: Node) -> Node:
    """A linear node with the signs of its constants in their place."""
    if isinstance(node, Dense):
        return replace(node, matrix=np.sign(node.matrix))
    args = [Const.of(np.sign(a.values), a.size) if isinstance(a, Const) else a for a in node.args]
    return replace(node, args=tuple(args))


def across(owners: Facts) -> Through:
    """See through the linear elements that span several owners, and leave the rest as written."""
    return lambda node: node.linear and owners[node] < 0


def is_affine(refs: Sequence[Ref]) -> bool:
    return all(node.linear or isinstance(node, Input) for node in ordered(refs))


def linear_values(refs: Sequence[Ref], limit: int) -> tuple[Floats, Floats] | None:
    """A (groups or 1, n, k) and b (groups or 1, n) such that the affine `refs` are A x + b.

    None if that takes more than `limit` numbers. Elements that are not affine count as 0.
    """
    nodes = ordered(refs)
    width = nodes[0].size
    slopes: dict[Node, Floats] = {nodes[0]: np.eye(width)[None]}
    offsets: dict[Node, Floats] = {nodes[0]: np.zeros((1, width, 1))}
    for node in nodes[1:]:
        leads = [len(slopes[ref.node]) for ref in node.refs]
        if isinstance(node, Dense):
            leads.append(len(node.matrix))
        elif isinstance(node, Map) and node.op.name in ("scale", "shrink"):
            leads += [len(arg.values) for arg in node.args if isinstance(arg, Const)]
        limit -= max(leads) * width * max(node.size, node.args[0].size)
        if limit < 0:
            return None
        slopes[node], offsets[node] = _apply(node, slopes, False), _apply(node, offsets, True)
    matrix, offset = (
        _stack([known[r.node][:, r.index] for r in refs]) for known in (slopes, offsets)
    )
    return matrix, offset[..., 0]


def _stack(arrays: Sequence[Floats]) -> Floats:
    lead = max(map(len, arrays))
    return np.concatenate([np.broadcast_to(a, (lead, *a.shape[1:])) for a in arrays], 1)


@np.errstate(all="ignore")
def _apply(node: Node, known: dict[Node, Floats], shifts: bool) -> Floats:
    """A linear node on values (groups or 1, size, columns), with or without its added constants."""
    args = [
        known[arg.node][:, arg.index] if isinstance(arg, Ref) else arg.values[..., None]
        for arg in node.args
    ]
    depth = max(arg.shape[2] for arg in args)
    match node:
        case _ if not node.linear:
            return np.zeros((1, node.size, depth))
        case Map():
            if not shifts and node.op.name in ("add", "sub"):
                zero = np.zeros((1, 1, 1))
                args = [
                    a if isinstance(r, Ref) else zero for a, r in zip(args, node.args, strict=True)
                ]
            return node.op.evaluate(*args)
        case Reduce():
            return np.add.reduceat(args[0], starts_of(node.lengths), 1)
        case Scan() | Dense():
            blocks = args[0].reshape(len(args[0]), -1, block_shape(node)[1], depth)
            blocks = blocks.cumsum(2) if isinstance(node, Scan) else node.matrix @ blocks
            return blocks.reshape(len(blocks), -1, depth)
    return _stack(args)
