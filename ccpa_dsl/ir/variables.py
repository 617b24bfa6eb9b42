"""The declared variables, and the names of their elements in the flat vector."""

from __future__ import annotations

import difflib
import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod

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

    @property
    def size(self) -> int:
        return prod(self.shape)

    def element(self, offset: int) -> str:
        if not self.shape:
            return self.name
        index = np.unravel_index(offset, self.shape)
        return f"{self.name}[{','.join(str(i + 1) for i in index)}]"

    def elements(self) -> list[str]:
        if not self.shape:
            return [self.name]
        indices = product(*[map(str, range(1, n + 1)) for n in self.shape])
        return [f"{self.name}[{','.join(index)}]" for index in indices]


@dataclass(frozen=True)
class Family(Variable):
    """The constraints of one statement, in the flat vector of all constraints.

    One that the model does not name is called `line 7`.
    """

    line: int = 0
    """0 in a model that has no text."""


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
    """The flat position of `a`, `x[3]` or `p[2,1]`."""
    if name in variables and not variables[name].shape:  # An .nl file's names may hold brackets.
        return variables[name].start
    stem, bracket, rest = "".join(name.split()).partition("[")
    if stem not in variables:
        close = difflib.get_close_matches(stem, list(variables)[:10_000], 1)
        cure = f"did you mean `{close[0]}`?" if close else "variables are written a, x[3] or p[2,1]"
        raise ModelError(f"the model has no variable `{name}`", help=cure)
    variable = variables[stem]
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
