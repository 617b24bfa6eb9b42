"""Lower the nodes that `complex_marking` has marked, each as operations on two real parts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering import complex_formulas as formulas
from ccpa_dsl.frontend.obj.lowering.arithmetic import LONG_CHAIN, apply, fold, stack
from ccpa_dsl.frontend.obj.lowering.complex_marking import PACK, SQUARED, UNPACKED
from ccpa_dsl.frontend.obj.lowering.complex_values import Complex, Pair, Real, joined, split
from ccpa_dsl.frontend.obj.lowering.indexing import lower_index
from ccpa_dsl.frontend.obj.lowering.loops import unequal_error
from ccpa_dsl.frontend.obj.lowering.matmul import matmul
from ccpa_dsl.frontend.obj.lowering.scope import Binding, Scope, Steps, lower_all
from ccpa_dsl.frontend.obj.lowering.values import Value, common, reshaped
from ccpa_dsl.frontend.obj.lowering.vocabulary import ELEMENTWISE
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.obj.syntax.desugaring import IMAGINARY

_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_TO_REAL: dict[str, Callable[[Pair], Real]] = {
    "abs": formulas.modulus,
    "angle": formulas.angle,
    SQUARED: formulas.squared_modulus,
}


def lower_marked(node: nodes.Expression, scope: Scope) -> Steps[Value]:
    span = node.span
    if isinstance(node, nodes.Call):
        return (yield from _call(node, scope))
    if isinstance(node, nodes.Index):
        return (yield from _index(node, scope))
    if isinstance(node, nodes.Name):
        return _whole(scope, scope.look_up(node), span)
    values = yield from lower_all(nodes.children(node), scope)
    match node:
        case nodes.Chain():
            return _chain(node, values, scope)
        case nodes.Array(items):
            for item, value in zip(items, values, strict=True):
                if value.shape != values[0].shape:
                    raise unequal_error(scope, values[0].shape, value.shape, item.span)
            return Complex.of(*(stack(scope, part, span) for part in _parts(scope, values, span)))
        case nodes.Binary(operator):
            z, w = (split(scope, value, span) for value in values)
            if operator != "^":
                same = formulas.equal(z, w)
                return (same if operator == "==" else same.op("not")).value
            is_complex = isinstance(values[1], Complex)
            return joined(formulas.power(z, w) if is_complex else formulas.real_power(z, w[0]))
    a, b = split(scope, values[0], span)
    return joined((-a, -b)) if isinstance(node, nodes.Unary) and node.operator == "-" else values[0]


def _whole(scope: Scope, value: Value, span: Span) -> Complex:
    return value if isinstance(value, Complex) else joined(split(scope, value, span))


def _parts(scope: Scope, values: Sequence[Value], span: Span) -> tuple[list[Value], list[Value]]:
    wholes = [_whole(scope, value, span) for value in values]
    return [z.real for z in wholes], [z.imag for z in wholes]


def _chain(node: nodes.Chain, values: Sequence[Value], scope: Scope) -> Value:
    if node.operators[0] == "+" and len(values) > LONG_CHAIN:
        signs = [-1 if operator == "-" else 1 for operator in node.operators]
        parts = _parts(scope, values, node.span)
        return Complex.of(*(fold(scope, "sum", part, node.span, signs) for part in parts))
    result = values[0]
    for i in range(1, len(values)):
        span = Span(node.span.start, node.operands[i].span.end)
        result = _combined(scope, node.operators[i], result, values[i], span)
    return result


def _combined(scope: Scope, operator: str, left: Value, right: Value, span: Span) -> Value:
    def on(x: Real, y: Real) -> Real:
        if operator == "@":
            return x.like(matmul(scope, x.value, y.value, span))
        return x.op(_OPERATIONS[operator], y)

    (a, b), (c, d) = split(scope, left, span), split(scope, right, span)
    if not (isinstance(left, Complex) or isinstance(right, Complex)):
        return on(a, c).value
    if operator in "+-":
        return joined((on(a, c), on(b, d)))
    if not isinstance(right, Complex):
        return joined((on(a, c), on(b, c)))
    if operator == "/":
        return joined(formulas.divide((a, b), (c, d)))
    if not isinstance(left, Complex):
        return joined((on(a, c), on(a, d)))
    return joined((on(a, c) - on(b, d), on(a, d) + on(b, c)))


def _holding(scope: Scope, part: Value, span: Span) -> tuple[nodes.Name, Scope]:
    """A name for a value that is lowered already, and the scope in which it has that value."""
    name = nodes.Name("[part]", span)
    return name, replace(scope, bindings={**scope.bindings, name.name: Binding(part, scope.frame)})


def _index(node: nodes.Index, scope: Scope) -> Steps[Value]:
    z, picked = _whole(scope, (yield node.target, scope), node.span), []
    for part in (z.real, z.imag):
        name, inner = _holding(scope, part, node.target.span)
        picked.append((yield from lower_index(replace(node, target=name), inner)))
    return Complex.of(*picked)


def _where(call: nodes.Call, scope: Scope) -> Steps[Value]:
    (test, *branches), span = call.arguments, call.span
    condition = yield test, scope
    if scope.is_decided(condition):
        holds = common(np.asarray(scope.dense(condition, span).values != 0, np.intp))
        return _whole(scope, (yield branches[1 - holds], scope), span)
    z, w = (split(scope, value, span) for value in (yield from lower_all(branches, scope)))
    return joined(formulas.select(Real(condition, scope, span), z, w))


def _packed(scope: Scope, z: Complex, span: Span) -> Value:
    """One real array, with the two parts along a last axis."""
    scope.reserve((*z.shape, 2), z.batched, span)
    tensors = [scope.dense(part, span) for part in (z.real, z.imag)]
    columns = [reshaped(tensor, (*tensor.shape, 1)) for tensor in tensors]
    return Value(scope.work.tensors.concatenate(columns, len(tensors[0].shape)), z.batched)


def _unpacked(scope: Scope, value: Value, span: Span) -> Complex:
    if value.shape[-1:] != (2,):  # A loop with no iteration.
        return _whole(scope, value, span)
    real = value.tensor.rearrange(lambda array: array[..., 0])
    imag = value.tensor.rearrange(lambda array: array[..., 1])
    return Complex.of(*(Value(part, value.batched, value.rows) for part in (real, imag)))


def _call(call: nodes.Call, scope: Scope) -> Steps[Value]:
    name, span = call.function.name, call.span
    if name == "where":
        return (yield from _where(call, scope))
    value = yield call.arguments[0], scope
    if name == UNPACKED:
        return _unpacked(scope, value, span)
    z, row = split(scope, value, span), ELEMENTWISE.get(name, name)
    if name == IMAGINARY:
        return joined((z[1], z[0]))
    if name == "log" and len(call.arguments) == 2:
        base = split(scope, (yield call.arguments[1], scope), span)
        return joined(formulas.divide(formulas.log(z), formulas.log(base)))
    if row in formulas.FUNCTIONS:
        return joined(formulas.FUNCTIONS[row](z))
    if name in _TO_REAL:
        return _TO_REAL[name](z).value
    whole = _whole(scope, value, span)
    if name in ("real", "imag"):
        return whole.real if name == "real" else whole.imag
    if name == PACK:
        return _packed(scope, whole, span)
    results = []
    for part in (whole.real, whole.imag):
        held, inner = _holding(scope, part, call.arguments[0].span)
        results.append((yield replace(call, arguments=(held, *call.arguments[1:])), inner))
    if name == "isnan":
        return apply(scope, "or", results, span)
    return results[0] if name == "len" else Complex.of(*results)
