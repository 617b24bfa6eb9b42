"""Checks of a table as a whole: its size, and readings that its cells leave open."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING
from unicodedata import normalize

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import evident_mark, may_be_grouped

if TYPE_CHECKING:
    from ccpa_dsl.tables.table import Table

_CHUNK = 1 << 20


def check_size(text: str, name: str) -> None:
    """Count the cells of a long text before any is made."""
    most = limits.ARRAY_ELEMENTS
    if len(text) <= most:
        return
    is_gap = np.zeros(256, bool)
    is_gap[list(b" \n\t;|" if ";" in text or "\t" in text else b" \n|,")] = True
    count = 0
    for start in range(0, len(text), _CHUNK):
        chunk = text[start : start + _CHUNK + 1].encode("ascii", "replace")
        gaps = is_gap[np.frombuffer(chunk, np.uint8)]
        count += int(np.count_nonzero(gaps[1:] > gaps[:-1]))
    if count > most:
        message = f"the table has more than {most:,} cells, the limit for one array"
        raise ModelError(message, file=name)


def check_thousands(table: Table, positions: Sequence[int]) -> None:
    """Whether `1.234` was rightly read as a decimal, where no cell shows the decimal mark.

    Two things speak against it: semicolons between the cells, which go with a decimal comma, and
    a whole number of three digits in its column. One earns a warning, and both an error.
    """
    if table.separator == ",":
        return
    doubts: list[ModelWarning] = []
    for position in positions:
        if table.body.floats(position) is not None:
            continue
        cells = table.cells(position)
        index = next((i for i, cell in enumerate(cells) if "." in cell or "," in cell), None)
        if index is None or not may_be_grouped(cell := cells[index]):
            continue
        is_foreign = table.separator == ";" and "." in cell
        is_mixed = any(len(digits := c.lstrip("+-−")) == 3 and digits.isdecimal() for c in cells)
        if not (is_foreign or is_mixed):
            continue
        if not doubts and evident_mark(table.all_cells()):
            return
        decimal, whole = cell.replace(",", "."), cell.replace(",", "").replace(".", "")
        cause = f"is ambiguous: it could be {decimal} or {whole}"
        cure = "save the numbers with no thousands separator, or give one of them another decimal"
        fault = table.fault(table.body[index], position, cause, cure)
        if is_foreign and is_mixed:
            raise fault
        message = f"{fault.message}, and is read as {decimal}"
        doubts.append(ModelWarning(message, file=table.name, line=fault.line, help=cure))
    if doubts:
        tell(doubts[0])


def warn_of_numbered_header(values: Floats, name: str, labels: Sequence[str] = ()) -> None:
    """Years, or the 0, 1, 2 that pandas gives unnamed columns, cannot be told from data.

    Nor can a scale, such as wavelengths, beside the heading of a column of `labels`.
    """
    first, below = values[0], values[1:2]
    is_year = 1900 <= first[0] <= 2100 and first[0].is_integer()
    counts = len(first) > 1 if is_year else len(first) > 2 and first[0] == 0
    goes_on = (np.diff(below) == 1).all() and not (below % 1).any()
    is_count = counts and (np.diff(first) == 1).all() and not goes_on
    if is_count or (labels and _heads_columns(values, labels)):
        message = f"the first row, {first[0]:g}, {first[1]:g} and so on, is read as data"
        cure = "if it is a header, start it with ##; if it is data, put a header above it"
        tell(ModelWarning(message, file=name, help=cure))


def _heads_columns(values: Floats, labels: Sequence[str]) -> bool:
    """Whether the first row lacks a label, or runs in order and is unlike the other rows."""
    first, rest = values[0], values[1:][~np.isnan(values[1:])]
    if len(first) < 2 or not len(rest):
        return False
    if not labels[0]:
        return True
    if not ((first[1:] > first[:-1]).all() or (first[1:] < first[:-1]).all()):
        return False
    is_rounder = not (first % 1).any() and bool((rest % 1).any())
    lies_apart = first.min() / 2 > rest.max() or first.max() < rest.min() / 2
    is_long = len(first) > 3 and not (values[1:, 1:] > values[1:, :-1]).all()
    return bool(is_rounder or is_long or (lies_apart and len(rest) > len(first)))


def warn_of_blank_lines(table: Table) -> None:
    """In a table of one column, a blank line among the rows may be an empty cell."""
    lines = table.body.lines
    if (
        table.width > 1
        or lines[-1] - lines[0] < len(lines)
        or ((np.diff(lines) == 2).all() and len(lines) > 2)
    ):
        return
    skipped = np.setdiff1d(np.arange(lines[0], lines[-1]), [*lines, *table.comments])
    if len(skipped):
        message = f"row {skipped[0]} is blank and is skipped, though it may be a missing value"
        cure = "write `NA` there for a missing value, or delete the line"
        warning = ModelWarning(message, file=table.name, line=int(skipped[0]), help=cure)
        tell(warning)


def warn_of_similar_labels(labels: Sequence[str], name: str) -> None:
    """`Ctrl` and `ctrl.` are two labels, and probably one group."""
    seen: dict[str, str] = {}
    for label in labels:
        plain = "".join(normalize("NFKC", label).casefold().split()).rstrip(".,;:")
        if (other := seen.setdefault(plain, label)) != label:
            message = f"`{other[:40]}` and `{label[:40]}` are counted as different labels"
            cure = "if they are one, spell them alike"
            return tell(ModelWarning(message, file=name, help=cure))
