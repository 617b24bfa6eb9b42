"""A kernel program: what one generated function computes, in terms that know no back end."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Protocol, assert_never

from ccpa_dsl.autodiff.forward import tangents
from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.ir.nodes import Operand

if TYPE_CHECKING:
    from ccpa_dsl.codegen.routine import Routine

Kind = Literal["values", "gradient", "value and gradient", "tangents"]


@dataclass(frozen=True, eq=False)
class Program:
    """Each input is an array (groups or 1, points or 1, size), and so is each output.

    A constant has one row for each group, or one for all.
    """

    graphs: tuple[Operand, ...]
    inputs: tuple[str, ...] = ("x",)
    """The labels of the `Input` nodes, in the order of the arguments."""
    scalar: bool = False
    """The first output has one element, and is returned without its last axis."""
    kind: Kind = "values"
    """What is computed of `graphs`. A derivative is taken of the only one, on first use."""
    width: int = 0
    """For a gradient, the size of x."""

    @cached_property
    def outputs(self) -> tuple[Operand, ...]:
        match self.kind:
            case "values":
                return self.graphs
            case "gradient":
                return (gradient(self.graphs[0], self.width),)
            case "value and gradient":
                return self.graphs[0], gradient(self.graphs[0], self.width)
            case "tangents":
                return (tangents(self.graphs[0]),)
        assert_never(self.kind)


class Backend(Protocol):
    """Another way to run programs than NumPy's."""

    def routine(self, program: Program, reference: Routine) -> Routine:
        """A routine for `program`. `reference` is NumPy's, which it may return."""
