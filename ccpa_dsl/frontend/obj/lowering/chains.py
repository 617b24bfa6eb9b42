"""Chains of `+ -` and of `* / @`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import (
    LONG_CHAIN,
    apply,
    broadcast,
    fold,
    reduce,
    signed,
)
from ccpa_dsl.frontend.obj.lowering.equalities import masked_product
from ccpa_dsl.frontend.obj.lowering.masks import lower_masked_sum
from ccpa_dsl.frontend.obj.lowering.matmul import matmul
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps, lower_all
from ccpa_dsl.frontend.obj.lowering.sparse import scaled
from ccpa_dsl.frontend.obj.lowering.terms import lower_look_alikes
from ccpa_dsl.frontend.obj.lowering.values import Value
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import Shape

_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}


def lower_chain(node: nodes.Chain, scope: Scope) -> Steps[Value]:
    if node.operators[0] == "+" and len(node.operands) > LONG_CHAIN:
        return (yield from _lower_long_sum(node, scope))
    if total := (yield from lower_masked_sum(masked_product(node), scope, node.span, True)):
        return total
    return _combine(scope, node, (yield from lower_all(node.operands, scope)))


def _lower_long_sum(node: nodes.Chain, scope: Scope) -> Steps[Value]:
    signs = dict(enumerate(-1 if operator == "-" else 1 for operator in node.operators))
    values = []
    for members, terms in (yield from lower_look_alikes(node, scope)):
        terms = signed(scope, terms, [signs.pop(i) for i in members], node.span)
        values.append(reduce(scope, "sum", terms, None, node.span))
    weights = [1] * len(values) + list(signs.values())
    shape: Shape = ()
    for position in signs:
        operand = node.operands[position]
        values.append((yield operand, scope))
        shape = broadcast(scope, shape, values[-1].shape, operand.span)
    return fold(scope, "sum", values, node.span, weights)


def _combine(scope: Scope, node: nodes.Chain, values: Sequence[Value]) -> Value:
    """Combine the values of a chain's operands."""
    operators, start = node.operators, node.span.start
    result = values[0]
    for operator, positions in groupby(range(1, len(values)), operators.__getitem__):
        run = list(positions)
        if operator == "*" and len(run) >= LONG_CHAIN:
            span = Span(start, node.operands[run[-1]].span.end)
            result = fold(scope, "prod", [result, *(values[i] for i in run)], span)
            continue
        for i in run:
            span = Span(start, node.operands[i].span.end)
            if operator == "@":
                result = matmul(scope, result, values[i], span)
            elif sparse := scaled(operator, result, values[i]):
                result = sparse
            else:
                result = apply(scope, _OPERATORS[operator], [result, values[i]], span)
    return result
