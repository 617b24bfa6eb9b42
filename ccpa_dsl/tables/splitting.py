"""From the lines of a table to its header and body."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tables.body import BulkBody, TableBody
from ccpa_dsl.tables.comments import comment_lines, labelled_rows
from ccpa_dsl.tables.dialect import Row, split_rows
from ccpa_dsl.tables.layout import TableLayout, check_rectangle, find_layout
from ccpa_dsl.tables.notes import NOTE_LINES, has_closing_block, without_notes

_HEAD_LINES = range(6, 120)
_HEAD_CHARACTERS = 20_000
"""The layout of a long table is judged by a head of about this size, and twice as many lines."""


class Parts(NamedTuple):
    header: Row | None
    body: TableBody
    width: int
    has_row_names: bool
    comments: Sequence[int]


def split_table(lines: Sequence[str], separator: str, name: str, column: str | None) -> Parts:
    comments = comment_lines(lines)
    if parts := _split_long(lines, comments, separator, name, column):
        return parts
    rows = split_rows(lines, separator, name)
    layout = find_layout(rows, lines, separator, name, column)
    if labelled := labelled_rows(lines, _among(comments, layout), separator, _first(layout)):
        layout = find_layout(sorted([*rows, *labelled]), lines, separator, name, column)
        comments = sorted({*comments} - {row.line for row in labelled})
    if not layout.body:
        cure = "a table is rows of numbers, with an optional header above them"
        raise ModelError("the file holds no numbers", file=name, help=cure)
    layout = replace(layout, body=without_notes(layout.body, lines, name))
    width = check_rectangle(layout, name)
    return Parts(
        layout.header, TableBody(layout.body), width, layout.has_row_names, _among(comments, layout)
    )


def _split_long(
    lines: Sequence[str], comments: Sequence[int], separator: str, name: str, column: str | None
) -> Parts | None:
    """None if the table is short, or if anything in it needs a look at every row."""
    head = _HEAD_CHARACTERS // (len(lines[len(lines) // 2]) + 1)
    head = min(max(head, _HEAD_LINES.start), _HEAD_LINES.stop)
    if len(lines) < 4 * head:
        return None
    numbers = [*range(1, head), *range(head, len(lines), len(lines) // (2 * head))]
    tail = range(max(head, len(lines) - NOTE_LINES), len(lines) + 1)
    try:
        has_blank = any(not line.strip(" \t,;|") for line in lines[tail.start : -1])
        if has_blank and has_closing_block(split_rows(lines, separator, name, tail), lines):
            return None
        rows = split_rows(lines, separator, name, numbers)
        layout = find_layout(rows, lines, separator, name, column)
        if not layout.body or layout.body[0].line >= head - 1:
            return None
        width = check_rectangle(layout, name)
    except ModelError:
        return None
    comments = _among(comments, layout)
    if labelled_rows(lines, comments, separator, layout.body[0]):
        return None
    body = BulkBody.split(lines, layout.body, separator, width)
    return Parts(layout.header, body, width, layout.has_row_names, comments) if body else None


def _first(layout: TableLayout) -> Row | None:
    return layout.body[0] if layout.body else None


def _among(comments: Sequence[int], layout: TableLayout) -> Sequence[int]:
    """The comments below the header, if there is one and it is no comment itself."""
    if layout.header is None:
        return comments
    top = layout.header.line
    return comments if top in comments else [number for number in comments if number > top]
