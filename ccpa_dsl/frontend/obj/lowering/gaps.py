"""Missing values in data, followed from their cell to wherever they are used.

A gap is a NaN whose spare bits say where it came from. Any element that is computed from one is
that same gap, whatever the operation, so a gap is always a constant and never enters the graph.
A NaN that arithmetic makes, such as 0/0, is no gap, and compares as it does in NumPy.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.base.errors import ModelError, Source, Span
from ccpa_dsl.ir.tensor import Tensor
from ccpa_dsl.tables.data import Data, Place

_FIRST = 0x7FFC_FFFF_FFFF_FFFF
"""The bits of the first gap. Later ones count down, so that the maximum of several is the first."""
_LEAST = 0x7FFC_0000_0000_0000
_DECIDING = {"and": 0.0, "or": 1.0}
SKIP_HELP = "leave such rows out, as in `sum(E for i in 1..len(y) if not isnan(y[i]))`"


class Gaps:
    """The gaps of one model. Their marks are arrays of bits, with 0 where there is none."""

    def __init__(self) -> None:
        self._starts = [0]
        self._places: list[Callable[[int], Place]] = []

    def register(self, data: Data) -> Floats:
        """The values, with each NaN made a gap that knows its place."""
        missing = np.flatnonzero(np.isnan(data.values))
        if not len(missing):
            return data.values
        values = data.values.copy()
        values.reshape(-1).view(np.int64)[missing] = _FIRST - self._starts[-1] - missing
        self._starts.append(self._starts[-1] + values.size)
        self._places.append(data.place)
        return values

    def marks(self, tensor: Tensor) -> Ints | None:
        """None if the tensor has no gap."""
        if not self._places or tensor.data is None:
            return None
        bits = tensor.data.view(np.int64)
        is_gap = (bits >= _LEAST) & (bits <= _FIRST)
        return np.where(is_gap, bits, 0) if is_gap.any() else None

    def carry(
        self, compute: Callable[..., Tensor], args: Sequence[Tensor], spread: Callable[..., Ints]
    ) -> Tensor:
        """`compute(*args)`, with the gaps that `spread` gives from the marks of the arguments."""
        found = [self.marks(arg) for arg in args]
        if all(marks is None for marks in found):
            return compute(*args)
        given = [np.zeros((), np.intp) if marks is None else marks for marks in found]
        given = [np.broadcast_to(m, arg.shape) for m, arg in zip(given, args, strict=True)]
        return with_gaps(compute(*map(filled, args, found)), spread(*given))

    def refuse(
        self, tensor: Tensor, use: str, source: Source, span: Span | None, cure: str = SKIP_HELP
    ) -> None:
        """Raise an error at the cell of the tensor's first gap, if it has any."""
        if (marks := self.marks(tensor)) is None:
            return
        number = _FIRST - int(marks.max())
        at = bisect_right(self._starts, number) - 1
        place = self._places[at](number - self._starts[at])
        message = f"{place.words} has no value (NaN), but {use} needs it"
        if place.file is None:
            raise ModelError(message, source, span, help=cure)
        message += f", on line {source.place(span)[0]} of {source.name}" if span else ""
        raise ModelError(message, file=place.file, line=place.line, column=place.column, help=cure)


def filled(tensor: Tensor, marks: Ints | None) -> Tensor:
    """The tensor with a harmless number in each gap."""
    return tensor if marks is None else replace(tensor, data=np.where(marks, 1.0, tensor.values))


def with_gaps(tensor: Tensor, marks: Ints) -> Tensor:
    marks = np.broadcast_to(marks, tensor.shape)
    if not marks.any():
        return tensor
    data = np.where(marks, marks.view(float), 0.0 if tensor.data is None else tensor.data)
    index = None if tensor.index is None else np.where(marks, -1, tensor.index)
    return replace(tensor, index=index, data=data).rearrange(np.asarray)


def elementwise_marks(op: str, args: Sequence[Tensor], *marks: Ints) -> Ints:
    """A gap does not count where a constant decides without it, as in `0 and gap`."""
    result: Ints = np.maximum.reduce(np.broadcast_arrays(*marks))
    if op == "where":
        result = np.where(_equals(args[0], 1), marks[1], result)
        result = np.where(_equals(args[0], 0), marks[2], result)
    elif op in _DECIDING:
        result = np.where(
            _equals(args[0], _DECIDING[op]) | _equals(args[1], _DECIDING[op]), 0, result
        )
    return result


def segment_marks(lengths: Ints, marks: Ints) -> Ints:
    result = np.zeros(len(lengths), np.intp)
    result[lengths > 0] = np.maximum.reduceat(marks.ravel(), starts_of(lengths)[lengths > 0])
    return result


def running_marks(marks: Ints) -> Ints:
    return np.maximum.accumulate(marks, -1)


def product_marks(left: Ints, right: Ints) -> Ints:
    return np.maximum(left.max(-1, keepdims=True), right.max(-2, keepdims=True))


def _equals(tensor: Tensor, value: float) -> np.ndarray:
    if tensor.data is None:
        return np.zeros((), bool)
    return (tensor.data == value) & tensor.fixed().reshape(tensor.shape)
