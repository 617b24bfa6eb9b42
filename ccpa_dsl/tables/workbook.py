"""Read a sheet of an .xlsx workbook, with openpyxl, as the lines of a table with tabs."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from typing import Any

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.tables.dialect import same_name
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import UNCALCULATED, is_number, may_be_grouped
from ccpa_dsl.tables.trimming import trimmed

MAGIC = b"PK\x03\x04"
SEPARATOR = "\t"
_LAST_ROW = 2**20
_CALCULATE_ON_LOAD = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")
_CURE = "open it in a spreadsheet, and save it as .xlsx or as CSV"


def sheet_lines(data: bytes, name: str, sheet: str | None) -> tuple[list[str], list[str]]:
    """One line for each row of the sheet, and the other sheets' names."""
    try:
        _check_archive(data, name)
        data = trimmed(data)
        sheets = _sheets(data, saved_values=False)
        chosen = _find_sheet(sheets, name, sheet)
        rows, formulas = _values(chosen, lambda: _sheets(data, True)[sheets.index(chosen)], name)
        is_stale = bool(formulas) and _awaits_calculation(data)
    except (ModelError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise ModelError("the workbook is damaged or cut short", file=name, help=_CURE) from None
    if is_stale:
        _doubt_zeros(rows, formulas, name)
    while rows and not any(rows[-1]):
        rows.pop()
    width = _table_width(rows)
    lines = [SEPARATOR.join(row[:width] + [""] * (width - len(row))) for row in rows]
    if width == 1:  # A blank line would be skipped, and here it is a gap.
        first = next((i for i, line in enumerate(lines) if is_number(line)), len(lines))
        lines[first:] = [line or '""' for line in lines[first:]]
    return lines or [""], [other.title for other in sheets if other is not chosen]


def _table_width(rows: list[list[str]]) -> int:
    """Up to the last column with a number or a heading. Any text further right is a remark."""
    width = 0
    for row in rows:
        if len(row) > width:
            numeric = [position for position, cell in enumerate(row, 1) if is_number(cell)]
            is_remark = numeric and width  # The first row of all may be a header with years.
            width = max(width, numeric[-1]) if is_remark else len(row)
    return width


def _check_archive(data: bytes, name: str) -> None:
    """No member of a zip archive unpacks to more than the size that is listed for it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    if not any(member.filename.endswith("workbook.xml") for member in members):
        raise ModelError("the file is a zip archive, but no .xlsx workbook", file=name, help=_CURE)
    if sum(member.file_size for member in members) > limits.WORKBOOK_BYTES:
        message = f"unpacked, the workbook is past the limit of {limits.WORKBOOK_BYTES:,} bytes"
        raise ModelError(message, file=name, help="save the sheet as CSV")


def _values(
    sheet: Any, calculated: Callable[[], Any], name: str
) -> tuple[list[list[str]], list[tuple[int, int]]]:
    """The text of each cell, and the places of formulas, whose values take a second pass."""
    rows, formulas = [], {}
    for number, cells in enumerate(_rows(sheet, name, trim=True)):
        rows.append([_text(cell.value) for cell in cells])
        if positions := [i for i, cell in enumerate(cells) if cell.data_type == "f"]:
            formulas[number] = positions
    for number, cells in enumerate(_rows(calculated(), name, trim=False) if formulas else ()):
        for position in formulas.get(number, ()):
            cell = cells[position]
            is_saved = cell.value is not None or cell.data_type != "n"
            rows[number][position] = _text(cell.value) if is_saved else UNCALCULATED
    return rows, [(number, at) for number, positions in formulas.items() for at in positions]


def _awaits_calculation(data: bytes) -> bool:
    """Whether the workbook asks to be calculated. openpyxl says so of any that does not tell."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (member for member in archive.namelist() if member.endswith("workbook.xml"))
        return any(_CALCULATE_ON_LOAD.search(archive.read(part)) for part in parts)


def _doubt_zeros(rows: list[list[str]], formulas: list[tuple[int, int]], name: str) -> None:
    """A program that cannot calculate saves 0 for each formula, unless it is given the value."""
    zeros = [(number, at) for number, at in formulas if rows[number][at] in ("0", "0.0")]
    if len(zeros) == len(formulas):
        for number, at in zeros:
            rows[number][at] = UNCALCULATED
    elif zeros:
        line, column = (index + 1 for index in zeros[0])
        message = f"row {line}, column {column}: a formula is read as 0, but may be uncalculated"
        cure = "recalculate the workbook in a spreadsheet, and save it"
        tell(ModelWarning(message, file=name, line=line, column=column, help=cure))


def _sheets(data: bytes, saved_values: bool) -> list[Any]:
    import openpyxl

    file = io.BytesIO(data)
    book = openpyxl.load_workbook(file, read_only=True, data_only=saved_values, keep_links=False)
    return list(book.worksheets)


def _rows(sheet: Any, name: str, trim: bool) -> Iterator[Any]:
    """The cells of each row; with `trim`, up to the last that is filled."""
    sheet.reset_dimensions()  # Some programs state wrong ones.
    width = visited = 0
    for count, cells in enumerate(sheet.iter_rows(), 1):
        filled = len(cells)
        while filled and trim and cells[filled - 1].value is None:
            filled -= 1
        width, visited = max(width, filled), visited + len(cells)
        if count > _LAST_ROW:
            raise ValueError("no sheet has so many rows")
        if max(count * width * bool(filled), visited) > limits.WORKBOOK_CELLS:
            message = f"the sheet is past the limit of {limits.WORKBOOK_CELLS:,} cells"
            cure = "delete the rows and columns beyond the table, or save the sheet as CSV"
            raise ModelError(message, file=name, line=count, help=cure)
        yield cells[:filled]


def _find_sheet(sheets: list[Any], name: str, wanted: str | None) -> Any:
    if wanted is None:
        return next((sheet for sheet in sheets if sheet.sheet_state == "visible"), sheets[0])
    found = [sheet for sheet in sheets if sheet.title == wanted]
    if found := found or [sheet for sheet in sheets if same_name(sheet.title, wanted)]:
        return found[0]
    titles = [sheet.title for sheet in sheets]
    close = get_close_matches(wanted[:60], titles, n=1)
    cure = f"did you mean {close[0]!r}?" if close else f"the sheets are {str(titles[:12])[1:-1]}"
    raise ModelError(f"there is no sheet {wanted[:60]!r}", file=name, help=cure)


def _text(value: object) -> str:
    """A cell as a table with tabs would hold it. A true number is never ambiguous."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return repr(value) + "0" * may_be_grouped(repr(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    text = " ".join(str(value).split())
    needs_quotes = '"' in text or text.endswith(";") or "#" in text[1:]
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text
