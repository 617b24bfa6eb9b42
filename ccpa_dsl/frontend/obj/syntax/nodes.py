"""The syntax tree. Every node knows its place in the source, and operators are in ASCII."""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

from ccpa_dsl.base.errors import Span

LONG_SUM = 200
"""In a sum with more terms than this, look-alike terms are lowered together."""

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
class Box:
    lower: Expression
    upper: Expression
    span: Span


@_node
class Var:
    declared: tuple[Declared, ...]
    box: Box | None
    kind: Name | None
    """`integer` or `binary`."""
    start: Expression | None
    span: Span
    by: tuple[Expression, ...] = ()
    """The columns that label the first axis."""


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


@_node
class Relation:
    """Two or more sides, with a comparison between each and the next."""

    sides: tuple[Expression, ...]
    operators: tuple[Name, ...]
    span: Span


@_node
class Constraint:
    name: Name | None
    relation: Relation
    clauses: tuple[Each | Only, ...]
    span: Span
    by: tuple[Expression, ...] = ()

    @property
    def loop(self) -> Loop:
        """Its clauses, around the list of its sides."""
        return Loop(Array(self.relation.sides, self.relation.span), self.clauses, self.span)


Statement = Param | Var | Let | Def | Objective | Constraint


@_node
class Program:
    statements: tuple[Statement, ...]


def subject_of(clause: Each | Only) -> Expression:
    """What a `for` runs over, or what an `if` tests."""
    return clause.values if isinstance(clause, Each) else clause.condition


_CHILDREN: dict[type, Callable[[Any], tuple[Expression, ...]]] = {
    **dict.fromkeys((Number, Text, Name, Whole), lambda node: ()),
    Group: lambda node: (node.inner,),
    Unary: lambda node: (node.operand,),
    Binary: lambda node: (node.left, node.right),
    Chain: lambda node: node.operands,
    Range: lambda node: (node.first, node.last),
    Index: lambda node: (node.target, *node.indices),
    Array: lambda node: node.items,
    Loop: lambda node: (*map(subject_of, node.clauses), node.body),
    Comprehension: lambda node: (node.loop,),
    Call: lambda node: node.arguments,
}


def children(node: Expression) -> tuple[Expression, ...]:
    """The expressions directly inside `node`, without the names of functions and loop indices."""
    return _CHILDREN[type(node)](node)


def mentions(node: Expression, names: Container[str]) -> bool:
    """Whether any of `names` is used as a value anywhere in `node`."""
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, Name) and node.name in names:
            return True
        pending += children(node)
    return False


def names_in(root: Expression, known: dict[Expression, frozenset[str]]) -> frozenset[str]:
    """The names used as values in `root`. `known` keeps the answer for every node in it."""
    pending = [root]
    while root not in known:
        node = pending[-1]
        if unknown := [child for child in children(node) if child not in known]:
            pending += unknown
        else:
            own = frozenset([node.name] if isinstance(node, Name) else [])
            known[pending.pop()] = own.union(*map(known.__getitem__, children(node)))
    return known[root]
