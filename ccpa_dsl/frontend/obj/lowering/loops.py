"""Ranges, comprehensions and reductions over indices. All clauses of a loop form one batch."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ccpa_dsl.base.arrays import Ints, ranges, starts_of
from ccpa_dsl.base.errors import ModelError, Span
from ccpa_dsl.frontend.obj.lowering import joins
from ccpa_dsl.frontend.obj.lowering.arithmetic import (
    as_number,
    broadcast,
    empty_error,
    reduce_segments,
)
from ccpa_dsl.frontend.obj.lowering.classes import Piece, lower_by_class, merge, per_iteration
from ccpa_dsl.frontend.obj.lowering.equalities import (
    filters_by_equality,
    has_equality,
    masked,
    operands,
)
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps
from ccpa_dsl.frontend.obj.lowering.values import (
    OUTSIDE,
    Frame,
    Value,
    common,
    describe,
    reshaped,
    shared_labels,
)
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import Shape, constant

_LOOK_AHEAD_FROM = 1_000_000
"""Before making this many iterations, check that the later clauses keep the loop within limits."""
_MANY_ROWS = 500
_ELEMENTS_AT_ONCE = 200_000
_RAGGED_CURE = "a loop combines its terms element by element; make each a scalar with `sum(...)`"


def range_ends(node: nodes.Range, scope: Scope) -> Steps[tuple[Ints, Ints]]:
    """The first value and the length of a range, in each iteration or for all alike."""
    ends = []
    for end in (node.first, node.last):
        value = yield from _lower_single(end, scope, "the end of a range")
        ends.append(scope.whole_numbers(value, "the end of a range", end.span))
    return ends[0], np.asarray(np.maximum(ends[1] - ends[0] + 1, 0))


def _lower_single(node: nodes.Expression, scope: Scope, what: str) -> Steps[Value]:
    """A scalar for every iteration, whatever the shapes inside it."""
    pieces = yield from lower_by_class(node, scope)
    for _, part, value in pieces:
        if value.shape:
            message = f"{what} must be a scalar, not {describe(value.shape)}"
            raise part.error(message, node.span, "pick one element, as in `v[i]`, or use `len(v)`")
    return merge(scope, pieces, (), node.span)


def lower_range(node: nodes.Range, scope: Scope) -> Steps[Value]:
    first, lengths = yield from range_ends(node, scope)
    scope.check_size(lengths.sum(dtype=float), node.span)
    length, batched = common(lengths), bool(first.ndim)
    scope.reserve((length,), batched, node.span)
    return Value(constant(first[..., None] + np.arange(length, dtype=float)), batched)


def _range_elements(node: nodes.Range, scope: Scope) -> Steps[tuple[Ints, Ints, None]]:
    first, lengths = yield from range_ends(node, scope)
    first, lengths = (np.broadcast_to(array, scope.frame.count) for array in (first, lengths))
    return first, lengths, None


def _array_elements(
    node: nodes.Expression, scope: Scope, outer: Scope
) -> Steps[tuple[Ints, Ints, Value]]:
    """The rows of the arrays that a loop runs over, and where each iteration's run lies."""
    pieces = yield from lower_by_class(node, scope)
    _separate_shapes(pieces, _lengths(scope, outer), first_axis=1)
    tensors, starts, used = [], [], 0
    for _, part, value in pieces:
        if not value.shape:
            message = f"a loop needs a range or an array, but `{scope.text(node.span)}` is a scalar"
            raise part.error(message, node.span, f"write `1..{scope.text(node.span)}`")
        if value.shape[1:] != pieces[0].value.shape[1:]:
            raise unequal_error(part, pieces[0].value.shape[1:], value.shape[1:], node.span)
        tensor = part.dense(as_number(part, value, node.span), node.span)
        rows = prod(tensor.shape[: 1 + value.batched])
        tensors.append(reshaped(tensor, (rows, *value.shape[1:])))
        starts.append(used + np.arange(part.frame.count) * value.shape[0] * value.batched)
        used += rows
    table = tensors[0] if len(tensors) == 1 else scope.work.tensors.concatenate(tensors)
    lengths = per_iteration(pieces, [piece.value.shape[0] for piece in pieces], scope.frame.count)
    items = Value(table, True, labels=shared_labels(piece.value for piece in pieces))
    return per_iteration(pieces, starts, scope.frame.count), lengths, items


