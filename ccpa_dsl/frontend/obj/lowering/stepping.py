"""Find the step of a recurrence: the one formula that gives each further item from earlier ones.

This is partial evaluation. The item's formula is lowered once, with placeholders for the earlier
items. A part of it that uses none of those is lowered outside the step, for all items at once, and
enters as a constant if it is the same for all, or else as an input with a row for each item.

Outside, an iteration is a pair of an item and an iteration of the loops within the step.
"""

from __future__ import annotations

from dataclasses import replace
from math import prod
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Bools, Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import apply, as_condition, as_number
from ccpa_dsl.frontend.obj.lowering.classes import lower_by_class, merge, per_iteration
from ccpa_dsl.frontend.obj.lowering.expressions import lower_compound, lower_expression
from ccpa_dsl.frontend.obj.lowering.items import Items
from ccpa_dsl.frontend.obj.lowering.loops import unequal_error
from ccpa_dsl.frontend.obj.lowering.placeholders import Placeholders
from ccpa_dsl.frontend.obj.lowering.scope import Binding, Scope, Steps
from ccpa_dsl.frontend.obj.lowering.values import OUTSIDE, Frame, Split, Value, reshaped
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import Shape, Tensor, constant

_FEW_ITEMS = 8
"""A condition that settles within this many items stays out of the step: those are written out."""


class Irregular(Exception):
    """No step gives the next `count` items together with the rest."""

    def __init__(self, count: int) -> None:
        self.count = count


