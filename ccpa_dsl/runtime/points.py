"""Flat points from names and values."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import ModelError

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

Entry = tuple[str, Any, int | None]
"""The name of a variable or of one element, its value, and the line that gives it."""


def point_by_name(items: Iterable[tuple[Any, Any]], problem: Problem) -> Floats:
    """The flat point from names, of variables or of their elements, and their values."""
    entries = ((str(key), finite_numbers(value, str(key), None), None) for key, value in items)
    return point_of_entries(entries, problem, None)


def finite_numbers(value: Any, label: str, name: str | None) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError(f"the rows of {label} differ in length", file=name) from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ModelError(f"{label} holds something other than finite numbers", file=name)
    return array.astype(np.float64)


def fixed_by_name(values: Any, problem: Problem) -> tuple[Ints, Floats]:
    """The positions and the values that `fix` names."""
    if not hasattr(values, "items"):
        raise ModelError("fix must map names to values", help='write fix={"K": 0.06, "x[3]": 1}')
    entries = []
    for name, value in values.items():
        numbers, variable = finite_numbers(value, str(name), None), problem.variable(str(name))
        whole = variable is not None and not numbers.ndim  # One number does for all its elements.
        entries.append(
            (str(name), np.full(variable.shape, numbers) if variable and whole else numbers, None)
        )
    x = _given(entries, problem, None)
    at = np.flatnonzero(~np.isnan(x))
    outside = (x[at] < problem.lower[at]) | (x[at] > problem.upper[at])
    for i in at[outside | problem.domain.integer[at] & (x[at] % 1 != 0)][:1]:
        kind = "a whole number" if problem.domain.integer[i] else "a number"
        cure = f"give {kind} from {problem.lower[i]:.15g} to {problem.upper[i]:.15g}"
        raise ModelError(f"{problem.name(int(i))} cannot be fixed at {x[i]:.15g}", help=cure)
    return at, x[at]


def point_of_entries(entries: Iterable[Entry], problem: Problem, name: str | None) -> Floats:
    x = _given(entries, problem, name)
    x = np.where(np.isnan(x), problem.domain.start, x)
    if len(missing := np.flatnonzero(np.isnan(x))):
        others = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
        message = f"there is no value for {problem.name(int(missing[0]))}{others}"
        raise ModelError(message, file=name, help="give every variable that has no `start`")
    return x


def _given(entries: Iterable[Entry], problem: Problem, name: str | None) -> Floats:
    """A flat point, with NaN where no value is given."""
    x = np.full(problem.size, math.nan)
    following = 0
    for label, value, line in entries:
        shape: tuple[int, ...] = ()
        if variable := problem.variable(label):
            start, shape = variable.start, variable.shape
        elif following < problem.size and label == problem.names[following]:
            start = following
        else:
            start = _position(label, problem, name, line)
        following = start + math.prod(shape)
        if not isinstance(value, float) or shape:
            value = _fitted(np.asarray(value), shape, label, name, line)
        if not math.isnan(x[start]) or (shape and not np.isnan(x[start:following]).all()):
            raise ModelError(f"{label} is given twice", file=name, line=line, help="keep one value")
        x[start:following] = value
    return x


def _position(label: str, problem: Problem, name: str | None, line: int | None) -> int:
    try:
        return problem.position(label)
    except ModelError as error:
        raise ModelError(error.message, file=name, line=line, help=error.help) from None


def _fitted(
    value: Floats, shape: tuple[int, ...], label: str, name: str | None, line: int | None
) -> Any:
    if value.shape != shape and (value.ndim > 1 or value.size != math.prod(shape)):
        message = f"{label} has shape {list(value.shape)} here, and {list(shape)} in the model"
        raise ModelError(message, file=name, line=line, help="compile with the same -D options")
    return value.ravel()
