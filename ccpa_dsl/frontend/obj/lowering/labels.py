"""Warn where the numbers of two columns of labels meet, and stand for different texts."""

from __future__ import annotations

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import Labels, Value
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import constant

_CURE = "`labels` numbers each column apart; `match(a, keys)` gives the row of `keys` for each text"


def labelled(scope: Scope, numbers: Floats, name: str, key: tuple[str, ...]) -> Value:
    """Data, which is a column of labels if it has a key."""
    labels = next((one for one in scope.work.labels if one.key is key), None)
    if key and not labels:
        scope.work.labels.append(labels := Labels(name, key, numbers.size))
        for span in scope.work.picks:
            _check_rows(scope, span, labels)
    return Value(constant(numbers), labels=labels)


def check_comparison(scope: Scope, left: Value, right: Value, span: Span) -> None:
    if left.labels and right.labels:
        _check(scope, left.labels, right.labels, "this compares their numbers", span)


def check_index(scope: Scope, node: nodes.Index, axis: int, length: int, labels: Labels) -> None:
    name, span = scope.text(node.target.span), node.indices[axis].span
    scope.work.picks[span] = labels, name, length
    for other in scope.work.labels:
        _check_rows(scope, span, other)
    if isinstance(node.target, nodes.Name) and name not in scope.bindings:
        earlier = scope.work.indexed_by.setdefault((node.target.name, axis), labels)
        _check(scope, labels, earlier, f"both index `{name}`", span)


def _check_rows(scope: Scope, span: Span, other: Labels) -> None:
    """An axis belongs to a table if it is as long, and a column of labels names each row once."""
    labels, name, length = scope.work.picks[span]
    if other.rows == len(other.key) == length:
        _check(scope, labels, other, f"the first picks rows of `{name}`", span)


def _check(scope: Scope, first: Labels, second: Labels, use: str, span: Span) -> None:
    if first.key is second.key or span in scope.work.warnings:
        return
    if second not in first.clashes:
        first.clashes[second] = _clash(first.key, second.key)
    if clash := first.clashes[second]:
        message = f"{first.name} and {second.name} number their texts differently, but {use}"
        scope.warn(f"{message}: {clash}", span, _CURE)


def _clash(first: tuple[str, ...], second: tuple[str, ...]) -> str:
    """A number with two meanings, in words, if the columns have any text in common."""
    for number, (a, b) in enumerate(zip(first, second, strict=False), 1):
        if a != b:
            words = f"{number} is `{a[:40]}` in one and `{b[:40]}` in the other"
            return "" if set(first).isdisjoint(second) else words
    return ""
