"""Indexing. Indices start at 1, and each picks along its own axis."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.obj.lowering.labels import check_index
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps
from ccpa_dsl.frontend.obj.lowering.values import Value, describe
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import Shape


class _Pick(NamedTuple):
    """Positions along one axis, from 0."""

    positions: Ints
    batched: bool

    @property
    def shape(self) -> Shape:
        return self.positions.shape[self.batched :]


def lower_index(node: nodes.Index, scope: Scope) -> Steps[Value]:
    binding = scope.bindings.get(node.target.name) if isinstance(node.target, nodes.Name) else None
    first = None
    if binding and binding.earlier:
        target, first = yield from binding.earlier(node, scope)
    else:
        target = yield node.target, scope
    shape = target.shape
    if len(node.indices) > len(shape):
        raise _too_many_error(scope, node, shape)
    picks = []
    for axis, index in enumerate(node.indices):
        if isinstance(index, nodes.Whole):
            picks.append(_Pick(np.arange(shape[axis]), False))
            continue
        value = first if first and not axis else (yield index, scope)
        numbers = scope.whole_numbers(value, "an index", index.span)
        if value.labels:
            check_index(scope, node, axis, shape[axis], value.labels)
        pick = _Pick(np.asarray(numbers - 1), value.batched)
        if numbers.size and (numbers.min() < 1 or numbers.max() > shape[axis]):
            raise _outside_error(scope, node, shape, axis, pick)
        picks.append(pick)
    return _gather(scope, node, target, picks)


def _gather(scope: Scope, node: nodes.Index, target: Value, picks: Sequence[_Pick]) -> Value:
    rest = target.shape[len(picks) :]
    if len(picks) == 1 and picks[0].batched and rest and not (picks[0].shape or target.batched):
        return Value(
            target.tensor, True, picks[0].positions, target.condition, labels=target.labels
        )
    picked = tuple(size for pick in picks for size in pick.shape)
    batched = target.batched or any(pick.batched for pick in picks)
    scope.reserve(picked + rest, batched, node.span)
    if target.batched:
        rows = np.arange(scope.frame.count) if target.rows is None else target.rows
        picks = [_Pick(rows, True), *picks]
    key, before = [], 0
    for pick in picks:
        after = len(picked) - before - len(pick.shape)
        lead = (scope.frame.count if pick.batched else 1,) if batched else ()
        key.append(pick.positions.reshape(lead + (1,) * before + pick.shape + (1,) * after))
        before += len(pick.shape)
    tensor = target.tensor.rearrange(lambda array: array[tuple(key)])
    return Value(tensor, batched, None, target.condition, labels=target.labels)


def _too_many_error(scope: Scope, node: nodes.Index, shape: Shape) -> ModelError:
    name, count = scope.text(node.target.span), len(node.indices)
    message = f"`{name}` is {describe(shape)}, and has no axis for index {len(shape) + 1}"
    if not shape:
        cure = "remove the index, or declare an array, as in `var x[10]`; multiply with `*`"
    elif len(shape) == 1:
        cure = f"for several elements give one vector of indices: `{name}[[1, 2]]`"
    else:
        cure = f"give at most {len(shape)} indices, not {count}"
    return scope.error(message, node.span, cure, None)


def _outside_error(
    scope: Scope, node: nodes.Index, shape: Shape, axis: int, pick: _Pick
) -> ModelError:
    numbers, length = np.asarray(pick.positions + 1), shape[axis]
    at = np.unravel_index(np.argmax((numbers < 1) | (numbers > length)), numbers.shape)
    number, name = int(numbers[at]), scope.text(node.target.span)
    place = name if len(shape) == 1 else f"axis {axis + 1} of {name}"
    extent = f"runs from 1 to {length}" if length else "is empty"
    if number < 0:
        cure = f"indices start at 1 and never count from the end; the last is {length}"
    else:
        cure = "indices start at 1" if number == 0 else f"the last index is {length}"
    if pick.batched and not pick.shape:
        cure += _better_loop(scope, node.indices[axis], numbers, length)
    message = f"index {number} is outside {place}, which {extent}"
    return scope.error(message, node.span, cure, int(at[0]) if pick.batched else 0)


def _better_loop(scope: Scope, index: nodes.Expression, numbers: Ints, length: int) -> str:
    """Where the index is a loop's index plus a constant, how to stay inside."""
    below, above = max(0, 1 - numbers.min()), max(0, numbers.max() - length)
    for clause, value in scope.frame.loops():
        name, values = clause.name.name, clause.values
        if not isinstance(values, nodes.Range) or not nodes.mentions(index, {name}):
            continue
        counter = value.tensor.values[value.rows]
        if np.ptp(numbers - counter):
            break
        if below and counter.min() < 1 and numbers.max() + below <= length:
            # The loop counts from 0 or less and has the right length, so nothing may be dropped.
            shifted = f"the index `{_moved(scope, index, below)}`"
            first, last = (_moved(scope, end, below) for end in (values.first, values.last))
            return f"; try `for {name} in {first}..{last}`, or {shifted}"
        if below + above > np.ptp(numbers):
            break
        first, last = _moved(scope, values.first, below), _moved(scope, values.last, -above)
        return f"; try `for {name} in {first}..{last}`"
    return ""


def _moved(scope: Scope, node: nodes.Expression, by: int) -> str:
    """The text of `node` plus `by`, with any whole number at its end folded in."""
    text = scope.text(node.span)
    if re.fullmatch(r"-?[0-9]+", text):
        return str(int(text) + by)
    if by and (ending := re.search(r"(?<=[\w)\]])(?<![0-9.][eE]) ?([-+]) ?([0-9]+)$", text)):
        text, by = text[: ending.start()], by + int(ending[1] + ending[2])
    return text + (f"{by:+}" if by else "")
