"""The kind of node that new computations derive from: see "Adding a kind of node" in the docs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.ir.nodes import Node, Operand, Ref, digest, ordered
from ccpa_dsl.numerics.interval import ENTIRE, Interval


@dataclass(eq=False, repr=False, slots=True)
class Body:
    """A function within a node, as a graph of its own. Its constants have one row."""

    state: Ref
    """A whole input that the node supplies, such as the unknown of an equation."""
    given: tuple[Ref, ...]
    """Whole inputs that the node takes from its arguments."""
    output: Operand

    @property
    def inputs(self) -> tuple[Ref, ...]:
        return self.state, *self.given


LinearMap = Callable[[Interval, bool], Interval]
"""A range, and whether to transpose the map -> the range of its image."""


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Blockwise(Node, ABC):
    """One computation, done on each of a batch of independent blocks.

    The node and each argument are laid out as (blocks, size in a block). Every result of a block
    counts as depending on all the arguments of that block. Every pass takes its rules for such a
    node from the kind, and the rules that have a default here claim nothing.

    The fields that a kind adds hold for all blocks and groups: what differs is an argument.
    """

    carries_rules = True
    unrolls: ClassVar[bool] = False
    """It only applies its body, whose `given` inputs read its arguments in order, so it is defined
    just where that is. Otherwise it may be undefined anywhere, and is then NaN."""

    @property
    @abstractmethod
    def result_size(self) -> int:
        """Of one block."""

    @property
    @abstractmethod
    def arg_sizes(self) -> tuple[int, ...]:
        """Of one block."""

    @property
    @abstractmethod
    def smooth(self) -> bool:
        """It adds no kink or jump to those of its bodies."""

    @abstractmethod
    def evaluate(self, *args: Floats) -> Floats:
        """Its meaning, with a row for each of any number of blocks. Each back end agrees."""

    # These rules take the arguments' ranges (boxes or 1, size or 1), and answer in that shape.

    def enclose(self, *args: Interval) -> Interval:
        """A range that holds every exact value."""
        return ENTIRE

    def continuous(self, *args: Interval) -> Bools:
        """Where it is proved to be defined and continuous over the whole of the ranges."""
        return np.zeros((1, 1), bool)

    def curvature(self, *args: Interval) -> Interval:
        """Where it is continuous: >= 0 if convex in its variable arguments, <= 0 if concave."""
        return ENTIRE

    def slopes(self, *args: Interval) -> Sequence[Interval]:
        """For each argument, the signs that the derivatives in each of its elements can have."""
        return [ENTIRE] * len(args)

    def linear_map(self, *args: Interval) -> LinearMap | None:
        """Set if it is a linear map of its last argument, and the others are constants."""
        return None

    @property
    def blocks(self) -> int:
        return self.size // self.result_size

    @property
    def settings(self) -> dict[str, Any]:
        """The fields that its kind adds."""
        return {f.name: getattr(self, f.name) for f in fields(self)[len(fields(Node)) :]}

    @property
    def bodies(self) -> dict[str, Body]:
        return {name: value for name, value in self.settings.items() if isinstance(value, Body)}

    @property
    def key(self) -> Hashable:
        """Equal for nodes that do the same to a block."""
        values = self.settings.values()
        return type(self), *[digest(v) if isinstance(v, np.ndarray) else v for v in values]


def has_steps(graphs: Iterable[Operand]) -> bool:
    """Whether they hold a blockwise node, over whose steps NumPy may have to loop."""
    return any(isinstance(node, Blockwise) for node in ordered(graphs))
