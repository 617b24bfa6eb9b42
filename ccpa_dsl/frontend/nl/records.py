"""The body of an .nl file as records: a key letter or none, and then numbers."""

from __future__ import annotations

import struct
from abc import ABC, abstractmethod
from math import isfinite, isnan

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.nl.header import DAMAGED, LINES, Header

_SHOWN = 20
"""Characters of a bad field that a message quotes."""


class Records(ABC):
    file: str

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @property
    @abstractmethod
    def line(self) -> int | None: ...

    @abstractmethod
    def key(self) -> str:
        """Begin a record that has a key."""

    @abstractmethod
    def begin(self) -> None:
        """Begin a record that has none."""

    @abstractmethod
    def integer(self, short: bool = False) -> int: ...

    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def _real(self) -> float: ...

    def error(self, message: str) -> ModelError:
        return ModelError(message, file=self.file, line=self.line, help=DAMAGED)

    def real(self) -> float:
        value = self._real()
        if not isfinite(value):
            raise self.error(f"expected a finite number, not {value}")
        return value

    def bound(self) -> float:
        value = self._real()
        if isnan(value):
            raise self.error("a bound is NaN")
        return value

    def index(self, count: int, what: str) -> int:
        value = self.integer()
        if not 0 <= value < count:
            raise self.error(f"there is no {what} {value}: the header announces {count}")
        return value

    def count(self, least: int = 0) -> int:
        value = self.integer()
        if value < least:
            raise self.error(f"expected a count of at least {least}, not {value}")
        return value


def open_records(data: bytes, header: Header, file: str) -> Records:
    if header.binary:
        return _Binary(data, header, file)
    return _Text(data[header.size :].decode("latin-1"), file)


class _Text(Records):
    """One record a line, with an optional comment."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self._lines = text.rstrip().split("\n")
        self._read = 0
        self._fields: list[str] = []
        if not text.rstrip(" \t\r").endswith("\n"):
            self._read = len(self._lines)
            raise self.error("the file ends in the middle of a line")

    @property
    def finished(self) -> bool:
        if self._fields:
            raise self._surplus()
        return self._read == len(self._lines)

    @property
    def line(self) -> int:
        return LINES + self._read

    def _surplus(self) -> ModelError:
        return self.error(f"unexpected `{self._fields[-1][:_SHOWN]}` at the end of the line")

    def _next_line(self) -> str:
        if self.finished:
            raise self.error("the file ends too early")
        self._read += 1
        return self._lines[self._read - 1].partition("#")[0]

    def key(self) -> str:
        line = self._next_line()
        self._fields = line[1:].split()[::-1]
        return line[:1]

    def begin(self) -> None:
        self._fields = self._next_line().split()[::-1]

    def name(self) -> str:
        if not self._fields:
            raise self.error("the line ends too early")
        return self._fields.pop()

    def integer(self, short: bool = False) -> int:
        field = self.name()
        if len(field) > 18 or not field.removeprefix("-").isdecimal():
            raise self.error(f"expected a whole number, not `{field[:_SHOWN]}`")
        return int(field)

    def _real(self) -> float:
        field = self.name()
        try:
            return float(field.replace("_", "?"))  # Python alone reads 1_0 as 10.
        except ValueError:
            raise self.error(f"expected a number, not `{field[:_SHOWN]}`") from None


class _Binary(Records):
    """Keys of one byte, integers of four and doubles, with nothing between them."""

    def __init__(self, data: bytes, header: Header, file: str) -> None:
        self.file = file
        self._data, self._at = data, header.size
        order = ">" if header.big_endian else "<"
        self._short, self._int, self._double = (struct.Struct(order + code) for code in "hid")

    @property
    def finished(self) -> bool:
        return self._at == len(self._data)

    @property
    def line(self) -> None:
        return None

    def error(self, message: str) -> ModelError:
        return super().error(f"{message} (at byte {self._at:,})")

    def _take(self, size: int) -> bytes:
        if self._at + size > len(self._data):
            raise self.error("the file ends too early")
        self._at += size
        return self._data[self._at - size : self._at]

    def key(self) -> str:
        return self._take(1).decode("latin-1")

    def begin(self) -> None:
        return None

    def name(self) -> str:
        return self._take(self.count()).decode("latin-1")

    def integer(self, short: bool = False) -> int:
        layout = self._short if short else self._int
        return layout.unpack(self._take(layout.size))[0]

    def _real(self) -> float:
        return self._double.unpack(self._take(8))[0]
