"""The expression graph. Every node is a flat vector, and every edge carries an index array.

Shapes end at the front end: slicing, transposing and broadcasting are all an edge's index array.
An analysis therefore sees the same scalar dependencies however a formula is spelled, and handles
a million of them in one array operation.
"""

from __future__ import annotations

import weakref
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.ir.op import Op

if TYPE_CHECKING:
    from ccpa_dsl.ir.blockwise import Blockwise

Origin = int | Ints
"""The packed source span of a node, or of each of its elements."""

_LARGE_MATRIX = 200_000
"""Such a constant is hashed once for each way of viewing it. No pass writes to one."""

_serials = count()
_matrix_hashes: dict[Hashable, int] = {}

KINDS: dict[str, type[Node]] = {}
"""Every kind of node, by the name under which it is saved."""


@lru_cache(maxsize=4)
def _identity(size: int) -> Ints:
    """One index array for the many edges that read a whole node."""
    index = np.arange(size)
    index.flags.writeable = False
    return index


def pack(span: Span | None) -> int:
    return span.start << 32 | span.end if span else 0


def unpack(origin: int) -> Span:
    return Span(origin >> 32, origin & 0xFFFFFFFF)


def digest(array: NDArray[Any]) -> Hashable:
    """A dictionary key that stands for an array's contents."""
    if array.ndim < 2 or array.size < _LARGE_MATRIX:
        data = array.tobytes()
        return array.shape, data if len(data) <= 64 else hash(data)
    view = (
        array.ctypes.data,
        *[pair for pair in zip(array.shape, array.strides, strict=True) if pair[0] > 1],
    )
    if view not in _matrix_hashes:
        _matrix_hashes[view] = hash(array.tobytes())
        owner = array.base if isinstance(array.base, np.ndarray) else array
        weakref.finalize(owner, _matrix_hashes.pop, view, None)
    return array.shape, _matrix_hashes[view]


def squeeze(array: Floats, axes: Iterable[int]) -> Floats:
    """`array`, cut to length 1 along each of `axes` on which it does not vary."""
    for axis in axes:
        if array.shape[axis] > 1:
            first = array[(slice(None),) * axis + (slice(1),)]
            if array.strides[axis] == 0 or (array == first).all():
                array = first.copy()
    return array


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Node:
    size: int
    args: tuple[Operand, ...] = ()
    origin: Origin = 0
    label: str | None = None
    """The model's own name for the value."""
    serial: int = field(default_factory=_serials.__next__)
    """Larger than the serial of anything that it reads."""

    carries_rules: ClassVar[bool] = False
    """The passes ask the kind for its rules. Otherwise each has a case for it."""

    def __init_subclass__(cls) -> None:
        name = cls.__name__
        if cls.__module__ != __name__ and not cls.carries_rules:
            raise TypeError(f"no pass has a rule for {name}: derive it from Blockwise")
        if name in KINDS and KINDS[name].__module__ != cls.__module__:
            raise TypeError(f"{KINDS[name].__module__} already has a kind of node called {name}")
        KINDS[name] = cls

    @property
    def linear(self) -> bool:
        """Whether it is affine in its variable arguments. A kind that is must say so."""
        return False

    @property
    def whole(self) -> Ref:
        return Ref(self, _identity(self.size))

    @property
    def refs(self) -> list[Ref]:
        return [arg for arg in self.args if isinstance(arg, Ref)]

    def origins(self, elements: Ints) -> Ints:
        return np.broadcast_to(self.origin, self.size)[elements]


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Input(Node):
    """A vector that is supplied at run time. Its label is its parameter's name."""


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Map(Node):
    """An element-wise operation."""

    op: Op

    @property
    def linear(self) -> bool:
        return self.op.linear


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Join(Node):
    """Its arguments end to end; argument i fills `bounds[i]` to `bounds[i + 1]`."""

    bounds: Ints

    @property
    def linear(self) -> bool:
        return True


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Reduce(Node):
    """A sum, prod, min or max over each consecutive, non-empty segment of its argument."""

    op: str
    lengths: Ints
    folded: Floats | None = None
    """(2, m): the segment and the value of each constant term that was taken out of a sum.

    Only modules of release 0.2 have it, in place of `ConstantSquares`. It changes no value.
    """

    @property
    def linear(self) -> bool:
        return self.op == "sum"


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Scan(Node):
    """Running sums within consecutive blocks of `width` elements."""

    width: int

    @property
    def linear(self) -> bool:
        return True


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Dense(Node):
    """A constant matrix times each consecutive block of its argument."""

    matrix: Floats
    """(groups or 1, blocks or 1, rows, columns)."""
    name: str | None = None
    """The model's own name for the matrix."""

    @property
    def linear(self) -> bool:
        return True


