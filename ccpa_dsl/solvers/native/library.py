"""Build an inner loop's library, and hand it kernels to call."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.halting import Interrupted
from ccpa_dsl.codegen.native.backend import NativeCode, warn_of_fallback
from ccpa_dsl.codegen.native.toolchain import BuildError, Toolchain
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers import native

LONGEST_CALL = 0.05
"""Estimated seconds, after which a halt is looked for."""

Function = Callable[..., int]
"""Takes whole numbers, and then contiguous arrays."""


class Callee(NamedTuple):
    """A routine as C code calls it."""

    handle: Any
    """A `Kernel` of the C sources."""
    rows: Ints
    """Each group's row of the constants."""
    inputs: tuple[Floats, ...]
    """Those that are bound already, such as the context of other groups."""
    cost: float


def callee(routine: Routine | None, groups: int) -> Callee | None:
    """None unless the routine, which is for so many groups, is compiled."""
    if routine is None or not isinstance(routine.code, NativeCode):
        return None
    if (compiled := routine.code.compiled) is None:
        return None
    inputs, rows = routine.code.split(routine.data)
    rows = np.zeros(groups, np.intp) if rows is None else np.ascontiguousarray(rows)
    return Callee(compiled.handle, rows, inputs, compiled.source.cost)


def exported(kernel: Kernel, source: Callable[[], str], name: str) -> Function | None:
    """A function of the source's library. None on NumPy, if the compiler fails, or in a halt."""
    if not native.is_native(kernel):
        return None
    code = kernel.objective.code
    assert isinstance(code, NativeCode)
    try:
        return _exported(code.toolchain, source, name)
    except Interrupted:
        return None


@cache
def _exported(toolchain: Toolchain, source: Callable[[], str], name: str) -> Function | None:
    try:
        function = toolchain.library(source())[name]
    except BuildError as error:
        warn_of_fallback("an inner loop", error)
        return None
    function.restype = ctypes.c_ssize_t

    def call(*arguments: Any) -> int:
        if function.argtypes is None:
            function.argtypes = [
                ctypes.py_object if np.ndim(item) else ctypes.c_ssize_t for item in arguments
            ]
        if (result := function(*arguments)) < 0:
            raise MemoryError
        return result

    return call
