"""New variables that stand for some elements of a graph."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.intervals import Interval, Intervals
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Input, Node, Operand, Ref, ordered


class Definition(NamedTuple):
    """Elements of one node that become variables, and bounds for those."""

    ref: Ref
    lower: Floats
    upper: Floats


class Ranges:
    """The ranges of a graph's elements over all x, which are only computed if they are needed."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._nodes = nodes

    @cached_property
    def intervals(self) -> Intervals:
        endless = np.full((1, self._nodes[0].size), np.inf)
        return Intervals(self._nodes, Interval(-endless, endless))

    def definition(self, ref: Ref, curved: Bools) -> Definition:
        """Variables that nonlinear functions read (`curved`) must keep to the elements' ranges."""
        lower, upper = np.full(ref.size, -np.inf), np.full(ref.size, np.inf)
        if curved.any():
            low, high = self.intervals.of(ref)
            lower = np.where(curved, low.min(axis=0), lower)
            upper = np.where(curved, high.max(axis=0), upper)
        return Definition(ref, lower, upper)


class Substitution:
    """Rewrites graphs over `width` variables into graphs over those and the defined ones."""

    def __init__(self, definitions: Sequence[Definition], width: int) -> None:
        self.builder, sizes = Builder(), [each.ref.size for each in definitions]
        self.x = Input(size=width + sum(sizes), label="x")
        firsts = width + np.cumsum([0, *sizes])
        self._places = {
            each.ref.node: (each.ref.index, first + np.arange(each.ref.size))
            for each, first in zip(definitions, firsts, strict=False)
        }
        self.columns: list[Ints] = [columns for _, columns in self._places.values()]
        """For each definition."""
        self.replaced: dict[Node, Operand] = {}
        """What each defining node computes from the new variables beneath it."""

    def apply(self, outputs: Sequence[Operand]) -> list[Operand]:
        return self.builder.rewrite(outputs, self._rule)

    def _rule(self, node: Node, args: list[Operand]) -> Operand | None:
        if isinstance(node, Input):
            return Ref(self.x, np.arange(node.size))
        if node not in self._places:
            return None
        elements, columns = self._places[node]
        self.replaced[node] = computed = self.builder.like(node, args)
        kept = np.setdiff1d(np.arange(node.size), elements, assume_unique=True)
        pieces = [(elements, Ref(self.x, columns))]
        return self.builder.place(
            node.size, pieces + [(kept, computed.take(kept))] * bool(len(kept))
        )


def reads_x(outputs: Sequence[Operand]) -> bool:
    """Whether the graphs have x as an input."""
    return any(isinstance(node, Input) and node.label == "x" for node in ordered(outputs))
