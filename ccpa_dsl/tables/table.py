"""Read tables of numbers as people save them. What could be misread is refused, or warned of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.tables import npy
from ccpa_dsl.tables.body import TableBody, plain_rectangle
from ccpa_dsl.tables.dialect import Row, find_separator
from ccpa_dsl.tables.doubts import check_size, check_thousands, warn_of_numbered_header
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import (
    CellError,
    is_gap,
    is_number,
    resembles_number,
    starts_with_number,
    to_floats,
    without_percent_signs,
)
from ccpa_dsl.tables.splitting import split_table
from ccpa_dsl.tables.summaries import check_summaries
from ccpa_dsl.tables.text import decode

_SAMPLE_CELLS = 2000


def parse_table(data: bytes, name: str, size: int | None = None) -> Floats:
    """The numbers in a text table or .npy file with no gap. Their `size` may settle a doubt.

    One row or one column gives a vector. Columns of text are left out.
    """
    if data.startswith(npy.MAGIC):
        return as_vector(npy.parse_npy(data, name, None))
    text = decode(data, name)
    check_size(text, name)
    lines = text.split("\n")
    separator = find_separator(lines, name, None, size)
    if (values := plain_rectangle(text, lines, separator)) is not None:
        warn_of_numbered_header(values, name)
        return as_vector(values)
    table = Table.parse(lines, separator, name, None)
    return as_vector(table.numbers(table.numeric_columns()))


def as_vector(values: Floats) -> Floats:
    """One row or one column as a vector, and any other array as it is."""
    return values.ravel() if values.ndim == 2 and 1 in values.shape else values


@dataclass(frozen=True)
class Table:
    """The cells of a text table: `width` in each row of the body."""

    name: str
    separator: str
    header: Row | None
    body: TableBody
    width: int
    has_row_names: bool
    comments: Sequence[int]
    """The lines that are skipped as comments, from the header on."""

    @classmethod
    def parse(cls, lines: Sequence[str], separator: str, name: str, column: str | None) -> Table:
        table = cls(name, separator, *split_table(lines, separator, name, column))
        check_summaries(table)
        return table

    def cells(self, position: int) -> list[str]:
        return self.body.cells(position)

    def numeric_columns(self) -> list[int]:
        """The columns other than labels, row numbers and an empty margin."""
        positions = range(self.has_row_names, self.width)
        kept = [position for position in positions if not self.holds_text(position)]
        while len(kept) > 1 and self._is_margin(kept[0]):
            del kept[0]
        return kept or [self.width - 1]

    def holds_text(self, position: int) -> bool:
        if is_number(self._first.cells[position]) or self.body.floats(position) is not None:
            return False
        cells = [cell for cell in dict.fromkeys(self.cells(position)) if cell]
        sample = cells[:: len(cells) // _SAMPLE_CELLS + 1]
        suspects = sum(resembles_number(cell) or starts_with_number(cell) for cell in sample)
        return 2 * suspects < len(sample) and not any(map(is_number, cells))

    def numbers(self, positions: Sequence[int], gaps: bool = False) -> Floats:
        """The values in these columns, as a matrix. If `gaps` are allowed, they are NaN."""
        values = self.convert(positions, gaps)
        check_thousands(self, positions)
        if self.header is None:
            labels = self.cells(positions[0] - 1) if positions[0] else ()
            warn_of_numbered_header(values, self.name, labels if any(labels) else ())
        return values

    def convert(self, positions: Sequence[int], gaps: bool) -> Floats:
        """As `numbers`, without its checks and warnings."""
        values = np.empty((len(self.body), len(positions)))
        spelled = []
        for place, position in enumerate(positions):
            column = self.body.floats(position)
            if column is None or (not gaps and np.isnan(column).any()):
                spelled.append(place)
            else:
                values[:, place] = column
        if spelled:
            values[:, spelled] = self._convert_cells([positions[place] for place in spelled], gaps)
        return values

    def all_cells(self) -> Iterator[str]:
        return (cell for row in self.body for cell in row.cells)

    def place(self, line: int, position: int) -> str:
        """A cell's place, in words."""
        title = self.header.cells[position] if self.header else ""
        return f"row {line}, column {position + 1}" + f" ({title[:40]})" * bool(title)

    def fault(self, row: Row, position: int, cause: str, cure: str) -> ModelError:
        """An error about one cell; `cause` continues a sentence that starts with the cell."""
        cell = row.cells[position]
        subject = f"`{cell[:40]}{'...' * (len(cell) > 40)}`" if cell else "the cell"
        message = f"{self.place(row.line, position)}: {subject} {cause}"
        return ModelError(message, file=self.name, line=row.line, column=position + 1, help=cure)

    @cached_property
    def _first(self) -> Row:
        return self.body[0]

    def _convert_cells(self, positions: Sequence[int], gaps: bool) -> Floats:
        count = len(positions)
        cells = [""] * (len(self.body) * count)
        for place, position in enumerate(positions):
            try:
                cells[place::count] = without_percent_signs(self.cells(position))
            except CellError as error:
                raise self.fault(
                    self.body[error.index], position, error.cause, error.cure
                ) from None
        odd = (i for i, cell in enumerate(cells) if not cell[-1:].isdigit())
        missing = [i for i in odd if is_gap(cells[i])] if gaps else []
        for index in missing:
            cells[index] = "0"
        try:
            values = to_floats(cells, self.all_cells(), "," if self.separator == ";" else None)
        except CellError as error:
            row, place = divmod(error.index, count)
            raise self.fault(self.body[row], positions[place], error.cause, error.cure) from None
        values[missing] = np.nan
        return values.reshape(-1, count)

    def _is_margin(self, position: int) -> bool:
        """Whether an unnamed first column is empty, or counts the rows as pandas and R do."""
        if self.header.cells[position] if self.header else self._first.cells[position]:
            return False
        if any(self._first.cells[:position]) or any(any(self.cells(i)) for i in range(position)):
            return False
        counts = [np.arange(len(self.body)) + first for first in (0, 1)]
        if (values := self.body.floats(position)) is None:
            cells = self.cells(position)
            if self.header is None or not any(cells):
                return not any(cells) and (len(cells) > 1 or self.header is not None)
            if not all(cell.isdecimal() and len(cell) < 16 for cell in cells):
                return False
            values = np.array(list(map(int, cells)), float)
        if any(np.array_equal(values, count) for count in counts):
            return True
        if self.header and not (values % 1).any():
            message = (
                f"column {position + 1} has no name and may number the rows, but is read as data"
            )
            cure = "give it a name if it is data, or load the other columns by name"
            warning = ModelWarning(message, file=self.name, line=self.header.line, help=cure)
            tell(warning)
        return False
