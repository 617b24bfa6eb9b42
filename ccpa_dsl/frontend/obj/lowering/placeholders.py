"""What stands for the earlier items and the inputs, while the step of a recurrence is lowered."""

from __future__ import annotations

from collections.abc import Hashable
from math import prod

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import reshaped
from ccpa_dsl.frontend.recurrence import TooDense, recurrence
from ccpa_dsl.ir.nodes import Input, Node, as_ref, digest, ordered
from ccpa_dsl.ir.tensor import Tensor, Tensors

_GAP_HELP = "say what an item is at a gap, as in `where(isnan(y[t]), m[t-1], ...)`"


class Placeholders:
    """For a step that makes `count` items after the `known` ones."""

    def __init__(self, known: Tensor, count: int) -> None:
        self._known, self._count = known, count
        self._lags = 1
        self._earlier = Input(size=prod(known.shape[1:]), label="earlier")
        self._inputs: dict[Node, Tensor] = {}
        self._by_contents: dict[Hashable, Node] = {}

    def earlier(self, lags: int) -> Tensor:
        """The last `lags` items, the latest first."""
        shape = lags, *self._known.shape[1:]
        self._lags = max(self._lags, lags)
        self._earlier.size = self._lags * prod(shape[1:])
        return Tensor(self._earlier, np.arange(prod(shape)).reshape(shape), None).rearrange(
            np.asarray
        )

    def add(self, rows: Tensor) -> Tensor:
        """The placeholder for an input with a row for each item, or one for all."""
        shape = rows.shape[1:]
        key = rows.node, *(None if a is None else digest(a) for a in (rows.index, rows.data))
        node = self._by_contents.setdefault(key, Input(size=prod(shape), label="given"))
        self._inputs[node] = reshaped(rows, (rows.shape[0], node.size))
        return Tensor(node, np.arange(node.size).reshape(shape), None)

    def is_given(self, tensor: Tensor) -> bool:
        """Whether the tensor is a constant, or is picked from one input."""
        return tensor.node is None or (tensor.node in self._inputs and tensor.data is None)

    def rows(self, tensor: Tensor) -> Tensor | None:
        """What a tensor that `is_given` stands for, with a row for each item or one for all."""
        if tensor.node is None:
            return reshaped(tensor, (1, *tensor.shape))
        if not self.is_given(tensor):
            return None
        return self._inputs[tensor.node].rearrange(lambda array: array[:, tensor.index])

    def recurrence(self, item: Tensor, scope: Scope, span: Span) -> Tensor:
        """The known items and all that follow: each is `item`, with its placeholders filled."""
        count, known = self._count, self._known
        reached = ordered([item.node.whole] if item.node else [])
        used = [node for node in reached if node in self._inputs]
        # Items before the first are never read, so any will do.
        last = np.maximum(np.arange(known.shape[0] - self._lags, known.shape[0]), 0)
        initial = known.rearrange(lambda array: array[last])
        rows = [self._inputs[node] for node in used]
        for tensor in (initial, *rows, item):
            scope.gaps.refuse(tensor, "the recurrence", scope.work.source, span, _GAP_HELP)
        scope.reserve((sum(node.size for node in reached),), True, span)
        if not prod(item.shape):
            return known.rearrange(lambda array: np.zeros((len(array) + count, *item.shape)))

        def step(tensors: Tensors, earlier: Tensor, given: list[Tensor]) -> Tensor:
            if item.node is None or item.index is None:
                return item
            filled = {node: tensor.operand() for node, tensor in zip(used, given, strict=True)}
            filled[self._earlier] = earlier.rearrange(lambda array: array[::-1]).operand()
            (new,) = tensors.builder.rewrite([item.node.whole], lambda node, _: filled.get(node))
            index = np.where(item.index < 0, -1, as_ref(new).index[item.index])
            return Tensor(as_ref(new).node, index, item.data)

        inputs = [t.rearrange(lambda a: np.broadcast_to(a, (count, a.shape[1]))) for t in rows]
        tensors = scope.work.tensors
        try:
            made = recurrence(tensors, step, initial, inputs, count, span)
        except TooDense as fault:
            message = (
                f"the derivatives of this recurrence may take {fault.args[0]:,.0f} entries, "
                f"past the limit of {limits.RECURRENCE_ENTRIES:,}"
            )
            cure = "for an elimination write `solve(A, b)`, and for an integration `ode(...)`"
            raise scope.error(message, span, cure, None) from None
        if known.shape[0] == self._lags:
            return made
        return tensors.concatenate([known, made.rearrange(lambda array: array[self._lags :])])