def _look_ahead(loop: nodes.Loop, position: int, total: float, outer: Scope) -> Steps[None]:
    indices = {clause.name.name for clause in loop.clauses if isinstance(clause, nodes.Each)}
    if filters_by_equality(loop.clauses[position + 1 :]):
        return
    for clause in loop.clauses[position + 1 :]:
        if isinstance(clause, nodes.Only) or nodes.mentions(clause.values, indices):
            return
        if isinstance(clause.values, nodes.Range):
            total *= float((yield from range_ends(clause.values, outer))[1].min())
            outer.check_size(total, loop.span)


def _elements(
    clause: nodes.Each, scope: Scope, outer: Scope
) -> Steps[tuple[Ints, Ints, Value | None]]:
    if isinstance(clause.values, nodes.Range) and not scope.stage:
        return (yield from _range_elements(clause.values, scope))
    return (yield from _array_elements(clause.values, scope, outer))


def _entered(scope: Scope, clause: nodes.Each, origin: Ints, index: Value) -> Scope:
    frame = Frame(len(origin), scope.frame, origin, clause, index)
    return scope.within(frame).bind({clause.name.name: index})


def _joined(
    clause: nodes.Each,
    later: Sequence[nodes.Each | nodes.Only],
    mask: nodes.Expression | None,
    scope: Scope,
) -> Steps[Scope | None]:
    """The iterations of a `for` that an equality in a later `if`, or in the mask, leaves."""
    if not (joins.may_join(scope) and (mask or filters_by_equality(later))):
        return None
    if nodes.mentions(clause.values, joins.varying_names(scope)):
        return None
    alone = scope.within(OUTSIDE)
    starts, lengths, table = yield from _elements(clause, alone, alone)
    count = int(lengths[0])
    tests = [one.condition for one in later if isinstance(one, nodes.Only)]
    is_masked = mask is not None and count * scope.frame.count >= joins.MASKED_FROM
    tests += [mask] if mask and is_masked else []
    unbound = {one.name.name for one in later if isinstance(one, nodes.Each)}
    parts = [part for test in tests for part in operands(test, "and")]
    parts = [part for part in parts if not nodes.mentions(part, unbound)]
    if not count or not any(map(has_equality, parts)):
        return None
    alone.reserve((count,), False, clause.values.span)
    picks = ranges(starts, lengths)
    index = table.take(picks) if table else Value(constant(picks), True)
    inner = _entered(alone, clause, np.zeros(count, np.intp), index)
    pairs = yield from joins.join(parts, clause.name.name, inner, scope)
    if pairs is None:
        return None
    if is_masked and not len(pairs.outer):
        pairs = joins.Pairs(*np.zeros((2, 1), np.intp))  # One term of 0 gives the sum its shape.
    scope.reserve(pairs.outer.shape, False, clause.values.span)
    return _entered(scope, clause, pairs.outer, index.take(pairs.inner))


def iterate(loop: nodes.Loop, outer: Scope, mask: nodes.Expression | None = None) -> Steps[Scope]:
    """The scope of the loop's body, whose frame may have no iteration.

    Iterations in which `mask` is 0 may be left out.
    """
    scope = outer
    for position, clause in enumerate(loop.clauses):
        if not scope.frame.count:
            break
        if isinstance(clause, nodes.Only):
            value = yield from _lower_single(clause.condition, scope, "the condition of `if`")
            span, cure = clause.condition.span, "test for that first: `if not isnan(y[i]) and ...`"
            holds = scope.constants(value, "the condition of `if`", span, cure) != 0
            scope = scope.subset(np.flatnonzero(np.broadcast_to(holds, scope.frame.count)))
            continue
        if joined := (yield from _joined(clause, loop.clauses[position + 1 :], mask, scope)):
            scope = joined
            continue
        starts, lengths, table = yield from _elements(clause, scope, outer)
        total = lengths.sum(dtype=float)
        scope.check_size(total, clause.values.span)
        if total >= _LOOK_AHEAD_FROM and not mask:
            yield from _look_ahead(loop, position, total, outer)
        scope.reserve((int(total),), False, clause.values.span)
        picks = ranges(starts, lengths)
        index = table.take(picks) if table else Value(constant(picks), True)
        scope = _entered(scope, clause, np.repeat(np.arange(len(lengths)), lengths), index)
    return scope


def hoisted(loop: nodes.Loop, scope: Scope) -> Scope:
    """A loop that does not depend on the loops around it is lowered once, outside them."""
    if scope.frame.count == 1 or scope.stage:
        return scope
    varying = joins.varying_names(scope)
    return scope if varying and nodes.mentions(loop, varying) else scope.within(OUTSIDE)


