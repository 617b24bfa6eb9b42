"""What all the groups of one form share: their graphs, and whatever is derived from those."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

if TYPE_CHECKING:
    from ccpa_dsl.codegen.program import Backend, Program
    from ccpa_dsl.codegen.routine import Routine
    from ccpa_dsl.ir.nodes import Operand

T = TypeVar("T")


class Expressions(NamedTuple):
    """Graphs over one input, x. A constant has a row for each group of the form, or one for all."""

    objective: Operand
    constraints: Operand | None
    width: int


class KernelForm:
    def __init__(self, load: Callable[[], Expressions], backend: Backend | None = None) -> None:
        self._load, self.backend = load, backend
        self._known: dict[Hashable, Any] = {}

    @cached_property
    def expressions(self) -> Expressions:
        return self._load()

    def cached(self, key: Hashable, make: Callable[[Expressions], T]) -> T:
        """`make(expressions)`, which is called once for each `key`."""
        if key not in self._known:
            self._known[key] = make(self.expressions)
        return self._known[key]

    def compile(self, program: Program) -> Routine:
        """A routine for all the form's groups, on its back end."""
        from ccpa_dsl.codegen.numpy.routine import compile_program

        reference = compile_program(program)
        return self.backend.routine(program, reference) if self.backend else reference
