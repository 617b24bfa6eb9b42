"""A def as the body of an equation: a small graph of its own, and what it reads from outside."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.frontend.obj.lowering.arithmetic import as_number
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps
from ccpa_dsl.frontend.obj.lowering.values import OUTSIDE, Value
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.recurrence import as_operand
from ccpa_dsl.ir.blockwise import Body
from ccpa_dsl.ir.bodies import slot
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import Facts, deposit, scatter
from ccpa_dsl.ir.nodes import Input, Join, Map, Node, Operand, Ref, ordered
from ccpa_dsl.ir.tensor import Shape, Tensor, constant

_LARGEST_COPIED = 64
"""A small formula of the model's variables is computed again inside. Each value that enters from
outside would take a sensitivity of its own."""


class Closure:
    """For an equation that is solved in so many `blocks`."""

    def __init__(self, scope: Scope, call: nodes.Call, blocks: int) -> None:
        self._scope, self._call, self._blocks = scope, call, blocks
        self._columns: tuple[list[Tensor], list[Tensor]] = [], []
        """Of the variables and of the constants, each (blocks, some)."""
        self._places: dict[Node, tuple[int, Ints]] = {}
        """For what the body reads: which of those two it is in, and the column of each element."""

    def add(self, rows: Tensor, kind: int) -> Ints:
        """Append the columns (blocks, n) to the variables, or for the `kind` 1 to the constants."""
        first = sum(one.shape[1] for one in self._columns[kind])
        self._columns[kind].append(rows)
        return first + np.arange(rows.shape[1])

    def placeholder(self, rows: Tensor, shape: Shape) -> Value:
        """What stands in the body for a value that has a row (blocks, n) for each block."""
        node, kind = Input(size=prod(shape), label="given"), int(rows.is_constant)
        self._places[node] = kind, self.add(rows, kind)
        return as_value(node.whole, shape)

    def lower(self, function: nodes.Def, values: Sequence[Value]) -> Steps[Value]:
        scope = self._scope
        given = {name.name: value for name, value in zip(function.parameters, values, strict=True)}
        inside = Scope(scope.work, OUTSIDE, call=scope.call or self._call).bind(given)
        value = as_number(inside, (yield function.body, inside), self._call.span)
        scope.gaps.refuse(value.tensor, "the equation", scope.work.source, self._call.span)
        return value

    def body(self, output: Operand, own: Sequence[Ref]) -> Body:
        """`own` are its state and any further input that the node supplies."""
        graph, inner = ordered([output]), {ref.node for ref in own} | set(self._places)
        for node in graph:
            inner |= {node} if any(ref.node in inner for ref in node.refs) else set()
        live: Facts = {}
        if isinstance(output, Ref):
            deposit(live, output, np.ones(output.size, bool), np.logical_or, False)
        for node in reversed(graph):
            small = isinstance(node, Map | Join) and node.size <= _LARGEST_COPIED
            if node in live and node.args and (node in inner or small):
                scatter(node, live[node], live, np.logical_or, False)
            elif node in live and node not in inner:
                read = np.flatnonzero(live[node])
                rows = Tensor(node, np.broadcast_to(read, (self._blocks, len(read))), None)
                places = np.zeros(node.size, np.intp)
                places[read] = self.add(rows, 0)
                self._places[node] = 0, places
        sizes = (sum(one.shape[1] for one in columns) or 1 for columns in self._columns)
        given = [slot(size, len(own) + kind) for kind, size in enumerate(sizes)]
        builder, new = Builder(), dict[Node, Operand]({ref.node: ref for ref in own})

        def read_in(arg: Operand) -> Operand:
            return builder.select(new[arg.node], arg.index) if isinstance(arg, Ref) else arg

        for node in graph:
            if node in self._places:
                new[node] = given[self._places[node][0]].take(self._places[node][1])
            elif node in live and node.args:
                new[node] = builder.like(node, list(map(read_in, node.args)))
        return Body(own[0], (*own[1:], *given), read_in(output))

    def arguments(self) -> list[Operand]:
        """The variables and the constants, once the body is made."""
        tensors, nothing = self._scope.work.tensors, constant(np.zeros((self._blocks, 1)))
        kept = ([one for one in columns if one.shape[1]] for columns in self._columns)
        return [
            as_operand(tensors.builder, tensors.concatenate(c or [nothing], 1), 1) for c in kept
        ]


def as_value(whole: Ref, shape: Shape) -> Value:
    return Value(Tensor(whole.node, np.arange(whole.size).reshape(shape), None))
