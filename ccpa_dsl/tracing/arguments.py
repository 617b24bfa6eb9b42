"""SciPy's ways of giving bounds, constraints and integrality."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tracing.model import Functions, Part


def numbers(value: Any, name: str) -> Floats:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.array(value, float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be an array of real numbers") from None


def one_each(value: Any, size: int, name: str) -> Floats:
    array = numbers(value, name)
    if array.ndim > 1 or array.size not in (1, size):
        raise ModelError(f"{name} has shape {array.shape}, but there are {size} variables")
    return np.broadcast_to(array, size).copy()


def in_box(parts: list[Part], size: int, ends: Any, start: Any, integrality: Any) -> Functions:
    """As in SciPy's `minimize`, a start outside the box moves to the nearest bound."""
    if not size:
        raise ModelError("there is no variable")
    lower, upper = (one_each(end, size, "bounds") for end in ends)
    if not np.all(lower <= upper):
        raise ModelError("each lower bound must be at most its upper bound")
    integer = one_each(0 if integrality is None else integrality, size, "integrality")
    if not np.isin(integer, (0, 1)).all():
        raise ModelError("integrality must be 0 or 1 for each variable")
    if start is not None:
        start = np.clip(one_each(start, size, "the start"), lower, upper)
        if not np.isfinite(start).all():
            raise ModelError("the start must be finite")
    return Functions(parts, lower, upper, integer == 1, start)


def of_minimize(
    fun: Any, x0: Any, args: Any, bounds: Any, constraints: Any, integrality: Any
) -> Functions:
    if bounds is None and x0 is None:
        raise ModelError("the number of variables is unknown", help="give `bounds` or `x0`")
    if bounds is None:
        ends: Any = -np.inf, np.inf
    elif isinstance(bounds, Bounds):
        ends = bounds.lb, bounds.ub
    else:
        pairs = numbers(bounds, "bounds")  # None becomes NaN.
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise ModelError("bounds must be a `Bounds`, or a (min, max) pair for each variable")
        ends = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    if isinstance(constraints, dict | LinearConstraint | NonlinearConstraint):
        constraints = [constraints]
    parts = [_part(fun, args if isinstance(args, tuple) else (args,))]
    parts += map(_constraint, constraints or ())
    return in_box(parts, np.size(ends[0] if x0 is None else x0), ends, x0, integrality)


def _part(function: Any, args: Any, *limits: Any) -> Part:
    if not callable(function):
        raise ModelError(f"a function was expected, not {type(function).__name__}")
    return Part(function, lambda f, x: f(x, *args), *limits)


def _constraint(given: Any) -> Part:
    if isinstance(given, NonlinearConstraint):
        return _part(given.fun, (), given.lb, given.ub)
    if isinstance(given, LinearConstraint):
        matrix: Any = given.A
        dense = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
        return _part(lambda x: dense @ x, (), given.lb, given.ub)
    kind = str(given.get("type")).lower() if isinstance(given, dict) else None
    if kind not in ("eq", "ineq"):
        kinds = "a LinearConstraint, a NonlinearConstraint, or a dict of type 'eq' or 'ineq'"
        raise ModelError(f"a constraint must be {kinds}")
    return _part(given.get("fun"), given.get("args", ()), 0.0, 0.0 if kind == "eq" else np.inf)
