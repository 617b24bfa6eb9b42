"""Read tables of numbers as people save them. What could be misread is refused instead."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.arrays import Floats
from ccpa_dsl.errors import ModelError, ModelWarning
from ccpa_dsl.files import npy
from ccpa_dsl.files.dialect import SPACES, Row, find_separator, split_rows
from ccpa_dsl.files.layout import check_rectangle, find_column, find_layout
from ccpa_dsl.files.numerals import (
    CellError,
    is_number,
    resembles_number,
    starts_with_number,
    to_floats,
)
from ccpa_dsl.files.text import StrPath, decode, read_bytes
from ccpa_dsl.limits import ARRAY_ELEMENTS, TABLE_BYTES

_CHUNK = 1 << 20
_HEAD_LINES = 50
_PLAIN = b"0123456789+-.eE \t\n"
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


def read_table(path: StrPath, column: str | None = None) -> Floats:
    """The numbers in a text table or .npy file, or in one named column of it.

    One row or one column gives a vector. Columns of text are left out.
    """
    return parse_table(read_bytes(path, limit=TABLE_BYTES), os.fspath(path), column)


def parse_table(
    data: bytes, name: str, column: str | None = None, size: int | None = None
) -> Floats:
    """As `read_table`, for the contents of a file. Knowing the `size` can settle a doubt."""
    if data.startswith(npy.MAGIC):
        values = npy.parse_npy(data, name, column)
    else:
        values = _parse_text(decode(data, name), name, column, size)
    return values.ravel() if values.ndim == 2 and 1 in values.shape else values


@dataclass(frozen=True)
class Table:
    """The cells of a text table: `width` in each row of the body."""

    name: str
    separator: str
    header: Row | None
    body: Sequence[Row]
    width: int

    @classmethod
    def parse(cls, lines: Sequence[str], separator: str, name: str, column: str | None) -> Table:
        layout = find_layout(split_rows(lines, separator, name), lines, separator, column)
        if not layout.body:
            cure = "a table is rows of numbers, with an optional header above them"
            raise ModelError("the file holds no numbers", file=name, help=cure)
        return cls(name, separator, layout.header, layout.body, check_rectangle(layout, name))

    def cells(self, position: int) -> list[str]:
        return [row.cells[position] for row in self.body]

    def numeric_columns(self) -> list[int]:
        """The columns other than labels, row numbers and an empty margin."""
        kept = [position for position in range(self.width) if not self.holds_text(position)]
        while len(kept) > 1 and self._is_margin(kept[0]):
            del kept[0]
        return kept or [self.width - 1]

    def holds_text(self, position: int) -> bool:
        if is_number(self.body[0].cells[position]):
            return False
        cells = set(self.cells(position)) - {""}
        suspects = [cell for cell in cells if resembles_number(cell) or starts_with_number(cell)]
        return 2 * len(suspects) < len(cells) and not any(map(is_number, suspects))

    def numbers(self, positions: Sequence[int]) -> Floats:
        """The values in these columns, as a matrix."""
        self._refuse_totals()
        cells = [row.cells[position] for row in self.body for position in positions]
        neighbours = (cell for row in self.body for cell in row.cells)
        try:
            values = to_floats(cells, neighbours, "," if self.separator == ";" else None)
        except CellError as error:
            row, place = divmod(error.index, len(positions))
            raise self.fault(self.body[row], positions[place], error.cause, error.cure) from None
        return values.reshape(len(self.body), len(positions))

    def fault(self, row: Row, position: int, cause: str, cure: str) -> ModelError:
        """An error about one cell; `cause` continues a sentence that starts with the cell."""
        title = self.header.cells[position] if self.header else ""
        cell = row.cells[position]
        place = f"row {row.line}, column {position + 1}" + f" ({title[:40]})" * bool(title)
        subject = f"`{cell[:40]}{'...' * (len(cell) > 40)}`" if cell else "the cell"
        message = f"{place}: {subject} {cause}"
        return ModelError(message, file=self.name, line=row.line, column=position + 1, help=cure)

    def _is_margin(self, position: int) -> bool:
        """Whether an unnamed first column is empty, or counts the rows as pandas and R do."""
        if self.header and self.header.cells[position]:
            return False
        if any(any(row.cells[:position]) for row in self.body):
            return False
        cells = self.cells(position)
        counts = ([str(i + first) for i in range(len(cells))] for first in (0, 1))
        if self.header is None:
            return len(cells) > 1 and not any(cells)
        return not any(cells) or cells in counts

    def _refuse_totals(self) -> None:
        last = self.body[-1]
        if len(self.body) > 2 and _TOTAL.fullmatch(last.cells[0]) and self.holds_text(0):
            cure = "delete the row or start it with #; if it is data, give it another label"
            raise self.fault(last, 0, "looks like a row of totals, not data", cure)


def _parse_text(text: str, name: str, column: str | None, size: int | None) -> Floats:
    _check_size(text, name)
    lines = text.split("\n")
    separator = find_separator(lines, name, column, size)
    if column is None and (values := _parse_plain(lines, separator)) is not None:
        return _warn_of_numbered_header(values, name)
    if (values := _parse_plain_body(lines, separator, name, column)) is not None:
        return values
    table = Table.parse(lines, separator, name, column)
    if column is not None:
        return table.numbers([find_column(table.header, column, name)])
    values = table.numbers(table.numeric_columns())
    return values if table.header else _warn_of_numbered_header(values, name)


def _warn_of_numbered_header(values: Floats, name: str) -> Floats:
    """Years, or the 0, 1, 2 that pandas gives unnamed columns, cannot be told from data."""
    first, below = values[0], values[1:2]
    is_year = 1900 <= first[0] <= 2100 and first[0].is_integer()
    counts = len(first) > 1 if is_year else len(first) > 2 and first[0] == 0
    if counts and (np.diff(first) == 1).all() and (np.diff(below) != 1).any():
        message = f"the first row, {first[0]:g}, {first[1]:g} and so on, is read as data"
        cure = "if it is a header, start it with #; if it is data, put a header above it"
        warnings.warn(ModelWarning(message, file=name, help=cure), stacklevel=1)
    return values


def _check_size(text: str, name: str) -> None:
    """Count the cells of a long text before any is made."""
    if len(text) <= ARRAY_ELEMENTS:
        return
    is_gap = np.zeros(256, bool)
    is_gap[list(b" \n\t;|" if ";" in text or "\t" in text else b" \n|,")] = True
    count = 0
    for start in range(0, len(text), _CHUNK):
        chunk = text[start : start + _CHUNK + 1].encode("ascii", "replace")
        gaps = is_gap[np.frombuffer(chunk, np.uint8)]
        count += int(np.count_nonzero(gaps[1:] > gaps[:-1]))
    if count > ARRAY_ELEMENTS:
        message = f"the table has more than {ARRAY_ELEMENTS:,} cells, the limit for one array"
        raise ModelError(message, file=name)


def _parse_plain_body(
    lines: list[str], separator: str, name: str, column: str | None
) -> Floats | None:
    """`_parse_plain` for a long table under a header."""
    if len(lines) <= _HEAD_LINES:
        return None
    try:
        head = Table.parse(lines[:_HEAD_LINES], separator, name, column)
    except ModelError:
        return None
    values = _parse_plain(lines[head.body[0].line - 1 :], separator)
    if values is None or not values.shape[1] == head.width == len(head.numeric_columns()):
        return None
    return values if column is None else values[:, find_column(head.header, column, name)].copy()


def _parse_plain(lines: list[str], separator: str) -> Floats | None:
    """The fast path: a full rectangle of plain numbers. None for anything else."""
    text = "\n".join(lines).encode("ascii", "replace")
    if text.translate(None, _PLAIN + separator.encode()) or not text.strip():
        return None
    try:
        delimiter = None if separator == SPACES else separator
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
