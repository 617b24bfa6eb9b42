"""Notes under a table: a block that a blank row sets apart, such as a source or a fitted slope."""

from collections.abc import Iterator, Sequence

from ccpa_dsl.base.errors import ModelWarning
from ccpa_dsl.tables.dialect import Row
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import is_gap, is_number, resembles_number, starts_with_number

_CURE = "start each line of notes with ##; if it is data, delete the blank row above it"
NOTE_LINES = 200
"""Notes are looked for in this many rows at the end."""


def has_closing_block(rows: Sequence[Row], lines: Sequence[str]) -> bool:
    """Whether these last rows of a table may end in notes."""
    return _first_note(rows, lines) is not None or _first_stranger(rows, lines) is not None


def without_notes(rows: Sequence[Row], lines: Sequence[str], name: str) -> Sequence[Row]:
    """The rows of data. Whichever way a closing block is read, the user is told."""
    if (start := _first_note(rows, lines)) is not None:
        line, last = rows[start].line, rows[-1].line
        subject = f"row {line} is" if line == last else f"rows {line} to {last} are"
        message = f"{subject} set apart and unlike the data, and skipped as notes"
        tell(ModelWarning(message, file=name, line=line, help=_CURE))
        rows = rows[:start]
    if (start := _first_stranger(rows, lines)) is not None:
        line = rows[start].line
        message = f"row {line} is set apart and may be a note, but is read as data"
        tell(ModelWarning(message, file=name, line=line, help=_CURE))
    return rows


def _first_note(rows: Sequence[Row], lines: Sequence[str]) -> int | None:
    """The start of a closing block in which no row could be data."""
    for start in _block_starts(rows, lines):
        above = rows[max(0, start - NOTE_LINES) : start]
        numeric = {i for row in above for i, cell in enumerate(row.cells) if is_number(cell)}
        numeric -= {i for row in above for i, cell in enumerate(row.cells) if _is_text(cell)}
        if numeric and all(_is_note(row, numeric) for row in reversed(rows[start:])):
            return start
    return None


def _first_stranger(rows: Sequence[Row], lines: Sequence[str]) -> int | None:
    """The start of the last block, if it has a new label and blank rows are not the rule."""
    starts = list(_block_starts(rows, lines))
    if not starts or 2 * len(starts) >= min(len(rows), NOTE_LINES):
        return None
    cell, above = rows[starts[-1]].cells[0], rows[starts[-1] - 1].cells[0]
    if is_number(above) and not (is_number(cell) or is_gap(cell)):
        return starts[-1]
    label = next((cell for cell in rows[starts[-1]].cells if cell), "")
    if not _is_text(label) or label[0].isdigit():
        return None
    return None if any(label in row.cells for row in rows[: starts[-1]]) else starts[-1]


def _block_starts(rows: Sequence[Row], lines: Sequence[str]) -> Iterator[int]:
    for index in range(max(2, len(rows) - NOTE_LINES), len(rows)):
        between = lines[rows[index - 1].line : rows[index].line - 1]
        if any(not line.strip(" \t,;|") for line in between):
            yield index


def _is_note(row: Row, numeric: set[int]) -> bool:
    """Whether `row` has text where the data has numbers, or ends before any of them."""
    if len(row.cells) <= min(numeric):
        return True
    return any(_is_text(cell) for i, cell in enumerate(row.cells) if i in numeric)


def _is_text(cell: str) -> bool:
    return not (is_gap(cell) or resembles_number(cell) or starts_with_number(cell))
