"""Give each group its own copy of the values that it shares with other groups.

In a copy, whatever does not depend on the group comes in as a number: the context. So a variable
under Ackley's exponentials is scored with its own two summands and two numbers for all the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Ints, distinct, ranges, starts_of
from ccpa_dsl.ir.builder import Builder, labelled
from ccpa_dsl.ir.flow import beneath, owners, reads
from ccpa_dsl.ir.linear import Term
from ccpa_dsl.ir.nodes import (
    Const,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Ref,
    as_ref,
    ordered,
)
from ccpa_dsl.ir.trimming import Entangled


@dataclass(frozen=True)
class _Copies:
    """Element e of a node has `counts[e]` copies from `starts[e]` on, each for one group."""

    values: Operand
    groups: Ints
    starts: Ints
    counts: Ints

    def of(self, elements: Ints) -> tuple[Ints, Ints]:
        """All the copies of `elements`, and for each its position among them."""
        counts = self.counts[elements]
        return ranges(self.starts[elements], counts), np.repeat(np.arange(len(elements)), counts)


@dataclass(frozen=True)
class _Read:
    """The copies of one argument that the copies of a node read."""

    at: Ints
    """Positions in the list of the node's elements."""
    groups: Ints
    values: Operand
    member: Ints
    """Positions in the list of the argument's elements that the node reads."""


class Unsharer:
    def __init__(self, labels: Ints, limit: int) -> None:
        self._builder = Builder()
        self._labels, self._room = labels, limit
        self._copies: dict[Node, _Copies] = {}
        self._input = Input(size=0, label="context")
        self._sources: list[Operand] = []

    @property
    def context(self) -> Operand:
        """The value of the input `context`, in terms of the whole point."""
        return self._builder.join(self._sources or [Const.of(0, 0)])

    def unshare(self, terms: Sequence[Term]) -> list[tuple[Ref, Ints]]:
        """The weighted terms, once for each group that they touch, and those groups."""
        refs = [term.ref for term in terms]
        nodes = ordered(refs)
        live, own = beneath(nodes, refs), owners(nodes, self._labels)
        for node in nodes:
            elements = np.flatnonzero(live[node])
            if (own[node][elements] >= 0).all():
                values = self._builder.like(node, [self._only_copy(arg) for arg in node.args])
                ones = np.ones(node.size, np.intp)
                self._copies[node] = _Copies(values, own[node], np.arange(node.size), ones)
            else:
                self._copies[node] = self._split(node, elements)
        found = []
        for term in terms:
            copies = self._copies[term.ref.node]
            index, at = copies.of(term.ref.index)
            copy = Term(as_ref(copies.values.take(index)), term.weights[:, at], term.repeated[at])
            found.append((as_ref(copy.weighted(self._builder)), copies.groups[index]))
        return found

    def _only_copy(self, arg: Operand) -> Operand:
        if isinstance(arg, Const):
            return arg
        copies = self._copies[arg.node]
        return copies.values.take(np.minimum(copies.starts[arg.index], copies.values.size - 1))

    def _from_context(self, source: Operand) -> Ref:
        self._sources.append(source)
        self._input.size += source.size
        return Ref(self._input, np.arange(self._input.size - source.size, self._input.size))

    def _read(self, arg: Ref, at: Ints, positions: Ints) -> _Read:
        copies, elements = self._copies[arg.node], arg.index[positions]
        self._room -= int(copies.counts[elements].sum())
        if self._room < 0:
            raise Entangled
        index, member = copies.of(elements)
        return _Read(at[member], copies.groups[index], copies.values.take(index), member)

    def _split(self, node: Node, elements: Ints) -> _Copies:
        found = {
            i: self._read(arg, at, positions)
            for i, at, positions in reads(node, elements)
            if isinstance(arg := node.args[i], Ref)
        }
        count = len(self._labels)
        keys = [read.at * count + read.groups for read in found.values()]
        pairs = distinct(np.concatenate(keys))
        targets = {i: pairs.searchsorted(key) for i, key in zip(found, keys, strict=True)}
        at, groups = np.divmod(pairs, count)
        builder = self._builder
        match node:
            case Join():
                values = builder.place(len(at), [(targets[i], found[i].values) for i in found])
            case Map():
                args = [
                    self._completed(arg.take(elements[at]), targets[i], found[i].values)
                    if i in found
                    else arg.take(elements[at])
                    for i, arg in enumerate(node.args)
                ]
                values = builder.map(node.op.name, *args)
            case _:
                assert isinstance(node, Reduce)
                values = self._reduction(node, elements, at, targets[0], found[0])
        counts = np.bincount(elements[at], minlength=node.size)
        return _Copies(labelled(values, node.label), groups, starts_of(counts), counts)

    def _completed(self, original: Operand, positions: Ints, copies: Operand) -> Operand:
        """The copies at their positions, and the context's values of `original` elsewhere."""
        pieces = [(positions, copies)]
        missing = np.delete(np.arange(original.size), positions)
        if len(missing):
            pieces.append((missing, self._from_context(original.take(missing))))
        return self._builder.place(original.size, pieces)

    def _reduction(
        self, node: Reduce, elements: Ints, at: Ints, targets: Ints, read: _Read
    ) -> Operand:
        builder, order, counts = (
            self._builder,
            np.argsort(targets, kind="stable"),
            np.bincount(targets),
        )
        own = builder.reduce(node.op, read.values.take(order), counts)
        lengths = node.lengths[elements]
        partial = np.flatnonzero(counts < lengths[at])
        if not len(partial):
            return own
        members = node.args[0].take(ranges(starts_of(node.lengths)[elements], lengths))
        others = _Others(builder, lengths, at, read.member[order], counts)
        op, rest = {"sum": ("add", others.sum), "prod": ("mul", others.product)}[node.op]
        whole = builder.map(op, own.take(partial), self._from_context(rest(members).take(partial)))
        alone = np.delete(np.arange(own.size), partial)
        return builder.place(own.size, [(partial, whole), (alone, own.take(alone))])


