"""Shaped values over the flat graph: what the front end computes with.

Constants are folded element by element, so every element of every node depends on a variable.
That is why a zero coefficient links nothing. Nothing here checks the user's input.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.base.arrays import Bools, Floats, Ints, distinct, starts_of
from ccpa_dsl.base.errors import Span
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.matrices import multiply, spelled_product
from ccpa_dsl.ir.nodes import (
    Const,
    Input,
    Node,
    Operand,
    Origin,
    Ref,
    as_ref,
    pack,
    pick,
)
from ccpa_dsl.ir.ops import MERGES, OPS, REDUCERS

Shape = tuple[int, ...]

_ABSORBING: dict[tuple[str, int], tuple[float, float]] = {
    ("mul", 0): (0, 0),
    ("mul", 1): (0, 0),
    ("div", 0): (0, 0),
    ("pow", 0): (1, 1),
    ("pow", 1): (0, 1),
    ("and", 0): (0, 0),
    ("and", 1): (0, 0),
    ("or", 0): (1, 1),
    ("or", 1): (1, 1),
}
"""(operation, side): the constant on that side which decides the result, and the result."""
_SPECIAL = {key: (value,) for key, (value, _) in _ABSORBING.items()} | {
    ("pow", 1): (0, 1, 0.5),
    ("where", 0): (0,),
}
"""Constants that change which variables an element depends on, or how N-Sep treats it."""
NO_ELEMENT = np.iinfo(np.intp).max


class Absorbed(NamedTuple):
    """For each constant of a tensor, the variable elements that folding took out of it."""

    first: Ints
    last: Ints
    """Their lowest and highest number; `NO_ELEMENT` and -1 if there is none."""
    masked: Bools
    """It is 0 because its outermost factor is."""

    @staticmethod
    def none(shape: Shape) -> Absorbed:
        return Absorbed(np.full(shape, NO_ELEMENT), np.full(shape, -1), np.zeros(shape, bool))


@dataclass(frozen=True, eq=False, slots=True)
class Tensor:
    """An array whose elements are each a constant or an element of one node."""

    node: Node | None
    index: Ints | None
    """The node's element at each position, or -1 for a constant. None if all are constant."""
    data: Floats | None
    """The constants, where `index` is -1. None if there is none. Conditions are 0 or 1."""
    label: str | None = None
    absorbed: Absorbed | None = None
    squares: Tensor | None = None
    """The squares of constant residuals that each element adds up. See ir/observations.py."""

    @property
    def shape(self) -> Shape:
        return (self.values if self.index is None else self.index).shape

    @property
    def is_constant(self) -> bool:
        return self.node is None

    @property
    def values(self) -> Floats:
        """The elements of a constant."""
        assert self.data is not None
        return self.data

    def rearrange(self, layout: Callable[[Any], Any]) -> Tensor:
        """Index, reshape, transpose or broadcast: `layout` does so to a NumPy array."""
        index, data = (
            None if a is None else np.asarray(layout(a)) for a in (self.index, self.data)
        )
        result = _tensor(self.node, index, data, self.label)
        if self.absorbed and result.data is not None:
            parts = (np.asarray(layout(part)) for part in self.absorbed)
            result = replace(result, absorbed=Absorbed(*parts))
        elif self.node is not None and result.node is None:
            result = replace(result, absorbed=Absorbed.none(result.shape))
        return replace(result, squares=self.squares.rearrange(layout)) if self.squares else result

    def named(self, name: str) -> Tensor:
        """The same value, which generated code will call `name` if it has no name yet."""
        if self.node is None:
            return replace(self, label=self.label or name)
        self.node.label = self.node.label or name
        return self

    def operand(self, positions: Ints | slice = slice(None)) -> Operand:
        """Flat positions that are all constant or all variable."""
        if self.node is not None and self.index is not None:
            index = self.index.reshape(-1)[positions]
            if self.data is None or index[0] >= 0:
                return pick(self.node, index)
        values = self.values.reshape(-1)[positions]
        return Const.of(values, len(values), self.label)

    def flat(self) -> Operand:
        """All the elements, row by row."""
        if self.node is None or self.data is None:
            return self.operand()
        size = prod(self.shape)
        return Builder().place(size, _pieces(self, np.arange(size)))

    def fixed(self) -> Bools:
        """Which flat positions are constant."""
        return np.ones(self.values.size, bool) if self.index is None else self.index.ravel() < 0


def constant(values: ArrayLike) -> Tensor:
    return Tensor(None, None, np.asarray(values, float))


def _tensor(
    node: Node | None, index: Ints | None, data: Floats | None, label: str | None
) -> Tensor:
    if index is not None and not index.size:
        return constant(np.zeros(index.shape))
    if index is not None and data is not None:
        if index.max() < 0:
            node = index = None
        elif index.min() >= 0:
            data = None
    return Tensor(node, index, data, label)


