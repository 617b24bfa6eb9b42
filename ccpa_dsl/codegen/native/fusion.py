"""Loop fusion: from a graph to a few loops with almost no temporaries.

Nodes are placed from the outputs down. By the time a node's turn comes, each loop that reads it
has said which elements it wants. The node is computed right there, unless that would repeat too
much work; then it is stored by an earlier loop. A long reduction runs in the order of the node
that it reads, and so becomes a scatter at the end of the loop that produces its terms. Loops of
one length that can run at one time are one loop.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.codegen.native import equations as equations
from ccpa_dsl.codegen.native.blockwise import BLOCK_FUNCTIONS
from ccpa_dsl.codegen.native.demands import (
    Demand,
    Slot,
    by_part,
    covers,
    members_of,
    once_if_repeated,
    part_at,
    straddles,
)
from ccpa_dsl.codegen.native.indices import IndexMap
from ccpa_dsl.codegen.native.loops import (
    Access,
    Buffer,
    Calls,
    Fill,
    LoopNest,
    LoopValue,
    Product,
    RunningSum,
    Schedule,
    Stage,
    Steps,
    Unsupported,
    Write,
)
from ccpa_dsl.codegen.native.rewrites import prepare
from ccpa_dsl.codegen.native.spelling import REDUCTIONS
from ccpa_dsl.codegen.native.structure import WIDEST_UNROLLED, GraphStructure
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Ref,
    Scan,
    digest,
    kind_of,
    ordered,
)
from ccpa_dsl.ir.recurrence import Recurrence

_STORE_COST, _UNCACHED_STORE_COST = 8, 24
"""Storing an element and loading it again, in additions."""
_LARGEST_CACHED = 1 << 15
_UNROLLED_IN_STEP = 16
"""Each step of a recurrence waits for the last, so it pays to keep longer vectors in registers."""
_MOST_COPIES = 16
"""Of one node in the source, which bounds the time to compile it."""


def fuse(outputs: Sequence[Operand], inputs: Sequence[str]) -> Schedule:
    """`inputs` are the labels of the `Input` nodes."""
    outputs = prepare(outputs)
    sizes = {node.label or "x": node.size for node in ordered(outputs) if isinstance(node, Input)}
    buffers = {label: Buffer(sizes.get(label, 0)) for label in inputs}
    return _Fusion(outputs, buffers, WIDEST_UNROLLED).schedule()


class _Fusion:
    def __init__(
        self, outputs: Sequence[Operand], inputs: dict[str, Buffer], unrolled: int
    ) -> None:
        self._outputs, self._inputs, self._nodes = outputs, inputs, ordered(outputs)
        self._structure = GraphStructure(self._nodes, unrolled)
        self._demands: dict[Node, dict[Hashable, Demand]] = {}
        self._constants: dict[Hashable, Buffer] = {}
        self._loops: dict[Slot, LoopNest] = {}
        self._others: list[tuple[Slot, Stage]] = []

    def schedule(self) -> Schedule:
        results = [self._stored(output) for output in self._outputs]
        for node in reversed(self._nodes):
            self._place(node)
        placed = sorted([*self._others, *self._loops.items()], key=lambda pair: pair[0])
        return Schedule(list(self._inputs.values()), results, [stage for _, stage in placed])

    def _stored(self, operand: Operand) -> Buffer:
        """A new buffer that holds the operand."""
        buffer = Buffer(operand.size)
        self._write(buffer, IndexMap(operand.size), operand)
        return buffer

    def _place(self, node: Node) -> None:
        demands = list(self._demands.pop(node, {}).values())
        if not demands:
            return
        if not self._structure[node].fusible:
            buffer, fused = self._produced(node), []
        elif self._worth_fusing(node, demands):
            buffer, fused = Buffer(0), demands
        else:
            buffer, fused = self._kept(node, demands)
        for demand in demands:
            demand.value.load = Access(buffer, demand.elements)
        for demand in fused:
            demand.value.load = None
            self._compute(node, demand)

    def _worth_fusing(self, node: Node, demands: list[Demand]) -> bool:
        if len(demands) > _MOST_COPIES or straddles(node, demands):
            return False
        count = sum(1 if d.elements.is_uniform else d.elements.size for d in demands)
        store = _UNCACHED_STORE_COST if node.size > _LARGEST_CACHED else _STORE_COST
        return (count - node.size) * self._structure[node].cost <= store * node.size

    def _kept(self, node: Node, demands: list[Demand]) -> tuple[Buffer, list[Demand]]:
        """Store a fusible node: in the first loop to need it, if that needs each element once."""
        buffer, slot = Buffer(node.size), min(demand.slot for demand in demands)
        first = [demand for demand in demands if demand.slot == slot]
        if len(first) > _MOST_COPIES or straddles(node, first) or not covers(node, first):
            depth, whole = self._structure[node].depth, IndexMap(node.size)
            rank = slot.rank - 1 if depth == slot.depth else 0
            first = [
                Demand(Slot(depth, rank, piece.size), piece, LoopValue())
                for piece in self._structure.pieces(node, whole)
            ]
        for demand in first:
            self._loop(demand.slot).writes.append(
                Write(Access(buffer, demand.elements), demand.value)
            )
        return buffer, first

    def _compute(self, node: Node, demand: Demand) -> None:
        slot, elements, value = demand
        match node:
            case Map():
                value.op = node.op.name
                value.args = tuple(self._read(slot, arg, elements) for arg in node.args)
            case Reduce():
                members = members_of(node, elements)
                total, *others = (self._read(slot, node.args[0], at) for at in members)
                for other in others:
                    total = LoopValue(REDUCTIONS[node.op].op, (total, other))
                value.args = (total,)
            case Join():
                part = part_at(node, elements.extent[0])
                inner = elements.shifted(-int(node.bounds[part]))
                value.args = (self._read(slot, node.args[part], inner),)
            case _:
                raise AssertionError(f"{type(node).__name__} is not fusible")

    def _produced(self, node: Node) -> Buffer:
        """The buffer of a node that is never fused into its readers."""
        buffer = Buffer(node.size)
        last = Slot(self._structure[node].depth - 1, 1, 0)
        match node := kind_of(node):
            case Input():
                return self._inputs[node.label or "x"]
            case Join():
                for start, arg in zip(node.bounds.tolist(), node.args, strict=False):
                    self._write(buffer, IndexMap(arg.size, start), arg)
            case Reduce():
                self._others.append((Slot(-1, 0, 0), Fill(buffer, node.op)))
                segments = IndexMap.of(np.arange(node.size).repeat(node.lengths))
                self._write(buffer, segments, node.args[0], node.op)
            case Scan():
                source = self._stored(node.args[0])
                self._others.append((last, RunningSum(buffer, source, node.width)))
            case Dense():
                matrix = self._constant(node.matrix.reshape(len(node.matrix), -1))
                source, (rows, columns) = self._stored(node.args[0]), node.matrix.shape[2:]
                self._others.append((last, Product(buffer, matrix, source, rows, columns)))
            case Recurrence():
                self._others.append((last, self._steps(node, buffer)))
            case Blockwise():
                if node not in BLOCK_FUNCTIONS:
                    raise Unsupported(type(node).__name__)
                function, sources = BLOCK_FUNCTIONS[node](node), list(map(self._stored, node.args))
                self._others.append((last, Calls(buffer, function, sources, node.blocks)))
            case Map():
                raise AssertionError("an element-wise operation is always fusible")
            case _:
                assert_never(node)
        return buffer

    def _steps(self, node: Recurrence, target: Buffer) -> Steps:
        step, sources = node.step, []
        windows = {str(step.state.node.label): Buffer(step.width)}
        for slot, arg in zip(step.given, node.args, strict=True):
            arg = once_if_repeated(arg, slot.size)
            source = self._constant(arg.full) if isinstance(arg, Const) else self._stored(arg)
            sources.append(source)
            windows[str(slot.node.label)] = Buffer(slot.size, source.values)
        schedule = _Fusion(prepare([step.output]), windows, _UNROLLED_IN_STEP).schedule()
        return Steps(target, schedule, sources, node.length)

    def _write(self, buffer: Buffer, at: IndexMap, operand: Operand, op: str | None = None) -> None:
        """Store the operand's elements at the places `at`, or combine them in by `op`."""
        waiting = [(at, operand)] if operand.size else []
        while waiting:
            at, operand = waiting.pop()
            if isinstance(operand, Ref) and isinstance(operand.node, Join):
                waiting += by_part(at, operand, operand.node)
                continue
            depth, pieces = 0, [IndexMap(at.size)]
            if isinstance(operand, Ref):
                at, operand = self._in_order(at, operand)
                depth = self._structure[operand.node].depth
                pieces = self._structure.pieces(operand.node, self._structure.index(operand))
            for piece in self._peeled(pieces, depth):
                slot = Slot(depth, 0, piece.size)
                write = Write(Access(buffer, at.take(piece)), self._read(slot, operand, piece), op)
                self._loop(slot).writes.append(write)

    def _peeled(self, pieces: list[IndexMap], depth: int) -> list[IndexMap]:
        """Peel a last iteration off, if the rest can then join a loop that is there already."""
        size = pieces[0].size - 1
        if len(pieces) > 1 or size <= WIDEST_UNROLLED or Slot(depth, 0, size) not in self._loops:
            return pieces
        return (
            pieces
            if Slot(depth, 0, size + 1) in self._loops
            else [IndexMap(size), IndexMap(1, size)]
        )

    def _in_order(self, at: IndexMap, ref: Ref) -> tuple[IndexMap, Ref]:
        """The same writes, in the order of the elements that they read."""
        index = self._structure.index(ref)
        if (index.table is None and index.step >= 0) or not self._structure[ref.node].fusible:
            return at, ref
        order = np.argsort(ref.index, kind="stable")
        return IndexMap.of(at.positions[order]), Ref(ref.node, ref.index[order])

    def _read(self, slot: Slot, operand: Operand, elements: IndexMap) -> LoopValue:
        if isinstance(operand, Ref):
            elements = self._structure.index(operand).take(elements)
            demands = self._demands.setdefault(operand.node, {})
            return demands.setdefault(
                (slot, elements.key), Demand(slot, elements, LoopValue())
            ).value
        values = operand.values
        if values.shape[1] == 1:
            elements = IndexMap(elements.size, 0, 0)
        if len(values) == 1 and elements.is_uniform:
            return LoopValue(literal=float(values[0, elements.start]))
        return LoopValue(load=Access(self._constant(values), elements))

    def _constant(self, values: np.ndarray) -> Buffer:
        return self._constants.setdefault(digest(values), Buffer(values.shape[1], values))

    def _loop(self, slot: Slot) -> LoopNest:
        return self._loops.setdefault(slot, LoopNest(slot.size))
