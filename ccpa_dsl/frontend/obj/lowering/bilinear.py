"""Lower a large double sum such as `sum(Q[i,j]*x[i]*x[j] for i ... for j ...)` as `u @ (C @ v)`.

It applies where each factor of the term is free of j, free of i, or constant. The constants are
gathered into the matrix C a few rows at a time, so nothing else is as large as the loop.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import ONE, apply, reduce
from ccpa_dsl.frontend.obj.lowering.loops import hoisted, iterate, range_ends
from ccpa_dsl.frontend.obj.lowering.matmul import matmul
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps
from ccpa_dsl.frontend.obj.lowering.values import OUTSIDE, Frame, Split, Value
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import constant

_FEWEST_TERMS = 10_000
"""Smaller sums cost little as they are, and keep the pairs that their terms link."""
_LEAST_FILL = 0.25
"""The share of the matrix that the loop must run over. A triangle does, and a band does not."""
_TERMS_AT_ONCE = 200_000


class _Factor(NamedTuple):
    op: str
    """`mul` or `div`."""
    node: nodes.Expression


class _DoubleSum(NamedTuple):
    rows: nodes.Loop
    """The first `for`, with the conditions after it."""
    columns: nodes.Loop
    column: nodes.Each
    left: list[_Factor]
    both: list[_Factor]
    right: list[_Factor]


def lower_bilinear(loop: nodes.Loop, scope: Scope, span: Span) -> Steps[Value | None]:
    """The sum over `loop`, or None if it is not of this kind."""
    form = _double_sum(loop, scope)
    if form is None or not isinstance(form.column.values, nodes.Range):
        return None
    outer = hoisted(loop, scope)
    if outer.frame is not OUTSIDE:
        return None
    rows = yield from iterate(form.rows, outer)
    if not rows.frame.count:
        return None
    firsts, lengths = np.broadcast_arrays(*(yield from range_ends(form.column.values, rows)))
    terms = np.broadcast_to(lengths, rows.frame.count).sum(dtype=float)
    first, width = int(firsts.min()), int((firsts + lengths).max() - firsts.min())
    if terms < max(_FEWEST_TERMS, _LEAST_FILL * rows.frame.count * width):
        return None
    rows.check_size(terms, form.column.values.span)
    try:
        return (yield from _lower_product(form, rows, outer, range(first, first + width), span))
    except Split:
        return None


def _lower_product(
    form: _DoubleSum, rows: Scope, outer: Scope, columns: range, span: Span
) -> Steps[Value | None]:
    found = yield from _coefficients(form, rows, columns, span)
    if found is None:
        return None
    matrix, used_rows, used_columns = found
    index = Value(constant(columns.start + used_columns), True)
    frame = Frame(len(used_columns), OUTSIDE, np.zeros_like(used_columns), form.column, index)
    sides = (
        (form.left, rows.subset(used_rows)),
        (form.right, outer.within(frame).bind({form.column.name.name: index})),
    )
    vectors = []
    for factors, side in sides:
        value = yield from _product(factors, side, span)
        if value.shape or value.is_constant or value.tensor.data is not None:
            return None
        vectors.append(Value(side.spread(value, (), True, span)))
    image = matmul(outer, Value(constant(matrix)), vectors[1], span)
    return reduce(outer, "sum", apply(outer, "mul", [vectors[0], image], span), None, span)


def _coefficients(
    form: _DoubleSum, rows: Scope, columns: range, span: Span
) -> Steps[tuple[Floats, Ints, Ints] | None]:
    """The matrix, cut to the rows and columns that the loop reaches, and which those are."""
    count, name = rows.frame.count, form.column.name
    matrix = np.zeros((count, len(columns)))
    used = np.zeros(count, bool), np.zeros(len(columns), bool)
    starts = [0, *range(1, count, max(1, _TERMS_AT_ONCE // len(columns)))]
    for start, stop in zip(starts, [*starts[1:], count], strict=True):
        inner = yield from iterate(form.columns, rows.subset(np.arange(start, stop)))
        if not inner.frame.count:
            continue
        value = yield from _product(form.both, inner, span)
        if value.shape or not value.is_constant:
            return None
        numbers = inner.dense(value, span).values
        if not np.isfinite(numbers).all():
            return None
        i = inner.frame.origin_in(rows.frame)
        j = inner.dense(inner.look_up(name), span).values.astype(np.intp) - columns.start
        matrix[i, j], used[0][i], used[1][j] = numbers, True, True
    i, j = map(np.flatnonzero, used)
    if not len(i):
        return None
    return matrix if matrix.shape == (len(i), len(j)) else matrix[np.ix_(i, j)], i, j


def _product(factors: Sequence[_Factor], scope: Scope, span: Span) -> Steps[Value]:
    result = ONE
    for op, node in factors:
        result = apply(scope, op, [result, (yield node, scope)], span)
    return result


def _double_sum(loop: nodes.Loop, scope: Scope) -> _DoubleSum | None:
    """The parts of a sum over two indices, in one loop or in one within another."""
    clauses, factors = loop.clauses, _factors(loop.body)
    for position, (op, node) in enumerate(factors):
        if op == "mul" and (inner := _summed_loop(node, scope)):
            others = factors[:position] + factors[position + 1 :]
            indices = {c.name.name for c in inner.clauses if isinstance(c, nodes.Each)}
            if not any(nodes.mentions(other.node, indices) for other in others):
                clauses, factors = clauses + inner.clauses, others + _factors(inner.body)
            break
    loops = [(at, c) for at, c in enumerate(clauses) if isinstance(c, nodes.Each)]
    if len(loops) != 2 or len(factors) < 2 or scope.stage:
        return None
    (_, row), (cut, column) = loops
    kinds: dict[tuple[bool, bool], list[_Factor]] = {}
    for factor in factors:
        has_j = nodes.mentions(factor.node, {column.name.name})
        has_i = not has_j or nodes.mentions(factor.node, {row.name.name})
        kinds.setdefault((has_i, has_j), []).append(factor)
    if not {(True, False), (False, True)} <= kinds.keys():
        return None
    rows, columns = (
        nodes.Loop(loop.body, part, loop.span) for part in (clauses[:cut], clauses[cut:])
    )
    left, both, right = kinds[True, False], kinds.get((True, True), []), kinds[False, True]
    return _DoubleSum(rows, columns, column, left, both, right)


def _summed_loop(node: nodes.Expression, scope: Scope) -> nodes.Loop | None:
    match node:
        case nodes.Call(nodes.Name("sum") as name, (nodes.Loop() as loop,)):
            return None if scope.function(name) else loop
    return None


def _factors(term: nodes.Expression) -> list[_Factor]:
    found, pending = [], [_Factor("mul", term)]
    while pending:
        op, node = factor = pending.pop()
        match node:
            case nodes.Group(inner):
                pending.append(_Factor(op, inner))
            case nodes.Unary("-", operand):
                pending += _Factor(op, operand), _Factor(op, nodes.Number(-1.0, node.span))
            case nodes.Chain(operators, operands) if op == "mul" and set(operators) <= {"*", "/"}:
                ops = ("mul" if operator == "*" else "div" for operator in operators)
                pending += reversed(list(map(_Factor, ops, operands)))
            case _:
                found.append(factor)
    return found