AnyNode: TypeAlias = "Input | Map | Join | Reduce | Scan | Dense | Blockwise"


def kind_of(node: Node) -> AnyNode:
    """The node, typed so that a `match` on it that ends in `assert_never` must be exhaustive."""
    return cast("AnyNode", node)


@dataclass(eq=False, repr=False, slots=True)
class Const:
    """A constant vector. In a kernel it may differ from group to group."""

    values: Floats
    """(groups or 1, size or 1)."""
    size: int
    label: str | None = None

    @staticmethod
    def of(values: ArrayLike, size: int, label: str | None = None) -> Const:
        array = np.asarray(values, float)
        array = array if array.ndim == 2 else array.reshape(1, -1)
        return Const(squeeze(array, (0, 1)), size, label)

    @property
    def scalar(self) -> float | None:
        return self.values.item() if self.values.size == 1 else None

    @property
    def full(self) -> Floats:
        return np.broadcast_to(self.values, (len(self.values), self.size))

    @property
    def key(self) -> Hashable:
        return digest(self.values), self.size

    def take(self, index: Ints) -> Const:
        values = self.values if self.values.shape[1] == 1 else self.values[:, index]
        return Const.of(values, len(index), self.label)


@dataclass(eq=False, repr=False, slots=True)
class Ref:
    """The elements `index` of a node, in that order."""

    node: Node
    index: Ints

    @property
    def size(self) -> int:
        return len(self.index)

    @property
    def key(self) -> Hashable:
        return self.node.serial, self.run or digest(self.index)

    @property
    def run(self) -> range | None:
        """The elements as a range, if they are consecutive."""
        index = self.index
        size = len(index)
        if not size or index.item(-1) - (first := index.item(0)) != size - 1:
            return None
        rising = size <= 2 or not np.count_nonzero(index[1:] <= index[:-1])
        return range(first, first + size) if rising else None

    @property
    def is_whole(self) -> bool:
        return len(self.index) == self.node.size and self.run is not None

    @property
    def is_uniform(self) -> bool:
        """It is one element over and over."""
        index = self.index
        return bool(index[0] == index[-1] and (index == index[0]).all())

    def take(self, index: Ints) -> Operand:
        return pick(self.node, self.index[index])


Operand = Ref | Const


def pick(node: Node, index: Ints) -> Operand:
    """Elements of a node, read from their source where they lie in one part of a join."""
    while isinstance(node, Join) and len(index):
        part = int(node.bounds.searchsorted(index.min(), "right")) - 1
        if index.max() >= node.bounds[part + 1]:
            break
        source, index = node.args[part], index - node.bounds[part]
        if isinstance(source, Const):
            return source.take(index)
        node, index = source.node, source.index[index]
    ref = Ref(node, index)
    return node.whole if ref.size > 1000 and ref.is_whole else ref


def as_ref(operand: Operand) -> Ref:
    """An operand that is known to depend on a variable."""
    assert isinstance(operand, Ref)
    return operand


def ordered(outputs: Iterable[Operand]) -> list[Node]:
    """The nodes that `outputs` need, each after all that it reads."""
    stack = [output.node for output in outputs if isinstance(output, Ref)]
    seen = set(stack)
    stack = list(seen)
    while stack:
        for arg in stack.pop().args:
            if isinstance(arg, Ref) and arg.node not in seen:
                seen.add(arg.node)
                stack.append(arg.node)
    return sorted(seen, key=lambda node: node.serial)
