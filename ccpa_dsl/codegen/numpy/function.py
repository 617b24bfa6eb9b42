"""One graph as the straight-line body of one Python function."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, assert_never

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.base.cost import Costs
from ccpa_dsl.codegen.numpy.blockwise import spelling
from ccpa_dsl.codegen.numpy.constants import Constants, number
from ccpa_dsl.codegen.numpy.names import Identifiers
from ccpa_dsl.codegen.numpy.spelling import Binds, Code, source_of, spell
from ccpa_dsl.codegen.numpy.tune import SQUARES, count_costs, tune
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.ir.blockwise import Blockwise, Body
from ccpa_dsl.ir.nodes import (
    AnyNode,
    Const,
    Dense,
    Input,
    Join,
    Map,
    Operand,
    Reduce,
    Ref,
    Scan,
    kind_of,
    ordered,
)
from ccpa_dsl.ir.ops import REDUCERS

_LONGEST_INLINE = 56
_SHORT_SUM = 32
"""`reduceat` takes as long to begin a sum as `bincount` takes to add this many members."""
_WIDEST_PRODUCT_SUM = 128
"""Up to this width, a product with ones sums rows quicker than `np.sum` does."""


class Alias(NamedTuple):
    """The columns of x that a declared variable takes."""

    name: str
    start: int
    stop: int


@dataclass(frozen=True)
class Function:
    name: str
    doc: str
    parameters: list[str]
    body: list[str]
    result: str
    data: list[str]
    """The globals to pass after the inputs: the constants that have a row for each group."""
    helpers: list[str] = field(repr=False)
    """The source of the functions that its blockwise nodes call. No part of a fingerprint."""
    costs: Costs = field(repr=False)


def _is_scattered(node: Reduce) -> bool:
    lengths = node.lengths
    short = lengths.sum() < _SHORT_SUM * node.size
    return bool(
        node.op == "sum" and node.size > _SHORT_SUM and short and lengths.min() < lengths.max()
    )


class FunctionWriter:
    def __init__(
        self,
        constants: Constants,
        names: Identifiers,
        aliases: Sequence[Alias] = (),
        reorder: bool = False,
    ) -> None:
        """With `reorder`, short sums may be added up in any order, which derivatives gain from."""
        self._reorder = reorder
        self._constants, self._names, self._aliases = constants, Identifiers(names), aliases
        self._body: list[str] = []
        self._data: list[str] = []
        self._helpers: list[str] = []
        self._values: dict[Hashable, Code] = {}
        self._gathers: Counter[Hashable] = Counter()

    def write(self, name: str, doc: str, program: Program) -> Function:
        outputs, inputs = self._compute(program.outputs), program.inputs
        results = [self._result(output, outputs[:i], inputs) for i, output in enumerate(outputs)]
        texts = [result.text for result in results]
        if program.scalar:
            texts[0] = f"{results[0].at(Binds.ATOM)}[..., 0]"
        parameters = [*inputs, *self._data]
        result = ", ".join(texts)
        costs = count_costs(outputs)
        return Function(name, doc, parameters, self._body, result, self._data, self._helpers, costs)

    def table(self, array: NDArray[Any], name: str) -> str:
        return self._array(array, None, name, False)

    def define(self, body: Body, name: str) -> str:
        inner = FunctionWriter(self._constants, self._names)
        result = inner._read(inner._compute([body.output])[0]).text
        name = self._names.fresh(name, "")
        self._body.append(f"def {name}({', '.join(str(ref.node.label) for ref in body.inputs)}):")
        self._body += [f"    {line}" for line in (*inner._body, f"return {result}")]
        self._helpers += inner._helpers
        return name

    def helper(self, function: Callable[..., Floats]) -> str:
        self._helpers.append(source_of(function))
        return f"_{function.__name__}"

    def _compute(self, outputs: Sequence[Operand]) -> list[Operand]:
        """Write the lines that `outputs` need. Returns what to read for them."""
        outputs = tune(outputs)
        nodes = ordered(outputs)
        refs = [ref for node in nodes for ref in node.refs]
        refs += [output for output in outputs if isinstance(output, Ref)]
        readers = Counter(ref.node for ref in refs)
        self._gathers = Counter(ref.key for ref in refs if readers[ref.node] > 1)
        for node in nodes:
            code = self._node(kind_of(node))
            named = readers[node] > 1 or node.label or len(code.text) > _LONGEST_INLINE
            keep = named and not isinstance(node, Input)
            self._values[node] = self._assign(code, node.label) if keep else code
        return outputs

    def _assign(self, code: Code, label: str | None) -> Code:
        name = self._names.fresh(label, "t")
        self._body.append(f"{name} = {code.text}")
        return Code(name)

    def _result(self, output: Operand, earlier: Sequence[Operand], inputs: Sequence[str]) -> Code:
        """A result is a new array, with the leading axes of the points."""
        if isinstance(output, Const):
            points = "dx" if "dx" in inputs else "x"
            zeros = f"np.zeros((*{points}.shape[:-1], {output.size}))"
            if output.scalar == 0:
                return Code(zeros)
            return Code(f"{zeros} + {self._constant(output).at(Binds.MULTIPLY)}", Binds.ADD)
        code = self._read(output)
        shared = any(isinstance(other, Ref) and other.node is output.node for other in earlier)
        if shared or isinstance(output.node, Input):
            return Code(f"{code.at(Binds.ATOM)}.copy()")
        return code

    def _array(self, array: NDArray[Any], label: str | None, default: str, grouped: bool) -> str:
        name = self._constants.name(array, label, default, self._names)
        if grouped and name not in self._data:
            self._data.append(name)
        return name

    def _constant(self, constant: Const, full: bool = False) -> Code:
        if constant.scalar is not None and not full:
            if constant.scalar == 2 * np.pi:
                return Code("2 * np.pi", Binds.MULTIPLY)
            text = number(constant.scalar)
            return Code(text, Binds.NEGATE if text.startswith("-") else Binds.ATOM)
        values = constant.full if full else constant.values
        grouped = len(values) > 1
        array = values[:, None] if grouped else values[0]
        return Code(self._array(array, constant.label, "c", grouped))

    def _source(self, ref: Ref) -> tuple[Code, Ints, int]:
        """The array to read `ref` from, the positions in it, and its width."""
        if isinstance(ref.node, Input) and ref.node.label == "x":
            low, high = ref.index.min(), ref.index.max()
            for alias in self._aliases:
                if alias.start <= low and high < alias.stop:
                    if alias not in self._values:
                        columns = f"[..., {alias.start}:{alias.stop}]"
                        whole = alias.stop - alias.start == ref.node.size
                        self._values[alias] = self._assign(
                            Code("x" + columns * (not whole)), alias.name
                        )
                    return self._values[alias], ref.index - alias.start, alias.stop - alias.start
        return self._values[ref.node], ref.index, ref.node.size

    def _read(self, operand: Operand, broadcast: bool = False) -> Code:
        """With `broadcast`, a repeated element may stand as an array of width 1."""
        if isinstance(operand, Const):
            return self._constant(operand, full=not broadcast)
        code, index, width = self._source(operand)
        if broadcast and operand.is_uniform:
            index = index[:1]
        first, last = int(index[0]), int(index[-1])
        step = int(index[1]) - first if len(index) > 1 else 1
        if step and last == first + step * (len(index) - 1) and (np.diff(index) == step).all():
            if step == 1 and len(index) == width:
                return code
            stop = last + (1 if step > 0 else -1)
            bounds = f"{first or ''}:{stop if 0 <= stop < width else ''}{f':{step}' * (step != 1)}"
            return Code(f"{code.at(Binds.ATOM)}[..., {bounds}]")
        key = operand.key
        if key in self._values:
            return self._values[key]
        times = len(index) // width
        if len(index) == times * width and np.array_equal(
            index, np.repeat(np.arange(width), times)
        ):
            code = Code(f"np.repeat({code.text}, {times}, -1)")
        else:
            code = Code(f"{code.at(Binds.ATOM)}.take({self.table(index, 'index')}, -1)")
        if self._gathers[key] > 1:
            code = self._values[key] = self._assign(code, None)
        return code

    def _node(self, node: AnyNode) -> Code:
        match node:
            case Input():
                return Code(node.label or "x")
            case Map():
                return spell(node.op, [self._read(arg, broadcast=True) for arg in node.args])
            case Reduce() if self._reorder and _is_scattered(node):
                return Code(self._scattered(node))
            case Reduce():
                return Code(self._reduction(node, self._read(node.args[0]).text))
            case Scan():
                values = self._read(node.args[0]).text
                if node.width == node.size:
                    return Code(f"np.cumsum({values}, -1)")
                return Code(f"_cumsum({values}, {node.width})")
            case Dense():
                values, matrix = self._read(node.args[0]).text, node.matrix.swapaxes(2, 3)
                if matrix.shape[:2] == (1, 1):
                    return Code(
                        f"_times({values}, {self._array(matrix[0, 0], node.name, 'A', False)})"
                    )
                grouped = len(matrix) > 1
                name = self._array(matrix if grouped else matrix[0], node.name, "A", grouped)
                return Code(f"_times_each({values}, {name})")
            case Blockwise():
                return Code(spelling(node).write(self, [self._read(arg).text for arg in node.args]))
            case Join():
                return Code(f"_join({', '.join(self._read(arg).text for arg in node.args)})")
        assert_never(node)

    def _scattered(self, node: Reduce) -> str:
        """Each member is added to its sum from where it lies, which spares gathering them."""
        (members,), segments = node.refs, np.arange(node.size).repeat(node.lengths)
        targets = np.full(members.node.size, node.size)
        targets[members.index] = segments
        if len(targets) <= 2 * members.size and (targets < node.size).sum() == members.size:
            members, segments = members.node.whole, targets
        return (
            f"_add_at({self._read(members).text}, {self.table(segments, 'targets')}, {node.size})"
        )

    def _reduction(self, node: Reduce, values: str) -> str:
        width = int(node.lengths[0])
        if (node.lengths != width).any():
            starts = self.table(starts_of(node.lengths), "starts")
            return f"np.{REDUCERS[node.op].__name__}.reduceat({values}, {starts}, -1)"
        if node.op == SQUARES:
            return f"_squares({values}, {width})"
        if node.op == "sum" and width <= _WIDEST_PRODUCT_SUM:
            return (
                f"_times({values}, {self._array(np.ones((width, 1)), f'ones{width}', '', False)})"
            )
        if node.size == 1:
            return f"np.{node.op}({values}, -1, keepdims=True)"
        return f"np.{node.op}(_blocks({values}, {width}), -1)"