def _shaped(operand: Operand, shape: Shape) -> Tensor:
    if isinstance(operand, Const):
        return constant(operand.full.reshape(shape))
    return Tensor(operand.node, operand.index.reshape(shape), None)


def _spread(tensor: Tensor, shape: Shape) -> Tensor:
    if tensor.shape == shape:
        return tensor
    return tensor.rearrange(lambda array: np.broadcast_to(array, shape))


class Tensors:
    """Builds the expressions of one model."""

    def __init__(self) -> None:
        self.builder = Builder()
        self._x = Input(size=0, label="x")

    def variables(self, shape: Shape) -> Tensor:
        """The next positions of the flat vector x."""
        start = self._x.size
        self._x.size += prod(shape)
        return _tensor(self._x, np.arange(start, self._x.size).reshape(shape), None, None)

    def assemble(self, shape: Shape, pieces: Sequence[tuple[Ints, Operand]]) -> Tensor:
        """A tensor with each piece at its flat positions, and 0 elsewhere."""
        index, data = np.full(prod(shape), -1), np.zeros(prod(shape))
        variable = [(at, piece) for at, piece in pieces if isinstance(piece, Ref)]
        for positions, piece in pieces:
            if isinstance(piece, Const):
                data[positions] = piece.values[0]
        if not variable:
            return constant(data.reshape(shape))
        joined = as_ref(self.builder.join([piece for _, piece in variable]))
        index[np.concatenate([at for at, _ in variable])] = joined.index
        return _tensor(joined.node, index.reshape(shape), data.reshape(shape), None)

    def apply(self, op: str, *args: Tensor, span: Span | Ints | None = None) -> Tensor:
        """The element-wise operation `op` of the table, broadcasting as NumPy does.

        `span` may be an array of packed spans, which broadcasts too.
        """
        if all(arg.node is None for arg in args):
            with np.errstate(all="ignore"):
                values = OPS[op].evaluate(*[arg.values for arg in args])
            label = next((arg.label for arg in args if arg.label and arg.values.ndim), None)
            return Tensor(None, None, np.asarray(values, float), label)
        shapes = {arg.shape for arg in args}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        if 0 in shape:
            return constant(np.zeros(shape))
        kinds = _kinds(op, args)
        args = tuple(_spread(arg, shape) for arg in args)
        spans = np.broadcast_to(span, shape).ravel() if isinstance(span, np.ndarray) else pack(span)

        def on(at: Ints | slice) -> Operand:
            origin = spans if isinstance(spans, int) else spans[at]
            return self._uniform(op, [arg.operand(at) for arg in args], origin)

        if kinds is None:
            return _shaped(on(slice(None)), shape)
        flat = np.broadcast_to(kinds, shape).ravel()
        classes = [np.flatnonzero(flat == kind) for kind in distinct(kinds)]
        return self.assemble(shape, [(at, on(at)) for at in classes])

    def _uniform(self, op: str, args: list[Operand], origin: Origin) -> Operand:
        """`op` on elements that all fold in the same way."""
        if op == "where" and isinstance(args[0], Const):
            return args[1] if args[0].values.flat[0] else args[2]
        if any(isinstance(arg, Ref) for arg in args):
            for side, arg in enumerate(args):
                rule = _ABSORBING.get((op, side))
                if rule and isinstance(arg, Const) and arg.scalar == rule[0]:
                    return Const.of(rule[1], arg.size)
        return self.builder.map(op, *args, origin=origin)

    def reduce(self, op: str, tensor: Tensor, lengths: Ints, span: Span | None = None) -> Tensor:
        """A vector: the sum, prod, min or max of each consecutive segment of the flat elements.

        An empty segment gives 0, 1, inf or -inf.
        """
        lengths = np.asarray(lengths, np.intp)
        if tensor.data is None and lengths.all():
            members = tensor.operand()
            result = spelled_product(self.builder, members, lengths) if op == "sum" else None
            result = result or self.builder.reduce(op, members, lengths, pack(span))
            return _shaped(result, lengths.shape)
        fixed, filled = tensor.fixed(), np.flatnonzero(lengths)
        starts = starts_of(lengths)[filled]
        rest = np.full(len(lengths), MERGES[op][1])
        if tensor.data is not None and len(filled):
            with np.errstate(all="ignore"):
                values = np.where(fixed, tensor.data.ravel(), MERGES[op][1])
                rest[filled] = REDUCERS[op].reduceat(values, starts)
        if tensor.node is None:
            return constant(rest)
        counts = np.add.reduceat(~fixed, starts, dtype=np.intp)
        live, variable = filled[counts > 0], tensor.operand(np.flatnonzero(~fixed))
        reduced = self.builder.reduce(op, variable, counts[counts > 0], pack(span))
        merged = rest[live] != MERGES[op][1]
        plain = np.flatnonzero(~merged)
        pieces = [(np.arange(len(rest)), constant(rest).operand())]
        if len(plain):
            pieces.append((live[plain], reduced.take(plain)))
        if merged.any():
            part = _shaped(reduced.take(np.flatnonzero(merged)), (int(merged.sum()),))
            part = self.apply(MERGES[op][0], part, constant(rest[live[merged]]), span=span)
            pieces += _pieces(part, live[merged])
        return self.assemble(lengths.shape, pieces)

    def cumsum(self, tensor: Tensor, span: Span | None = None) -> Tensor:
        """Running sums along the last axis."""
        if tensor.node is None:
            return constant(tensor.values.cumsum(-1))
        shape = tensor.shape
        if tensor.data is None:
            return _shaped(self.builder.scan(tensor.operand(), shape[-1]), shape)
        variable = ~tensor.fixed().reshape(-1, shape[-1])
        sums = self.builder.ragged_scan(tensor.operand(np.flatnonzero(variable)), variable.sum(1))
        begun = np.flatnonzero(variable.cumsum(1))
        running = self.assemble(shape, [(begun, sums.take(variable.cumsum()[begun] - 1))])
        rest = np.where(variable.reshape(shape), 0, tensor.data).cumsum(-1)
        return self.apply("add", running, constant(rest), span=span)

    def matmul(self, a: Tensor, b: Tensor, span: Span | None = None) -> Tensor:
        """(..., r, c) times (..., c, p), with the leading axes broadcast as NumPy does."""
        if a.node is None and b.node is None:
            with np.errstate(all="ignore"):
                return constant(a.values @ b.values)
        if b.node is None and a.data is None:
            return _transposed(self.matmul(_transposed(b), _transposed(a), span))
        lead = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        (r, c), p = a.shape[-2:], b.shape[-1]
        if a.node is None and b.data is None and a.values.size:
            matrix = a.values.reshape(-1, r, c)
            if len(matrix) > 1:
                matrix = np.broadcast_to(a.values[..., None, :, :], (*lead, p, r, c))
            columns = as_ref(_spread(_transposed(b), (*lead, p, c)).operand())
            pieces = multiply(self.builder, matrix.reshape(-1, r, c), columns, a.label)
            return _transposed(self.assemble((*lead, p, r), pieces))
        return self.matmul_by_elements(a, b, span)

    def matmul_by_elements(self, a: Tensor, b: Tensor, span: Span | None) -> Tensor:
        """`matmul`, as sums of products."""
        lead = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        (r, c), p = a.shape[-2:], b.shape[-1]
        left = a.rearrange(lambda array: array[..., :, None, :])
        right = _transposed(b).rearrange(lambda array: array[..., None, :, :])
        products = self.apply("mul", left, right, span=span)
        sums = self.reduce("sum", products, np.full(prod(lead) * r * p, c), span)
        return sums.rearrange(lambda array: array.reshape(*lead, r, p))

    def concatenate(self, tensors: Sequence[Tensor], axis: int = 0) -> Tensor:
        if all(tensor.node is None for tensor in tensors):
            return constant(np.concatenate([tensor.values for tensor in tensors], axis))
        if axis:
            moved = [tensor.rearrange(lambda array: array.swapaxes(0, axis)) for tensor in tensors]
            return self.concatenate(moved).rearrange(lambda array: array.swapaxes(0, axis))
        pieces, start = [], 0
        for tensor in tensors:
            size = prod(tensor.shape)
            pieces += _pieces(tensor, np.arange(start, start + size))
            start += size
        return self.assemble((sum(t.shape[0] for t in tensors), *tensors[0].shape[1:]), pieces)


def _transposed(tensor: Tensor) -> Tensor:
    return tensor.rearrange(lambda array: array.swapaxes(-1, -2))


def _pieces(tensor: Tensor, positions: Ints) -> list[tuple[Ints, Operand]]:
    """The constant and the variable part of a tensor, each with its share of `positions`."""
    if tensor.data is None:
        return [(positions, tensor.operand())]
    fixed = tensor.fixed()
    classes = np.flatnonzero(fixed), np.flatnonzero(~fixed)
    return [(positions[at], tensor.operand(at)) for at in classes if len(at)]


def _kinds(op: str, args: Sequence[Tensor]) -> Ints | None:
    """A number for the way in which each element folds, or None if all fold alike."""
    kinds: Any = None
    for side, arg in enumerate(args):
        if arg.data is None or arg.data.size == 1:
            continue
        special = _SPECIAL.get((op, side), ())
        if arg.index is None and not special:
            continue
        kind = np.ones(arg.shape, np.intp)
        for number, value in enumerate(special, 2):
            kind[arg.data == value] = number
        if arg.index is not None:
            kind[arg.index >= 0] = 0
        if kind.min() < kind.max():
            kinds = kind if kinds is None else kinds * 8 + kind
    return kinds
