"""See through sums and constant factors: write a value as a weighted sum of terms.

This is one sum, so a weight for each element will do. `analysis.affine` keeps many rows apart.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, added_at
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
    counts: Floats | None = None
    """(1, ref.size), from `expand_counting`: the times it is added, less those it is subtracted."""

    @staticmethod
    def of(ref: Ref, weight: float = 1.0) -> Term:
        return Term(ref, np.full((1, ref.size), weight), np.zeros(ref.size, bool))

    def where(self, mask: Bools) -> Term:
        ref = Ref(self.ref.node, self.ref.index[mask])
        counts = None if self.counts is None else self.counts[:, mask]
        return Term(ref, self.weights[:, mask], self.repeated[mask], counts)

    def times(self, factor: Floats | float) -> Term:
        counts = None if self.counts is None else self.counts * np.sign(factor)
        return Term(self.ref, self.weights * factor, self.repeated, counts)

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
            pieces = list(zip(np.split(weights, node.bounds[1:-1], axis=1), node.args, strict=True))
            fixed = (
                (w * arg.values).sum(1, keepdims=True)
                for w, arg in pieces
                if isinstance(arg, Const)
            )
            return [w for w, arg in pieces if isinstance(arg, Ref)], sum(fixed)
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


def summands(term: Term) -> list[Term]:
    """The terms that remain once all that is linear is seen through."""
    return expand([term], lambda node: node.linear)[0]


def expand_counting(term: Term) -> list[Term]:
    """The `summands` of one group, with their counts, which tell `u + u` from `2*u`.

    A `term` that has no counts is added once.
    """

    def transfer(node: Node, both: Floats) -> tuple[list[Floats], float]:
        weights, counts = linear_weights(node, both[:1]), linear_weights(_signs(node), both[1:])
        return [np.vstack(pair) for pair in zip(weights[0], counts[0], strict=True)], 0.0

    counts = np.sign(term.weights) if term.counts is None else term.counts
    both = Term(term.ref, np.vstack([term.weights, counts]), term.repeated)
    found = expand([both], lambda node: node.linear, transfer)[0]
    return [Term(t.ref, t.weights[:1], t.repeated, t.weights[1:]) for t in found]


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
