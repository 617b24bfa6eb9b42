"""The items of a recurrence that are known so far, and how later ones may refer to them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.frontend.obj.lowering.scope import Binding, Scope, Steps
from ccpa_dsl.frontend.obj.lowering.values import Value
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import Tensor, constant


class NotYet(Exception):
    """The item at `position` uses one that is not known yet."""

    def __init__(self, position: int) -> None:
        self.position = position


@dataclass
class Items:
    name: str
    known: Tensor = field(default_factory=lambda: constant([]))

    @property
    def count(self) -> int:
        return self.known.shape[0]

    def bound(self, scope: Scope) -> Scope:
        """The scope for the next items, one an iteration, where the name means the known ones."""
        positions = Value(constant(self.count + 1 + np.arange(scope.frame.count)), True)
        own = Binding(positions, scope.frame, self._earlier)
        return replace(scope, bindings={**scope.bindings, self.name: own})

    def extend(self, scope: Scope, items: Tensor) -> None:
        self.known = scope.work.tensors.concatenate([self.known, items]) if self.count else items

    def references(self, node: nodes.Index, index: Value, scope: Scope) -> tuple[Ints, Ints]:
        """In each iteration: the items that `index` picks, and the one that is being made."""
        numbers = scope.whole_numbers(index, "an index", node.indices[0].span)
        numbers = np.broadcast_to(numbers, (scope.frame.count, *index.shape))
        own = scope.bindings[self.name]
        positions = scope.dense(scope.lift(own.value, own.frame), node.span).values.astype(np.intp)
        positions = np.broadcast_to(positions.reshape(-1, *[1] * len(index.shape)), numbers.shape)
        wrong = (numbers < 1) | (numbers >= positions)
        if not wrong.any():
            return numbers, positions
        at = np.unravel_index(np.argmax(wrong), wrong.shape)
        number, position = numbers[at], positions[at]
        if number < 1:
            message = (
                f"item {position} of `{self.name}` uses item {number}, but the first is item 1"
            )
            cure = f"treat the first items apart: `where(t <= {position - number}, FIRST, REST)`"
        else:
            used = "itself" if number == position else f"item {number}, which comes later"
            message = f"item {position} of `{self.name}` uses {used}"
            cure = (
                f"an item may use only earlier items, as in `{self.name}[t-1]`, counted from 1; "
                "for an equation, declare a `var` and write `subject to`"
            )
        raise scope.error(message, node.span, cure, int(at[0]))

    def check_index(self, node: nodes.Index, scope: Scope) -> None:
        if isinstance(node.indices[0], nodes.Whole):
            message = f"`:` picks all the items of `{self.name}`, and only earlier ones may be used"
            cure = f"the first index counts the items, as in `{self.name}[t-1, :]`"
            raise scope.error(message, node.span, cure, None)

    def _earlier(self, node: nodes.Index, scope: Scope) -> Steps[tuple[Value, Value]]:
        self.check_index(node, scope)
        index = yield node.indices[0], scope
        numbers, positions = self.references(node, index, scope)
        if (numbers > self.count).any():
            raise NotYet(int(positions[numbers > self.count].min()))
        return Value(self.known), index
