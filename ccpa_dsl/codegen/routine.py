"""A compiled program, with its cost and the constants that differ from group to group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import Costs, seconds
from ccpa_dsl.base.effort import Effort

Rows = Ints | slice

_CALLS_AROUND = 6
"""The NumPy calls that lead up to a routine's own, and follow them."""


@dataclass(frozen=True, slots=True)
class Routine:
    """A generated function with its groups' constants, each of which has one row a group."""

    code: Callable[..., Any]
    costs: Costs
    data: tuple[Any, ...] = ()

    def __call__(self, *inputs: Floats) -> Any:
        return self.code(*inputs, *self.data)

    def seconds(self, points: int, width: int = 0) -> float:
        """The estimated time of one call at so many points, of `width` numbers each."""
        elements, calls = self.costs
        return seconds(_CALLS_AROUND + calls, points * (elements + width))

    def charged(self, effort: Effort, evaluations: int, *inputs: Floats) -> Any:
        """Call it, having paid its time and so many evaluations. Raises `Exhausted` otherwise."""
        groups, points, width = inputs[-1].shape
        effort.charge(evaluations, self.seconds(max(groups, len(inputs[0])) * points, width))
        return self(*inputs)

    def take(self, rows: Rows) -> Routine:
        """The same function for some of the groups, in that order; rows may repeat."""
        if not self.data:
            return self
        return Routine(self.code, self.costs, tuple([array[rows] for array in self.data]))
