"""The syntax tree. Every node knows its place in the source, and operators are in ASCII."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

from ccpa_dsl.errors import Span

_T = TypeVar("_T")


@dataclass_transform(frozen_default=True, eq_default=False)
def _node(cls: type[_T]) -> type[_T]:
    return dataclass(frozen=True, slots=True, eq=False)(cls)


@_node
class Number:
    value: float
    span: Span


@_node
class Text:
    value: str
    span: Span


@_node
class Name:
    name: str
    span: Span


@_node
class Group:
    """An expression in parentheses."""

    inner: Expression
    span: Span


@_node
class Unary:
    operator: str
    operand: Expression
    span: Span


@_node
class Binary:
    """A power, a comparison, `and` or `or`."""

    operator: str
    left: Expression
    right: Expression
    span: Span


@_node
class Chain:
    """Operands joined by `+` and `-`, or by `*`, `/` and `@`, taken from left to right.

    Each operand has the operator before it, and the first has `+` or `*`.
    """

    operators: tuple[str, ...]
    operands: tuple[Expression, ...]
    span: Span


@_node
class Range:
    first: Expression
    last: Expression
    span: Span


@_node
class Whole:
    """The index `:`."""

    span: Span


@_node
class Index:
    target: Expression
    indices: tuple[Expression, ...]
    span: Span


@_node
class Array:
    items: tuple[Expression, ...]
    span: Span


@_node
class Each:
    """`for name in values`."""

    name: Name
    values: Expression


@_node
class Only:
    """`if condition`."""

    condition: Expression


@_node
class Loop:
    """`body for ... if ...`, as the argument of a call or inside a comprehension."""

    body: Expression
    clauses: tuple[Each | Only, ...]
    span: Span


@_node
class Comprehension:
    loop: Loop
    span: Span


@_node
class Call:
    function: Name
    arguments: tuple[Expression, ...]
    span: Span


Expression = (
    Number
    | Text
    | Name
    | Group
    | Unary
    | Binary
    | Chain
    | Range
    | Whole
    | Index
    | Array
    | Loop
    | Comprehension
    | Call
)


@_node
class Param:
    name: Name
    value: Expression
    span: Span


@_node
class Declared:
    """One name of a `var` statement, with its size along each axis."""

    name: Name
    sizes: tuple[Expression, ...]
    span: Span


@_node
class Var:
    declared: tuple[Declared, ...]
    lower: Expression
    upper: Expression
    span: Span


@_node
class Let:
    name: Name
    value: Expression
    span: Span


@_node
class Def:
    name: Name
    parameters: tuple[Name, ...]
    body: Expression
    span: Span


@_node
class Objective:
    maximize: bool
    value: Expression
    span: Span


Statement = Param | Var | Let | Def | Objective


@_node
class Program:
    statements: tuple[Statement, ...]


def children(node: Expression) -> tuple[Expression, ...]:
    """The expressions directly inside `node`, without the names of functions and loop indices."""
    match node:
        case Number() | Name():
            return ()
        case Chain(_, inside) | Array(inside) | Call(_, inside):
            return inside
        case Index(target, indices):
            return (target, *indices)
        case Binary(_, left, right) | Range(left, right):
            return (left, right)
        case Group(inner) | Unary(_, inner) | Comprehension(inner):
            return (inner,)
        case Loop(body, clauses):
            return (*(c.values if isinstance(c, Each) else c.condition for c in clauses), body)
    return ()


def mentions(node: Expression, names: Container[str]) -> bool:
    """Whether any of `names` is used as a value anywhere in `node`."""
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, Name) and node.name in names:
            return True
        pending += children(node)
    return False
