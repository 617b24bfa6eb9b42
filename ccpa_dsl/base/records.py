"""A method's state between rounds, and its flat form for checkpoints.

A state is a tree of dicts with string keys, lists, tuples, `Record`s, numeric arrays, numbers,
strings and None. No array may be shared between two places that rely on seeing each other's writes.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Bools, Ints

Arrays = list[NDArray[Any]]


class Record:
    """The base of dataclasses that may be part of a state."""

    kinds: ClassVar[dict[str, type[Record]]] = {}
    """Every subclass by name: the only classes that a checkpoint can ask for."""

    _kind: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        """`kind` is its name in released checkpoints, if it has been renamed or moved since."""
        cls._kind = kind or f"{cls.__module__.removeprefix('ccpa_dsl.engine.')}.{cls.__name__}"
        Record.kinds[cls._kind] = cls

    def take(self, rows: Ints | Bools) -> Self:
        """A copy for some of the groups, where every array has one row a group."""
        fields = {
            name: value[rows]
            if isinstance(value, np.ndarray)
            else value.take(rows)
            if isinstance(value, Record)
            else value
            for name, value in vars(self).items()
        }
        return type(self)(**fields)


def _record(kind: str) -> type[Record]:
    """Solvers are imported on first use, so a record's module may not be loaded yet."""
    if kind not in Record.kinds:
        module = kind.rpartition(".")[0]
        import_module(module if module.startswith("ccpa_dsl.") else f"ccpa_dsl.engine.{module}")
    return Record.kinds[kind]


def flatten(state: Any, arrays: Arrays) -> Any:
    """`state` as JSON data, with copies of its arrays appended to `arrays`."""
    match state:
        case np.ndarray():
            arrays.append(state.copy(order="K"))
            return {"array": len(arrays) - 1}
        case np.generic():
            return state.item()
        case Record():
            known = state.__dataclass_fields__  # What it has only cached is left out.
            fields = {name: value for name, value in vars(state).items() if name in known}
            return {"record": state._kind, "fields": flatten(fields, arrays)}
        case dict() if all(isinstance(key, str) for key in state):
            return {"dict": {key: flatten(value, arrays) for key, value in state.items()}}
        case tuple():
            return {"tuple": [flatten(item, arrays) for item in state]}
        case list():
            return [flatten(item, arrays) for item in state]
        case None | int() | float() | str():
            return state
    raise TypeError(f"a method's state cannot hold this {type(state).__name__}")


def unflatten(data: Any, arrays: Arrays) -> Any:
    """The state that `flatten` was given."""
    match data:
        case {"array": index}:
            return arrays[index]
        case {"record": kind, "fields": fields}:
            return _record(kind)(**unflatten(fields, arrays))
        case {"dict": items}:
            return {key: unflatten(value, arrays) for key, value in items.items()}
        case {"tuple": items}:
            return tuple(unflatten(items, arrays))
        case list():
            return [unflatten(item, arrays) for item in data]
    return data
