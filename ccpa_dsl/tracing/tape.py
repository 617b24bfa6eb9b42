"""The record of a trace. Each node is a scalar or a flat vector, and each element has a number.

An array is then an array of such numbers, its cells, which NumPy itself slices, reshapes and
overwrites. So views and assignments behave as they do on numbers.
"""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccpa_dsl.tracing import places

MAX_BRANCHES = 200
"""Tests of variables on one path. It ends a `while` that could run for ever."""
_MAX_MERGED = 16
"""Each vector merged by `where` costs the whole length, so more are listed element by element."""


@dataclass(eq=False)
class Node:
    template: str
    operands: tuple[Node, ...]
    size: int
    first: int
    value: Any
    place: places.Place


class Tape:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._firsts: list[int] = []
        self._known: dict[Any, Node] = {}
        self.decisions: dict[Node, bool] = {}
        """The conditions met on the current path, in order."""

    def node(self, template: str, size: int, *operands: Node, value: Any = None) -> Node:
        data = None if value is None else (value.shape, value.dtype.kind, value.tobytes())
        key = (template, operands, data)
        if key not in self._known:
            first = self.nodes[-1].first + self.nodes[-1].size if self.nodes else 0
            self._known[key] = Node(template, operands, size, first, value, places.current())
            self.nodes.append(self._known[key])
            self._firsts.append(first)
        return self._known[key]

    def constant(self, value: Any, *, flat: bool = True) -> Node:
        array = np.asarray(value)
        array = array.astype(complex if array.dtype.kind == "c" else float)
        return self.node("", array.size, value=array.ravel() if flat else array)

    def decide(self, condition: Node) -> bool:
        if len(self.decisions) > MAX_BRANCHES:
            raise places.Untraceable(f"one call tests its variables over {MAX_BRANCHES} times")
        return self.decisions.setdefault(condition, True)

    def _owner(self, cell: int) -> Node:
        return self.nodes[bisect_right(self._firsts, cell) - 1]

    def _owners(self, cells: Any) -> list[tuple[Node, Any]]:
        """The nodes that hold these flat cells, each with the positions that it fills."""
        node = self._owner(cells.min())
        if cells.max() < node.first + node.size:
            return [(node, np.arange(cells.size))]
        order = np.argsort(cells, kind="stable")
        ordered, start, found = cells[order], 0, []
        while start < cells.size:
            node = self._owner(ordered[start])
            end = int(np.searchsorted(ordered, node.first + node.size))
            found.append((node, order[start:end]))
            start = end
        return found

    def values(self, cells: Any) -> Any:
        """The numbers in these cells, or None if any depends on a variable."""
        flat = cells.ravel()
        if not flat.size:
            return np.zeros(cells.shape)
        if self._owner(flat[0]).value is None:
            return None
        owners = self._owners(flat)
        if any(node.value is None for node, _ in owners):
            return None
        values = np.zeros(flat.size, np.result_type(*{node.value.dtype for node, _ in owners}))
        for node, at in owners:
            values[at] = node.value[flat[at] - node.first]
        return values.reshape(cells.shape)

    def gather(self, cells: Any) -> Node:
        """One node with the contents of these cells, row by row."""
        flat = cells.ravel()
        if (values := self.values(flat)) is not None:
            return self.constant(values)
        owners = self._owners(flat)
        if len(owners) == 1:
            return self._pick(owners[0][0], flat - owners[0][0].first)
        if len(owners) > _MAX_MERGED or flat.size <= _MAX_MERGED:
            items = [self.gather(cell) for cell in flat[:, None]]
            return self.node(f"[{', '.join(['{}'] * flat.size)}]", flat.size, *items)
        merged = None
        for node, at in owners:
            offsets = np.full(flat.size, flat[at[0]] - node.first)
            offsets[at] = flat[at] - node.first
            part = node if node.size == 1 else self._pick(node, offsets)
            mask = self.constant(np.bincount(at, minlength=flat.size))
            merged = (
                self.node("where({}, {}, {})", flat.size, mask, part, merged) if merged else part
            )
        assert merged is not None
        return merged

    def _pick(self, node: Node, offsets: Any) -> Node:
        size, start = offsets.size, int(offsets[0]) + 1
        if node.value is not None:
            return self.constant(node.value[offsets])
        if np.all(np.diff(offsets) == 1):
            if size == node.size:
                return node
            index = str(start) if size == 1 else f"{start}..{start + size - 1}"
            return self.node(f"{{}}[{index}]", size, node)
        template = "[{}][{}]" if node.size == 1 else "{}[{}]"
        return self.node(template, size, node, self.constant(offsets + 1))
