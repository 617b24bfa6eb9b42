"""Faults in the user's input, and how they are shown: the place, the cause and the cure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

_EXCERPT_WIDTH = 100


class Span(NamedTuple):
    """A range of characters in a source text."""

    start: int
    end: int


@dataclass(frozen=True)
class Source:
    """A model's text, with lines ending in a line feed, and the name to show for it."""

    name: str
    text: str

    def place(self, span: Span) -> tuple[int, int]:
        """The line and column where `span` starts, both counted from 1."""
        line = self.text.count("\n", 0, span.start) + 1
        return line, span.start - self.text.rfind("\n", 0, span.start)

    def excerpt(self, span: Span, note: str = "") -> str:
        """The line that holds `span`, cut to a readable width, with the span underlined."""
        line, column = self.place(span)
        first = span.start - column + 1
        last = self.text.find("\n", span.start)
        last = len(self.text) if last < 0 else last
        left = first if last - first <= _EXCERPT_WIDTH else max(first, span.start - 30)
        right = min(last, left + _EXCERPT_WIDTH)
        lead, trail = "... " * (left > first), " ..." * (right < last)
        shown = lead + self.text[left:right].replace("\t", " ") + trail
        marks = " " * (len(lead) + span.start - left) + "^" * max(
            1, min(span.end, right) - span.start
        )
        return f"{line:>3} | {shown}\n{' ' * len(f'{line:>3}')} | {marks} {note}".rstrip()


def printable(text: str) -> str:
    """`text` with everything that could steer a terminal replaced, line feeds apart."""
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text)


class _Diagnostic(Exception):
    """A message about a place in a model (`source`, `span`) or a table (`file`, `line`)."""

    severity = ""

    def __init__(
        self,
        message: str,
        source: Source | None = None,
        span: Span | None = None,
        *,
        note: str = "",
        help: str = "",
        file: str | None = None,
        line: int | None = None,
        column: int | None = None,
    ) -> None:
        super().__init__(message)
        self.message = message
        self.help = help
        self.file = source.name if source else file
        self.line, self.column = source.place(span) if source and span else (line, column)
        self.excerpt = source.excerpt(span, note) if source and span else ""

    def __str__(self) -> str:
        place = "".join(f"{part}:" for part in (self.file, self.line, self.column) if part)
        head = f"{place} {self.severity}: {self.message}".lstrip()
        lines = (head, self.excerpt, self.help and f"help: {self.help}")
        return printable("\n".join(filter(None, lines)))


class ModelError(_Diagnostic):
    """A fault in the user's input. `line` and `column` are None where it has no place."""

    severity = "error"


class ModelWarning(_Diagnostic, UserWarning):
    """Something in a model that is legal and probably not meant."""

    severity = "warning"
