"""Values inside loops.

A loop is never unrolled: all its iterations form one leading axis, the batch. A value that does
not depend on the loop has no such axis. Where a shape changes with the index, the iterations are
split into classes, and each class is one batch.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import Shape, Tensor


@dataclass(frozen=True, slots=True, eq=False)
class Labels:
    """A column of labels."""

    name: str
    """In words, for messages."""
    key: tuple[str, ...]
    """The texts that 1, 2, ... stand for."""
    rows: int
    clashes: dict[Labels, str] = field(default_factory=dict)
    """How it differs from each column that it has met."""


@dataclass(slots=True, eq=False)
class Value:
    """What an expression gives in every iteration of the loops around it."""

    tensor: Tensor
    batched: bool = False
    """The tensor's first axis runs over iterations."""
    rows: Ints | None = None
    """The tensor's row for each iteration, if not its own. Rows are copied only when needed."""
    condition: bool = False
    labels: Labels | None = field(default=None, kw_only=True)
    """The column that all its elements are picked from."""

    @property
    def shape(self) -> Shape:
        """The shape that the user sees."""
        return self.tensor.shape[1:] if self.batched else self.tensor.shape

    @property
    def is_constant(self) -> bool:
        return self.tensor.is_constant

    def take(self, iterations: Ints) -> Value:
        """The value in some of the iterations, which may repeat."""
        if not self.batched:
            return self
        rows = iterations if self.rows is None else self.rows[iterations]
        return Value(self.tensor, True, rows, self.condition, labels=self.labels)

    def named(self, name: str) -> Value:
        return replace(self, tensor=self.tensor.named(name))

    def used_at(self, span: Span) -> Value:
        """The value of a name, where it is used."""
        return self


def shared_labels(values: Iterable[Value]) -> Labels | None:
    """The labels of a value that is put together from these."""
    first, *rest = (value.labels for value in values)
    is_shared = first and all(one is first or (one and one.key == first.key) for one in rest)
    return first if is_shared else None


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """The iterations of the loops around an expression, flattened."""

    count: int
    parent: Frame | None
    origin: Ints
    """The parent's iteration that each one belongs to."""
    clause: nodes.Each | None = None
    index: Value | None = None
    """The `for` that made these iterations, and the value of its index."""

    def origin_in(self, ancestor: Frame) -> Ints:
        """The iteration of `ancestor` that each one belongs to."""
        if self is ancestor:
            return np.arange(self.count)
        origin, frame = self.origin, self.parent
        while frame is not ancestor and frame is not None:
            origin, frame = frame.origin[origin], frame.parent
        return origin

    def loops(self) -> list[tuple[nodes.Each, Value]]:
        """Each enclosing `for`, innermost first, with its index in these iterations."""
        found, origin = [], np.arange(self.count)
        frame: Frame | None = self
        while frame:
            if frame.clause and frame.index:
                found.append((frame.clause, frame.index.take(origin)))
            origin, frame = frame.origin[origin], frame.parent
        return found


OUTSIDE = Frame(1, None, np.zeros(1, np.intp))
"""Outside every loop. No value here is batched."""


class Split(Exception):
    """The current iterations cannot be one batch; those with equal `labels` may be."""

    def __init__(self, labels: Ints) -> None:
        self.labels = labels

    def classes(self) -> list[Ints]:
        order = np.argsort(self.labels, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.labels[order])) + 1)


def common(numbers: Ints) -> int:
    """The number that all iterations share. If they differ, they are split by it."""
    if numbers.ndim and (numbers != numbers[0]).any():
        raise Split(numbers)
    return int(numbers.flat[0])


def reshaped(tensor: Tensor, shape: Shape) -> Tensor:
    return tensor if tensor.shape == shape else tensor.rearrange(lambda a: a.reshape(shape))


def describe(shape: Shape) -> str:
    """A shape in words, for messages."""
    if len(shape) < 2:
        return f"a vector of shape ({shape[0]},)" if shape else "a scalar"
    return f"{'a matrix' if len(shape) == 2 else 'an array'} of shape {shape}"
