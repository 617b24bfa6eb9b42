"""Count a model's array elements from shapes alone, to refuse too many before any is made.

The count is a lower bound. Whatever takes real numbers to follow, such as an `if` or a range that
changes with a loop's index, counts as nothing here, and is counted as it is lowered.
"""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.frontend.obj.lowering.arithmetic import LONG_CHAIN
from ccpa_dsl.frontend.obj.lowering.constraints import check_count
from ccpa_dsl.frontend.obj.lowering.equalities import filters_by_equality, masked, masked_product
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.sparse import Sparse
from ccpa_dsl.frontend.obj.lowering.vocabulary import CONSTANTS, ELEMENTWISE, REDUCTIONS
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import Shape
from ccpa_dsl.tables.data import Data

_MOST_VISITS = 20_000
"""Keeps the forecast to a small share of the time on a long formula."""
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class _Outline(NamedTuple):
    """What is known of a value. None stands for nothing."""

    shape: Shape
    batched: bool = False
    number: float | None = None


class _Sight(NamedTuple):
    iterations: int
    names: Mapping[str, _Outline | None]


_Steps = Generator[tuple[nodes.Expression, _Sight], _Outline | None, _Outline | None]


class Forecast:
    """The elements that the statements still to be lowered in `scope` will add."""

    def __init__(self, scope: Scope, given: Mapping[str, Data]) -> None:
        self._scope, self._elements, self._visits = scope, scope.work.elements, 0
        self._given = {
            name: None if data.sparse else _outline(data.values.shape, data.values)
            for name, data in given.items()
        }
        self._functions = dict(scope.work.functions)
        self._values: dict[str, _Outline | None] = {
            name: None
            if isinstance(value, Sparse)
            else _outline(value.shape, value.tensor.values if value.is_constant else None)
            for name, (_, value) in scope.work.values.items()
        }

    def check(self, statements: Sequence[nodes.Statement]) -> None:
        rows = 0
        for statement in statements:
            match statement:
                case nodes.Def(name):
                    self._functions[name.name] = statement
                case nodes.Var(declared):
                    self._values |= {one.name.name: self._declared(one) for one in declared}
                case nodes.Constraint():
                    rows += self._rows(statement)
                    check_count(self._scope, rows, statement.span)
                case nodes.Objective(_, value):
                    self._run(value)
                case nodes.Let(name, value) | nodes.Param(name, value):
                    is_given = name.name in self._given
                    self._values[name.name] = (
                        self._given[name.name] if is_given else self._run(value)
                    )
            self._scope.check_total(self._elements, statement.span)

    def _rows(self, statement: nodes.Constraint) -> int:
        sides, span = statement.relation.sides, statement.span
        body = nodes.Chain(("+", "-"), sides, span) if len(sides) == 2 else sides[1]
        outline = self._run(nodes.Comprehension(nodes.Loop(body, statement.clauses, span), span))
        return prod(outline.shape) if outline else 0

    def _declared(self, declared: nodes.Declared) -> _Outline | None:
        sizes = [_whole(self._run(size)) for size in declared.sizes]
        shape = tuple(size for size in sizes if size and size > 0)
        return (
            _Outline(shape)
            if len(shape) == len(sizes) and prod(shape) <= limits.VARIABLES
            else None
        )

    def _run(self, root: nodes.Expression) -> _Outline | None:
        running, reply = [self._visit(root, _Sight(1, {}))], None
        while running and self._visits < _MOST_VISITS:
            try:
                running.append(self._visit(*running[-1].send(reply)))
                self._visits, reply = self._visits + 1, None
            except StopIteration as finished:
                running.pop()
                reply = finished.value
        return None if running else reply

    def _made(self, shape: Shape, batched: bool, sight: _Sight) -> _Outline | None:
        """Count a new array. One past its own limit is left to lowering, which says more."""
        elements = prod(shape) * (sight.iterations if batched else 1)
        if elements > limits.ARRAY_ELEMENTS:
            return None
        self._elements += elements if shape or batched else 0
        return _Outline(shape, batched)

    def _elementwise(self, parts: Sequence[_Outline | None], sight: _Sight) -> _Outline | None:
        known = [part for part in parts if part]
        if len(known) < len(parts):
            return None
        try:
            shape = np.broadcast_shapes(*{part.shape for part in known})
        except ValueError:
            return None
        return self._made(shape, any(part.batched for part in known), sight)

    def _product(self, parts: Sequence[_Outline | None], sight: _Sight) -> _Outline | None:
        a, b = parts
        if not (a and b and {len(a.shape), len(b.shape)} <= {1, 2}):
            return None
        return self._made(a.shape[:-1] + b.shape[1:], a.batched or b.batched, sight)

    def _visit(self, node: nodes.Expression, sight: _Sight) -> _Steps:
        match node:
            case nodes.Number(number):
                return _Outline((), number=number)
            case nodes.Name(name):
                built_in = _Outline((), number=CONSTANTS[name]) if name in CONSTANTS else None
                return sight.names.get(name, self._values.get(name, built_in))
            case nodes.Comprehension(loop) | nodes.Call(_, (nodes.Loop() as loop,)):
                return (yield from self._loop(loop, sight, isinstance(node, nodes.Call)))
        if sight.iterations > 1 and _is_masked_sum(node):
            return None
        parts: list[_Outline | None] = []
        for child in nodes.children(node):
            parts.append((yield child, sight))
            if _chooses(node) and not (parts[0] and parts[0].shape):
                return None  # A branch that is not taken is never lowered.
        match node:
            case nodes.Call(called) if function := self._functions.get(called.name):
                if function.span.end > node.span.start:
                    return None
                names = {p.name: part for p, part in zip(function.parameters, parts, strict=True)}
                return (yield function.body, _Sight(sight.iterations, names))
            case nodes.Call(called):
                return self._call(called.name, parts, sight)
            case nodes.Group() | nodes.Unary("+"):
                return parts[0]
            case nodes.Unary():
                return self._elementwise(parts, sight)
            case nodes.Binary(operator):
                return self._chain(("", operator), parts, sight)
            case nodes.Chain(operators):
                return self._chain(operators, parts, sight)
            case nodes.Range():
                length = _length(*parts)
                return None if length is None else self._made((length,), False, sight)
            case nodes.Index():
                return self._index(parts, sight)
        return None

    def _call(self, name: str, parts: list[_Outline | None], sight: _Sight) -> _Outline | None:
        if name in ELEMENTWISE or name in ("log", "where"):
            return self._elementwise(parts, sight)
        if len(parts) != 1 or not parts[0] or not parts[0].shape:
            return None
        if name == "len":
            return _Outline((), number=parts[0].shape[0])
        if name == "transpose":
            return _Outline(parts[0].shape[::-1], parts[0].batched)
        return _Outline((), parts[0].batched) if name in (*REDUCTIONS, "norm") else None

    def _chain(
        self, operators: Sequence[str], parts: list[_Outline | None], sight: _Sight
    ) -> _Outline | None:
        result, before = parts[0], self._elements
        for operator, part in zip(operators[1:], parts[1:], strict=True):
            left, right = (one.number if one else None for one in (result, part))
            if left is not None and right is not None and operator in _ARITHMETIC:
                with np.errstate(all="ignore"):
                    result = _Outline((), number=_ARITHMETIC[operator](float(left), right))
            else:
                result = (self._product if operator == "@" else self._elementwise)(
                    [result, part], sight
                )
        if len(parts) > LONG_CHAIN:  # Its operands are stacked, each in its own shape.
            self._elements = before
            for part in filter(
                None, parts[1:] if len(set(operators)) == 1 or "+" in operators else ()
            ):
                self._made(part.shape, part.batched, sight)
        return result

    def _index(self, parts: list[_Outline | None], sight: _Sight) -> _Outline | None:
        known = [part for part in parts if part]
        if len(known) < len(parts) or len(known[0].shape) != len(known) - 1:
            return None
        shape = tuple(size for part in known[1:] for size in part.shape)
        return self._made(shape, any(part.batched for part in known), sight)

    def _loop(self, loop: nodes.Loop, outer: _Sight, reduces: bool) -> _Steps:
        if filters_by_equality(loop.clauses) or (reduces and masked(loop.body)):
            return None
        varying = {name for name, value in outer.names.items() if not value or value.batched}
        is_inner = outer.iterations > 1 and nodes.mentions(loop, varying)
        if is_inner and any(nodes.mentions(loop, {n}) and not outer.names[n] for n in varying):
            return None
        sight, count = _Sight(outer.iterations if is_inner else 1, outer.names), 1
        for clause in loop.clauses:
            if not isinstance(clause, nodes.Each) or not isinstance(clause.values, nodes.Range):
                return None
            length = _length((yield clause.values.first, sight), (yield clause.values.last, sight))
            if not length or not self._made((length,), True, sight):
                return None
            names = {**sight.names, clause.name.name: _Outline((), True)}
            sight, count = _Sight(sight.iterations * length, names), count * length
        body = yield loop.body, sight
        return body and _Outline(body.shape if reduces else (count, *body.shape), is_inner)


def _is_masked_sum(node: nodes.Expression) -> bool:
    match node:
        case nodes.Call(nodes.Name("sum"), (terms,)):
            return masked(terms) is not None
    return isinstance(node, nodes.Chain) and masked_product(node) is not None


def _chooses(node: nodes.Expression) -> bool:
    if isinstance(node, nodes.Call):
        return node.function.name == "where"
    return isinstance(node, nodes.Binary) and node.operator in ("and", "or")


def _outline(shape: Shape, values: np.ndarray | None) -> _Outline:
    return _Outline(shape, number=None if shape or values is None else float(values))


def _whole(outline: _Outline | None) -> int | None:
    number = outline.number if outline else None
    return int(number) if number is not None and float(number).is_integer() else None


def _length(first: _Outline | None, last: _Outline | None) -> int | None:
    low, high = _whole(first), _whole(last)
    return None if low is None or high is None else max(high - low + 1, 0)
