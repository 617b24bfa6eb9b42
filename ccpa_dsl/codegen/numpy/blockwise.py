"""How each kind of blockwise node is written in NumPy source, and what it costs there."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, Protocol, TypeVar

from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import Costs
from ccpa_dsl.ir.blockwise import Blockwise, Body
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.ir.rules import RuleTable

Kind = TypeVar("Kind", bound=Blockwise)


class Writer(Protocol):
    """What a spelling may ask of the function that is being written."""

    def table(self, array: NDArray[Any], name: str) -> str:
        """The name of a global that holds `array`."""

    def define(self, body: Body, name: str) -> str:
        """The name of a local function of the body's inputs, which may have any leading axes."""

    def helper(self, function: Callable[..., Floats]) -> str:
        """The name of the module's copy of `function`, which may use no global but `np`."""


class Spelling(ABC, Generic[Kind]):
    def __init__(self, node: Kind) -> None:
        self.node = node

    @abstractmethod
    def write(self, writer: Writer, args: Sequence[str]) -> str:
        """A call. The leading axes of `args` broadcast, and their last holds all the blocks."""

    @abstractmethod
    def costs(self, *bodies: Costs) -> tuple[float, float]:
        """The node's `Costs`, from those of one evaluation of each of its bodies."""

    def tuned(self, builder: Builder, args: Sequence[Operand]) -> Operand | None:
        """A quicker graph for the node on these arguments, if there is one."""
        return None

    def by_rows(self, function: str, args: Sequence[str], *first: str) -> str:
        """The call `function(*first, *args)`, on arrays with one row for each block."""
        listed = ", ".join([str(self.node.blocks), f"[{', '.join(args)}]", function, *first])
        return f"_by_rows({listed})"


SPELLINGS: RuleTable[type[Spelling[Any]]] = RuleTable("spelling for NumPy")


def spelling(node: Blockwise) -> Spelling[Any]:
    return SPELLINGS[node](node)
