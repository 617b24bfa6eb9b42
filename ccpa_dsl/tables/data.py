"""A data file that a model reads with `load` or `labels`: a text table, a workbook or an array."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.atomic import StrPath
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tables import npy, workbook
from ccpa_dsl.tables.body import plain_rectangle
from ccpa_dsl.tables.comments import warn_of_skipped_rows
from ccpa_dsl.tables.dialect import find_separator
from ccpa_dsl.tables.doubts import (
    check_size,
    warn_of_blank_lines,
    warn_of_numbered_header,
    warn_of_similar_labels,
)
from ccpa_dsl.tables.layout import find_column
from ccpa_dsl.tables.table import Table, as_vector
from ccpa_dsl.tables.text import decode, read_bytes

_NO_LABEL = re.compile(r"|NA|N/A|n/a|NaN|nan|<NA>|#N/A")
"""Fewer marks than for a number, since `none` and `-` are common labels."""


class Place(NamedTuple):
    """Where a value came from."""

    words: str
    file: str | None = None
    line: int | None = None
    column: int | None = None


class Data(NamedTuple):
    values: Floats
    """NaN where there is a gap."""
    place: Callable[[int], Place]
    """The place of the element at a flat position."""
    key: tuple[str, ...] = ()
    """For labels, the texts that 1, 2, ... stand for."""
    sparse: bool = False
    """If so, `values` has the row (rows, columns, 0), then (row, column, value) for each entry."""


class DataFile:
    """A file, or one sheet of it. It is split once for all the columns under one header."""

    def __init__(self, data: bytes, name: str, sheet: str | None = None) -> None:
        self._name = name
        self._array = data if data.startswith(npy.MAGIC) else b""
        self._is_workbook = data.startswith(workbook.MAGIC)
        self._text = ""
        self._other_sheets: list[str] = []
        self._named: Table | None = None
        if self._is_workbook:
            self._lines, others = workbook.sheet_lines(data, name, sheet)
            self._other_sheets = others if sheet is None else []
        elif sheet is not None:
            cure = "leave out the sheet, which only an .xlsx workbook has"
            raise ModelError(f"there is no sheet {sheet[:60]!r}", file=name, help=cure)
        elif not self._array:
            self._text = decode(data, name)
            check_size(self._text, name)
            self._lines = self._text.split("\n")

    @staticmethod
    def open(path: StrPath, sheet: str | None = None) -> DataFile:
        return DataFile(read_bytes(path, limit=limits.TABLE_BYTES), os.fspath(path), sheet)

    def numbers(self, column: str | None = None) -> Data:
        """One column, or all that hold numbers. One row or one column gives a vector."""
        if self._array:
            return self._array_data(npy.parse_npy(self._array, self._name, column, gaps=True))
        if column is not None:
            table, position = self._find(column)
            positions = [position]
        else:
            separator = self._separator(None)
            if (values := plain_rectangle(self._text, self._lines, separator)) is not None:
                warn_of_numbered_header(values, self._name)
                return self._array_data(values)
            table = self._parse(separator, None)
            positions = table.numeric_columns()
        values = as_vector(table.numbers(positions, gaps=True))
        return Data(values, partial(_place, table, positions))

    def header(self, column: str) -> list[str]:
        """The names of all the columns of the table that has this one."""
        table, _ = self._find(column)
        return table.header.cells if table.header else []

    def mentions(self, word: str) -> bool:
        """Whether the word stands by itself anywhere in the text."""
        pattern = re.compile(rf"(?<![\w.]){re.escape(word)}(?![\w.])")
        return not self._array and any(map(pattern.search, self._lines))

    def labels(self, column: str) -> Data:
        """A column of text, numbered."""
        if self._array:
            cure = "load its numbers with `load`"
            raise ModelError("a .npy file has no labels", file=self._name, help=cure)
        table, position = self._find(column)
        values, key = numbered(table.cells(position))
        warn_of_similar_labels(key, self._name)
        return Data(values, partial(_place, table, [position]), key)

    def _array_data(self, values: Floats) -> Data:
        return Data(as_vector(values), partial(element_place, values.shape, "", self._name))

    def _separator(self, column: str | None) -> str:
        if self._is_workbook:
            return workbook.SEPARATOR
        return find_separator(self._lines, self._name, column, None)

    def _find(self, column: str) -> tuple[Table, int]:
        table = self._named
        try:
            if not (table and table.header and column in table.header.cells):
                table = self._named = self._parse(self._separator(column), column)
            return table, find_column(table.header, column, self._name)
        except ModelError as error:
            if self._other_sheets and error.column is None:
                others = ", ".join(map(repr, self._other_sheets[:12]))
                error.help += f"; this is the first sheet, and a third argument picks from {others}"
            raise

    def _parse(self, separator: str, column: str | None) -> Table:
        table = Table.parse(self._lines, separator, self._name, column)
        warn_of_skipped_rows(self._lines, table.comments, separator, table.body[0], self._name)
        warn_of_blank_lines(table)
        return table


def numbered(labels: Sequence[str]) -> tuple[Floats, tuple[str, ...]]:
    """The labels as 1, 2, ... in order of first appearance, and the distinct ones in that order."""
    spellings = {text: normalize("NFC", text) for text in dict.fromkeys(labels)}
    key = tuple(text for text in dict.fromkeys(spellings.values()) if not _NO_LABEL.fullmatch(text))
    numbers = {text: code for code, text in enumerate(key, 1)}
    codes = {text: numbers.get(normal, np.nan) for text, normal in spellings.items()}
    return np.array([codes[text] for text in labels], float), key


def element_place(shape: tuple[int, ...], owner: str, file: str | None, position: int) -> Place:
    """The place of an element of an array, which `owner` may name."""
    indices = [int(index) + 1 for index in np.unravel_index(position, shape)]
    words = f"element {indices}"
    if len(indices) <= 2:
        words = ", ".join(
            f"{axis} {i}" for axis, i in zip(("row", "column"), indices, strict=False)
        )
    return Place(
        " of ".join(filter(None, (words, owner))) or "its number",
        file,
        *(indices[:2] if file else ()),
    )


def _place(table: Table, positions: Sequence[int], index: int) -> Place:
    row, place = divmod(index, len(positions))
    line, position = table.body.lines[row], positions[place]
    return Place(table.place(line, position), table.name, line, position + 1)
