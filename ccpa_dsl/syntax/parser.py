"""Run lark's LALR parser over a model's text."""

from __future__ import annotations

from functools import cache

from lark import Lark, Token, UnexpectedCharacters, UnexpectedToken

from ccpa_dsl import limits
from ccpa_dsl.errors import ModelError, Source
from ccpa_dsl.resources import resource
from ccpa_dsl.syntax.builder import TreeBuilder, token_span
from ccpa_dsl.syntax.nodes import Program
from ccpa_dsl.syntax.slips import Stumble, explain


@cache
def _lark() -> Lark:
    grammar = resource("grammar", "obj.lark").read_text(encoding="utf-8")
    return Lark(
        grammar, parser="lalr", lexer="basic", transformer=TreeBuilder(), maybe_placeholders=False
    )


def parse(source: Source) -> Program:
    """The syntax tree of `source`, or a ModelError that explains its first fault."""
    if len(source.text) > limits.SOURCE_BYTES:
        raise ModelError(
            f"the model is longer than the limit of {limits.SOURCE_BYTES:,} characters",
            file=source.name,
            help='write repeated terms as a loop, and read data with load("file.csv")',
        )
    parser = _lark().parse_interactive(source.text)
    brackets: list[Token] = []
    statement = previous = None
    try:
        for token in parser.lexer_thread.lex(parser.parser_state):  # type: ignore[no-untyped-call]
            if token == "subject":
                raise UnexpectedToken(token, set())
            parser.feed_token(token)
            previous = token
            if token.type in _OPENING:
                brackets.append(token)
                _check_depth(brackets, source)
            elif token.type in _CLOSING:
                brackets.pop()
            elif token.type in _STATEMENTS:
                statement = token
        return parser.feed_eof(previous)  # type: ignore[no-untyped-call]
    except UnexpectedCharacters as fault:
        start, found = fault.pos_in_stream or 0, fault.char
    except UnexpectedToken as fault:
        ended = fault.token.type == "$END"
        start, found = (len(source.text), "") if ended else (fault.token.start_pos, fault.token)
    bracket = brackets[-1] if brackets else None
    expected = frozenset(filter(str.isupper, parser.choices()))  # type: ignore[no-untyped-call]
    raise explain(Stumble(source, start, str(found), previous, bracket, statement, expected))


_OPENING = frozenset({"LPAR", "LSQB"})
_CLOSING = frozenset({"RPAR", "RSQB"})
_STATEMENTS = frozenset({"PARAM", "VAR", "LET", "DEF", "MINIMIZE", "MAXIMIZE"})


def _check_depth(brackets: list[Token], source: Source) -> None:
    if len(brackets) > limits.NESTING:
        raise ModelError(
            f"brackets are nested deeper than the limit of {limits.NESTING:,}",
            source,
            token_span(brackets[-1]),
            help="name inner parts with `let`, or write the repetition as a loop",
        )
