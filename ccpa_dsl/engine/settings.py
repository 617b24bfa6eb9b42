"""The arguments of a run, checked."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.runtime.points import point_by_name
from ccpa_dsl.runtime.problem import Problem

METHODS = ("auto", "ccpa")
ERRORS = ("squares", "chi2", "likelihood", "none")
BACKENDS = ("auto", "numpy", "native")
SEARCHES = ("global", "local")
FEASIBILITY_TOL = 1e-6


@dataclass(frozen=True)
class Settings:
    """What decides a run's course, with `time_limit`, which only cuts it short."""

    method: str
    seed: int | None
    max_evals: int | None
    time_limit: float | None
    target: float | None
    x0: Floats | None
    milestones: tuple[int, ...] = ()
    """Evaluation counts, ascending, that no round runs across."""
    random_groups: int | None = None
    """For CCR: the size of the random groups that replace the compiler's."""
    gap: float | None = None
    """The relative gap to prove; None if no proof was asked for."""
    feasibility_tol: float = FEASIBILITY_TOL
    errors: str | None = None
    """How standard errors are taken; None gives them for a sum of squares only."""
    backend: str = "auto"
    search: str = "global"
    warm: bool = False
    """`x0` is an earlier solution."""
    multipliers: Floats | None = None
    """Its multipliers, as in `RunState`."""


def check_settings(
    problem: Problem,
    method: Any = "auto",
    seed: Any = None,
    max_evals: Any = None,
    time_limit: Any = None,
    target: Any = None,
    x0: Any = None,
    *,
    gap: Any = None,
    feasibility_tol: Any = None,
    errors: Any = None,
    backend: Any = "auto",
    search: Any = "global",
) -> Settings:
    """The arguments of `solve` in their proper types, or a `ModelError` about the first bad one."""
    if not isinstance(problem, Problem):
        raise ModelError(
            f"solve needs a compiled problem, not a {type(problem).__name__}",
            help="make one with ccpa_dsl.compile_file or ccpa_dsl.compile_source",
        )
    if _choice("method", method, METHODS) == "ccpa":
        _check_box_constrained(problem)
    if _choice("search", search, SEARCHES) == "local" and (method == "ccpa" or gap is not None):
        other = (
            "method ccpa, which is global" if method == "ccpa" else "a gap, since it proves nothing"
        )
        raise ModelError(f"a local search cannot go with {other}", help="leave one of the two out")
    return Settings(
        method,
        None if seed is None else whole_number("seed", seed, least=0),
        None if max_evals is None else whole_number("max_evals", max_evals, least=1),
        None if time_limit is None else _seconds(time_limit),
        None if target is None else _target(target),
        None if x0 is None else _start_point(problem, x0),
        gap=None if gap is None else _tolerance("gap", gap),
        feasibility_tol=FEASIBILITY_TOL
        if feasibility_tol is None
        else _tolerance("feasibility_tol", feasibility_tol),
        errors=None if errors is None else _choice("kind of errors", errors, ERRORS),
        backend=_choice("back end", backend, BACKENDS),
        search=search,
    )


def whole_number(name: str, value: Any, *, least: int) -> int:
    """`value` as an int. A float such as 3e6 will do."""
    whole = isinstance(value, numbers.Integral) or _real(value).is_integer()
    if not whole or isinstance(value, bool) or value < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def _choice(what: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices[:-1]))
        raise ModelError(f"there is no {what} {value!r}", help=f"use {listed} or {choices[-1]!r}")
    return value


def _check_box_constrained(problem: Problem) -> None:
    """Refuse a model that the published method is not defined for."""
    domain = problem.domain
    if problem.families:
        fault = f"this model has constraints ({problem.families[0].name})"
    elif domain.integer.any():
        fault = f"{problem.name(int(domain.integer.argmax()))} is an integer"
    elif not domain.bounded.all():
        fault = f"{problem.name(int(domain.bounded.argmin()))} has an infinite bound"
    else:
        return
    raise ModelError(
        f"method ccpa is for real variables in a finite box, but {fault}",
        file=problem.source.name,
        help="use method auto, the default",
    )


def _real(value: Any) -> float:
    """`value` as a float, or NaN if it is no number that a float can hold."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def _seconds(value: Any) -> float | None:
    seconds = _real(value)
    if not seconds > 0:
        raise ModelError(f"time_limit must be a positive number of seconds, not {value!r}")
    return seconds if math.isfinite(seconds) else None


def _tolerance(name: str, value: Any) -> float:
    if not 0 <= _real(value) < math.inf:
        raise ModelError(f"{name} must be a finite number, 0 or more, not {value!r}")
    return float(value)


def _target(value: Any) -> float:
    if not math.isfinite(_real(value)):
        raise ModelError(f"target must be a finite number, not {value!r}")
    return float(value)


def _by_label(value: Any) -> list[tuple[Any, Any]] | None:
    """The items of a mapping, or of a Series that is labelled by anything but numbers."""
    if isinstance(value, Mapping):
        return list(value.items())
    items = list(value.items()) if hasattr(value, "items") else []
    return items if any(isinstance(label, str) for label, _ in items) else None


def _start_point(problem: Problem, value: Any) -> Floats:
    if (named := _by_label(value)) is not None:
        value = point_by_name(named, problem)
    cure = f"give {problem.size} numbers in one flat vector, in the order of problem.names"
    try:
        x = np.atleast_1d(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise ModelError("the starting point is not an array of real numbers", help=cure) from None
    if x.shape != (problem.size,):
        raise ModelError(
            f"the starting point has shape {x.shape}, and the model {problem.size} variables",
            help=cure,
        )
    x[problem.fixed] = problem.lower[problem.fixed]
    outside = np.flatnonzero(~((problem.lower <= x) & (x <= problem.upper) & np.isfinite(x)))
    if len(outside):
        i = int(outside[0])
        raise ModelError(
            f"the starting point has {problem.name(i)} = {x[i]}, "
            f"outside its box [{problem.lower[i]}, {problem.upper[i]}]",
            help="move it into the box, or widen the box in the model",
        )
    return x
