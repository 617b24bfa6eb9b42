"""The matrix product, with NumPy's rules for vectors and for stacks of matrices."""

from __future__ import annotations

from functools import partial
from math import prod

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import as_number, broadcast
from ccpa_dsl.frontend.obj.lowering.gaps import product_marks
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.sparse import sparse_product
from ccpa_dsl.frontend.obj.lowering.values import Value, common, describe, reshaped
from ccpa_dsl.ir.tensor import Shape, Tensor

_FEW_MATRICES = 16
_MANY_USES = 16


def matmul(scope: Scope, left: Value, right: Value, span: Span) -> Value:
    a, b = (_shared(as_number(scope, value, span)) for value in (left, right))
    _check_shapes(scope, a.shape, b.shape, span)
    if sparse := sparse_product(scope, a, b, span):
        return sparse
    lead = broadcast(scope, a.shape[:-2], b.shape[:-2], span)
    rows, columns = a.shape[-2:-1], b.shape[1:][-1:]
    shape, batched = (*lead, *rows, *columns), a.batched or b.batched
    scope.reserve(shape, batched, span)
    full = (scope.frame.count, *shape) if batched else shape
    _check_work(scope, a.tensor, b.tensor, prod(full) * a.shape[-1], span)
    if b.batched and not (a.batched or columns or lead):
        a, b = b, Value(a.tensor.rearrange(np.transpose))
    if a.batched and len(a.shape) == 1 and not (b.batched or lead):
        a = Value(scope.dense(a, span))  # The vectors of all iterations are one matrix.
    a = _as_matrix(scope, a, (1, *a.shape), span)
    b = _as_matrix(scope, b, (*b.shape, 1), span)
    p, q = (scope.aligned(value, len(lead) + 2, span) for value in (a, b))
    product = scope.gaps.carry(partial(scope.work.tensors.matmul, span=span), [p, q], product_marks)
    return Value(reshaped(product, full), batched)


def _as_matrix(scope: Scope, value: Value, shape: Shape, span: Span) -> Value:
    if len(value.shape) > 1:
        return value
    tensor = scope.dense(value, span)
    return Value(reshaped(tensor, tensor.shape[: value.batched] + shape), value.batched)


def _shared(value: Value) -> Value:
    """Where many iterations pick among a few matrices, give each matrix a batch of its own."""
    if value.rows is None or len(value.shape) < 2:
        return value
    distinct = len(np.unique(value.rows))
    if distinct > 1 and (distinct > _FEW_MATRICES or len(value.rows) < _MANY_USES * distinct):
        return value
    row = common(value.rows)
    return Value(value.tensor.rearrange(lambda array: array[row]))


def _check_shapes(scope: Scope, a: Shape, b: Shape, span: Span) -> None:
    if a and b and a[-1] == b[-2:][0]:
        return
    cure = "the columns on the left must match the rows on the right; `transpose(A)` swaps them"
    raise scope.error(
        f"shapes do not match for `@`: {describe(a)} and {describe(b)}",
        span,
        cure if a and b else "multiply by a scalar with `*`",
    )


def _check_work(scope: Scope, a: Tensor, b: Tensor, terms: int, span: Span) -> None:
    """Without a constant matrix on one side, every term is an element of an array."""
    if not any(p.is_constant and (q.is_constant or q.data is None) for p, q in ((a, b), (b, a))):
        scope.reserve((terms,), False, span)
    elif terms > limits.PRODUCT_TERMS:
        raise scope.error(
            f"this matrix product takes {terms:,} multiplications, "
            f"past the limit of {limits.PRODUCT_TERMS:,}",
            span,
            "multiply by the vector first, `A @ (B @ v)`, or use smaller blocks",
            None,
        )
