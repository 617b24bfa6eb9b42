"""Sparse params. `@`, `sum`, `transpose` and scaling touch only their entries."""

from __future__ import annotations

from math import prod

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats, Ints, added_at
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import apply, reduce_segments
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import Value, reshaped
from ccpa_dsl.ir.tensor import Shape, Tensor, constant


class Sparse(Value):
    """A constant matrix. Any other operation asks for `tensor`, which fills in the zeros."""

    def __init__(self, shape: Shape, at: Ints, entries: Floats, scope: Scope, span: Span) -> None:
        """`at` has the row and the column of each entry, as (2, entries)."""
        self.batched, self.rows, self.condition, self.labels = False, None, False, None
        self._shape, self.at, self.entries = shape, at, entries
        self._scope, self._span = scope, span
        self._filled: list[Tensor] = []

    @staticmethod
    def of(triplets: Floats, scope: Scope, span: Span) -> Sparse:
        """From the values of a sparse `Data`."""
        indices = triplets[:, :2].astype(np.intp)
        return Sparse(tuple(indices[0].tolist()), indices[1:].T, triplets[1:, 2], scope, span)

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def is_constant(self) -> bool:
        return True

    @property
    def tensor(self) -> Tensor:  # type: ignore[override]
        if prod(self._shape) > limits.ARRAY_ELEMENTS:
            message = (
                f"this use of a sparse matrix needs all its {prod(self._shape):,} elements, "
                f"past the limit of {limits.ARRAY_ELEMENTS:,} for one array"
            )
            cure = "it stays sparse in `A @ x`, `x @ A`, `sum`, `transpose` and times a number"
            raise self._scope.error(message, self._span, cure, None)
        if not self._filled:
            values = np.zeros(self._shape)
            values[self.at[0], self.at[1]] = self.entries
            self._filled.append(constant(values))
        return self._filled[0]

    def named(self, name: str) -> Value:
        return self

    def used_at(self, span: Span) -> Sparse:
        same = Sparse(self._shape, self.at, self.entries, self._scope, span)
        same._filled = self._filled
        return same

    def transposed(self) -> Sparse:
        return Sparse(self._shape[::-1], self.at[::-1], self.entries, self._scope, self._span)

    def scaled(self, factor: float) -> Sparse:
        return Sparse(self._shape, self.at, self.entries * factor, self._scope, self._span)

    def total(self, axis: int | None) -> Value:
        if axis is None:
            return Value(constant(self.entries.sum()))
        self._scope.reserve((self._shape[1 - axis],), False, self._span)
        return Value(constant(added_at(self.entries, self.at[1 - axis], self._shape[1 - axis])))


def scaled(operator: str, left: Value, right: Value) -> Sparse | None:
    """A sparse matrix times a number, or over one."""
    if operator == "*" and isinstance(right, Sparse):
        left, right = right, left
    if not isinstance(left, Sparse) or right.shape or right.batched or not right.is_constant:
        return None
    number = float(right.tensor.values)
    if not np.isfinite(number) or not (operator == "*" or (operator == "/" and number)):
        return None
    return left.scaled(number if operator == "*" else 1 / number)


def sparse_product(scope: Scope, left: Value, right: Value, span: Span) -> Value | None:
    """`left @ right`, whose shapes match, if either is sparse."""
    if isinstance(left, Sparse):
        axis = -min(len(right.shape), 2)
        return _along(scope, left, right, axis, span)
    return _along(scope, right.transposed(), left, -1, span) if isinstance(right, Sparse) else None


def _along(scope: Scope, matrix: Sparse, value: Value, axis: int, span: Span) -> Value:
    """The matrix times each vector that lies along an axis of the value."""
    order = matrix.at[0].argsort(kind="stable")
    (rows, columns), height = matrix.at[:, order], matrix.shape[0]
    others = value.shape[:axis] + value.shape[axis:][1:]
    scope.reserve((*others, max(len(order), height)), value.batched, span)
    picked = scope.dense(value, span).rearrange(lambda a: np.moveaxis(a, axis, -1)[..., columns])
    factors = [Value(constant(matrix.entries[order])), Value(picked, value.batched)]
    terms, lead = apply(scope, "mul", factors, span).tensor, picked.shape[:-1]
    lengths = np.tile(np.bincount(rows, minlength=height), prod(lead))
    sums = reshaped(reduce_segments(scope, "sum", terms, lengths, span), (*lead, height))
    return Value(sums.rearrange(lambda array: np.moveaxis(array, -1, axis)), value.batched)
