"""Follow the squares of residuals that fold to constants, from where they arise to the objective.

The residual `a*t - y` is a constant where `t` is 0. It leaves the graph, but it is an observation
of a fit, as an added constant and a square of weight 0 are not. Only the spelling tells the three
apart, so each tensor carries an `Absorbed` for its constants, and its constant squares as a linear
expression of their own. Neither changes a value or a node of the model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, starts_of
from ccpa_dsl.base.errors import Span
from ccpa_dsl.ir.flow import upward
from ccpa_dsl.ir.linear import Term, expand_counting
from ccpa_dsl.ir.model import ConstantSquares
from ccpa_dsl.ir.nodes import Input, Map, Ref, as_ref, ordered
from ccpa_dsl.ir.tensor import NO_ELEMENT, Absorbed, Tensor, Tensors, constant

_ZERO = constant(0)
_ROOTS = ("sqrt", "norm")
_KEEP_ZERO = {"mul": (0, 1), "div": (0,), "neg": (0,), "abs": (0,), "where": (1, 2)}
"""The arguments through which a weight of 0 still switches a residual off."""


class ObservedTensors(Tensors):
    def __init__(self) -> None:
        super().__init__()
        self._absorbed: list[Ref] = []
        """The elements that `Absorbed` numbers, end to end."""
        self._count = 0
        self._linear = Tensors()
        """Builds `Tensor.squares`. It has one variable for each constant square."""
        self._squares: list[tuple[Ints, Ints, Floats]] = []
        """For those variables: the first and the last element absorbed, and the value."""

    def constant_squares(self, objective: Tensor, sign: float) -> ConstantSquares | None:
        """Those in `sign` times the scalar `objective`."""
        if objective.squares is None or objective.squares.is_constant:
            return None
        (term,) = expand_counting(Term.of(as_ref(objective.squares.operand()), sign))
        first, last, values = (
            np.concatenate(part)[term.ref.index] for part in zip(*self._squares, strict=True)
        )
        assert term.counts is not None
        weights, counts = term.weights[0], term.counts[0]
        return ConstantSquares(self._variables(np.stack([first, last])), counts, weights * values)

    def apply(self, op: str, *args: Tensor, span: Span | Ints | None = None) -> Tensor:
        result = super().apply(op, *args, span=span)
        if not any(map(_observed, args)) or 0 in result.shape:
            return result
        if result.data is not None:
            fixed = result.fixed().reshape(result.shape)
            first, last = _extremes([self._numbered(arg, fixed) for arg in args], result.shape)
            masked = _masked(op, args) & fixed & (result.data == 0)
            result = replace(result, absorbed=Absorbed(first, last, masked))
        squares = self._new_squares(op, args, result) or self._carried(op, args)
        if squares is None:
            return result
        spread = squares.rearrange(lambda array: np.broadcast_to(array, result.shape))
        return replace(result, squares=spread)

    def reduce(self, op: str, tensor: Tensor, lengths: Ints, span: Span | None = None) -> Tensor:
        result, lengths = super().reduce(op, tensor, lengths, span), np.asarray(lengths, np.intp)
        if result.data is not None and tensor.absorbed and lengths.any():
            found, filled = Absorbed.none(result.shape), lengths > 0
            starts = starts_of(lengths)[filled]
            found.first[filled] = np.minimum.reduceat(tensor.absorbed.first.ravel(), starts)
            found.last[filled] = np.maximum.reduceat(tensor.absorbed.last.ravel(), starts)
            result = replace(result, absorbed=found)
        if op == "sum" and tensor.squares:
            result = replace(result, squares=self._linear.reduce(op, tensor.squares, lengths))
        return result

    def cumsum(self, tensor: Tensor, span: Span | None = None) -> Tensor:
        result = self._absorbing(super().cumsum(tensor, span), tensor)
        return replace(result, squares=tensor.squares and self._linear.cumsum(tensor.squares))

    def matmul(self, a: Tensor, b: Tensor, span: Span | None = None) -> Tensor:
        if _observed(a) and _observed(b):
            return self.matmul_by_elements(a, b, span)
        result = super().matmul(a, b, span)
        if result.absorbed is None:
            result = self._absorbing(result, a if _observed(a) else b)
        if result.squares is None and (a.squares or b.squares):
            result = replace(result, squares=self._linear.matmul(a.squares or a, b.squares or b))
        return result

    def concatenate(self, tensors: Sequence[Tensor], axis: int = 0) -> Tensor:
        result = super().concatenate(tensors, axis)
        if result.data is not None and any(tensor.absorbed for tensor in tensors):
            parts = [tensor.absorbed or Absorbed.none(tensor.shape) for tensor in tensors]
            joined = (np.concatenate(part, axis) for part in zip(*parts, strict=True))
            result = replace(result, absorbed=Absorbed(*joined))
        if any(tensor.squares for tensor in tensors):
            squares = [tensor.squares or constant(np.zeros(tensor.shape)) for tensor in tensors]
            result = replace(result, squares=self._linear.concatenate(squares, axis))
        return result

    def _numbered(self, tensor: Tensor, wanted: Bools) -> tuple[Ints, Ints]:
        """The first and the last absorbed element, were the `wanted` elements all absorbed."""
        first, last, _ = tensor.absorbed or Absorbed.none(())
        if tensor.node is None or tensor.index is None:
            return first, last
        index = np.broadcast_to(tensor.index, wanted.shape)
        if not (new := wanted & (index >= 0)).any():
            return first, last
        numbers = self._count - 1 + new.cumsum().reshape(new.shape)
        self._absorbed.append(Ref(tensor.node, index[new]))
        self._count += self._absorbed[-1].size
        return np.where(new, numbers, first), np.where(new, numbers, last)

    def _absorbing(self, result: Tensor, source: Tensor) -> Tensor:
        """`result`, each of whose constants may have absorbed any element of `source`."""
        if result.data is None or not _observed(source):
            return result
        first, last = self._numbered(source, np.ones(source.shape, bool))
        found = Absorbed.none(result.shape)
        found.first[...], found.last[...] = first.min(initial=NO_ELEMENT), last.max(initial=-1)
        return replace(result, absorbed=found)

    def _new_squares(self, op: str, args: Sequence[Tensor], result: Tensor) -> Tensor | None:
        """The constant elements of `result` that are squares of residuals."""
        factors = _factors(op, args)
        if not factors or result.absorbed is None:
            return None
        new = result.fixed().reshape(result.shape)
        for factor in factors:
            new = new & factor.fixed().reshape(factor.shape)
            new = new & ~factor.absorbed.masked if factor.absorbed else new
        if not new.any():
            return None
        first, last, _ = result.absorbed
        if (unknown := new & (last < 0)).any() and result.node is not None:
            # As at the given start of a recurrence: it belongs with the rest of its row.
            low, high = self._numbered(replace(result, absorbed=None), np.ones(new.shape, bool))
            first = np.where(unknown, low.min(-1, keepdims=True), first)
            last = np.where(unknown, high.max(-1, keepdims=True), last)
        self._squares.append((first[new], last[new], result.values[new]))
        at = np.flatnonzero(new)
        squares = self._linear.assemble(
            result.shape, [(at, self._linear.variables(at.shape).operand())]
        )
        beneath = self._carried(op, args)
        return self._linear.apply("add", squares, beneath) if beneath else squares

    def _carried(self, op: str, args: Sequence[Tensor]) -> Tensor | None:
        """The constant squares of the arguments, through sums, weights and a root."""
        if not any(arg.squares for arg in args):
            return None
        squares = [arg.squares or _ZERO for arg in args]
        if op in ("add", "sub", "neg"):
            return self._linear.apply(op, *squares)
        if op == "where" and args[0].is_constant:
            return self._linear.apply(op, constant(args[0].values), *squares[1:])
        if factors := _factors(op, args):
            return args[0].squares if all(map(_is_root, factors)) else None
        if op in _ROOTS or _is_power(op, args, 0.5):
            return args[0].squares
        if op in ("mul", "div") and not _observed(args[1]):
            return self._linear.apply(op, squares[0], args[1])
        if op == "mul" and not _observed(args[0]):
            return self._linear.apply(op, args[0], squares[1])
        return None

    def _variables(self, numbers: Ints) -> Ints:
        """The lowest and the highest variable beneath some absorbed elements (2, m); else -1."""
        known = (numbers >= 0) & (numbers < NO_ELEMENT)
        found = np.full(numbers.shape, -1)
        starts = starts_of(np.array([ref.size for ref in self._absorbed], np.intp))
        parts = np.where(known, starts.searchsorted(numbers, "right") - 1, -1)
        refs = {part: self._absorbed[part] for part in np.unique(parts[known]).tolist()}
        nodes = ordered(list(refs.values()))
        if any(isinstance(node, Input) and node is not self._x for node in nodes):
            return found
        for side, combine in enumerate((np.minimum, np.maximum)):
            facts = upward(nodes, np.arange(self._x.size), combine)
            table = np.full(self._count + 1, -1)
            for part, ref in refs.items():
                table[starts[part] : starts[part] + ref.size] = facts[ref.node][ref.index]
            found[side] = combine.reduce(table[np.where(known, numbers, -1)])
        return found


def _observed(tensor: Tensor) -> bool:
    """Whether it was written with a variable."""
    return tensor.node is not None or tensor.absorbed is not None


def _extremes(pairs: Sequence[tuple[Ints, Ints]], shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    first, last, _ = Absorbed.none(shape)
    for low, high in pairs:
        np.minimum(first, low, out=first)
        np.maximum(last, high, out=last)
    return first, last


def _masked(op: str, args: Sequence[Tensor]) -> Bools:
    """Where a factor, or the chosen branch, is a weight of 0."""
    found = []
    for arg in (args[side] for side in _KEEP_ZERO.get(op, ())):
        if arg.absorbed:
            found.append(arg.absorbed.masked)
        else:
            found.append(arg.values == 0 if arg.is_constant else np.zeros((), bool))
    if op == "where" and args[0].data is not None:
        return np.where(args[0].data != 0, *found)
    return found[0] | found[-1] if found else np.zeros((), bool)


def _factors(op: str, args: Sequence[Tensor]) -> Sequence[Tensor]:
    """What the operation may be the square of; nothing if it is no square."""
    if op == "mul" and all(map(_observed, args)):
        return args
    return args[:1] if op == "square" or _is_power(op, args, 2) else ()


def _is_power(op: str, args: Sequence[Tensor], exponent: float) -> bool:
    return op == "pow" and not _observed(args[1]) and bool((args[1].values == exponent).all())


def _is_root(tensor: Tensor) -> bool:
    return isinstance(tensor.node, Map) and tensor.node.op.name in _ROOTS
