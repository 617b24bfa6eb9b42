"""What a program computes at one point, as a list of loops over buffers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.codegen.native.blockwise import BlockFunction
from ccpa_dsl.codegen.native.indices import IndexMap, common_runs


class Unsupported(Exception):
    """The program has no native form, or none that would beat NumPy's."""


@dataclass(eq=False)
class Buffer:
    """A vector in memory."""

    size: int
    values: Floats | None = None
    """A constant's, (groups or 1, size)."""

    @property
    def is_shared(self) -> bool:
        """It is the same at every point of every group."""
        return self.values is not None and len(self.values) == 1


class Access(NamedTuple):
    """Iteration i touches element `at[i]` of the buffer."""

    buffer: Buffer
    at: IndexMap


@dataclass(eq=False)
class LoopValue:
    """One number in each iteration: an operation's result, a load, a literal, or else a copy."""

    op: str | None = None
    args: tuple[LoopValue, ...] = ()
    load: Access | None = None
    literal: float | None = None


class Write(NamedTuple):
    target: Access
    value: LoopValue
    reduction: str | None = None
    """How the value is combined with what is there; None replaces it."""


@dataclass(eq=False)
class LoopNest:
    """No buffer that it writes is also loaded in it, so iterations can go in any order."""

    size: int
    writes: list[Write] = field(default_factory=list)

    @cached_property
    def body(self) -> list[LoopValue | Write]:
        """Each write after the values that it needs, depth first, so that few are live at once."""
        order: dict[LoopValue | Write, None] = {}
        for write in self.writes:
            stack = [write.value]
            while stack:
                waiting = [arg for arg in stack[-1].args if arg not in order]
                if waiting:
                    stack.append(waiting[0])
                else:
                    order[stack.pop()] = None
            order[write] = None
        return list(order)

    @property
    def accesses(self) -> list[Access]:
        loads = [item.load for item in self.body if isinstance(item, LoopValue) and item.load]
        return loads + [write.target for write in self.writes]

    @cached_property
    def runs(self) -> tuple[Ints, dict[Hashable, int]]:
        return common_runs([access.at for access in self.accesses], self.size)

    def step(self, index: IndexMap) -> int | None:
        """The stride of an index within each run, or None if it needs its table."""
        if index.table is not None:
            return self.runs[1].get(index.key)
        return 0 if index.is_uniform else index.step


class Fill(NamedTuple):
    """Set a buffer to the identity of a reduction."""

    target: Buffer
    reduction: str


class Product(NamedTuple):
    """A matrix, stored by rows, times each block of `source`. Blocks may have one each."""

    target: Buffer
    matrix: Buffer
    source: Buffer
    rows: int
    columns: int


class RunningSum(NamedTuple):
    target: Buffer
    source: Buffer
    width: int


class Steps(NamedTuple):
    """A recurrence. The inputs of `step` are the state and then a window on each source."""

    target: Buffer
    step: Schedule
    sources: list[Buffer]
    """Each holds the shares of all steps in turn, or else the one share that they all have."""
    length: int


class Calls(NamedTuple):
    """A function on each block of the sources."""

    target: Buffer
    function: BlockFunction
    sources: list[Buffer]
    blocks: int


Stage = LoopNest | Fill | Product | RunningSum | Steps | Calls


@dataclass(frozen=True)
class Schedule:
    inputs: list[Buffer]
    """Of size 0 where the program does not read one."""
    outputs: list[Buffer]
    stages: list[Stage]
