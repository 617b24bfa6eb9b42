"""The body of an .nl file as a table of records, and the faults in single fields."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.nl import layouts
from ccpa_dsl.frontend.nl.header import DAMAGED, Header

KEY = -1
"""The place of a record's key, before its fields."""
TOO_SHORT = "the file ends too early"
LARGEST_WHOLE = 1e18

_LARGEST_REAL = np.finfo(float).max
_INDEXED = {
    layouts.VARIABLE: "variable",
    layouts.SYMBOL: "variable",
    layouts.CONSTRAINT: "constraint",
    layouts.OBJECTIVE: "objective",
}


class RecordFault(NamedTuple):
    record: int
    field: int
    error: ModelError


class Records(ABC):
    """Checks note their first fault and go on. `raise_first` then names the earliest in the file.

    From the first bad field on, all values are 0, so later checks need not beware of them.
    """

    kinds: Ints
    first: Ints
    """Where each record's fields begin among those of the whole file, and where the last end."""
    values: Floats
    """The fields, and a few zeros after them."""
    wholes: Ints
    """The same, with 0 for those that are not of a whole type."""

    def __init__(self, header: Header, file: str) -> None:
        self.header, self.file = header, file
        self._faults: list[RecordFault] = []

    @abstractmethod
    def line(self, record: int) -> int | None: ...

    @abstractmethod
    def key(self, record: int) -> str:
        """What stands where the record's key would."""

    @abstractmethod
    def name(self, record: int) -> bytes:
        """The name of a suffix."""

    def keyless(self, record: int) -> str:
        """What is wrong with a record that has a key, where one without is due."""
        return f"expected a whole number, not {self.key(record)!r}"

    def error(self, message: str, record: int, field: int = layouts.MOST_FIELDS) -> ModelError:
        return ModelError(message, file=self.file, line=self.line(record), help=DAMAGED)

    def note(self, fault: str | ModelError, record: int, field: int = KEY) -> None:
        error = self.error(fault, record, field) if isinstance(fault, str) else fault
        self._faults.append(RecordFault(record, field, error))

    def raise_first(self) -> None:
        if self._faults:
            raise min(self._faults, key=lambda fault: fault[:2]).error

    def of_kind(self, kind: int) -> Ints:
        return (self.kinds == kind).nonzero()[0]

    def _place(self, at: int) -> tuple[int, int]:
        """The record of a field, and its place there."""
        record = int(self.first.searchsorted(at, "right")) - 1
        return record, at - int(self.first[record])

    def _accept(self, values: Floats, types: Ints) -> None:
        """Keep the fields, as far as they lie within the ranges of their types."""
        lowest, highest = _ranges(self.header)
        good = (values >= lowest[types]) & (values <= highest[types])
        if not good.all():  # A starting value may be any number.
            starts = self.first[self.of_kind(layouts.START)] + 1
            good[starts[starts < len(good)]] = True
        if (at := first_true(~good)) is not None:
            self.note(_out_of_range(values[at], types[at], highest[types[at]]), *self._place(at))
        self.values = np.zeros(len(values) + layouts.MOST_FIELDS)
        self.wholes = np.zeros(len(self.values), np.intp)
        ends = [self.first[fault.record] + max(fault.field, 0) for fault in self._faults]
        end = min([len(values), *ends])
        self.values[:end] = values[:end]
        self.wholes[:end] = np.where(types < layouts.REAL, values, 0)[:end]


def first_true(mask: Bools) -> int | None:
    return int(mask.argmax()) if np.count_nonzero(mask) else None


def _ranges(header: Header) -> tuple[Floats, Floats]:
    """The least and the greatest value of each type of field."""
    lowest, highest = np.zeros(layouts.BOUND + 1), np.full(layouts.BOUND + 1, LARGEST_WHOLE)
    lowest[layouts.INTEGER] = lowest[layouts.SHORT] = -LARGEST_WHOLE
    lowest[layouts.POSITIVE] = 1
    highest[layouts.VARIABLE] = header.variables - 1
    highest[layouts.SYMBOL] = header.variables + header.defined - 1
    highest[layouts.CONSTRAINT] = header.constraints - 1
    highest[layouts.OBJECTIVE] = header.objectives - 1
    highest[layouts.REAL :] = _LARGEST_REAL, np.inf
    lowest[layouts.REAL :] = -_LARGEST_REAL, -np.inf
    return lowest, highest


def _out_of_range(value: float, kind: int, highest: float) -> str:
    if kind == layouts.BOUND:
        return "a bound is NaN"
    if kind == layouts.REAL:
        return f"expected a finite number, not {value}"
    if kind in _INDEXED:
        return f"there is no {_INDEXED[kind]} {value:.0f}: the header announces {highest + 1:.0f}"
    return f"expected a count of at least {int(kind == layouts.POSITIVE)}, not {value:.0f}"
