"""Run lark's LALR parser over a model's text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from lark import Lark, Token, UnexpectedToken

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import ModelError, Source
from ccpa_dsl.base.memory import paused_collector
from ccpa_dsl.base.resources import resource
from ccpa_dsl.frontend.obj.syntax.builder import TreeBuilder, token_span
from ccpa_dsl.frontend.obj.syntax.diagnostics import explain
from ccpa_dsl.frontend.obj.syntax.fault import Fault
from ccpa_dsl.frontend.obj.syntax.nodes import Program

NESTING_HELP = "name inner parts with `let`, or write the repetition as a loop"

_WORD, _COMMENT = re.compile(r"\w[\w.]*"), re.compile("#.*")
_DEEPEST_STACK = 8 * limits.NESTING
"""No level of nesting keeps so many symbols waiting, so a deeper model is refused half read."""
_OPENING = frozenset({"LPAR", "LSQB"})
_CLOSING = frozenset({"RPAR", "RSQB"})
_STATEMENTS = frozenset({"PARAM", "VAR", "LET", "DEF", "MINIMIZE", "MAXIMIZE", "SUBJECT"})
_ATTRIBUTES = {"integer": "KIND", "binary": "KIND", "start": "_START"}
_OPERAND_ENDS = frozenset({"NAME", "NUMBER", "RPAR", "RSQB", "KIND"})


class _Scanner:
    """The grammar's terminals as one regular expression. Any other character is a STRAY."""

    def __init__(self, lark: Lark) -> None:
        patterns = {terminal.name: terminal.pattern for terminal in lark.terminals}
        words = {p.value: name for name, p in patterns.items() if p.value.isalpha()}
        choices = [
            f"(?P<{name}>{pattern.to_regexp()})"
            for name, pattern in patterns.items()
            if pattern.value not in words
        ]
        self._pattern = re.compile("|".join([*choices, "(?P<STRAY>.)"]))
        self._keywords = words
        self._ignored = frozenset(lark.ignore_tokens)

    def tokens(self, text: str) -> Iterator[Token]:
        """A word that is not reserved is a keyword only where a name could not stand."""
        previous = statement = ""
        for match in self._pattern.finditer(text):
            if (kind := match.lastgroup or "") in self._ignored:
                continue
            word = match[0]
            kind = self._keywords.get(word, kind)
            if kind in _STATEMENTS:
                statement = kind
            elif word == "by" and statement in ("VAR", "SUBJECT") and previous in _OPERAND_ENDS:
                kind = "_BY"
            elif statement == "VAR" and previous in _OPERAND_ENDS:
                kind = _ATTRIBUTES.get(word, kind)
            elif previous == "SUBJECT" and word == "to":
                kind = "_TO"
            previous = kind
            yield Token(kind, word, match.start())


@cache
def _grammar() -> tuple[Lark, _Scanner]:
    text = resource("grammar", "obj.lark").read_text(encoding="utf-8")
    lark = Lark(
        text, parser="lalr", lexer="basic", transformer=TreeBuilder(), maybe_placeholders=False
    )
    return lark, _Scanner(lark)


@paused_collector()
def parse(source: Source) -> Program:
    """The syntax tree of `source`, or a ModelError that explains its first fault."""
    _check_length(source)
    lark, scanner = _grammar()
    parser: Any = lark.parse_interactive("")
    feed, waiting = parser.parser_state.feed_token, parser.parser_state.state_stack
    brackets: list[Token] = []
    statement = previous = None
    try:
        for token in scanner.tokens(source.text):
            feed(token)
            previous = token
            if len(waiting) > _DEEPEST_STACK:
                message = f"operations are nested deeper than the limit of {limits.NESTING:,}"
                raise ModelError(message, source, token_span(token), help=NESTING_HELP)
            if token.type in _OPENING:
                brackets.append(token)
                _check_depth(brackets, source)
            elif token.type in _CLOSING:
                brackets.pop()
            elif token.type in _STATEMENTS:
                statement = token
        return feed(Token("$END", "", len(source.text)), True)
    except UnexpectedToken as fault:
        start, found = fault.token.start_pos, fault.token.value
    bracket = brackets[-1] if brackets else None
    raise explain(Fault(source, start, found, previous, bracket, statement, parser.accepts()))


def _check_length(source: Source) -> None:
    """Refuse an oversized model without the minutes that parsing it would take."""
    text, most = source.text, limits.INLINED_SIZE
    if len(text) > limits.SOURCE_BYTES:
        limit = f"{limits.SOURCE_BYTES:,} characters"
    elif len(text) > 2 * most and _WORD.subn("", _COMMENT.sub("", text), most + 1)[1] > most:
        limit = f"{most:,} names and numbers"
    else:
        return
    cure = 'write repeated terms as a loop, and read data with load("file.csv")'
    raise ModelError(f"the model is longer than the limit of {limit}", file=source.name, help=cure)


def _check_depth(brackets: list[Token], source: Source) -> None:
    if len(brackets) > limits.NESTING:
        message = f"brackets are nested deeper than the limit of {limits.NESTING:,}"
        raise ModelError(message, source, token_span(brackets[-1]), help=NESTING_HELP)
