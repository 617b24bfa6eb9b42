"""Calls: of a def, which is inlined, and of the built-in functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering import matrices
from ccpa_dsl.frontend.obj.lowering.arithmetic import apply, as_number, fold, reduce
from ccpa_dsl.frontend.obj.lowering.bilinear import lower_bilinear
from ccpa_dsl.frontend.obj.lowering.classes import choose
from ccpa_dsl.frontend.obj.lowering.complex_marking import MARK
from ccpa_dsl.frontend.obj.lowering.complex_rules import lower_marked
from ccpa_dsl.frontend.obj.lowering.composites import cumprod, interp
from ccpa_dsl.frontend.obj.lowering.equalities import masked
from ccpa_dsl.frontend.obj.lowering.equations import lower_equation
from ccpa_dsl.frontend.obj.lowering.gaps import running_marks
from ccpa_dsl.frontend.obj.lowering.joins import may_join
from ccpa_dsl.frontend.obj.lowering.labels import labelled
from ccpa_dsl.frontend.obj.lowering.loops import lower_reduction
from ccpa_dsl.frontend.obj.lowering.masks import lower_masked_sum
from ccpa_dsl.frontend.obj.lowering.matching import match
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps, lower_all, show
from ccpa_dsl.frontend.obj.lowering.sparse import Sparse
from ccpa_dsl.frontend.obj.lowering.values import Value, common, describe, shared_labels
from ccpa_dsl.frontend.obj.lowering.vocabulary import ELEMENTWISE, EQUATIONS
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.obj.syntax.desugaring import UNPACK
from ccpa_dsl.ir.tensor import constant


def lower_call(call: nodes.Call, scope: Scope) -> Steps[Value]:
    name, arguments = call.function.name, call.arguments
    if function := scope.function(call.function):
        names = [parameter.name for parameter in function.parameters]
        given = dict(zip(names, (yield from lower_all(arguments, scope)), strict=True))
        inside = Scope(scope.work, scope.frame, call=scope.call or call, stage=scope.stage)
        return (yield function.body, inside.bind(given))
    if name in ("load", "labels"):
        table, words, key = scope.work.loader.described(call)
        scope.reserve(table.shape, False, call.span)
        return labelled(scope, table, words, key)
    if name in EQUATIONS:
        return (yield from lower_equation(call, scope))
    if name == MARK:
        return (yield from lower_marked(arguments[0], scope))
    if name == "where":
        return (yield from _where(call, scope))
    if isinstance(arguments[0], nodes.Loop):
        loop = arguments[0]
        product = (yield from lower_bilinear(loop, scope, call.span)) if name == "sum" else None
        return product or (yield from lower_reduction(name, loop, scope, call.span))
    if name == "sum" and len(arguments) == 1 and may_join(scope):
        terms = masked(arguments[0], "where" not in scope.work.functions)
        if total := (yield from lower_masked_sum(terms, scope, call.span)):
            return total
    values = yield from lower_all(arguments, scope)
    if name in ELEMENTWISE:
        return apply(scope, ELEMENTWISE[name], values, call.span)
    return _FUNCTIONS[name](scope, call, values)


def _where(call: nodes.Call, scope: Scope) -> Steps[Value]:
    test, first, second = call.arguments
    condition = yield test, scope
    if scope.is_decided(condition):
        holds = scope.dense(condition, test.span).values != 0
        return (yield from choose(scope, holds, (first, second), call.span))
    branches = yield from lower_all((first, second), scope)
    value = apply(scope, "where", [condition, *branches], call.span)
    value.labels = shared_labels(branches)
    return value


def _log(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    logs = [apply(scope, "log", [value], call.span) for value in values]
    return logs[0] if len(logs) == 1 else apply(scope, "div", logs, call.span)


def _total(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    """`sum`, `prod`, `mean` or `logsumexp`, over all elements or along an axis."""
    name, shape = call.function.name, values[0].shape
    sparse = values[0] if name == "sum" and isinstance(values[0], Sparse) else None
    if len(values) == 1:
        return sparse.total(None) if sparse else reduce(scope, name, values[0], None, call.span)
    span = call.arguments[1].span
    if not values[1].is_constant or values[1].shape or not shape:
        message = f"`{name}` takes an array and, if need be, a constant axis"
        raise scope.error(message, call.span, f"for several values write `{name}([a, b])`", None)
    axis = common(scope.whole_number(values[1], "an axis", span))
    if not 1 <= axis <= len(shape):
        cure = "axes count from 1: for a matrix, 1 runs down the columns and 2 along the rows"
        raise scope.error(f"{describe(shape)} has no axis {axis}", span, cure)
    return sparse.total(axis - 1) if sparse else reduce(scope, name, values[0], axis - 1, call.span)


def _extreme(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    if len(values) == 1:
        return reduce(scope, call.function.name, values[0], None, call.span)
    return fold(scope, call.function.name, values, call.span)


def _running(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    """`cumsum` or `cumprod`."""
    name, value = call.function.name, as_number(scope, values[0], call.span)
    if len(value.shape) != 1:
        message = f"`{name}` takes a vector, not {describe(value.shape)}"
        raise scope.error(message, call.span, f"for a matrix write `[{name}(row) for row in A]`")
    compute, passes = scope.work.tensors.cumsum, 1
    if name == "cumprod":
        compute, passes = partial(cumprod, scope.work.tensors), value.shape[0].bit_length()
    for _ in range(passes):
        scope.reserve(value.shape, value.batched, call.span)
    tensor = scope.dense(value, call.span)
    return Value(
        scope.gaps.carry(partial(compute, span=call.span), [tensor], running_marks), value.batched
    )


def _interp(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    x = as_number(scope, values[0], call.span)
    xs, ys = (_table_column(scope, values[i], call.arguments[i].span) for i in (1, 2))
    if len(xs) != len(ys):
        message = f"the table of `interp` has {len(xs)} values of x, and {len(ys)} of y"
        raise scope.error(message, call.span, "give two vectors of one length")
    direction = 1 if xs[0] <= xs[-1] else -1
    if len(wrong := np.flatnonzero(direction * np.diff(xs) <= 0)):
        at = wrong[0]
        message = f"the table's x must be in order, but {show(xs[at + 1])} follows {show(xs[at])}"
        cure = f"sort the table by x, with no value twice; see its elements {at + 1} and {at + 2}"
        raise scope.error(message, call.arguments[1].span, cure)
    scope.reserve((*x.shape, 1 if x.is_constant else len(xs)), x.batched, call.span)
    compute = partial(
        interp, scope.work.tensors, xs=xs[::direction], ys=ys[::direction], span=call.span
    )
    return Value(scope.gaps.carry(compute, [scope.dense(x, call.span)], np.asarray), x.batched)


def _table_column(scope: Scope, value: Value, span: Span) -> Floats:
    """A constant vector. Iterations with different ones are split."""
    cure = "keep the filled rows: `[x[i] for i in 1..len(x) if not isnan(y[i])]`"
    numbers = scope.constants(value, "the table of `interp`", span, cure)
    if len(value.shape) != 1 or not value.shape[0] or not np.isfinite(numbers).all():
        message = (
            f"the table of `interp` needs a vector of finite numbers, not `{scope.text(span)}`"
        )
        raise scope.error(message, span, "write `interp(x, [0, 1, 2], [5, 7, 4])`")
    if not value.batched:
        return numbers
    common(np.unique(numbers, axis=0, return_inverse=True)[1].ravel())
    return numbers[0]


def _norm(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    squares = apply(scope, "pow", [values[0], Value(constant(2))], call.span)
    return apply(scope, "norm", [reduce(scope, "sum", squares, None, call.span)], call.span)


def _len(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    if not values[0].shape:
        raise scope.error("a scalar has no length", call.span, "`len` takes a vector or a matrix")
    return Value(constant(values[0].shape[0]))


def _isnan(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    numbers = scope.numbers(values[0], "the argument of `isnan`", call.arguments[0].span)
    return Value(constant(np.isnan(numbers)), values[0].batched, None, condition=True)


def _transpose(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    value = values[0]
    if isinstance(value, Sparse):
        return value.transposed()
    axes = range(len(value.tensor.shape))
    order = (*axes[: value.batched], *reversed(axes[value.batched :]))
    tensor = value.tensor.rearrange(lambda array: array.transpose(order))
    return Value(tensor, value.batched, value.rows, value.condition, labels=value.labels)


def _unpacked(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    value, count = values[0], int(values[1].tensor.values.flat[0])
    if value.shape[:1] != (count,):
        message = (
            f"`{scope.text(call.span)}` names {count} items, but is given {describe(value.shape)}"
        )
        raise scope.error(message, call.span, "name each item along the first axis", None)
    return value


_FUNCTIONS: dict[str, Callable[[Scope, nodes.Call, Sequence[Value]], Value]] = {
    **dict.fromkeys(("sum", "prod", "mean", "logsumexp"), _total),
    **dict.fromkeys(("min", "max"), _extreme),
    "log": _log,
    **dict.fromkeys(("cumsum", "cumprod"), _running),
    "interp": _interp,
    "match": match,
    "norm": _norm,
    "len": _len,
    "isnan": _isnan,
    "transpose": _transpose,
    UNPACK: _unpacked,
    **matrices.FUNCTIONS,
}
