"""A body as a C function of plain arrays, for the kinds of node whose loops are templates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.codegen.native.loops import Unsupported
from ccpa_dsl.codegen.native.spelling import REDUCTIONS, cost_of, spell
from ccpa_dsl.ir.blockwise import Blockwise, Body
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Scan,
    kind_of,
    ordered,
)

_MOST_ELEMENTS = 100_000
"""Its values lie on the stack."""
_MOST_UNROLLED = 1500
"""Elements of a body whose loops are unrolled, which makes their tables of indices vanish."""


class BodyWriter:
    def __init__(self, body: Body) -> None:
        self._body, self._nodes = body, ordered([body.output])
        self._names: dict[Node, str] = {ref.node: f"in{i}" for i, ref in enumerate(body.inputs)}
        self._tables: list[str] = []
        self.size = sum(max([node.size, *(a.size for a in node.args)]) for node in self._nodes)
        if self.size > _MOST_ELEMENTS:
            raise Unsupported("a large body")

    def function(self, name: str) -> str:
        """`void name(double *out, const double *state, ...)`."""
        body, lines = self._body, []
        for number, node in enumerate(self._nodes):
            if not isinstance(node, Input):
                self._names[node] = f"n{number}"
                lines += [f"double n{number}[{node.size}];", *self._statements(node)]
        lines.append(self._loop(body.output.size, f"out[i] = {self._read(body.output)};"))
        inputs = "".join(f", const double *restrict in{i}" for i in range(len(body.inputs)))
        head = f"static void {name}(double *restrict out{inputs}) {{"
        return "\n  ".join([head, *self._tables, *lines]) + "\n}"

    def _loop(self, count: int, statement: str) -> str:
        unroll = f'_Pragma("GCC unroll {count}") ' * (self.size <= _MOST_UNROLLED)
        return f"{unroll}for (int i = 0; i < {count}; i++) {statement}"

    def _table(self, values: Floats | Ints) -> str:
        self._tables.append(c_table(name := f"table{len(self._tables)}", values))
        return name

    def _read(self, operand: Operand, at: str = "i") -> str:
        if isinstance(operand, Const):
            return f"{self._table(operand.full[0])}[{at}]"
        name, steps = self._names[operand.node], np.diff(operand.index, prepend=operand.index[0])
        if (steps[1:] == steps[-1]).all():
            return f"{name}[{operand.index[0]} + {steps[-1]} * ({at})]"
        return f"{name}[{self._table(operand.index)}[{at}]]"

    def _statements(self, node: Node) -> Iterator[str]:
        own, first = self._names[node], node.args[0]
        match node := kind_of(node):
            case Map():
                yield self._loop(
                    node.size, f"{own}[i] = {_scalar(node.op.name, *map(self._read, node.args))};"
                )
            case Join():
                for start, arg in zip(node.bounds, node.args, strict=False):
                    yield self._loop(arg.size, f"{own}[{start} + i] = {self._read(arg)};")
            case Reduce():
                owner = self._table(np.arange(node.size).repeat(node.lengths))
                opens = self._table(np.isin(np.arange(first.size), starts_of(node.lengths)) * 1)
                target, value = f"{own}[{owner}[i]]", self._read(first)
                merged = _scalar(REDUCTIONS[node.op].op, target, value)
                yield self._loop(first.size, f"{target} = {opens}[i] ? {value} : {merged};")
            case Scan():
                before = f"(i % {node.width} ? {own}[i - 1] : 0)"
                yield self._loop(node.size, f"{own}[i] = {before} + {self._read(first)};")
            case Dense():
                rows, columns = node.matrix.shape[2:]
                table = self._table(node.matrix[0].ravel())
                weight = f"{table}[(i * {columns} + j) % {node.matrix[0].size}]"
                term = f"{weight} * {self._read(first, f'i / {rows} * {columns} + j')}"
                total = f"{own}[i] = 0; for (int j = 0; j < {columns}; j++) {own}[i] += {term};"
                yield self._loop(node.size, f"{{ {total} }}")
            case Input() | Blockwise():
                raise Unsupported(type(node).__name__)
            case _:
                assert_never(node)


def c_table(name: str, values: Floats | Ints) -> str:
    kind = "double" if values.dtype.kind == "f" else "int"
    items = ", ".join(map(repr, values.tolist()))
    items = items.replace("inf", "INFINITE").replace("nan", "NOT_A_NUMBER")
    return f"static const {kind} {name}[] = {{{items}}};"


def _scalar(name: str, *args: str) -> str:
    """Plain arithmetic reads the same on numbers. Any other operation takes a lane of a vector."""
    cost_of(name)
    if "(" not in spell(name, ["a"] * len(args)):
        return f"({spell(name, args)})"
    return f"({spell(name, [f'splat({arg})' for arg in args])})[0]"