@dataclass(frozen=True)
class _Others:
    """For each copy of a reduction, the reduction of the members that its group does not touch."""

    builder: Builder
    lengths: Ints
    segments: Ints
    """The segment of each copy."""
    own: Ints
    counts: Ints
    """Each copy touches its next `counts` entries of `own`."""

    def sum(self, values: Operand) -> Operand:
        """The total less the group's own part, without cancellation.

        Adding and subtracting a bound on the total rounds the members to a grid on which their
        sums are exact; what the rounding took off is summed apart.
        """
        op = self.builder.map
        size = values.size
        finite = op("lt", op("abs", values), Const.of(np.inf, size))
        values = op("where", finite, values, Const.of(0, size))
        bound = self.builder.reduce("sum", op("abs", values), self.lengths)
        bound = op("mul", Const.of(4, bound.size), bound)
        bound = bound.take(np.repeat(np.arange(bound.size), self.lengths))
        coarse = op("sub", op("add", values, bound), bound)
        return op("add", self._less_own(coarse), self._less_own(op("sub", values, coarse)))

    def product(self, values: Operand) -> Operand:
        """Shared factors never change sign, and a sign is its own reciprocal."""
        op, reduce = self.builder.map, self.builder.reduce
        size = values.size
        magnitude = op(
            "exp", self.sum(op("log", op("max", op("abs", values), Const.of(5e-324, size))))
        )
        signs = op(
            "where", op("lt", values, Const.of(0, size)), Const.of(-1, size), Const.of(1, size)
        )
        total = reduce("prod", signs, self.lengths).take(self.segments)
        return op(
            "mul", magnitude, op("mul", total, reduce("prod", signs.take(self.own), self.counts))
        )

    def _less_own(self, values: Operand) -> Operand:
        total = self.builder.reduce("sum", values, self.lengths).take(self.segments)
        own = self.builder.reduce("sum", values.take(self.own), self.counts)
        return self.builder.map("sub", total, own)
