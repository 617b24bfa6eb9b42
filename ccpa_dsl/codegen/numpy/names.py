"""Python names for the model's names. Only a plain identifier ever reaches the source."""

from __future__ import annotations

import builtins
import keyword
import unicodedata
from collections import Counter

_RESERVED = frozenset(
    {*dir(builtins), *keyword.kwlist, "np", "json", "math", "itertools", "Path"}
    | {"names", "lower", "upper", "groups", "objective", "gradient", "context", "x", "dx"}
    | {"integer", "start", "constraints", "constraint_lower", "constraint_upper"}
    | {"GRAPHS", "FORMAT", "BUILD", "SIZE", "BLOCKS", "KERNELS", "SOURCES"}
)
_LONGEST = 30


class Identifiers:
    """Hands out the names of one scope, clear of those of the scope around it."""

    def __init__(self, outer: Identifiers | None = None) -> None:
        self._outer = outer
        self._taken: set[str] = set()
        self._uses: Counter[str] = Counter()

    def __contains__(self, name: str) -> bool:
        return name in self._taken or name in (_RESERVED if self._outer is None else self._outer)

    def fresh(self, label: str | None, default: str, avoid: Identifiers | None = None) -> str:
        stem = unicodedata.normalize("NFKC", label or "").lstrip("_")[:_LONGEST]
        numbered = not stem.isidentifier()
        stem = default if numbered else stem
        while True:
            self._uses[stem] += 1
            count = self._uses[stem]
            name = f"{stem}{count}" if numbered else stem if count == 1 else f"{stem}_{count}"
            if name not in self and (avoid is None or name not in avoid):
                self._taken.add(name)
                return name
