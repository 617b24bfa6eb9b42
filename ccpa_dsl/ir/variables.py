"""The declared variables, and the names of their elements in the flat vector."""

from __future__ import annotations

import difflib
import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from unicodedata import normalize

import numpy as np

from ccpa_dsl.base.errors import ModelError, Span


@dataclass(frozen=True)
class Variable:
    """Its elements lie row by row from the flat position `start`."""

    name: str
    shape: tuple[int, ...]
    start: int
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)
    """Its place, in a model that has a text."""
    labels: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    """What stands for each index of the first axis, such as `Seattle,Chicago`; or nothing."""
    label_titles: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    """The columns that a label is made of, as they are written after `by`."""

    @property
    def size(self) -> int:
        return prod(self.shape)

    def element(self, offset: int) -> str:
        if not self.shape:
            return self.name
        first, *rest = map(int, np.unravel_index(offset, self.shape))
        index = [self.labels[first] if self.labels else first + 1, *(i + 1 for i in rest)]
        return f"{self.name}[{','.join(map(str, index))}]"

    def elements(self) -> list[str]:
        if not self.shape:
            return [self.name]
        first, *rest = (map(str, range(1, n + 1)) for n in self.shape)
        return [f"{self.name}[{','.join(index)}]" for index in product(self.labels or first, *rest)]

    def numbered(self, index: str) -> str:
        """`Seattle,Chicago,2` as `5,2`. An index that starts with no label is left as it is."""
        parts, count = list(map(plain_label, index.split(","))), len(self.label_titles)
        number = self._numbers.get(",".join(parts[:count]))
        return index if number is None else ",".join([str(number), *parts[count:]])

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {label: number for number, label in enumerate(self.labels, 1)}


@dataclass(frozen=True)
class Family(Variable):
    """The constraints of one statement, in the flat vector of all constraints.

    One that the model does not name is called `line 7`.
    """

    line: int = 0
    """0 in a model that has no text."""


def plain_label(text: str) -> str:
    """One spelling for texts that differ only in their spaces or in how accents are encoded."""
    return normalize("NFC", " ".join(text.split()))


def lay_out(declared: Iterable[tuple[str, Sequence[int]]]) -> tuple[Variable, ...]:
    variables, start = [], 0
    for name, shape in declared:
        variables.append(Variable(name, tuple(shape), start))
        start += prod(shape)
    return tuple(variables)


def name_at(variables: Sequence[Variable], position: int) -> str:
    variable = variables[bisect_right(variables, position, key=lambda v: v.start) - 1]
    return variable.element(position - variable.start)


def position_of(variables: dict[str, Variable], name: str) -> int:
    """The flat position of `a`, `x[3]`, `p[2,1]` or `ship[Seattle,Chicago]`.

    An id is looked for among the labels before it is taken for a position.
    """
    if name in variables and not variables[name].shape:  # An .nl file's names may hold brackets.
        return variables[name].start
    stem, bracket, rest = "".join(name.split()).partition("[")
    if stem not in variables:
        close = difflib.get_close_matches(stem, list(variables)[:10_000], 1)
        cure = f"did you mean `{close[0]}`?" if close else "variables are written a, x[3] or p[2,1]"
        raise ModelError(f"the model has no variable `{name}`", help=cure)
    variable = variables[stem]
    if variable.labels and rest.endswith("]"):
        rest = "".join(variable.numbered(name.partition("[")[2].rstrip()[:-1]).split()) + "]"
    if re.fullmatch(r"(\[[0-9]{1,18}(,[0-9]{1,18})*\])?", bracket + rest):
        index = tuple(int(i) - 1 for i in re.findall("[0-9]+", rest))
        if len(index) == len(variable.shape) and all(
            0 <= i < n for i, n in zip(index, variable.shape, strict=True)
        ):
            return variable.start + (
                int(np.ravel_multi_index(index, variable.shape)) if index else 0
            )
    ends = f"{variable.element(0)} to {variable.element(variable.size - 1)}"
    cure = f"its elements run from {ends}" if variable.shape else f"`{stem}` is a scalar"
    raise ModelError(f"`{name}` is not one element of `{stem}`", help=cure)
