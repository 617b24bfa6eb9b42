"""One loop as C statements, each as far out as it can stand."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ccpa_dsl.codegen.native.indices import IndexMap
from ccpa_dsl.codegen.native.loops import Access, LoopNest, LoopValue, Write
from ccpa_dsl.codegen.native.memory import Memory
from ccpa_dsl.codegen.native.spelling import REDUCTIONS, literal, spell


@dataclass
class LoopText:
    """The iterations are cut into runs, in each of which an index has a stride or a table."""

    size: int
    runs: int
    starts: str
    """The table of where each run starts, if there are several."""
    before: list[str] = field(default_factory=list)
    inside: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)
    """Statements for the start of a run, each iteration `i`, and the end of a run."""


class LoopWriter:
    """A vector holds one iteration at four points, or else `n` iterations at one point."""

    def __init__(self, loop: LoopNest, memory: Memory, across_points: bool) -> None:
        self._loop, self._memory, self._across_points = loop, memory, across_points
        self._starts = loop.runs[0]
        runs = len(self._starts)
        table = memory.table(np.append(self._starts, loop.size)) if runs > 1 else ""
        self._text = LoopText(loop.size, runs, table)
        self._names: dict[LoopValue, str] = {}
        self._known: dict[str, str] = {}
        self._varying: set[str] = set()

    def write(self) -> LoopText:
        for item in self._loop.body:
            if isinstance(item, Write):
                self._write(item)
            else:
                self._names[item] = self._value(item)
        return self._text

    def _value(self, value: LoopValue) -> str:
        args = [self._names[arg] for arg in value.args]
        if value.literal is not None:
            return self._memory.number(value.literal)
        if value.load is not None:
            return self._define("vec", self._load(value.load), self._step(value.load) != 0)
        if value.op is None:
            return args[0]
        return self._define("vec", spell(value.op, args), not self._varying.isdisjoint(args))

    def _define(self, kind: str, expression: str, varying: bool) -> str:
        if expression not in self._known:
            name = self._known[expression] = f"t{len(self._known)}"
            lines = self._text.inside if varying else self._text.before
            lines.append(f"const {kind} {name} = {expression};")
            if varying:
                self._varying.add(name)
        return self._known[expression]

    def _write(self, write: Write) -> None:
        text, value = self._text, self._names[write.value]
        if write.reduction is None:
            text.inside.append(self._store(write.target, value))
            return
        op, identity = REDUCTIONS[write.reduction]
        place = self._element(write.target)
        if self._step(write.target) == 0:
            total = f"total{len(text.after)}"
            text.before.append(f"vec {total} = {literal(identity)};")
            term = value if self._across_points else f"first({value}, n, {literal(identity)})"
            text.inside.append(f"{total} = {spell(op, [total, term])};")
            text.after.append(
                f"{place} = {spell(op, [place, total])};"
                if self._across_points
                else f"fold_{op}(&{place}, {total});"
            )
        elif self._across_points or self._step(write.target) is not None:
            combined = spell(op, [self._load(write.target), value])
            text.inside.append(self._store(write.target, combined))
        else:
            text.inside.append(f"scatter_{op}({self._table(write.target)}, {value}, n);")

    def _load(self, access: Access) -> str:
        step = self._step(access)
        if self._across_points and not access.buffer.is_shared:
            return self._element(access)
        if self._across_points or step == 0:
            return f"splat({self._element(access)})"
        if step is None:
            return f"gather({self._table(access)}, n)"
        return f"load(&{self._element(access)}, {step}, n)"

    def _store(self, access: Access, value: str) -> str:
        step = self._step(access)
        if self._across_points:
            return f"{self._element(access)} = {value};"
        if step is None:
            return f"scatter({self._table(access)}, {value}, n);"
        return f"store(&{self._element(access)}, {step}, {value}, n);"

    def _step(self, access: Access) -> int | None:
        return self._loop.step(access.at)

    def _table(self, access: Access) -> str:
        table = self._memory.table(access.at.positions)
        return f"{self._memory.name(access.buffer)}, {table} + i"

    def _element(self, access: Access) -> str:
        return f"{self._memory.name(access.buffer)}[{self._position(access.at)}]"

    def _position(self, index: IndexMap) -> str:
        step = self._loop.step(index)
        if step is None:
            return f"{self._memory.table(index.positions)}[i]"
        base = str(index.start)
        if index.table is not None:
            bases = self._memory.table(index.table[self._starts] - step * self._starts)
            base = self._define("size", f"{bases}[run]", varying=False)
        stride = {0: "", 1: "i"}.get(step, f"{step} * i")
        return " + ".join(filter(None, [base * (base != "0"), stride])) or "0"
