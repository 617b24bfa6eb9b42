"""Lower an expression to its value, on an explicit stack so that depth costs no recursion."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.obj.lowering.arithmetic import apply, as_condition, as_number, stack
from ccpa_dsl.frontend.obj.lowering.chains import lower_chain
from ccpa_dsl.frontend.obj.lowering.classes import choose
from ccpa_dsl.frontend.obj.lowering.functions import lower_call
from ccpa_dsl.frontend.obj.lowering.indexing import lower_index
from ccpa_dsl.frontend.obj.lowering.labels import check_comparison
from ccpa_dsl.frontend.obj.lowering.loops import lower_comprehension, lower_range, unequal_error
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps, lower_all
from ccpa_dsl.frontend.obj.lowering.sparse import Sparse
from ccpa_dsl.frontend.obj.lowering.values import Split, Value
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import constant

_T = TypeVar("_T")
_BINARY = {"^": "pow", "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}


def lower_expression(node: nodes.Expression, scope: Scope) -> Value:
    return run(_lower_group(nodes.Group(node, node.span), scope))


def run(steps: Steps[_T]) -> _T:
    """A value goes back to the step that asked for it, and so does a Split or an error."""
    running: list[Steps[Any]] = [steps]
    reply: Any = None
    while running:
        try:
            resume = running[-1].throw if isinstance(reply, Exception) else running[-1].send
            node, scope = resume(reply)
        except StopIteration as finished:
            running.pop()
            reply = finished.value
        except (Split, ModelError) as fault:
            running.pop()
            if not running:
                raise
            reply = fault.with_traceback(None)
        else:
            scope.work.steps += 1
            inner = scope.stage and scope.stage.intercept(node, scope)
            if not inner and (compound := _COMPOUNDS.get(type(node))):
                inner = compound(node, scope)
            if inner:
                running.append(inner)
            reply = None if inner else _lower_leaf(node, scope)
    return reply


def lower_compound(node: nodes.Expression, scope: Scope) -> Steps[Value]:
    """The usual lowering of a node that has others inside it."""
    return _COMPOUNDS[type(node)](node, scope)


def _lower_leaf(node: nodes.Expression, scope: Scope) -> Value:
    if scope.template and (column := scope.template.columns.get(node)):
        return scope.lift(column, scope.template.frame)
    if isinstance(node, nodes.Name):
        return scope.look_up(node)
    if not isinstance(node, nodes.Number):
        cure = 'quotes belong in `load("f.csv", "column")` and in `labels`, which gives 1, 2, ...'
        raise scope.error("text is not a number", node.span, cure, None)
    return Value(constant(node.value))


def _lower_group(node: nodes.Group, scope: Scope) -> Steps[Value]:
    return (yield node.inner, scope)


def _lower_unary(node: nodes.Unary, scope: Scope) -> Steps[Value]:
    value = yield node.operand, scope
    if node.operator == "-" and isinstance(value, Sparse):
        return value.scaled(-1)
    if node.operator == "+":
        return as_number(scope, value, node.span)
    return apply(scope, "neg" if node.operator == "-" else "not", [value], node.span)


def _lower_binary(node: nodes.Binary, scope: Scope) -> Steps[Value]:
    left = yield node.left, scope
    if node.operator in ("and", "or") and scope.is_decided(left):
        return (yield from _short_circuit(node, left, scope))
    right = yield node.right, scope
    if node.operator not in ("^", "and", "or"):
        check_comparison(scope, left, right, node.span)
    return apply(scope, _BINARY.get(node.operator, node.operator), [left, right], node.span)


def _short_circuit(node: nodes.Binary, left: Value, scope: Scope) -> Steps[Value]:
    """In `i > 1 and w[i-1] > 0`, the right side is lowered only where the left leaves it open."""
    deciding = node.operator == "or"
    decided = np.equal(scope.dense(left, node.span).values != 0, deciding)
    answer = nodes.Number(float(deciding), node.left.span)
    value = yield from choose(scope, decided, (answer, node.right), node.span)
    return as_condition(scope, value, node.span)


def _lower_array(node: nodes.Array, scope: Scope) -> Steps[Value]:
    numbers = [item.value for item in node.items if isinstance(item, nodes.Number)]
    if len(numbers) == len(node.items):
        return Value(constant(numbers))
    values = yield from lower_all(node.items, scope)
    for item, value in zip(node.items, values, strict=True):
        if value.shape != values[0].shape:
            raise unequal_error(scope, values[0].shape, value.shape, item.span)
    return stack(scope, values, node.span)


_COMPOUNDS: dict[type, Callable[[Any, Scope], Steps[Value]]] = {
    nodes.Group: _lower_group,
    nodes.Unary: _lower_unary,
    nodes.Binary: _lower_binary,
    nodes.Chain: lower_chain,
    nodes.Range: lower_range,
    nodes.Index: lower_index,
    nodes.Array: _lower_array,
    nodes.Comprehension: lower_comprehension,
    nodes.Call: lower_call,
}
