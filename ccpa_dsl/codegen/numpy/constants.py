"""The module's constants: small ones as literals, large ones in the .npz file, each once."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.codegen.numpy.names import Identifiers
from ccpa_dsl.ir.nodes import digest

_LARGEST_LITERAL = 48
_LONGEST_TABLE = 1000
_LEAST_SHARED = 10_000
_copies: WeakValueDictionary[Hashable, NDArray[Any]] = WeakValueDictionary()
_KNOWN = {math.pi: "np.pi", math.e: "np.e", math.inf: "np.inf"}


def number(value: float) -> str:
    if math.isnan(value):
        return "np.nan"
    return "-" * (value < 0) + _KNOWN[abs(value)] if abs(value) in _KNOWN else repr(value)


def _contiguous(array: NDArray[Any]) -> NDArray[Any]:
    """Routines that read one large matrix, transposed, share one copy of it."""
    if array.flags.c_contiguous or array.size < _LEAST_SHARED:
        return np.ascontiguousarray(array)
    key = array.dtype.kind, digest(array)
    if (copy := _copies.get(key)) is None:
        copy = _copies[key] = np.ascontiguousarray(array)
    return copy


class Constants:
    def __init__(self, names: Identifiers, largest_literal: int = _LARGEST_LITERAL) -> None:
        self._largest_literal = largest_literal
        self.definitions: list[tuple[str, str]] = []
        self.stored: dict[str, NDArray[Any]] = {}
        self._names = names
        self._known: dict[Hashable, str] = {}

    def name(
        self,
        array: NDArray[Any],
        label: str | None,
        default: str = "c",
        avoid: Identifiers | None = None,
    ) -> str:
        """The global that holds `array`. A new one keeps clear of the names `avoid`."""
        key = array.dtype.kind, digest(array)
        if key not in self._known:
            self._known[key] = name = self._names.fresh(label, default, avoid)
            self.definitions.append((name, self.expression(array, name)))
        return self._known[key]

    def table(self, rows: Sequence[Any], key: str) -> str:
        """Source for a list of texts and numbers, which is stored under `key` if it is long."""
        if len(text := repr(list(rows))) <= _LONGEST_TABLE:
            return text
        self.stored[key] = np.frombuffer(json.dumps(rows).encode(), np.uint8)
        return f'json.loads(_data["{key}"].tobytes())'

    def expression(self, array: NDArray[Any], key: str) -> str:
        """Source for `array`, which is stored under `key` if it is large."""
        flat, shape = array.ravel(), array.shape
        spell = number if array.dtype.kind == "f" else str
        if not array.size:
            return f"np.zeros({shape}, {'float' if array.dtype.kind == 'f' else 'int'})"
        if array.size > 2 and ((flat == flat[0]).all() or np.isnan(flat).all()):
            return f"np.full({shape[0] if array.ndim == 1 else shape}, {spell(flat[0].item())})"
        if array.size > 2 and array.dtype.kind == "i" and (np.diff(flat) == 1).all():
            text = f"np.arange({f'{flat[0]}, ' * bool(flat[0])}{flat[-1] + 1})"
        elif array.size <= self._largest_literal:
            items = ", ".join(map(spell, flat.tolist()))
            if len(items) > 70:
                lines = textwrap.wrap(items, 90, break_on_hyphens=False)
                items = "".join(f"\n    {line}" for line in lines) + "\n"
            text = f"np.array([{items}])"
        else:
            self.stored[key] = _contiguous(array)
            return f'_data["{key}"]'
        return text if array.ndim == 1 else f"{text}.reshape{shape}"
