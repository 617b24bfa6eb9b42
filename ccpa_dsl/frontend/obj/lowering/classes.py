"""Lower an expression once for each class of iterations that agree in shape or branch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import as_number
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps, lower_all
from ccpa_dsl.frontend.obj.lowering.values import Split, Value, shared_labels
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import Shape

_T = TypeVar("_T")


class Piece(NamedTuple):
    """An expression's value in some of a frame's iterations, and the scope of just those."""

    iterations: Ints
    scope: Scope
    value: Value


def by_class(
    lower: Callable[[Scope], Steps[_T]], scope: Scope, span: Span, iterations: Ints | None = None
) -> Steps[list[tuple[Ints, Scope, _T]]]:
    """Try all the iterations as one batch, and split them for as long as that fails."""
    results = []
    pending = [np.arange(scope.frame.count) if iterations is None else iterations]
    while pending:
        members = pending.pop()
        part, before = scope.subset(members), scope.work.steps
        try:
            results.append((members, part, (yield from lower(part))))
        except Split as split:
            count = len(np.unique(split.labels))
            scope.check_steps(count * (scope.work.steps - before), span)
            pending += [members[chosen] for chosen in reversed(split.classes())]
    return results


def lower_by_class(
    node: nodes.Expression, scope: Scope, iterations: Ints | None = None
) -> Steps[list[Piece]]:
    """As `by_class`, for one expression."""
    results = yield from by_class(partial(lower_all, [node]), scope, node.span, iterations)
    return [Piece(members, part, value) for members, part, (value,) in results]


def per_iteration(pieces: Sequence[Piece], numbers: Sequence[int | Ints], count: int) -> Ints:
    """For each of `count` iterations, the number that goes with its piece."""
    result = np.empty(count, np.intp)
    for piece, number in zip(pieces, numbers, strict=True):
        result[piece.iterations] = number
    return result


def merge(scope: Scope, pieces: Sequence[Piece], shape: Shape, span: Span) -> Value:
    """One value for all the iterations, from pieces that broadcast to `shape`."""
    if len(pieces) == 1:
        return pieces[0].value
    scope.reserve(shape, True, span)
    tensors = [
        part.spread(as_number(part, value, span), shape, True, span) for _, part, value in pieces
    ]
    rows = np.empty(scope.frame.count, np.intp)
    rows[np.concatenate([piece.iterations for piece in pieces])] = np.arange(len(rows))
    in_order = (rows[1:] > rows[:-1]).all()
    tensor, labels = scope.work.tensors.concatenate(tensors), shared_labels(p.value for p in pieces)
    return Value(tensor, True, None if in_order else rows, labels=labels)


def choose(
    scope: Scope, holds: Bools, branches: tuple[nodes.Expression, nodes.Expression], span: Span
) -> Steps[Value]:
    """The first branch in the iterations where a condition `holds`, and the second elsewhere.

    A branch is lowered only where it is taken. Arrays are never merged: that would copy a matrix
    into every iteration, so the whole loop is split instead.
    """
    if holds.all() or not holds.any():
        return (yield branches[0 if holds.all() else 1], scope)
    pieces = []
    for branch, taken in zip(branches, (holds, ~holds), strict=True):
        pieces += yield from lower_by_class(branch, scope, np.flatnonzero(taken))
    if any(piece.value.shape for piece in pieces):
        raise Split(per_iteration(pieces, range(len(pieces)), scope.frame.count))
    return merge(scope, pieces, (), span)
