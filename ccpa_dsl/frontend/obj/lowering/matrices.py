"""The built-in functions of square matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from operator import itemgetter

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering import special
from ccpa_dsl.frontend.obj.lowering.arithmetic import ZERO, apply, as_number, reduce
from ccpa_dsl.frontend.obj.lowering.matmul import matmul
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import Value, common, describe, reshaped
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.recurrence import as_operand
from ccpa_dsl.ir.bodies import in_blocks
from ccpa_dsl.ir.linalg import (
    Determinant,
    LinearSolve,
    LogDeterminant,
    MatrixExponential,
    MatrixFunction,
)
from ccpa_dsl.ir.nodes import pack
from ccpa_dsl.ir.tensor import Shape, Tensor, constant


def _identity(scope: Scope, n: int, span: Span) -> Value:
    scope.reserve((n, n), False, span)
    return Value(constant(np.eye(n)))


def _eye(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    span = call.arguments[0].span
    n = common(scope.whole_number(values[0], "the size of `eye`", span))
    if n < 0:
        raise scope.error(f"the size of `eye` is negative: {n}", span, "give the number of rows")
    return _identity(scope, n, call.span)


def _entries(matrix: Value, rows: Ints | int, columns: Ints | int) -> Value:
    tensor = matrix.tensor.rearrange(lambda array: array[..., rows, columns])
    return Value(tensor, matrix.batched, matrix.rows)


def _diagonal(matrix: Value) -> Value:
    along = np.arange(min(matrix.shape))
    return _entries(matrix, along, along)


def _diag(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    value = as_number(scope, values[0], call.span)
    if len(value.shape) == 2:
        return _diagonal(value)
    if len(value.shape) != 1:
        message = f"`diag` takes a vector or a matrix, not {describe(value.shape)}"
        raise scope.error(message, call.span, "for one number on the diagonal write `a * eye(n)`")
    on_diagonal = Value(_identity(scope, value.shape[0], call.span).tensor, condition=True)
    return apply(scope, "where", [on_diagonal, value, ZERO], call.span)


def _trace(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    value = as_number(scope, values[0], call.span)
    if len(value.shape) != 2:
        message = f"`trace` takes a matrix, not {describe(value.shape)}"
        raise scope.error(message, call.span, "`sum(v)` adds up a vector")
    return reduce(scope, "sum", _diagonal(value), None, call.span)


def _square(scope: Scope, call: nodes.Call, value: Value, most: int) -> Value:
    """The first argument, which must be a square matrix of at most so many rows."""
    name, shape, span = call.function.name, value.shape, call.arguments[0].span
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        cure = "write a matrix row by row, as in `[[a, b], [c, d]]`"
        if len(shape) > 2:
            cure = f"take the matrices one by one, in a loop: `[{name}(...) for A in stack]`"
        elif len(shape) == 2 and name == "solve":
            cure = "for least squares write `solve(transpose(A) @ A, transpose(A) @ b)`"
        raise scope.error(f"`{name}` takes a square matrix, not {describe(shape)}", span, cure)
    if shape[0] > most:
        message = f"this matrix has {shape[0]:,} rows, past the limit of {most:,} for `{name}`"
        raise scope.error(message, span, "take independent blocks one by one, in a loop", None)
    return as_number(scope, value, call.span)


def _check_work(scope: Scope, call: nodes.Call, each: int, batched: bool) -> None:
    terms = each * (scope.frame.count if batched else 1)
    if terms > limits.PRODUCT_TERMS:
        raise scope.error(
            f"`{call.function.name}` takes about {terms:,} multiplications here, "
            f"past the limit of {limits.PRODUCT_TERMS:,}",
            call.span,
            "use fewer or smaller matrices",
            None,
        )


def _blockwise(
    scope: Scope,
    kind: type[MatrixFunction],
    values: Sequence[Value],
    shape: Shape,
    span: Span,
    **settings: int,
) -> Value:
    """A block for each iteration, with a result of `shape`. Blocks of constants are folded."""
    tensors, batched = scope.work.tensors, any(value.batched for value in values)
    blocks, size = scope.frame.count if batched else 1, prod(shape)
    scope.reserve(shape, batched, span)

    def compute(*args: Tensor) -> Tensor:
        constants = sum(
            arg.fixed().reshape(blocks, -1).all(1) << place for place, arg in enumerate(args)
        )
        pieces = []
        for which in np.unique(constants):
            rows = np.flatnonzero(constants == which)
            parts = [
                as_operand(tensors.builder, arg.rearrange(itemgetter(rows)), 1) for arg in args
            ]
            result = tensors.builder.blockwise(kind, parts, pack(span), **settings)
            pieces.append((in_blocks(rows, size), result))
        return tensors.assemble((blocks, size), pieces)

    def spread_gaps(*marks: Ints) -> Ints:
        return np.concatenate(marks, 1).max(1, keepdims=True)

    args = [
        reshaped(scope.spread(value, value.shape, batched, span), (blocks, prod(value.shape)))
        for value in values
    ]
    if not blocks * size:
        return Value(constant(np.zeros((blocks,) * batched + shape)), batched)
    result = scope.gaps.carry(compute, args, spread_gaps)
    return Value(reshaped(result, (blocks,) * batched + shape), batched)


def _solved(scope: Scope, call: nodes.Call, a: Value, b: Value) -> Value:
    n, columns, span = a.shape[0], prod(b.shape[1:]), call.span
    if a.is_constant and not b.is_constant:  # As a product, it is known to be linear.
        return matmul(scope, _solved(scope, call, a, _identity(scope, n, span)), b, span)
    if b.batched and b.is_constant and not a.batched:  # One factorisation serves all iterations.
        sides = scope.dense(b, span).rearrange(lambda array: array.swapaxes(0, 1))
        x = _solved(scope, call, a, Value(sides)).tensor
        return Value(x.rearrange(lambda array: array.swapaxes(0, 1)), True)
    _check_work(scope, call, n * n * max(n, columns), a.batched or b.batched)
    return _blockwise(scope, LinearSolve, [a, b], b.shape, span, order=n, columns=columns)


def _solve(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    a = _square(scope, call, values[0], limits.MATRIX_ORDER)
    b = as_number(scope, values[1], call.span)
    if b.shape[:1] != a.shape[:1] or len(b.shape) > 2:
        message = f"shapes do not match for `solve`: {describe(a.shape)} and {describe(b.shape)}"
        cure = f"give a vector of length {a.shape[0]}, or a matrix with as many rows"
        raise scope.error(message, call.arguments[1].span, cure)
    return _solved(scope, call, a, b)


def _inv(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    a = _square(scope, call, values[0], limits.MATRIX_ORDER)
    return _solved(scope, call, a, _identity(scope, a.shape[0], call.span))


def _determinant(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    """`det` or `logdet`. Up to 2 x 2, `det` is its formula, of which more can be proved."""
    a = _square(scope, call, values[0], limits.MATRIX_ORDER)
    n, span, is_plain = a.shape[0], call.span, call.function.name == "det"
    if is_plain and n == 1:
        return _entries(a, 0, 0)
    if is_plain and n == 2:
        terms = [
            apply(scope, "mul", [_entries(a, 0, j), _entries(a, 1, 1 - j)], span) for j in (0, 1)
        ]
        return apply(scope, "sub", terms, span)
    _check_work(scope, call, n**3, a.batched)
    return _blockwise(scope, Determinant if is_plain else LogDeterminant, [a], (), span, order=n)


def _expm(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    a = _square(scope, call, values[0], limits.EXPONENTIAL_ORDER)
    n = a.shape[0]
    widest = MatrixExponential(size=0, order=n, directions=0 if a.is_constant else 2).working_order
    scope.reserve((widest, widest), a.batched, call.span)
    _check_work(scope, call, widest**3, a.batched)
    return _blockwise(scope, MatrixExponential, [a], a.shape, call.span, order=n)


FUNCTIONS: dict[str, Callable[[Scope, nodes.Call, Sequence[Value]], Value]] = {
    "eye": _eye,
    "diag": _diag,
    "trace": _trace,
    "solve": _solve,
    "inv": _inv,
    **dict.fromkeys(("det", "logdet"), _determinant),
    "expm": _expm,
    "lambertw": special.lambertw,
    **dict.fromkeys(("besselj", "besseli"), special.bessel),
}