class Stepper:
    """Makes the items for all the iterations of `rest`."""

    def __init__(self, items: Items, rest: Scope) -> None:
        self._items, self._rest, self._count = items, items.bound(rest), rest.frame.count
        self._placeholders = Placeholders(items.known, self._count)
        self._names: dict[nodes.Expression, frozenset[str]] = {}
        self._taken: list[tuple[Frame, Bools]] = []
        """For each branch being lowered, the pairs (items, iterations) that take it."""

    def finish(self, body: nodes.Expression) -> Tensor:
        """All the items."""
        frame = Frame(1, OUTSIDE, OUTSIDE.origin)
        own = Binding(Value(constant(0)), frame, self._earlier)
        scope = Scope(self._rest.work, frame, {self._items.name: own}, stage=self)
        item, shape = lower_expression(body, scope), self._items.known.shape[1:]
        if item.shape != shape:
            raise unequal_error(self._rest, shape, item.shape, body.span)
        tensor = scope.spread(as_number(scope, item, body.span), shape, True, body.span)
        return self._placeholders.recurrence(reshaped(tensor, shape), self._rest, body.span)

    def intercept(self, node: nodes.Expression, scope: Scope) -> Steps[Value] | None:
        if isinstance(node, nodes.Number):
            return None
        if self._is_outside(node, scope):
            return self._lower_as_input(node, scope)
        match node:
            case nodes.Call(name, (test, first, second)) if name.name == "where":
                is_choice = not scope.function(name)
            case nodes.Binary("and", test, first):
                second, is_choice = nodes.Number(0.0, test.span), True
            case nodes.Binary("or", test, second):
                first, is_choice = nodes.Number(1.0, test.span), True
            case _:
                return None
        if is_choice and self._is_outside(test, scope):
            return self._lower_choice(node, test, (first, second), scope)
        return None

    def refuse(self, value: Value) -> NoReturn:
        rows = self._placeholders.rows(value.tensor)
        known = rows is not None and rows.is_constant
        raise Irregular(max(1, _unsettled(rows.values)) if rows and known else self._count)

    def _is_outside(self, node: nodes.Expression, scope: Scope) -> bool:
        """Whether `node` uses no earlier item."""
        bindings = filter(None, map(scope.bindings.get, nodes.names_in(node, self._names)))
        return all(not b.earlier and self._placeholders.is_given(b.value.tensor) for b in bindings)

    def _pairs(self, scope: Scope) -> Bools:
        """(items, iterations): the pairs that reach the expression being lowered."""
        if not self._taken:
            return np.ones((self._count, scope.frame.count), bool)
        frame, taken = self._taken[-1]
        return taken[:, scope.frame.origin_in(frame)]

    def _outside(self, node: nodes.Expression, scope: Scope) -> Scope:
        """The scope for lowering `node` outside the step."""
        self._rest.check_size(self._count * scope.frame.count, node.span)
        items, iterations = np.nonzero(self._pairs(scope))
        if not len(items):
            raise Irregular(self._count)
        frame = Frame(len(items), self._rest.frame, items)
        bindings = {} if scope.call else dict(self._rest.bindings)
        for name in nodes.names_in(node, self._names) & scope.bindings.keys():
            inner = scope.lift(*scope.bindings[name][:2])
            rows = self._placeholders.rows(scope.dense(inner, node.span))
            assert rows is not None
            picks = items if rows.shape[0] > 1 else np.zeros_like(items)
            if inner.batched:
                picks = picks * scope.frame.count + iterations
            table = reshaped(rows, (prod(rows.shape[: 1 + inner.batched]), *inner.shape))
            is_one = table.shape[0] == 1
            value = Value(reshaped(table, inner.shape)) if is_one else Value(table, True, picks)
            bindings[name] = Binding(replace(value, condition=inner.condition), frame)
        return Scope(scope.work, frame, bindings, scope.call)

    def _lower_outside(self, node: nodes.Expression, scope: Scope) -> Steps[tuple[Value, Scope]]:
        outside = self._outside(node, scope)
        pieces = yield from lower_by_class(node, outside)
        shapes: dict[Shape, int] = {}
        kinds = [shapes.setdefault(piece.value.shape, len(shapes)) for piece in pieces]
        if len(shapes) > 1:
            labels = per_iteration(pieces, kinds, outside.frame.count)
            raise Split(_settled(labels[self._spread(scope)]))
        return merge(outside, pieces, pieces[0].value.shape, node.span), outside

    def _spread(self, scope: Scope) -> Ints:
        """(items, iterations): each pair's iteration outside, or one like it if it has none."""
        pairs = self._pairs(scope)
        numbers = np.maximum(pairs.cumsum().reshape(pairs.shape) - 1, 0)
        last = len(pairs) - 1 - pairs[::-1].argmax(0)
        return np.where(pairs, numbers, numbers[last, np.arange(len(last))])

    def _lower_as_input(self, node: nodes.Expression, scope: Scope) -> Steps[Value]:
        value, outside = yield from self._lower_outside(node, scope)
        return self._as_input(value, outside, scope, node.span)

    def _as_input(self, value: Value, outside: Scope, scope: Scope, span: Span) -> Value:
        if not value.batched:
            rows = reshaped(as_number(outside, value, span).tensor, (1, *value.shape))
            return value if value.is_constant else Value(self._placeholders.add(rows))
        picks = self._spread(scope)
        table = as_number(outside, value.take(picks.ravel()), span)
        every = outside.within(
            Frame(picks.size, self._rest.frame, np.indices(picks.shape)[0].ravel())
        )
        rows = reshaped(every.dense(table, span), (*picks.shape, *value.shape))
        if rows.is_constant and not _unsettled(rows.values):
            return Value(constant(rows.values[0]), True, None, value.condition)
        return Value(self._placeholders.add(rows), True)

    def _lower_choice(
        self,
        node: nodes.Expression,
        test: nodes.Expression,
        branches: tuple[nodes.Expression, nodes.Expression],
        scope: Scope,
    ) -> Steps[Value]:
        """A choice that differs between items. What a branch needs is lowered where it is taken."""
        value, outside = yield from self._lower_outside(test, scope)
        condition = self._as_input(value, outside, scope, test.span)
        if condition.is_constant or not outside.is_decided(value):
            return (yield from lower_compound(node, scope))
        holds = (outside.dense(value, test.span).values != 0)[self._spread(scope)]
        if 0 < _unsettled(holds) <= _FEW_ITEMS:
            raise Irregular(_unsettled(holds))
        pairs, values = self._pairs(scope), []
        for branch, taken in zip(branches, (holds, ~holds), strict=True):
            self._taken.append((scope.frame, pairs & taken))
            try:
                values.append((yield branch, scope))
            finally:
                self._taken.pop()
        if values[0].shape != values[1].shape:
            raise Irregular(_unsettled(holds))
        chosen = apply(scope, "where", [condition, *values], node.span)
        return chosen if isinstance(node, nodes.Call) else as_condition(scope, chosen, node.span)

    def _earlier(self, node: nodes.Index, scope: Scope) -> Steps[tuple[Value, Value]]:
        self._items.check_index(node, scope)
        if not self._is_outside(node.indices[0], scope):
            raise Irregular(self._count)
        index, outside = yield from self._lower_outside(node.indices[0], scope)
        numbers, positions = self._items.references(node, index, outside)
        picks = self._spread(scope)
        if numbers.max(initial=0) <= self._items.count and not _unsettled(numbers[picks]):
            known = self._as_input(Value(self._items.known), outside, scope, node.span)
            return known, Value(constant(numbers[picks[0]]), True)
        lags = _settled((positions - numbers)[picks])
        self._rest.reserve(
            (int(lags.max(initial=0)), *self._items.known.shape[1:]), True, node.span
        )
        return Value(self._placeholders.earlier(int(lags.max(initial=0)))), Value(
            constant(lags), True
        )


def _unsettled(rows: NDArray[Any]) -> int:
    """How many rows come before those that all equal the last."""
    bits = rows.view(np.int64) if rows.dtype == float else rows
    differing = np.flatnonzero((bits != bits[-1]).any(tuple(range(1, rows.ndim))))
    return int(differing[-1]) + 1 if len(differing) else 0


def _settled(rows: Ints) -> Ints:
    """The row that all the items share."""
    if count := _unsettled(rows):
        raise Irregular(count)
    return rows[-1]
