"""The recurrence s[t] = F(s[t-1], u[t]), as a kind of node."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.blockwise import Blockwise, Body, LinearMap
from ccpa_dsl.ir.evaluate import function_of
from ccpa_dsl.ir.nodes import Const, Map, Ref, ordered
from ccpa_dsl.numerics.interval import ENTIRE, Interval, between
from ccpa_dsl.numerics.interval_recurrence import states


@dataclass(eq=False, repr=False, slots=True)
class Step(Body):
    """The new state, from the state before and one step's part of each of the node's arguments."""

    pattern: Ints | None = None
    """Set if the output is A @ state + given[1], where A has given[0] at these flat places."""

    @property
    def width(self) -> int:
        return self.state.size

    @property
    def is_affine(self) -> bool:
        """Whether the new state is an affine function of the old one."""
        reached = {self.state.node}
        for node in ordered([self.output]):
            uses = [isinstance(arg, Ref) and arg.node in reached for arg in node.args]
            if not any(uses):
                continue
            reached.add(node)
            name = node.op.name if isinstance(node, Map) else ""
            factor = (name == "mul" and not all(uses)) or (name == "div" and not uses[1])
            if not (node.linear or factor or (name == "where" and not uses[0])):
                return False
        return True


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Recurrence(Blockwise):
    """The states after 1 to `length` steps from a state of zeros.

    Within a block, the node and each argument have `length` equal parts, one for each step.
    """

    step: Step
    length: int

    unrolls = True
    smooth = True

    @property
    def result_size(self) -> int:
        return self.length * self.step.width

    @property
    def arg_sizes(self) -> tuple[int, ...]:
        return tuple(self.length * ref.size for ref in self.step.given)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.blocks, self.length, self.step.width

    def evaluate(self, *args: Floats) -> Floats:
        step, blocks = function_of(self.step), len(args[0])
        given = [arg.reshape(blocks, self.length, -1) for arg in args]
        found = np.zeros((blocks, self.length + 1, self.step.width))
        for t in range(self.length):
            found[:, t + 1] = step(found[:, t], *[values[:, t] for values in given])
        return found[:, 1:].reshape(blocks, -1)

    def enclose(self, *args: Interval) -> Interval:
        if self.step.pattern is None:
            return ENTIRE
        return states(self.step.pattern, self.shape, args[0], args[1])

    def continuous(self, *args: Interval) -> Bools:
        return np.full((1, 1), self.step.pattern is not None)

    def curvature(self, *args: Interval) -> Interval:
        return between(0, 0) if self.linear_map(*args) else ENTIRE

    def slopes(self, *args: Interval) -> Sequence[Interval]:
        if self.step.pattern is None:
            return [ENTIRE] * len(args)
        rising = args[0].low >= 0
        if rising.shape[1] > 1:
            rising = rising.reshape(len(rising), self.blocks, -1).all(2).repeat(self.result_size, 1)
        return [ENTIRE, Interval(np.where(rising, 0.0, -np.inf), ENTIRE.high)]

    def linear_map(self, *args: Interval) -> LinearMap | None:
        if self.step.pattern is None or not isinstance(self.args[0], Const):
            return None
        return partial(states, self.step.pattern, self.shape, args[0])
