"""`subject to` statements: each is one array of rows `lower <= body <= upper`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import as_number, broadcast
from ccpa_dsl.frontend.obj.lowering.classes import by_class
from ccpa_dsl.frontend.obj.lowering.expressions import run
from ccpa_dsl.frontend.obj.lowering.labelling import Labeller
from ccpa_dsl.frontend.obj.lowering.loops import iterate
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps, lower_all, show
from ccpa_dsl.frontend.obj.lowering.values import reshaped
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.model import Constraints
from ccpa_dsl.ir.tensor import Shape, Tensor, constant
from ccpa_dsl.ir.variables import Family

_BOUNDS = {"<=": (-np.inf, 0.0), ">=": (0.0, np.inf), "==": (0.0, 0.0)}
"""What each comparison allows of its left side minus its right side."""


class _Rows(NamedTuple):
    """Arrays of one shape."""

    body: Tensor
    lower: Floats
    upper: Floats


class Families:
    """The constraints stated so far."""

    def __init__(self, scope: Scope, labeller: Labeller) -> None:
        self._scope, self._labeller = scope, labeller
        self._families: dict[str, Family] = {}
        self._rows: list[_Rows] = []
        self._size = 0
        self._line, self._counted_to, self._unnamed = 1, 0, 0

    def constraints(self) -> Constraints:
        if not self._rows:
            return Constraints()
        return Constraints(tuple(self._families.values()), *_joined(self._scope, self._rows))

    def add(self, statement: nodes.Constraint) -> None:
        _check_operators(statement.relation, self._scope)
        name = self._name(statement)
        rows, shape = run(self._lower(statement))
        family = Family(name, shape, self._size, self._line, span=statement.span)
        self._families[name] = self._labeller.labelled(family, statement.by)
        self._rows.append(rows)
        self._size += prod(shape)

    def _name(self, statement: nodes.Constraint) -> str:
        """Constraints have names of their own, so one may be called after a param."""
        start, name = statement.span.start, statement.name
        if lines := self._scope.work.source.text.count("\n", self._counted_to, start):
            self._line, self._unnamed = self._line + lines, 0
        self._counted_to = start
        if name is None and statement.by:
            cure = "name it, as in `subject to supply: ... by plant`"
            raise self._scope.error("`by` needs a named constraint", statement.by[0].span, cure)
        if name is None:
            self._unnamed += 1
            return f"line {self._line}" + f" ({self._unnamed})" * (self._unnamed > 1)
        if other := self._families.get(name.name):
            message = f"there is a constraint `{name.name}` already, on line {other.line}"
            raise self._scope.error(message, name.span, "choose another name, or leave it out")
        return name.name

    def _lower(self, statement: nodes.Constraint) -> Steps[tuple[_Rows, Shape]]:
        """The flat rows, in the order of the iterations, and their shape."""
        relation = statement.relation
        inner = yield from iterate(statement.loop, self._scope)
        if not inner.frame.count:
            return _Rows(constant([]), np.zeros(0), np.zeros(0)), (0,)
        classes = yield from by_class(partial(_sides, relation), inner, relation.span)
        count = sum(prod(sides[0].shape) for _, _, sides in classes)
        check_count(self._scope, self._size + count, statement.span)
        if len(relation.sides) == 3 and self._scope.work.opening:
            classes = [
                (members, part, self._closed(sides, len(classes), relation))
                for members, part, sides in classes
            ]
        is_range = len(relation.sides) == 3 and all(
            sides[0].is_constant and sides[2].is_constant for _, _, sides in classes
        )
        if len(relation.sides) == 3 and not is_range:
            _warn_of_two_lines(relation, inner)
        make = _range if is_range else _differences
        parts = [make(part, relation, sides) for _, part, sides in classes]
        rows = _in_order(inner, parts, [members for members, _, _ in classes])
        shapes = {part.lower.shape[1:] for part in parts}
        if len(shapes) > 1:
            return rows, rows.lower.shape
        has_loop = any(isinstance(clause, nodes.Each) for clause in statement.clauses)
        return rows, (inner.frame.count,) * has_loop + shapes.pop()

    def _closed(self, sides: list[Tensor], classes: int, relation: nodes.Relation) -> list[Tensor]:
        """The sides of a range, with no limit in place of each end that open params give."""
        opening, rising = self._scope.work.opening, relation.operators[0].name == "<="
        low, middle, high = sides if rising else sides[::-1]
        if not (opening and opening.is_given(low) and opening.is_given(high)):
            return sides
        if not (low.is_constant and high.is_constant):
            if classes > 1:
                raise self._scope.error("these ends cannot be left open", relation.span, "")
            opening.limits += [("constraint lower", self._size, low)]
            opening.limits += [("constraint upper", self._size, high)]
            low, high = (constant(np.full(middle.shape, end)) for end in (-np.inf, np.inf))
        return [low, middle, high] if rising else [high, middle, low]


def check_count(scope: Scope, count: int, span: Span) -> None:
    if count > limits.CONSTRAINTS:
        message = f"this makes {count:,} constraints, past the limit of {limits.CONSTRAINTS:,}"
        cure = "check the sizes and ranges; a bound on one variable belongs in its `var`"
        raise scope.error(message, span, cure)


def _check_operators(relation: nodes.Relation, scope: Scope) -> None:
    sides = [scope.text(side.span) for side in relation.sides]
    for operator, left, right in zip(relation.operators, sides, sides[1:], strict=False):
        if operator.name == "!=":
            cure = f"keep the sides a distance apart: `abs({left} - ({right})) >= 1`"
            raise scope.error("a constraint cannot use `!=`", operator.span, cure)
        if operator.name not in _BOUNDS:
            closed = f"{left} {operator.name}= {right}"
            margin = f"{closed} {'-' if operator.name == '<' else '+'} 0.001"
            cure = f"write `{closed}`, or leave a margin: `{margin}`"
            raise scope.error(f"a constraint cannot use `{operator.name}`", operator.span, cure)
    names = [operator.name for operator in relation.operators]
    if len(names) > 1 and names not in (["<=", "<="], [">=", ">="]):
        cure = "write `low <= E <= high`, or give each comparison its own `subject to`"
        raise scope.error("these comparisons do not form a range", relation.span, cure)


def _warn_of_two_lines(relation: nodes.Relation, scope: Scope) -> None:
    """`x <= 1` with `-x + y <= 3` on the next line is one chain, since line breaks mean nothing."""
    start, end = relation.sides[1].span
    if re.search(r"\n\s*[-+−–]", scope.work.source.text[start:end]):
        cure = "if they are two constraints, give each its own `subject to`"
        scope.warn("these lines are read as one chain of comparisons", relation.span, cure)


def _sides(relation: nodes.Relation, scope: Scope) -> Steps[list[Tensor]]:
    """The sides, broadcast to one shape, with a first axis for the iterations."""
    values = yield from lower_all(relation.sides, scope)
    shape: Shape = ()
    span = relation.span
    for value in values:
        shape = broadcast(scope, shape, value.shape, span)
    sides = [scope.spread(as_number(scope, v, span), shape, True, span) for v in values]
    cure = "leave such rows out, as in `subject to x[i] <= y[i] for i in 1..n if not isnan(y[i])`"
    for side in sides:
        scope.gaps.refuse(side, "a constraint", scope.work.source, span, cure)
    return sides


def _range(scope: Scope, relation: nodes.Relation, sides: Sequence[Tensor]) -> _Rows:
    first, middle, last = sides if relation.operators[0].name == "<=" else sides[::-1]
    lower, upper = first.values, last.values
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        at = np.unravel_index(np.argmax(empty), empty.shape)
        message = f"no number lies between {show(lower[at])} and {show(upper[at])}"
        cure = "write `low <= E <= high`, with the smaller end first"
        raise scope.error(message, relation.span, cure, int(at[0]))
    return _Rows(middle, lower, upper)


def _differences(scope: Scope, relation: nodes.Relation, sides: Sequence[Tensor]) -> _Rows:
    """Each side minus the next. The two comparisons of a chain lie along a last axis."""
    operator = relation.operators[0].name
    pairs = [_difference(scope, operator, *pair, relation.span) for pair in pairwise(sides)]
    if len(pairs) == 1:
        return pairs[0]
    bodies, lowers, uppers = zip(*pairs, strict=True)
    columns = [reshaped(body, (*body.shape, 1)) for body in bodies]
    body = scope.work.tensors.concatenate(columns, len(sides[0].shape))
    return _Rows(body, np.stack(lowers, -1), np.stack(uppers, -1))


def _difference(scope: Scope, operator: str, left: Tensor, right: Tensor, span: Span) -> _Rows:
    """An infinite side, as in `x <= inf`, counts as 0 in a row that has no bounds."""
    low, high = _BOUNDS[operator]
    (left, above), (right, below) = _without_infinities(left), _without_infinities(right)
    free = np.isinf(above) | np.isinf(below)
    if free.any():
        sign = (above > below).astype(int) - (above < below)
        if (impossible := free & ((sign == 0) | (sign < low) | (sign > high))).any():
            message = "a side of this constraint is infinite, so no point satisfies it"
            cure = "look for a division by zero, an overflow or a wrong sign"
            raise scope.error(message, span, cure, int(np.nonzero(impossible)[0][0]))
    scope.reserve(left.shape, False, span)
    body = scope.work.tensors.apply("sub", left, right, span=span)
    return _Rows(body, np.where(free, -np.inf, low), np.where(free, np.inf, high))


def _without_infinities(tensor: Tensor) -> tuple[Tensor, Floats]:
    """The tensor with 0 for its infinite constants, and an array with those alone."""
    if tensor.data is None or not (infinite := np.isinf(tensor.data)).any():
        return tensor, np.broadcast_to(0.0, tensor.shape)
    finite = replace(tensor, data=np.where(infinite, 0.0, tensor.data))
    return finite, np.where(infinite, tensor.data, 0.0)


def _joined(scope: Scope, parts: Sequence[_Rows]) -> _Rows:
    """Flat, and end to end."""
    bodies = [reshaped(part.body, (part.lower.size,)) for part in parts]
    bodies = [body for body in bodies if body.shape[0]] or bodies[:1]
    return _Rows(
        bodies[0] if len(bodies) == 1 else scope.work.tensors.concatenate(bodies),
        np.concatenate([part.lower.ravel() for part in parts]),
        np.concatenate([part.upper.ravel() for part in parts]),
    )


def _in_order(scope: Scope, parts: Sequence[_Rows], iterations: Sequence[Ints]) -> _Rows:
    """The rows of classes of iterations, flat and in the order of the iterations."""
    rows = _joined(scope, parts)
    if len(parts) == 1:
        return rows
    owners = [
        np.repeat(members, prod(part.lower.shape[1:]))
        for members, part in zip(iterations, parts, strict=True)
    ]
    order = np.argsort(np.concatenate(owners), kind="stable")
    return _Rows(rows.body.rearrange(lambda a: a[order]), rows.lower[order], rows.upper[order])
