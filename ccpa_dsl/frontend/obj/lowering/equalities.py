"""Find, in the syntax alone, the equalities that may make a loop or a sum a join."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ccpa_dsl.frontend.obj.syntax import nodes


class Masked(NamedTuple):
    """A product that is 0 wherever `mask` is."""

    mask: nodes.Expression
    factors: list[tuple[str, nodes.Expression]]
    """The others, each after its `*` or `/`."""


def ungrouped(node: nodes.Expression) -> nodes.Expression:
    while isinstance(node, nodes.Group):
        node = node.inner
    return node


def operands(node: nodes.Expression, connective: str) -> list[nodes.Expression]:
    """The conditions that `and` or `or` connects, from left to right."""
    found, pending = [], [node]
    while pending:
        node = ungrouped(pending.pop())
        if isinstance(node, nodes.Binary) and node.operator == connective:
            pending += [node.right, node.left]
        else:
            found.append(node)
    return found


def alternatives(node: nodes.Expression) -> list[nodes.Expression]:
    """Terms such that `node` is 0 where they all are: those of an `or`, a sum or a difference."""
    node = ungrouped(node)
    if isinstance(node, nodes.Chain) and node.operators[0] == "+":
        return list(node.operands)
    return operands(node, "or")


def sides(node: nodes.Expression) -> tuple[nodes.Expression, nodes.Expression] | None:
    """The a and b of `a == b`, `a - b == 0` or `not (a != b)`."""
    match ungrouped(node):
        case nodes.Binary("==", nodes.Chain(("+", "-"), (left, right)), nodes.Number(0)):
            return left, right
        case nodes.Binary("==", left, right):
            return left, right
        case nodes.Unary("not", nodes.Group(nodes.Binary("!=", left, right))):
            return left, right
    return None


def has_equality(condition: nodes.Expression) -> bool:
    return any(
        all(any(map(sides, operands(one, "and"))) for one in alternatives(part))
        for part in operands(condition, "and")
    )


def filters_by_equality(clauses: Sequence[nodes.Each | nodes.Only]) -> bool:
    return any(isinstance(one, nodes.Only) and has_equality(one.condition) for one in clauses)


def masked(node: nodes.Expression, has_where: bool = True) -> Masked | None:
    """`(a == b) * x`, in any order, or `where(a == b, x, 0)` if `where` is the built-in one."""
    match ungrouped(node):
        case nodes.Call(nodes.Name("where"), (test, value, nodes.Number(0))) if has_where:
            return Masked(test, [("*", value)]) if has_equality(test) else None
        case nodes.Chain(operators, parts) if set(operators) <= {"*", "/"}:
            factors = list(zip(operators, parts, strict=True))
            for place, (operator, part) in enumerate(factors):
                if operator == "*" and has_equality(part):
                    return Masked(part, factors[:place] + factors[place + 1 :])
    return None


def masked_product(node: nodes.Chain) -> Masked | None:
    """`(a == b) @ x`, in either order."""
    if node.operators == ("*", "@"):
        for mask, other in (node.operands, node.operands[::-1]):
            if sides(mask):
                return Masked(mask, [("*", other)])
    return None
