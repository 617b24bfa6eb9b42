"""Lower the look-alike terms of a long sum as the loop that they were written out from.

Terms that differ only in their numbers and their scalar names have one form. The first of them
is lowered for all at once, with each such leaf standing for the column of its counterparts.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.obj.lowering.arithmetic import LONG_CHAIN, as_number, stack
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps, Template
from ccpa_dsl.frontend.obj.lowering.values import OUTSIDE, Frame, Split, Value
from ccpa_dsl.frontend.obj.lowering.vocabulary import ELEMENTWISE
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.nodes import pack
from ccpa_dsl.ir.tensor import Tensor, constant

_FEW_TERMS = 4
_LARGEST_TERM = 200
_PLAIN_CALLS = frozenset({*ELEMENTWISE, "log", "where"})
_Leaves = list[nodes.Number | nodes.Name]


def _form(term: nodes.Expression, scope: Scope) -> tuple[Hashable, _Leaves] | None:
    """What a term's look-alikes share, and the leaves in which they may differ."""
    form: list[Hashable] = []
    leaves: _Leaves = []
    pending = [term]
    while pending:
        node = pending.pop()
        if type(node) is nodes.Number:
            leaves.append(node)
            form.append(None)
        elif type(node) is nodes.Name:
            value = scope.look_up(node)
            if value.shape or value.condition:
                form.append(node.name)
            else:
                leaves.append(node)
                form.append(value.is_constant)
        elif (mark := _mark(node, scope)) is None or len(form) > _LARGEST_TERM:
            return None
        else:
            form.append(mark)
            pending += nodes.children(node)
    return tuple(form), leaves


def _mark(node: nodes.Expression, scope: Scope) -> Hashable:
    """What tells an inner node from others, or None if its term must be lowered alone."""
    match node:
        case nodes.Chain(operators) if len(operators) <= LONG_CHAIN:
            return operators
        case nodes.Index(_, indices):
            return "index", len(indices)
        case nodes.Binary("^", _, nodes.Number(exponent)) if exponent.is_integer():
            return "power", exponent  # Each whole power has code of its own, and cheaper.
        case nodes.Binary(operator):
            return "binary", operator
        case nodes.Unary(operator):
            return "unary", operator
        case nodes.Group():
            return "group"
        case nodes.Call(name, arguments) if name.name in _PLAIN_CALLS or scope.function(name):
            return "call", name.name, len(arguments)
    return None


def _column(leaves: Sequence[nodes.Number | nodes.Name], scope: Scope) -> Value | None:
    """The values of one leaf in every term, or None if they are all the same."""
    numbers = [leaf.value for leaf in leaves if isinstance(leaf, nodes.Number)]
    if numbers:
        return None if min(numbers) == max(numbers) else Value(constant(numbers), True)
    values = [scope.look_up(leaf) for leaf in leaves if isinstance(leaf, nodes.Name)]
    first = values[0].tensor
    if all(value.tensor is first for value in values):
        return None
    if first.node and all(v.tensor.node is first.node and not v.tensor.squares for v in values):
        return Value(Tensor(first.node, np.array([v.tensor.index for v in values]), None), True)
    return Value(stack(scope, values, leaves[0].span).tensor, True)


def _lower_together(
    terms: Sequence[nodes.Expression], leaves: Sequence[_Leaves], scope: Scope
) -> Steps[Value | None]:
    """The vector of the terms' values, or None if that takes lowering some of them apart."""
    columns = {
        column[0]: value
        for column in zip(*leaves, strict=True)
        if (value := _column(column, scope)) is not None
    }
    frame = Frame(len(terms), OUTSIDE, np.zeros(len(terms), np.intp))
    template = Template(frame, columns, np.array([pack(t.span) for t in terms]))
    inner, span = replace(scope, frame=frame, template=template), terms[0].span
    try:
        value = yield terms[0], inner
    except (Split, ModelError):
        return None
    if value.shape:
        return None
    return Value(inner.spread(as_number(inner, value, span), (), True, span))


def lower_look_alikes(node: nodes.Chain, scope: Scope) -> Steps[list[tuple[list[int], Value]]]:
    """Sets of the sum's terms, by position, each with the vector of its values."""
    if len(node.operands) <= nodes.LONG_SUM or scope.frame is not OUTSIDE:
        return []
    alike: dict[Hashable, list[int]] = {}
    leaves: dict[int, _Leaves] = {}
    for position, term in enumerate(node.operands):
        if found := _form(term, scope):
            alike.setdefault(found[0], []).append(position)
            leaves[position] = found[1]
    batches = []
    pending = []
    for members in reversed(alike.values()):
        if len(members) >= _FEW_TERMS and not (yield node.operands[members[0]], scope).shape:
            pending.append(members)
    while pending:
        members = pending.pop()
        terms = [node.operands[i] for i in members]
        if value := (yield from _lower_together(terms, [leaves[i] for i in members], scope)):
            batches.append((members, value))
        elif len(members) > nodes.LONG_SUM:  # Halving corners a faulty term, for an exact error.
            pending += members[len(members) // 2 :], members[: len(members) // 2]
    return batches
