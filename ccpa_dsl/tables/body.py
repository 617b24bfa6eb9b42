"""The rows of data in a table. Those of a long table are split in bulk, by `numpy.loadtxt`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.tables.dialect import SPACES, Row, split_line, without_comment
from ccpa_dsl.tables.numerals import evident_mark, is_number

_PLAIN = b"0123456789+-.eE \t\n"
_SAMPLE_CHARACTERS = 4000


class TableBody:
    """Rows that have been split one by one."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows
        self.lines: Sequence[int] = [row.line for row in rows]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        return self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def cells(self, position: int) -> list[str]:
        return [row.cells[position] for row in self._rows]

    def floats(self, position: int) -> Floats | None:
        """The column's values, with NaN for a gap, if they are known without reading each cell."""
        return None


class BulkBody(TableBody):
    """Rows that all have as many cells as the first, each on a line of its own."""

    def __init__(self, texts: list[str], lines: Sequence[int], separator: str) -> None:
        self._texts, self.lines, self._separator = texts, lines, separator
        self._floats: dict[int, Floats] = {}
        self._cells: dict[int, NDArray[Any]] = {}

    @staticmethod
    def split(
        lines: Sequence[str], sample: Sequence[Row], separator: str, width: int
    ) -> BulkBody | None:
        """The rows from the first of `sample` on, or None if they need closer attention."""
        texts = list(lines[sample[0].line - 1 :])
        text = "\n".join(texts)
        if _splits_otherwise(text, separator):
            return None
        if "#" in text or "%" in text or "//" in text or "`" in text:
            texts = list(map(without_comment, texts))
        body = BulkBody(*_filled(texts, sample[0].line, separator), separator)
        mark = _sure_mark(sample, text, separator)
        columns = list(zip(*(row.cells for row in sample), strict=False))
        kinds = [float if mark and _is_plain(column, mark) else object for column in columns]
        if not body._load(kinds, mark):
            return None
        return None if any(any(body.cells(at)) for at in range(width, len(kinds))) else body

    def __getitem__(self, index: int) -> Row:
        return Row(self.lines[index], split_line(self._texts[index], self._separator))

    def cells(self, position: int) -> list[str]:
        if position not in self._cells:
            self._cells = dict(enumerate(_loaded(self._texts, self._separator, object, 2).T))
        return list(map(str.strip, self._cells[position].tolist()))

    def floats(self, position: int) -> Floats | None:
        column = self._floats.get(position)
        return None if column is None or np.isinf(column).any() else column

    def _load(self, kinds: Sequence[type], mark: str | None) -> bool:
        """Whether the rows form a rectangle. Columns of numbers are converted on the way."""
        has_numbers = float in kinds
        if mark != "," and (columns := self._columns(self._texts, kinds)):
            self._cells = {at: column for at, column in columns.items() if kinds[at] is object}
        elif not (has_numbers and (columns := self._columns(self._respelled(mark), kinds))):
            self._cells = self._columns(self._texts, [object] * len(kinds))
            return bool(self._cells)
        self._floats = {at: column for at, column in columns.items() if kinds[at] is float}
        return True

    def _respelled(self, mark: str | None) -> list[str]:
        """The rows with decimal points, and with `nan` for the commonest marks of a gap."""
        text = "\n".join(["", *self._texts, ""]).replace(mark or ".", ".")
        s = self._separator
        for gap in ("", "NA") if "NA" in text else ("",):
            for before, after in (
                ((s, s), (s, s), (s, "\n"), ("\n", s)) if gap or s != SPACES else ()
            ):
                text = text.replace(before + gap + after, before + "nan" + after)
        return text.split("\n")[1:-1]

    def _columns(self, texts: list[str], kinds: Sequence[type]) -> dict[int, NDArray[Any]]:
        """Empty if the rows are no rectangle of these kinds."""
        try:
            if len(set(kinds)) == 1:
                columns = list(_loaded(texts, self._separator, kinds[0], 2).T)
            else:
                records = _loaded(texts, self._separator, [("", kind) for kind in kinds], 1)
                columns = [records[field] for field in records.dtype.names or ()]
        except ValueError:
            return {}
        fits = len(columns) == len(kinds) and len(columns[0]) == len(self)
        return dict(enumerate(columns)) if fits else {}


def plain_rectangle(text: str, lines: list[str], separator: str) -> Floats | None:
    """The values of a table that holds plain numbers and nothing else. None for any other."""
    allowed = _PLAIN + separator.encode()
    for part in (text[:_SAMPLE_CHARACTERS], text):
        if part.encode("ascii", "replace").translate(None, allowed) or not part.strip():
            return None
    cells = text[:_SAMPLE_CHARACTERS].replace(separator, " ").split()
    if "." in text and evident_mark(cells[:-1]) != "." and separator != ",":
        return None
    try:
        values = _loaded(lines, separator, float, 2)
    except ValueError:
        return None
    may_have_gaps = values.shape[1] == 1 and "\n\n" in text.strip()
    return values if np.isfinite(values).all() and not may_have_gaps else None


def _loaded(texts: list[str], separator: str, dtype: Any, axes: Any) -> NDArray[Any]:
    delimiter = None if separator == SPACES else separator
    return np.loadtxt(texts, dtype, None, delimiter, ndmin=axes, quotechar='"')


def _splits_otherwise(text: str, separator: str) -> bool:
    """Whether `loadtxt` might not find the cells that `split_line` does."""
    if separator != ";" and ";" in text and (";\n" in text or text.endswith(";")):
        return True
    return not text.isascii() if separator == SPACES else '"' in text and ' "' in text


def _filled(texts: list[str], first: int, separator: str) -> tuple[list[str], Sequence[int]]:
    """The lines that hold a cell, and their numbers."""
    blank = separator + " \t"
    while not texts[-1].strip(blank):
        texts.pop()
    if all(map(str.strip, texts, repeat(blank))):
        return texts, range(first, first + len(texts))
    numbers = [number for number, text in enumerate(texts, first) if text.strip(blank)]
    return [texts[number - first] for number in numbers], numbers


def _sure_mark(sample: Sequence[Row], text: str, separator: str) -> str | None:
    """The decimal mark, if nothing in the `text` of the rows can put it in doubt."""
    mark = evident_mark(cell for row in sample for cell in row.cells)
    if mark == ",":
        return "," if separator != "," and "." not in text else None
    return "." if mark or "." not in text or separator == "," else None


def _is_plain(cells: Sequence[str], mark: str) -> bool:
    """Whether these are numbers that `float` reads, once it knows the mark, with perhaps gaps."""
    filled = [cell for cell in cells if cell not in ("", "NA", "NaN", "nan")]
    text = "\n".join(filled).replace(mark, ".").encode("ascii", "replace")
    is_plain = b" " not in text and not text.translate(None, _PLAIN)
    return bool(filled) and is_plain and all(map(is_number, filled))
