"""Routines that are compiled when they are first called, and are NumPy's where they cannot be."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import Costs
from ccpa_dsl.base.halting import Interrupted, check_halt
from ccpa_dsl.codegen.native.loops import Unsupported
from ccpa_dsl.codegen.native.routine import Compiled
from ccpa_dsl.codegen.native.source import write_kernel
from ccpa_dsl.codegen.native.toolchain import BuildError, Toolchain
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.ir.nodes import Const

_SPEED_UP = 5
"""Of a typical kernel over NumPy's, in a large batch."""


class NativeBackend:
    def __init__(self, toolchain: Toolchain) -> None:
        self.toolchain = toolchain

    def routine(self, program: Program, reference: Routine) -> Routine:
        """Its only constant is the form's row of each group, so `take` copies next to nothing."""
        code = NativeCode(program, reference, self.toolchain)
        costs = Costs(-(-reference.costs.elements // _SPEED_UP), calls=1)
        return Routine(code, costs, tuple(np.arange(len(array)) for array in reference.data[:1]))


class NativeCode:
    def __init__(self, program: Program, reference: Routine, toolchain: Toolchain) -> None:
        self._program, self._reference, self.toolchain = program, reference, toolchain
        self._last: tuple[Ints | None, Routine] = None, reference
        self._shortcut: Callable[..., Any] | None = None

    @property
    def compiled(self) -> Compiled | None:
        """None if the program is constant or unsupported, or its build fails or is abandoned."""
        try:
            return self._built
        except Interrupted:
            return None

    def split(self, arguments: tuple[Any, ...]) -> tuple[tuple[Floats, ...], Ints | None]:
        """The inputs among the last arguments of a call, and the rows of the constants, if any."""
        return (arguments[:-1], arguments[-1]) if self._reference.data else (arguments, None)

    @cached_property
    def _built(self) -> Compiled | None:
        check_halt()
        program = self._program
        if all(isinstance(output, Const) for output in program.outputs):
            return None
        try:
            groups = max(map(len, self._reference.data), default=1)
            source = write_kernel(program.outputs, program.inputs, groups=groups)
            return Compiled(source, self.toolchain, program.scalar)
        except Unsupported:
            return None
        except BuildError as error:
            warn_of_fallback("a kernel", error)
            return None

    def __call__(self, *arguments: Any) -> Any:
        if self._shortcut is not None:
            return self._shortcut(*arguments)
        points, rows = self.split(arguments)
        if (compiled := self.compiled) is not None:
            self._shortcut = compiled.at if len(points) == 1 else None
            return compiled(points, rows)
        last = self._last
        if rows is not None and rows is not last[0]:
            last = self._last = rows, self._reference.take(rows)
        return last[1](*points)


def warn_of_fallback(what: str, error: BuildError) -> None:
    warnings.warn(f"{what} stays on NumPy, since {error}", RuntimeWarning, stacklevel=1)
