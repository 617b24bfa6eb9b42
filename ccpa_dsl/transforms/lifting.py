"""Long sums as variables of their own, where they would make a Hessian or a Jacobian dense.

The square of a sum of n variables has n^2 second derivatives. With a new variable s, and the
equation sum - s = 0, it has one, and the equation has n first derivatives.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.flow import Facts, deposit, gather, scatter
from ccpa_dsl.ir.nodes import Dense, Input, Node, Operand, Reduce, Ref, ordered
from ccpa_dsl.transforms.auxiliary import Definition, Substitution

_LONG = 100
"""Variables in a sum. Dense blocks below this size cost less than the calls that handle them."""
_READERS = 8
"""Rows that may each repeat a long sum."""
_LEAST_SAVING = 4
"""A node's sums are lifted only if each is this many times longer than they are many."""


class Lifting(NamedTuple):
    outputs: list[Operand]
    equalities: list[Operand]
    """For each definition: its value, minus its new variables."""
    definitions: list[Definition]


def lift(outputs: Sequence[Operand], width: int) -> Lifting:
    definitions = list(_long_sums(outputs, width)) if width >= _LONG else []
    if not definitions:
        return Lifting(list(outputs), [], [])
    substitution = Substitution(definitions, width)
    rewritten = substitution.apply(outputs)
    equalities = [
        substitution.builder.map(
            "sub", substitution.replaced[ref.node].take(ref.index), Ref(substitution.x, columns)
        )
        for (ref, _, _), columns in zip(definitions, substitution.columns, strict=True)
    ]
    return Lifting(rewritten, equalities, definitions)


def _long_sums(outputs: Sequence[Operand], width: int) -> Iterator[Definition]:
    nodes, lengths = ordered(outputs), Facts()
    readers = _readers(nodes, outputs)
    for node in nodes:
        if isinstance(node, Input):
            lengths[node] = np.ones(node.size)
            continue
        lengths[node] = length = np.minimum(gather(node, lengths, np.add), width)
        if isinstance(node, Dense | Reduce) and node.linear:
            chosen = np.flatnonzero((length >= _LONG) & (readers[node] > _READERS))
            if len(chosen) and _LEAST_SAVING * len(chosen) <= _span(length[chosen], node, width):
                endless = np.full(len(chosen), np.inf)
                yield Definition(Ref(node, chosen), -endless, endless)
                length[chosen] = 1.0


def _span(lengths: Floats, node: Node, width: int) -> float:
    """Roughly the variables that some of a node's sums have among them."""
    return float(lengths.max() if isinstance(node, Dense) else min(lengths.sum(), width))


def _readers(nodes: Sequence[Node], outputs: Sequence[Operand]) -> Facts:
    """How often each element reaches an output: infinitely often through a nonlinear function."""
    readers: Facts = {}
    for output in outputs:
        if isinstance(output, Ref):
            deposit(readers, output, np.ones(output.size), np.add, 0.0)
    for node in reversed(nodes[1:]):
        passed = readers[node] if node.linear else np.where(readers[node] > 0, np.inf, 0.0)
        scatter(node, passed, readers, np.add, 0.0)
    return readers
