"""Call a compiled kernel on NumPy arrays."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.codegen.native.source import MISFIT, KernelSource
from ccpa_dsl.codegen.native.toolchain import Toolchain

_NO_ROWS, _DOUBLE = np.zeros(0, np.intp), np.dtype(np.float64)


class Compiled:
    """A loaded kernel with its constants. It keeps no state, so threads may share it."""

    def __init__(self, source: KernelSource, toolchain: Toolchain, scalar: bool = False) -> None:
        """With `scalar`, the first output loses its last axis, which has length 1."""
        library = toolchain.library(source.text)
        self.source = source
        self._tails: list[tuple[int, ...]] = [(size,) for size in source.output_sizes]
        if scalar:
            self._tails[0] = ()
        self._pointers = np.array([array.ctypes.data for array in source.arrays], np.uintp)
        self.handle = np.array(
            [
                ctypes.cast(library.evaluate, ctypes.c_void_p).value,
                self._pointers.ctypes.data,
                ctypes.c_ssize_t.in_dll(library, "work_size").value,
            ],
            np.uintp,
        )
        """A `Kernel` of the C templates, by which other native code calls this."""
        self._call = library.call
        self._call.argtypes = [ctypes.py_object]

    def __call__(self, points: tuple[Floats, ...], rows: Ints | None = None) -> Any:
        """The outputs at `points`, each (G or 1, m or 1, size). Group g has constants `rows[g]`."""
        arrays = [np.ascontiguousarray(array, _DOUBLE) for array in points]
        ranks = {array.ndim for array in arrays}
        if ranks == {2}:  # A whole model's functions take points without the axis of groups.
            outputs = self(tuple(array[None] for array in arrays), rows)
            return tuple(a[0] for a in outputs) if isinstance(outputs, tuple) else outputs[0]
        source = self.source
        if ranks != {3} or len(arrays) != source.input_count or (rows is None and source.grouped):
            raise ValueError("the arguments do not fit the kernel")
        groups = 1 if rows is None else len(rows)
        candidates = 1
        for array in arrays:
            groups = len(array) if groups == 1 else groups
            candidates = array.shape[1] if candidates == 1 else candidates
        if rows is not None and len(rows) != groups:
            rows = rows.repeat(groups)
        return self._run((groups, candidates), rows, *arrays)

    def at(self, x: Floats, rows: Ints | None = None) -> Any:
        """The same for one input, with less overhead where nothing is to be broadcast."""
        x = np.ascontiguousarray(x, _DOUBLE)
        fits = not self.source.grouped if rows is None else len(rows) == len(x)
        if fits and x.ndim == 3 and self.source.input_count == 1:
            return self._run(x.shape[:2], rows, x)
        return self((x,), rows)

    def _run(self, lead: tuple[int, ...], rows: Ints | None, *inputs: Floats) -> Any:
        outputs: tuple[Floats, ...] = ()
        for tail in self._tails:
            outputs += (np.empty(lead + tail),)
        rows = _NO_ROWS if rows is None else np.ascontiguousarray(rows)
        failure = self._call((self._pointers, rows, *inputs, *outputs))
        if failure == MISFIT:
            raise ValueError(f"the shapes {[a.shape for a in inputs]} do not fit the kernel")
        if failure:
            raise MemoryError
        return outputs if len(outputs) > 1 else outputs[0]
