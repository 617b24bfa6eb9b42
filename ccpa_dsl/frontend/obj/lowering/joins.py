"""The iterations of a loop in which an equality with the loops around it holds, by a sort join.

In `sum(x[l] for l in 1..L if tail[l] == i)`, the left side is lowered once for each l and the right
once for each i. The pairs that agree come in the order of a scan, and every `if` still tests them.
"""

from __future__ import annotations

from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats, Ints, distinct, equal_runs, ranges
from ccpa_dsl.base.errors import ModelError, Span
from ccpa_dsl.frontend.obj.lowering.classes import lower_by_class, merge
from ccpa_dsl.frontend.obj.lowering.equalities import alternatives, has_equality, operands, sides
from ccpa_dsl.frontend.obj.lowering.labels import check_comparison
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps
from ccpa_dsl.frontend.obj.lowering.values import Value
from ccpa_dsl.frontend.obj.syntax import nodes

MASKED_FROM = 250_000
"""Pairs from which a factor of 0 drops its term, and is not multiplied out."""


class Pairs(NamedTuple):
    """Iterations of the loops around, each with one of the inner loop, in ascending order."""

    outer: Ints
    inner: Ints


class _Side(NamedTuple):
    """The iterations of one loop that are still in question, and their keys."""

    scope: Scope
    members: Ints
    keys: tuple[Floats, ...] = ()

    def where(self, holds: np.ndarray) -> _Side:
        kept = np.flatnonzero(holds)
        return _Side(self.scope.subset(kept), self.members[kept], tuple(k[kept] for k in self.keys))


def varying_names(scope: Scope) -> set[str]:
    return {name for name, binding in scope.bindings.items() if binding.value.batched}


def may_join(scope: Scope) -> bool:
    return scope.frame.count > 1 and not (scope.stage or scope.template)


def equal_pairs(scope: Scope, outer: Sequence[Floats], inner: Sequence[Floats], at: Span) -> Pairs:
    """The pairs that agree in every key. NaN agrees with nothing."""
    count, size = len(outer[0]), len(outer[0]) + len(inner[0])
    codes = np.zeros(size, np.intp)
    for position, keys in enumerate(zip(outer, inner, strict=True)):
        own = np.unique(np.concatenate(keys), return_inverse=True, equal_nan=False)[1]
        codes = np.unique(codes * size + own, return_inverse=True)[1] if position else own
    order, run_starts, run_lengths = equal_runs(codes[count:])
    starts, lengths = np.zeros((2, size), np.intp)
    present = codes[count:][order[run_starts]]
    starts[present], lengths[present] = run_starts, run_lengths
    starts, lengths = starts[codes[:count]], lengths[codes[:count]]
    scope.check_size(lengths.sum(dtype=float), at)
    return Pairs(np.arange(count).repeat(lengths), order[ranges(starts, lengths)])


def join(
    conditions: Sequence[nodes.Expression], name: str, inner: Scope, outer: Scope
) -> Steps[Pairs | None]:
    """Pairs that include all in which the conditions hold, or None if it takes a scan.

    `inner` has the iterations of the index `name`, outside every other loop.
    """
    both = [_Side(scope, np.arange(scope.frame.count)) for scope in (outer, inner)]
    try:
        return (yield from _conjunction(conditions, both, (varying_names(outer) - {name}, {name})))
    except ModelError:
        if outer.frame.count * inner.frame.count > limits.ARRAY_ELEMENTS:
            raise
        return None  # A scan may never reach the fault, and otherwise names both indices.


def _conjunction(
    conditions: Sequence[nodes.Expression], given: Sequence[_Side], names: Sequence[Set[str]]
) -> Steps[Pairs | None]:
    both, mixed = list(given), []
    for condition in conditions:
        uses = [nodes.mentions(condition, own) for own in names]
        try:
            if not all(uses):
                side = both[uses[1]]
                if found := (yield from _numbers(condition, side.scope)):
                    both[uses[1]] = side.where(found[1] != 0)
            elif not (yield from _add_keys(condition, both, names)):
                mixed.append(condition)
        except ModelError:
            if not both[0].keys:
                raise
            break  # The equalities so far may guard this condition.
        if not all(len(side.members) for side in both):
            return Pairs(*np.zeros((2, 0), np.intp))
    outer, inner = both
    if outer.keys:
        pairs = equal_pairs(outer.scope, outer.keys, inner.keys, conditions[0].span)
        return Pairs(outer.members[pairs.outer], inner.members[pairs.inner])
    for condition in filter(has_equality, mixed):
        if len(parts := alternatives(condition)) > 1:
            return (yield from _union(parts, both, names))
    return None


def _union(
    parts: Sequence[nodes.Expression], both: Sequence[_Side], names: Sequence[Set[str]]
) -> Steps[Pairs | None]:
    width, found = both[1].members[-1] + 1, []
    for part in parts:
        if (pairs := (yield from _conjunction(operands(part, "and"), both, names))) is None:
            return None
        found.append(pairs.outer * width + pairs.inner)
    return Pairs(*np.divmod(distinct(np.concatenate(found)), width))


def _add_keys(
    condition: nodes.Expression, both: list[_Side], names: Sequence[Set[str]]
) -> Steps[bool]:
    """If the condition is an equality with one side for each loop."""
    equated = sides(condition)
    for outer, inner in (equated, equated[::-1]) if equated else ():
        if nodes.mentions(outer, names[1]) or nodes.mentions(inner, names[0]):
            continue
        first = yield from _numbers(outer, both[0].scope)
        second = yield from _numbers(inner, both[1].scope)
        if first and second:
            check_comparison(both[0].scope, second[0], first[0], condition.span)
            for place, (_, keys) in enumerate((first, second)):
                both[place] = both[place]._replace(keys=(*both[place].keys, keys))
            return True
    return False


def _numbers(node: nodes.Expression, scope: Scope) -> Steps[tuple[Value, Floats] | None]:
    """The value and its number in each iteration, if it is a constant scalar."""
    pieces = yield from lower_by_class(node, scope)
    if any(piece.value.shape or not piece.value.is_constant for piece in pieces):
        return None
    value = merge(scope, pieces, (), node.span)
    cure = "test for that first: `if not isnan(y[i]) and ...`"
    numbers = scope.constants(value, "the condition", node.span, cure)
    return value, np.broadcast_to(numbers, scope.frame.count)
