"""A compiled program, with the constants that differ from group to group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ccpa_dsl.base.arrays import Floats, Ints

Rows = Ints | slice


@dataclass(frozen=True)
class Routine:
    """A generated function with its groups' constants, each of which has one row a group."""

    code: Callable[..., Any]
    data: tuple[Any, ...] = ()

    def __call__(self, *points: Floats) -> Any:
        return self.code(*points, *self.data)

    def take(self, rows: Rows) -> Routine:
        """The same function for some of the groups, in that order; rows may repeat."""
        return Routine(self.code, tuple(array[rows] for array in self.data)) if self.data else self
