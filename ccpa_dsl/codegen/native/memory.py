"""Where each buffer lives, and the arrays that a library is handed beside its points."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.codegen.native.loops import Buffer, Schedule, Unsupported
from ccpa_dsl.ir.nodes import digest

LANES = 4
"""The numbers in a vector."""
_LARGEST_LOCAL = 8
"""A buffer up to this size is a C array of its own, which the compiler can keep in registers."""


class Memory:
    """Names buffers and tables as the source comes to need them."""

    def __init__(self, schedule: Schedule, across_points: bool) -> None:
        self._arrays: list[NDArray[Any] | list[float]] = []
        self._numbers: list[float] = []
        self.declarations: list[str] = []
        self.grouped: list[tuple[str, int, int]] = []
        """The name, place in `arrays` and size of each constant that has a row for each group."""
        self.work = 0
        """The doubles of scratch memory."""
        self._across_points = across_points
        self._tables: dict[Hashable, str] = {}
        self._names: dict[Buffer, str] = {}
        for stem, buffers in (("in", schedule.inputs), ("out", schedule.outputs)):
            for number, buffer in enumerate(buffers):
                self._names[buffer] = f"{stem}{number}"
                if across_points and buffer.size:
                    self._allocate(f"{stem}{number}", buffer.size)

    @property
    def arrays(self) -> list[NDArray[Any]]:
        """Constants and tables, in the order of the C array `arrays`."""
        return list(map(np.asarray, self._arrays))

    def name(self, buffer: Buffer) -> str:
        if buffer not in self._names:
            name = self._names[buffer] = f"b{len(self._names)}"
            if buffer.values is None:
                self._allocate(name, buffer.size)
            elif buffer.is_shared:
                place = self._keep(buffer.values, np.float64)
                self.declarations.append(f"const double *{name} = arrays[{place}];")
            else:
                self.grouped.append((name, self._keep(buffer.values, np.float64), buffer.size))
                if self._across_points:
                    self._allocate(name, buffer.size)
        return self._names[buffer]

    def window(self, buffer: Buffer, source: Buffer, number: str) -> str:
        """Declare a buffer as one share of `source`: the only one, or that of this `number`."""
        offset = f" + {number} * {buffer.size}" * (source.size > buffer.size)
        start = self.name(source) + offset
        name = self._names[buffer] = f"b{len(self._names)}"
        return f"const {'double' if source.is_shared else 'element'} *{name} = {start};"

    def number(self, value: float) -> str:
        """A vector of one number. That is data too, so that other values need no other library."""
        if not self._numbers:
            self.declarations.append(f"const double *numbers = arrays[{len(self._arrays)}];")
            self._arrays.append(self._numbers)
        name = f"number{len(self._numbers)}"
        self.declarations.append(f"const double {name} = numbers[{len(self._numbers)}];")
        self._numbers.append(value)
        return f"splat({name})"

    def table(self, numbers: Ints) -> str:
        key = digest(numbers)
        if key not in self._tables:
            if np.abs(numbers).max() > np.iinfo(np.int32).max:
                raise Unsupported("an index needs over 32 bits")
            name = self._tables[key] = f"table{len(self._tables)}"
            place = self._keep(numbers, np.int32)
            self.declarations.append(f"const int32_t *{name} = arrays[{place}];")
        return self._tables[key]

    def _keep(self, array: NDArray[Any], dtype: type) -> int:
        self._arrays.append(np.ascontiguousarray(array, dtype))
        return len(self._arrays) - 1

    def _allocate(self, name: str, size: int) -> None:
        if size <= _LARGEST_LOCAL:
            self.declarations.append(f"element {name}[{size}];")
            return
        self.declarations.append(f"element *{name} = (element *)(work + {self.work});")
        self.work += size * LANES if self._across_points else size + -size % LANES
