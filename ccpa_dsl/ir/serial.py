"""Expression graphs as JSON data and arrays, for saved modules and for workers.

A document is a tree of dicts with string keys, lists, numbers, strings, arrays and operands. The
operands may share nodes, and do so again when they are read back, in the same order. A kind of
node can be read once its module is imported, so this one imports them all.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.ir import equations as equations
from ccpa_dsl.ir import linalg as linalg
from ccpa_dsl.ir.blockwise import Body
from ccpa_dsl.ir.nodes import KINDS, Const, Node, Operand, Ref, digest, ordered
from ccpa_dsl.ir.ops import OPS, Op
from ccpa_dsl.ir.recurrence import Step
from ccpa_dsl.ir.rules import MissingRule

Arrays = list[NDArray[Any]]

_LONGEST_INLINE = 2000
"""A longer array is kept apart from the JSON data, which is slow to parse."""
_NOT_STORED = ("serial", "origin")
_BODIES = {Body: "body", Step: "step"}


def encode(document: Any) -> tuple[Any, Arrays]:
    """JSON data, and the long arrays that it refers to by number."""
    encoder = _Encoder()
    return encoder.document(document), encoder.arrays


def decode(data: Any, arrays: Arrays) -> Any:
    """The document that `encode` was given, with lists for tuples."""
    made: list[Node] = []

    def read(item: Any) -> Any:
        match item:
            case list():
                return [read(part) for part in item]
            case {"ref": number, "index": index}:
                return Ref(made[number], read(index))
            case {"const": values, "size": size, "label": label}:
                return Const(read(values), size, label)
            case {"range": [first, step, count]}:
                return first + step * np.arange(count)
            case {"items": items, "shape": shape, "type": dtype}:
                return np.array(items, dtype).reshape(shape)
            case {"array": number}:
                return arrays[number]
            case {"step": inner}:
                state, given, output, pattern = decode(inner, arrays)
                return Step(state, tuple(given), output, pattern)
            case {"body": inner}:
                state, given, output = decode(inner, arrays)
                return Body(state, tuple(given), output)
            case {"op": name}:
                return OPS[name]
            case {"dict": items}:
                return {key: read(value) for key, value in items.items()}
        return item

    for kind, stored in data["nodes"]:
        if kind not in KINDS:
            raise MissingRule(f"there is no kind of node called {kind}")
        values = {name: read(value) for name, value in stored.items()}
        made.append(KINDS[kind](**{name: _frozen(value) for name, value in values.items()}))
    return read(data["document"])


def _frozen(item: Any) -> Any:
    return tuple(map(_frozen, item)) if isinstance(item, list) else item


class _Encoder:
    def __init__(self) -> None:
        self.arrays: Arrays = []
        self._known: dict[Hashable, int] = {}
        self._numbers: dict[Node, int] = {}

    def document(self, document: Any) -> Any:
        graph = ordered(_operands(document))
        self._numbers = {node: number for number, node in enumerate(graph)}
        return {"nodes": list(map(self._node, graph)), "document": self._item(document)}

    def _node(self, node: Node) -> Any:
        names = [field.name for field in fields(node) if field.name not in _NOT_STORED]
        return type(node).__name__, {name: self._item(getattr(node, name)) for name in names}

    def _item(self, item: Any) -> Any:
        match item:
            case Ref():
                return {"ref": self._numbers[item.node], "index": self._array(item.index)}
            case Const():
                size = int(item.size)
                return {"const": self._array(item.values), "size": size, "label": item.label}
            case np.ndarray():
                return self._array(item)
            case np.generic():
                return item.item()
            case Body():
                inner = copy.copy(self)  # It numbers the body's nodes apart, and shares the arrays.
                parts = [getattr(item, field.name) for field in fields(item)]
                return {_BODIES[type(item)]: inner.document(parts)}
            case Op():
                return {"op": item.name}
            case dict():
                return {"dict": {key: self._item(value) for key, value in item.items()}}
            case list() | tuple():
                return [self._item(part) for part in item]
        return item

    def _array(self, array: NDArray[Any]) -> Any:
        if array.ndim == 1 and array.dtype.kind == "i" and len(array):
            step = int(array[1] - array[0]) if len(array) > 1 else 0
            if (np.diff(array) == step).all():
                return {"range": [int(array[0]), step, len(array)]}
        if array.size <= _LONGEST_INLINE:
            return {"items": array.ravel().tolist(), "shape": array.shape, "type": array.dtype.str}
        number = self._known.setdefault((array.dtype.str, digest(array)), len(self.arrays))
        if number == len(self.arrays):
            self.arrays.append(np.ascontiguousarray(array))
        return {"array": number}


def _operands(item: Any) -> Iterator[Operand]:
    if isinstance(item, Ref):
        yield item
    elif isinstance(item, dict | list | tuple):
        for part in item.values() if isinstance(item, dict) else item:
            yield from _operands(part)
