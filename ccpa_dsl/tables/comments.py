"""Lines that start as comments do, with `#`, `%` or `//`, and yet have the shape of data."""

import re
from collections.abc import Sequence

from ccpa_dsl.base.errors import ModelWarning
from ccpa_dsl.tables.dialect import SPACES, Row, is_comment, split_line, uncommented
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import is_gap, is_number, resembles_number

_TAG = re.compile(r"#(?:\d+|[0-9a-fA-F]{6}|[0-9a-fA-F]{8})")
"""A serial number or a colour."""


def comment_lines(lines: Sequence[str]) -> list[int]:
    """The numbers of the comments, but for those that a doubled mark makes certain."""
    text = "\n".join(lines)
    if not ("#" in text or "%" in text or "//" in text):
        return []
    return [
        number
        for number, line in enumerate(lines, 1)
        if is_comment(line) and not line.lstrip().startswith(("##", "%%"))
    ]


def labelled_rows(
    lines: Sequence[str], comments: Sequence[int], separator: str, first: Row | None
) -> list[Row]:
    """The comments that are rows of data with a label such as `#1`. `first` is a sure row."""
    rows = [Row(number, split_line(lines[number - 1], separator)) for number in comments]
    if first is None:
        return [row for row in rows if _is_labelled(row) and any(map(is_number, row.cells[1:]))]
    if is_number(first.cells[0]) or len(first.cells) < 2:
        return []
    return [row for row in rows if _TAG.fullmatch(row.cells[0]) and _fits(row.cells, first)]


def warn_of_skipped_rows(
    lines: Sequence[str], comments: Sequence[int], separator: str, first: Row, name: str
) -> None:
    """Warn if any of the `comments` would pass for a row like `first`."""
    fitting = [number for number in comments if _would_fit(lines[number - 1], separator, first)]
    if fitting:
        others = f", and so are {len(fitting) - 1:,} more" * (len(fitting) > 1)
        message = f"row {fitting[0]} has the shape of data, but is skipped as a comment{others}"
        cure = "if it is data, put its first cell in quotes; if not, start it with ##"
        tell(ModelWarning(message, file=name, line=fitting[0], help=cure))


def _is_labelled(row: Row) -> bool:
    label = uncommented(row.cells[0]).strip()
    return bool(_TAG.fullmatch(row.cells[0]) or (label and not is_number(label)))


def _would_fit(line: str, separator: str, first: Row) -> bool:
    readings = (uncommented(line), line) if separator == SPACES else (uncommented(line),)
    return any(_fits(split_line(text, separator), first) for text in readings)


def _fits(cells: Sequence[str], first: Row) -> bool:
    """Whether `cells` are as many as `first` has, with numbers or gaps where it has numbers."""
    if len(cells) != len(first.cells):
        return False
    pairs = zip(cells, first.cells, strict=True)
    numeric = [cell for cell, model in pairs if resembles_number(model)]
    filled = [cell for cell in numeric if not is_gap(cell)]
    return bool(filled) and all(is_number(cell.removesuffix("%")) for cell in filled)
