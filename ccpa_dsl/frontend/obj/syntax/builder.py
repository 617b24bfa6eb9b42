"""Build the syntax tree as the parser reduces: one method for each rule of the grammar."""

from __future__ import annotations

from typing import Any
from unicodedata import normalize

from lark import Token, Transformer

from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.syntax import desugaring, nodes

_ASCII = {
    **dict.fromkeys("−–", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    "÷": "/",
    "**": "^",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
}
_Parts = list[Any]


def token_span(token: Token) -> Span:
    start = token.start_pos or 0
    return Span(start, start + len(token))


def _operator(token: Token) -> str:
    return _ASCII.get(token.value, token.value)


def _extent(parts: _Parts) -> Span:
    """From the start of the first token or node to the end of the last."""
    first, last = parts[0], parts[-1]
    start = first.start_pos or 0 if type(first) is Token else first.span.start
    return Span(start, (last.start_pos or 0) + len(last) if type(last) is Token else last.span.end)


def _chain(leading: str, parts: _Parts) -> nodes.Expression:
    operators = (leading, *map(_operator, parts[1::2]))
    return nodes.Chain(operators, tuple(parts[::2]), _extent(parts))


class TreeBuilder(Transformer[Token, nodes.Program]):
    def start(self, parts: _Parts) -> nodes.Program:
        return nodes.Program(tuple(one for p in parts for one in (p if type(p) is list else [p])))

    def param(self, parts: _Parts) -> nodes.Param:
        return nodes.Param(parts[1], parts[2], _extent(parts))

    def var(self, parts: _Parts) -> nodes.Var:
        by = parts.pop() if type(parts[-1]) is tuple else ()
        declared = tuple(part for part in parts if isinstance(part, nodes.Declared))
        rest = parts[1 + len(declared) :]
        box = rest.pop(0) if rest and isinstance(rest[0], nodes.Box) else None
        kind = self.name([rest.pop(0)]) if rest and type(rest[0]) is Token else None
        return nodes.Var(declared, box, kind, rest[0] if rest else None, _extent([*parts, *by]), by)

    def by(self, parts: _Parts) -> tuple[nodes.Expression, ...]:
        return tuple(parts)

    def box(self, parts: _Parts) -> nodes.Box:
        return nodes.Box(parts[1], parts[2], _extent(parts))

    def declared(self, parts: _Parts) -> nodes.Declared:
        return nodes.Declared(parts[0], tuple(parts[2:-1]), _extent(parts))

    def let(self, parts: _Parts) -> nodes.Let:
        return nodes.Let(parts[1], parts[2], _extent(parts))

    def definition(self, parts: _Parts) -> list[nodes.Def]:
        local = parts.pop(-2) if type(parts[-2]) is list else []
        return desugaring.plain_defs(parts[1], parts[3:-2], local, parts[-1], _extent(parts))

    def unpacked(self, parts: _Parts) -> desugaring.Unpacked:
        return desugaring.Unpacked(tuple(parts[1:-1]), _extent(parts))

    def locals(self, parts: _Parts) -> desugaring.Locals:
        return list(zip(parts[1::2], parts[2::2], strict=True))

    def option(self, parts: _Parts) -> nodes.Call:
        return desugaring.option(*parts)

    def objective(self, parts: _Parts) -> nodes.Objective:
        return nodes.Objective(parts[0] == "maximize", parts[1], _extent(parts))

    def constraint(self, parts: _Parts) -> nodes.Constraint:
        by = parts.pop() if type(parts[-1]) is tuple else ()
        name = parts[1] if isinstance(parts[1], nodes.Name) else None
        relation, *clauses = parts[2:] if name else parts[1:]
        last = nodes.subject_of(clauses[-1]) if clauses else relation
        return nodes.Constraint(name, relation, tuple(clauses), _extent([parts[0], last, *by]), by)

    def relation(self, parts: _Parts) -> nodes.Relation:
        operators = tuple(nodes.Name(_operator(token), token_span(token)) for token in parts[1::2])
        return nodes.Relation(tuple(parts[::2]), operators, _extent(parts))

    def binary(self, parts: _Parts) -> nodes.Binary:
        return nodes.Binary(_operator(parts[1]), parts[0], parts[2], _extent(parts))

    def unary(self, parts: _Parts) -> nodes.Unary:
        return nodes.Unary(_operator(parts[0]), parts[1], _extent(parts))

    def range(self, parts: _Parts) -> nodes.Range:
        return nodes.Range(parts[0], parts[1], _extent(parts))

    def sum(self, parts: _Parts) -> nodes.Expression:
        return _chain("+", parts)

    def product(self, parts: _Parts) -> nodes.Expression:
        return _chain("*", parts)

    def number(self, parts: _Parts) -> nodes.Number | nodes.Call:
        text, span = parts[0].value.replace("−", "-").replace("–", "-"), token_span(parts[0])
        if text[-1] not in "jJ":
            return nodes.Number(float(text), span)
        size = nodes.Number(float(text[:-1]), span)
        return nodes.Call(nodes.Name(desugaring.IMAGINARY, span), (size,), span)

    def text(self, parts: _Parts) -> nodes.Text:
        return nodes.Text(parts[0].value[1:-1], token_span(parts[0]))

    def name(self, parts: _Parts) -> nodes.Name:
        return nodes.Name(normalize("NFC", parts[0].value), token_span(parts[0]))

    def whole(self, parts: _Parts) -> nodes.Whole:
        return nodes.Whole(token_span(parts[0]))

    def group(self, parts: _Parts) -> nodes.Group:
        return nodes.Group(parts[1], _extent(parts))

    def call(self, parts: _Parts) -> nodes.Call:
        return nodes.Call(parts[0], tuple(parts[2:-1]), _extent(parts))

    def index(self, parts: _Parts) -> nodes.Index:
        return nodes.Index(parts[0], tuple(parts[2:-1]), _extent(parts))

    def array(self, parts: _Parts) -> nodes.Array:
        return nodes.Array(tuple(parts[1:-1]), _extent(parts))

    def comprehension(self, parts: _Parts) -> nodes.Comprehension:
        return nodes.Comprehension(parts[1], _extent(parts))

    def loop(self, parts: _Parts) -> nodes.Loop:
        body, *clauses = parts
        return nodes.Loop(body, tuple(clauses), _extent([body, nodes.subject_of(clauses[-1])]))

    def each(self, parts: _Parts) -> nodes.Each:
        return nodes.Each(parts[0], parts[1])

    def only(self, parts: _Parts) -> nodes.Only:
        return nodes.Only(parts[0])
