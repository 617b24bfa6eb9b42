"""Where the parser stopped, as the diagnostics see it."""

from dataclasses import dataclass

from lark import Token

from ccpa_dsl.base.errors import ModelError, Source, Span
from ccpa_dsl.frontend.obj.syntax.builder import token_span

STATEMENTS = ("param", "var", "let", "def", "minimize", "maximize", "subject")


@dataclass(frozen=True)
class Fault:
    """Where the parser stopped, and what it had seen by then."""

    source: Source
    start: int
    found: str
    """The token or stray character at `start`; empty at the end of the text."""
    previous: Token | None
    bracket: Token | None
    """The innermost bracket still open."""
    statement: Token | None
    """The keyword of the last statement begun."""
    expected: set[str]
    """The kinds of token that the parser would have taken."""

    @property
    def ahead(self) -> str:
        return self.source.text[self.start : self.start + 200]

    @property
    def behind(self) -> str:
        return self.source.text[max(0, self.start - 200) : self.start]

    @property
    def after(self) -> str:
        """The kind of the token before the fault."""
        return self.previous.type if self.previous else ""

    @property
    def opens_line(self) -> bool:
        if self.previous is None or self.previous == ";":
            return True
        return "\n" in self.source.text[token_span(self.previous).end : self.start]

    @property
    def ends_statement(self) -> bool:
        return self.found in ("", ";", *STATEMENTS)

    def error(self, message: str, help: str, span: Span | None = None) -> ModelError:
        if span is None:
            at_end = not self.found and self.previous
            here = Span(self.start, self.start + len(self.found))
            span = token_span(self.previous) if at_end and self.previous else here
        return ModelError(message, self.source, span, help=help)

    def unexpected(self, help: str) -> ModelError:
        return self.error(f"unexpected {shown(self.found)}", help)


def shown(text: str) -> str:
    if not text:
        return "end of the model"
    if len(text) == 1 and not text.isprintable():
        return f"character U+{ord(text):04X}"
    return f"`{text[:40]}`"
