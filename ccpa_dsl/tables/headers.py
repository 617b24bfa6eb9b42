"""Headers that do not lie cell for cell above the data: row names, captions and rows of units."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from ccpa_dsl.base.errors import ModelWarning
from ccpa_dsl.tables.dialect import Row
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import is_gap, is_number, resembles_number

_SAMPLE_ROWS = 200
_END_OF_HEADER = "***End_of_Header***"
_REMARKS = re.compile(r"(?:comment|note|remark)s?", re.IGNORECASE)
_SYMBOL = (
    r"(?:[fpnuµμmcdhkMGT]?(?:mol|Hz|Pa|Wh|Ah|eV|Da|Bq|Gy|Sv|bar|cal|[Oo]hm|rad|[gsmlLAKNJWVCFSTHMΩΩBt])"
    r"|°[CF]?|deg ?[CF]?|%|‰|Å|min|sec|hr?|d|yr?|(?:second|minute|hour|day|week|month|year)s?"
    r"|pp[mb]|rpm|dBm?|atm|psi|ft|in|lbs?|ha|px|counts?|cps|a\.?u\.?|[$€£¥]|USD|EUR|GBP|CHF)"
    r"(?:\^?-?[1-4]|⁻?[¹²³])?"
)
_UNIT = re.compile(rf"(?:1/)?{_SYMBOL}(?:[/*· ]{_SYMBOL}){{0,4}}")


def without_caption(header: Row, first: Row) -> Row:
    """`Data:  y  x`, over two columns, names them `y` and `x`."""
    has_caption = len(header.cells) == len(first.cells) + 1 and header.cells[0].endswith(":")
    return Row(header.line, header.cells[1:]) if has_caption and all(header.cells) else header


def has_row_names(header: Row, body: Sequence[Row], lines: Sequence[str], is_sure: bool) -> bool:
    """Whether the header lacks a cell for a first column of row names, as R writes a table.

    Unless the header `is_sure`, it could be a title, and only R's quotes tell.
    """
    rows = body[:_SAMPLE_ROWS]
    names = [row.cells[0] for row in rows]
    if any(len(row.cells) != len(header.cells) + 1 for row in rows) or len(set(names)) < len(rows):
        return False
    if not any(row.cells[-1] for row in rows):
        return False
    texts = [lines[row.line - 1].lstrip() for row in (header, *rows)]
    if all(text.startswith('"') for text in texts):
        return not any(
            text.endswith('"') and is_number(row.cells[-1])
            for text, row in zip(texts[1:], rows, strict=True)
        )
    if not is_sure or any("," in text for text in texts):
        return False
    return not any(map(resembles_number, names)) or (
        names[0] in ("0", "1") and all(map(str.isdecimal, names))
    )


def joined_header(upper: Row, lower: Row) -> Row | None:
    """Two rows as one, if a name in the upper spans several columns: `Control` over `mean`."""
    names, group, spans = [], "", False
    for above, below in zip_longest(upper.cells, lower.cells, fillvalue=""):
        spans |= bool(group and below and not above)
        group = above or (group if below else "")
        names.append(f"{group} {below}".strip())
    return Row(lower.line, names) if spans and lower.line == upper.line + 1 else None


def without_empty_remarks(header: Row, body: Sequence[Row]) -> Row:
    """A last column for remarks, in which no row has a cell, is no column."""
    is_unused = _REMARKS.fullmatch(header.cells[-1]) and all(
        len(row.cells) == len(header.cells) - 1 for row in body
    )
    return Row(header.line, header.cells[:-1]) if is_unused else header


def without_preamble(rows: Sequence[Row]) -> Sequence[Row]:
    """The rows under LabVIEW's settings for the file and for its first segment."""
    ends = [i for i, row in enumerate(rows[:_SAMPLE_ROWS]) if row.cells[:1] == [_END_OF_HEADER]]
    for end in reversed(ends):
        if not any(is_number(cell) for row in rows[:end] for cell in row.cells[:1]):
            return rows[end + 1 :]
    return rows


def is_units(row: Row, below: Sequence[Row], name: str, follows_units: bool) -> bool:
    """Whether `row`, between the header and the rows `below`, gives the columns' units."""
    if len(row.cells) > 1 and set(row.cells) - {""} == {"-"}:
        return True  # No column has a dimension.
    numeric = {i for one in below for i, cell in enumerate(one.cells) if _is_value(cell)}
    cells = [cell for i, cell in enumerate(row.cells) if i in numeric and not is_gap(cell)]
    unknown = [cell for cell in cells if not _UNIT.fullmatch(cell)]
    if not cells or any(map(resembles_number, unknown)):
        return False
    if len(unknown) < len(cells):
        return True
    is_wordy = not any(map(is_number, row.cells))
    if len(cells) < max(2, len(numeric)) and not (follows_units and is_wordy):
        return False
    message = f"row {row.line} holds no number, and is skipped as a row of units"
    cure = "put units in brackets, as in `[mV]`, and write `NA` for a missing value"
    tell(ModelWarning(message, file=name, line=row.line, help=cure))
    return True


def _is_value(cell: str) -> bool:
    return is_number(cell.removesuffix("%").rstrip())
