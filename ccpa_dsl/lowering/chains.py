"""Chains of `+ -` and of `* / @`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from ccpa_dsl.errors import Span
from ccpa_dsl.ir.tensor import Shape
from ccpa_dsl.lowering.arithmetic import LONG_CHAIN, apply, broadcast, fold
from ccpa_dsl.lowering.matmul import matmul
from ccpa_dsl.lowering.scope import Scope, Steps, lower_all
from ccpa_dsl.lowering.values import Value
from ccpa_dsl.syntax import nodes

_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}


def lower_chain(node: nodes.Chain, scope: Scope) -> Steps[Value]:
    return _combine(scope, node, (yield from lower_all(node.operands, scope)))


def _combine(scope: Scope, node: nodes.Chain, values: Sequence[Value]) -> Value:
    """Combine the values of a chain's operands."""
    operators, start = node.operators, node.span.start
    if operators[0] == "+" and len(values) > LONG_CHAIN:
        shape: Shape = ()
        for value, operand in zip(values, node.operands, strict=True):
            shape = broadcast(scope, shape, value.shape, operand.span)
        return fold(scope, "sum", values, node.span, [-1 if o == "-" else 1 for o in operators])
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
            else:
                result = apply(scope, _OPERATORS[operator], [result, values[i]], span)
    return result
