"""Operations on values: element-wise ones, stacking and reductions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import prod

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.errors import ModelError, Span
from ccpa_dsl.frontend.obj.lowering.composites import logsumexp
from ccpa_dsl.frontend.obj.lowering.gaps import elementwise_marks, segment_marks
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import Value, describe, reshaped, shared_labels
from ccpa_dsl.ir.tensor import Shape, Tensor, Tensors, constant

LONG_CHAIN = 8
"""With more operands than this, a chain is one reduction and not a deep tree."""

_PAIRWISE = {"sum": "add", "prod": "mul", "min": "min", "max": "max"}
_COMPARISONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne"})
_CONNECTIVES = frozenset({"and", "or", "not"})

ZERO, ONE = Value(constant(0)), Value(constant(1))


def as_number(scope: Scope, value: Value, span: Span) -> Value:
    """A condition counts as 1 where it holds and 0 elsewhere."""
    if not value.condition:
        return value
    if value.is_constant:
        return Value(value.tensor, value.batched, value.rows)
    return apply(scope, "where", [value, ONE, ZERO], span)


def as_condition(scope: Scope, value: Value, span: Span) -> Value:
    """A number holds where it is not 0."""
    return value if value.condition else apply(scope, "ne", [value, ZERO], span)


def broadcast(scope: Scope, left: Shape, right: Shape, span: Span, cure: str = "") -> Shape:
    if left == right or not right:
        return left
    if not left:
        return right
    _warn_of_column(scope, left, right, span)
    rank = max(len(left), len(right))
    pairs = list(zip(*((1,) * (rank - len(s)) + s for s in (left, right)), strict=True))
    if all(a == b or 1 in (a, b) for a, b in pairs):
        return tuple(b if a == 1 else a for a, b in pairs)
    if not cure and len(left) != len(right) and left[0] == right[0]:
        cure = "a vector lines up with a matrix's last axis; make it a column with `transpose([v])`"
    cure = cure or "the last axes must be equally long, or of length 1; a range includes both ends"
    raise scope.error(f"shapes do not match: {describe(left)} and {describe(right)}", span, cure)


def _warn_of_column(scope: Scope, left: Shape, right: Shape, span: Span) -> None:
    n = left[0]
    if {left, right} == {(n, 1), (n,)} and (name := scope.work.columns.get(n)):
        scope.warn(
            f"`{name}` has shape ({n}, 1), and beside a vector of {n} "
            f"it broadcasts to a {n} x {n} matrix",
            span,
            f'for a vector, write `{name}[:, 1]`, or give `df["{name}"]` and not `df[["{name}"]]`',
        )


def apply(scope: Scope, op: str, operands: Sequence[Value], span: Span) -> Value:
    """An element-wise operation of the table."""
    conditions = len(operands) if op in _CONNECTIVES else op == "where"
    values = [
        (as_condition if position < conditions else as_number)(scope, value, span)
        for position, value in enumerate(operands)
    ]
    shape: Shape = ()
    batched = False
    for value in values:
        shape = broadcast(scope, shape, value.shape, span)
        batched |= value.batched
    scope.reserve(shape, batched, span)
    tensors = [scope.aligned(value, len(shape), span) for value in values]
    origin = scope.origin(span, len(shape)) if batched else span
    compute = partial(scope.work.tensors.apply, op, span=origin)
    result = scope.gaps.carry(compute, tensors, partial(elementwise_marks, op, tensors))
    return Value(result, batched, None, op in _COMPARISONS or op in _CONNECTIVES)


def stack(scope: Scope, values: Sequence[Value], span: Span) -> Value:
    """Values of one shape, along a new first axis."""
    shape, batched = values[0].shape, any(value.batched for value in values)
    scope.reserve((len(values), *shape), batched, span)
    row = (scope.frame.count, 1, *shape) if batched else (1, *shape)
    rows = [
        reshaped(scope.spread(as_number(scope, value, span), shape, batched, span), row)
        for value in values
    ]
    return Value(
        scope.work.tensors.concatenate(rows, int(batched)), batched, labels=shared_labels(values)
    )


def reduce_segments(scope: Scope, op: str, tensor: Tensor, lengths: Ints, span: Span) -> Tensor:
    """One of the reductions, of each consecutive segment of the flat elements."""
    compute = partial(_reduced, scope.work.tensors, op, lengths, span)
    return scope.gaps.carry(compute, [tensor], partial(segment_marks, lengths))


def _reduced(tensors: Tensors, op: str, lengths: Ints, span: Span, tensor: Tensor) -> Tensor:
    if op == "logsumexp":
        return logsumexp(tensors, tensor, lengths, span)
    if op != "mean":
        return tensors.reduce(op, tensor, lengths, span=span)
    sums = tensors.reduce("sum", tensor, lengths, span=span)
    return tensors.apply("div", sums, constant(lengths), span=span)


def empty_error(scope: Scope, op: str, span: Span, iteration: int = 0) -> ModelError:
    cure = "`a..b` is empty when b < a; only `sum` and `prod` have a value then"
    return scope.error(f"`{op}` of no values is not defined", span, cure, iteration)


def reduce(scope: Scope, op: str, value: Value, axis: int | None, span: Span) -> Value:
    """Reduce along one axis, counted from 0, or over all elements."""
    shape, tensor = value.shape, scope.dense(as_number(scope, value, span), span)
    length, kept = prod(shape), tensor.shape[: value.batched]
    if axis is not None:
        tensor = tensor.rearrange(lambda array: np.moveaxis(array, axis + value.batched, -1))
        length, kept = shape[axis], tensor.shape[:-1]
    if not length and op not in ("sum", "prod"):
        raise empty_error(scope, op, span)
    result = reduce_segments(scope, op, tensor, np.full(prod(kept), length), span)
    return Value(reshaped(result, kept), value.batched)


def fold(
    scope: Scope, op: str, values: Sequence[Value], span: Span, signs: Sequence[int] = ()
) -> Value:
    """The element-wise sum, prod, min or max of any number of values, each with its sign."""
    if len(values) > LONG_CHAIN or -1 in signs:
        alike: dict[tuple[Shape, bool], list[int]] = {}
        for position, value in enumerate(values):
            alike.setdefault((value.shape, value.batched), []).append(position)
        stacks = [stack(scope, [values[i] for i in members], span) for members in alike.values()]
        if -1 in signs:
            weights = ([signs[i] for i in members] for members in alike.values())
            stacks = [signed(scope, *pair, span) for pair in zip(stacks, weights, strict=True)]
        values = [reduce(scope, op, rows, 0, span) for rows in stacks]
    result = values[0]
    for value in values[1:]:
        result = apply(scope, _PAIRWISE[op], [result, value], span)
    return result


def signed(scope: Scope, rows: Value, signs: Sequence[int], span: Span) -> Value:
    column = np.reshape(signs, (-1,) + (1,) * (len(rows.shape) - 1))
    return apply(scope, "mul", [Value(constant(column)), rows], span)
