"""Tell a table's title and header from its data, and check that the data is a rectangle."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.tables.dialect import SPACES, Row, is_comment, same_name, split_line, uncommented
from ccpa_dsl.tables.headers import (
    has_row_names,
    is_units,
    joined_header,
    without_caption,
    without_empty_remarks,
    without_preamble,
)
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import is_number, resembles_number

_SAMPLE_ROWS = 200
_ROWS_UNDER_UNITS = 5
_UNDERLINE_OR_UNIT = re.compile(r"|:?[-=_]{3,}:?|\[.*\]|\(\D.*\)")
_AMOUNT = re.compile(r"\([$€£¥] ?[\d,.]*[.,]\d\d\)")
_HOLDS_VALUE = re.compile(r"\d[.,]\d|[$€£¥] ?[1-9]|^.(?:[A-Z]{3} |[-−])?(?!1.$)\d+.$")
_ANNOTATED = re.compile(r"\S+ [+\-]?\d+[.,]\d+|[+\-]?\d+[.,]\d+ \S+")


@dataclass(frozen=True)
class TableLayout:
    """The header, if there is one, and the rows of data under it."""

    header: Row | None
    body: Sequence[Row]
    has_row_names: bool = False
    """The first column only names the rows. The header has been given an empty cell for it."""


def find_layout(
    rows: Sequence[Row], lines: Sequence[str], separator: str, name: str, column: str | None
) -> TableLayout:
    """Split `rows` at the first row of data. A row that only looks damaged counts as data."""
    rows = without_preamble(rows)
    start = _first_data_row(rows)
    if start is None:
        named = _naming(rows[:_SAMPLE_ROWS], column)
        return TableLayout(rows[named[0]], rows[named[0] + 1 :]) if named else TableLayout(None, ())
    first = rows[start]
    top = [without_caption(row, first) for row in rows[:start]]
    if separator == SPACES:
        top = [_with_long_names(row, lines, len(first.cells)) for row in top]
    if top:
        top[-1] = without_empty_remarks(top[-1], rows[start:])
    if len(top) > 1 and not _naming(top[-1:], column) and not _is_ornament(top[-1]):
        joined = joined_header(*top[-2:])
        if joined and _naming([joined], column):
            top[-1] = joined
    _warn_of_bracketed_numbers(top, name)
    rows = [*top, *rows[start:]]
    if column is not None and (at := _named_header(rows, start, column)) is not None:
        body = _without_units(rows[at + 1 :], name)
        return _with_row_names(rows[at], body, lines, name, column) or TableLayout(rows[at], body)
    body = rows[start:]
    if above := [row for row in top if not _is_ornament(row)]:
        if layout := _with_row_names(above[-1], body, lines, name, None):
            return layout
        if _is_header(above[-1], first, lines, separator, column):
            return TableLayout(above[-1], _without_units(body, name))
        if len(above) > 1 and _filled_width(above[-2]) == len(above[-1].cells) == len(first.cells):
            line = above[-1].line
            message = f"row {line} holds no number, and is skipped as a title"
            cure = "if its values are missing, write `NA` for them; if not, start it with ##"
            tell(ModelWarning(message, file=name, line=line, help=cure))
    return TableLayout(_commented_header(lines, first, separator), body)


def _without_units(rows: Sequence[Row], name: str) -> Sequence[Row]:
    """The rows under a header, from the first that is no underline and gives no units."""
    for start, row in enumerate(rows):
        below = rows[start + 1 : start + 1 + _ROWS_UNDER_UNITS]
        if not (_is_ornament(row) or is_units(row, below, name, start > 0)):
            return rows[start:]
    return ()


def _with_row_names(
    header: Row, body: Sequence[Row], lines: Sequence[str], name: str, column: str | None
) -> TableLayout | None:
    if not body or not has_row_names(header, body, lines, is_sure=column is not None):
        return None
    if lines[body[0].line - 1].lstrip()[0].isdecimal():
        message = "the header is one name short, so the first column is read as row numbers"
        cure = "give every column a name"
        tell(ModelWarning(message, file=name, line=header.line, help=cure))
    return TableLayout(Row(header.line, ["", *header.cells]), body, has_row_names=True)


def check_rectangle(layout: TableLayout, name: str) -> int:
    """The number of columns, not counting empty ones at the end. Refuses a ragged row."""
    widths = Counter(map(_filled_width, layout.body))
    width = max(widths)
    if layout.header is not None:
        expected, model = _filled_width(layout.header), "the header has"
    elif all(len(row.cells) >= width for row in layout.body):
        return width
    else:
        expected, model = widths.most_common(1)[0][0], "other rows have"
    for row in layout.body:
        if len(row.cells) < expected or (len(row.cells) > expected < _filled_width(row)):
            found = min(len(row.cells), max(expected, _filled_width(row)))
            column = min(found, expected) + 1
            raise ModelError(
                f"row {row.line} is ragged at column {column}: "
                f"it has {found} cell{'s' * (found != 1)}, and {model} {expected}",
                file=name,
                line=row.line,
                column=column,
                help="give every row the same cells, quote any cell that holds the separator, "
                "and start a line that is no data with ##",
            )
    return expected


def find_column(header: Row | None, column: str, name: str) -> int:
    """The position of `column` in the header. An exact spelling wins over a loose one."""
    if header is None:
        raise ModelError(
            f"there is no column {column!r}: the table has no header",
            file=name,
            help="name the columns in a row above the data, or load the whole table",
        )
    found = [i for i, cell in enumerate(header.cells) if cell and cell == column.strip()]
    found = found or [i for i, cell in enumerate(header.cells) if same_name(cell, column)]
    if len(found) == 1:
        return found[0]
    if found:
        message = f"{column!r} is ambiguous: it names columns {found[0] + 1} and {found[1] + 1}"
        raise ModelError(
            message, file=name, line=header.line, column=found[1] + 1, help="rename one of them"
        )
    names = [cell[:60] for cell in header.cells if cell]
    close = get_close_matches(column[:60], names[:1000], n=1)
    listed = ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)
    cure = f"did you mean {close[0]!r}?" if close else f"the columns are {listed}"
    raise ModelError(f"there is no column {column!r}", file=name, line=header.line, help=cure)


def _with_long_names(row: Row, lines: Sequence[str], width: int) -> Row:
    """In columns aligned with spaces, a name may hold single spaces if wider gaps part names."""
    names = re.split(r"\s{2,}|\t", lines[row.line - 1].strip())
    return Row(row.line, names) if len(names) == width < len(row.cells) else row


def _filled_width(row: Row) -> int:
    width = len(row.cells)
    while width > 1 and not row.cells[width - 1]:
        width -= 1
    return width


def _is_ornament(row: Row) -> bool:
    """Whether `row` underlines a header, or gives its units in brackets."""
    is_bracketed = any(row.cells) and all(map(_UNDERLINE_OR_UNIT.fullmatch, row.cells))
    return is_bracketed and not any(map(_AMOUNT.fullmatch, row.cells))


def _warn_of_bracketed_numbers(top: Sequence[Row], name: str) -> None:
    """`($1000)` above the data may be its unit, or a debt."""
    for row in filter(_is_ornament, top):
        if cell := next(filter(_HOLDS_VALUE.search, row.cells), ""):
            message = f"row {row.line} holds `{cell[:40]}`, and is skipped as a row of units"
            cure = "if it is data, write a plain number; if not, start the row with ##"
            column = row.cells.index(cell) + 1
            tell(ModelWarning(message, file=name, line=row.line, column=column, help=cure))


def _numeric_positions(row: Row) -> frozenset[int]:
    return frozenset(i for i, cell in enumerate(row.cells[:_SAMPLE_ROWS]) if resembles_number(cell))


def _first_data_row(rows: Sequence[Row]) -> int | None:
    sample = rows[:: max(1, len(rows) // _SAMPLE_ROWS)]
    numeric = [row for row in sample if any(map(is_number, row.cells))]
    numeric = numeric or [row for row in rows if _numeric_positions(row)][:_SAMPLE_ROWS]
    # Of equally common forms the last wins, since titles come first.
    forms = Counter((_numeric_positions(row), len(row.cells)) for row in reversed(numeric))
    if not forms:
        return None
    positions, width = forms.most_common(1)[0][0]

    def is_data(row: Row) -> bool:
        if _is_ornament(row):
            return False
        if sum(map(bool, row.cells)) > 1 and all(is_number(cell) for cell in row.cells if cell):
            return True
        return _numeric_positions(row) >= positions and _filled_width(row) <= width

    def is_damaged_data(row: Row, following: Row) -> bool:
        if width == 1 and _ANNOTATED.fullmatch(" ".join(row.cells)):
            return True
        found = _numeric_positions(row)
        starts_as_prose = any(row.cells[:1]) and 0 not in found and 0 in positions
        stands_apart = len(row.cells) != width or following.line > row.line + 1
        if (starts_as_prose and stands_apart) or _is_ornament(row):
            return False
        return bool(found & positions) or not any(row.cells)

    start = next((i for i, row in enumerate(rows) if is_data(row)), None)
    while start and is_damaged_data(rows[start - 1], rows[start]):
        start -= 1
    return start


def _naming(rows: Sequence[Row], column: str | None) -> list[int]:
    """The rows in which a cell spells `column`."""
    if column is None:
        return []
    return [i for i, row in enumerate(rows) if any(same_name(cell, column) for cell in row.cells)]


def _named_header(rows: Sequence[Row], start: int, column: str) -> int | None:
    """The last row that names `column` above the data, or else the first soon after its start."""
    naming = _naming(rows[: start + _SAMPLE_ROWS], column)
    if above := [i for i in naming if i < start]:
        width = _filled_width(rows[start])
        return ([i for i in above if _filled_width(rows[i]) >= width] or above)[-1]
    # Settings such as `samples,12` above a header look like data.
    settings = naming and not any(is_number(row.cells[0]) for row in rows[start : naming[0]])
    return naming[0] if settings else None


def _is_header(
    row: Row, first: Row, lines: Sequence[str], separator: str, column: str | None
) -> bool:
    """Whether the text just above the data names its columns, rather than being a title."""
    width = _filled_width(row)
    if _filled_width(first) <= width <= len(first.cells):
        return True
    if separator == SPACES or width == 1:
        return False
    return column is not None or f"{separator} " not in lines[row.line - 1]


def _commented_header(lines: Sequence[str], first: Row, separator: str) -> Row | None:
    """A comment just above the data with a name for each column, as numpy.savetxt writes."""
    if first.line < 2 or not is_comment(line := lines[first.line - 2]):
        return None
    for text in (uncommented(line), line):
        for candidate in (separator, SPACES):
            row = Row(first.line - 1, split_line(text, candidate))
            if row.cells and _filled_width(row) == _filled_width(first):
                return row
    return None
