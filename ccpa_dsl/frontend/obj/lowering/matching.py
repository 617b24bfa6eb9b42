"""`match(a, keys)`: the position in `keys` of each element of `a`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.frontend.obj.lowering.scope import Scope, show
from ccpa_dsl.frontend.obj.lowering.values import Labels, Value, common, describe
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import constant


def match(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    (a, keys), (a_span, keys_span) = values, (one.span for one in call.arguments)
    table, order = _sorted_keys(scope, keys, call)
    given = wanted = scope.constants(a, "`match`", a_span)
    if a.labels and keys.labels:
        numbers = {text: number for number, text in enumerate(keys.labels.key, 1)}
        wanted = np.array([0, *(numbers.get(text, 0) for text in a.labels.key)])[given.astype(int)]
    elif a.labels or keys.labels:
        name = scope.text(a_span if a.labels else keys_span)
        message = f"only `{name}` comes from `labels`, so its numbers are matched, not its texts"
        scope.warn(message, call.span, "read both columns with `labels`, or both with `load`")
    places = table.searchsorted(wanted)
    missing = np.append(table, np.nan)[places] != wanted
    if missing.any():
        at = np.unravel_index(missing.argmax(), missing.shape)
        message = f"{_shown(given[at], a.labels)} is not among the keys `{scope.text(keys_span)}`"
        if element := ", ".join(str(i + 1) for i in at[a.batched :]):
            message += f", but it is element {element} of `{scope.text(a_span)}`"
        cure = "correct it, or add a row for it to the table of keys"
        raise scope.error(message, a_span, cure, int(at[0]) if a.batched else 0)
    scope.reserve(a.shape, a.batched, call.span)
    positions = constant(order[places] + 1)
    if a.labels and keys.labels:
        scope.work.loader.tables.append(positions.values)  # Texts are inputs of the model too.
    return Value(positions, a.batched)


def _sorted_keys(scope: Scope, keys: Value, call: nodes.Call) -> tuple[Floats, np.ndarray]:
    """The keys in order, and the position of each. Iterations with different ones are split."""
    span = call.arguments[1].span
    if len(keys.shape) != 1:
        message = f"the keys of `match` must be a vector, not {describe(keys.shape)}"
        raise scope.error(message, span, "write `match(a, keys)`, with the keys second")
    numbers = scope.constants(keys, "`match`", span, "give every row a key")
    if keys.batched:
        common(np.unique(numbers, axis=0, return_inverse=True)[1].ravel())
        numbers = numbers[0]
    order = numbers.argsort(kind="stable")
    table = numbers[order]
    if len(repeated := np.flatnonzero(table[1:] == table[:-1])):
        at = repeated[0]
        message = (
            f"the key {_shown(table[at], keys.labels)} is repeated in `{scope.text(span)}`, "
            f"as elements {order[at] + 1} and {order[at + 1] + 1}"
        )
        raise scope.error(message, span, "the keys come second, and name each row once")
    return table, order


def _shown(number: float | Floats, labels: Labels | None) -> str:
    return f"`{labels.key[int(number) - 1][:60]}`" if labels else show(number)
