"""Lists whose items use earlier items of their own.

The first items are written out, as many at a time as do not use one another. The rest are one node,
as soon as one formula with fixed lags gives them all.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import ModelError, Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import as_number
from ccpa_dsl.frontend.obj.lowering.classes import lower_by_class, merge
from ccpa_dsl.frontend.obj.lowering.expressions import run
from ccpa_dsl.frontend.obj.lowering.items import Items, NotYet
from ccpa_dsl.frontend.obj.lowering.loops import iterate, range_ends, unequal_error
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.stepping import Irregular, Stepper
from ccpa_dsl.frontend.obj.lowering.values import OUTSIDE, Frame, Value
from ccpa_dsl.frontend.obj.syntax import nodes

_GROWTH = 16
_TOO_FEW_STEPS = 3
"""So many are cheaper written out than as a node."""


def lower_recurrence(statement: nodes.Param | nodes.Let, scope: Scope) -> Value:
    items, value = Items(statement.name.name), statement.value
    if isinstance(value, nodes.Comprehension):
        _lower_loop(items, value.loop, scope)
    elif isinstance(value, nodes.Array):
        if len(value.items) > limits.IRREGULAR_ITEMS:
            raise _irregular_error(items, scope, value.span)
        for item in value.items:
            _write_out(items, item, scope.within(Frame(1, OUTSIDE, OUTSIDE.origin)))
    return Value(items.known)


def _lower_loop(items: Items, loop: nodes.Loop, outer: Scope) -> None:
    first = loop.clauses[0]
    if (
        len(loop.clauses) == 1
        and isinstance(first, nodes.Each)
        and isinstance(first.values, nodes.Range)
    ):
        _check_length(int(run(range_ends(first.values, outer))[1]), loop, outer)
    scope = run(iterate(loop, outer))
    total = scope.frame.count
    _check_length(total, loop, outer)
    regular_from, batches = 1, 0
    while items.count < total:
        rest = scope.subset(np.arange(items.count, total))
        if regular_from <= items.count < total - _TOO_FEW_STEPS:
            try:
                items.known = Stepper(items, rest).finish(loop.body)
                return
            except Irregular as irregular:
                regular_from = items.count + irregular.count
        batches += 1
        if batches > limits.IRREGULAR_ITEMS:
            raise _irregular_error(items, outer, loop.body.span)
        _write_out(items, loop.body, rest)


def _check_length(count: int, loop: nodes.Loop, scope: Scope) -> None:
    if (most := limits.RECURRENCE_ITEMS) < count:
        message = f"this recurrence has {count:,} items, past the limit of {most:,}"
        raise scope.error(message, loop.span, "take fewer and longer steps")


def _write_out(items: Items, body: nodes.Expression, scope: Scope) -> None:
    """Add the items of as many of the iterations as use only known ones.

    Batches are tried from small to large, so that little work is lost to one that is too long.
    """
    size, longest, best = 1, scope.frame.count, None
    while best is None or best[0].frame.count < longest:
        part = items.bound(scope.subset(np.arange(size)))
        try:
            best = part, run(lower_by_class(body, part))
        except NotYet as pending:
            longest = pending.position - items.count - 1
        size = min(_GROWTH * size, longest)
    part, pieces = best
    shape = items.known.shape[1:] if items.count else pieces[0].value.shape
    for _, inner, value in pieces:
        if value.shape != shape:
            raise unequal_error(inner, shape, value.shape, body.span)
    merged = as_number(part, merge(part, pieces, shape, body.span), body.span)
    items.extend(scope, part.spread(merged, shape, True, body.span))


def _irregular_error(items: Items, scope: Scope, span: Span) -> ModelError:
    return scope.error(
        f"the items of `{items.name}` follow no one formula with fixed lags, "
        f"and writing them out passes the limit of {limits.IRREGULAR_ITEMS:,} items",
        span,
        "beside earlier items, keep lags, indices, shapes and `if` the same for every item; "
        "choose with `where`, and carry a running total as a part of the item",
    )