def _lengths(inner: Scope, outer: Scope) -> Ints:
    """How many iterations the loop has in each iteration of the loops around it."""
    if outer.frame is OUTSIDE:
        return np.array([inner.frame.count])
    return np.bincount(inner.frame.origin_in(outer.frame), minlength=outer.frame.count)


def _separate_shapes(pieces: Sequence[Piece], lengths: Ints, first_axis: int = 0) -> None:
    """Split the outer iterations, if it is with them that the body's shape changes."""
    shapes: dict[Shape, int] = {}
    numbers = [shapes.setdefault(p.value.shape[first_axis:], len(shapes)) for p in pieces]
    if len(shapes) > 1:
        kinds = per_iteration(pieces, numbers, lengths.sum())
        starts = starts_of(lengths)[lengths > 0]
        labels = np.full(len(lengths), -1)
        least, most = (ufunc.reduceat(kinds, starts) for ufunc in (np.minimum, np.maximum))
        labels[lengths > 0] = least * len(shapes) + most
        common(labels)


def unequal_error(scope: Scope, first: Shape, other: Shape, span: Span) -> ModelError:
    message = f"the items of an array must have one shape: {describe(first)} and {describe(other)}"
    return scope.error(message, span, "give every row the same length")


def _lower_rows(loop: nodes.Loop, scope: Scope) -> Steps[list[Piece]]:
    """The rows of a constant matrix. A few at a time need far less memory than all at once."""
    count, parts = scope.frame.count, 1
    if isinstance(loop.body, nodes.Comprehension) and count >= _MANY_ROWS:
        (first,) = yield from lower_by_class(loop.body, scope, np.arange(1))
        scope.check_size(count * prod(first.value.shape), loop.span)
        parts = min(count, 1 + count * prod(first.value.shape) // _ELEMENTS_AT_ONCE)
    pieces = []
    for part in np.array_split(np.arange(count), parts):
        pieces += yield from lower_by_class(loop.body, scope, part)
    return pieces


def lower_comprehension(
    node: nodes.Comprehension, scope: Scope, is_param: bool = False
) -> Steps[Value]:
    loop, scope = node.loop, hoisted(node.loop, scope)
    inner = yield from iterate(loop, scope)
    lengths = _lengths(inner, scope)
    length = common(lengths)
    if not length:
        return Value(constant([]))
    pieces = yield from _lower_rows(loop, inner) if is_param else lower_by_class(loop.body, inner)
    _separate_shapes(pieces, lengths)
    shape, batched = pieces[0].value.shape, scope.frame is not OUTSIDE
    for _, part, value in pieces:
        if value.shape != shape:
            raise unequal_error(part, shape, value.shape, loop.body.span)
    scope.reserve((length, *shape), batched, node.span)
    body = as_number(inner, merge(inner, pieces, shape, node.span), node.span)
    tensor = inner.spread(body, shape, True, node.span)
    return Value(
        reshaped(tensor, (*lengths.shape[:batched], length, *shape)), batched, labels=body.labels
    )


def lower_reduction(op: str, loop: nodes.Loop, scope: Scope, span: Span) -> Steps[Value]:
    """Reduce over the iterations, element by element if the body is an array."""
    scope = hoisted(loop, scope)
    terms = masked(loop.body, "where" not in scope.work.functions) if op == "sum" else None
    inner = yield from iterate(loop, scope, terms.mask if terms else None)
    lengths = _lengths(inner, scope)
    if op not in ("sum", "prod") and not lengths.all():
        raise empty_error(scope, op, span, int(lengths.argmin()))
    if not inner.frame.count:
        return Value(constant(op == "prod"))
    pieces = yield from lower_by_class(loop.body, inner)
    _separate_shapes(pieces, lengths)
    shape, batched = pieces[0].value.shape, scope.frame is not OUTSIDE
    for _, part, value in pieces:
        shape = broadcast(part, shape, value.shape, loop.body.span, _RAGGED_CURE)
    scope.reserve(shape, batched, span)
    body = as_number(inner, merge(inner, pieces, shape, span), span)
    tensor = inner.spread(body, shape, True, span).rearrange(lambda a: np.moveaxis(a, 0, -1))
    result = reduce_segments(scope, op, tensor, np.tile(lengths, prod(shape)), span)
    if not batched:
        return Value(reshaped(result, shape))
    result = reshaped(result, (*shape, len(lengths)))
    return Value(result.rearrange(lambda array: np.moveaxis(array, -1, 0)), True)
