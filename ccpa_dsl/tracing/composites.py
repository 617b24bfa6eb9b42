"""NumPy's functions that are written in terms of others."""

from functools import partial, reduce
from typing import Any

import numpy as np

from ccpa_dsl.tracing.arrays import lifted
from ccpa_dsl.tracing.places import Untraceable


def _outer(ufunc: Any, a: Any, b: Any) -> Any:
    a, b = lifted(a, b)
    return ufunc(a.reshape(a.shape + (1,) * b.ndim), b)


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    a, weights = lifted(a, weights)
    if weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis, -1), -1
    return np.sum(a * weights, axis) / np.sum(weights, axis)


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    return np.sum((y[..., 1:] + y[..., :-1]) * (dx if x is None else np.diff(x)), -1) / 2


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    values = [f(x) if callable(f) else f for f in funclist]
    default = values.pop() if len(values) > len(conditions) else 0
    return np.select(list(conditions[::-1]), values[::-1], default)


def _cross(a: Any, b: Any) -> Any:
    a, b = lifted(a, b)
    if a.shape[-1] != 3 or b.shape[-1] != 3:
        raise Untraceable("`cross` is traced for vectors of three")
    ahead, behind = (..., [1, 2, 0]), (..., [2, 0, 1])
    return a[ahead] * b[behind] - a[behind] * b[ahead]


def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    short, long = sorted(lifted(a, v), key=len)
    m, n = len(short), len(long)
    first, count = {"full": (0, m + n - 1), "same": ((m - 1) // 2, n), "valid": (m - 1, n - m + 1)}[
        mode
    ]
    padded = np.concatenate([np.zeros(m - 1), long, np.zeros(m - 1)])
    return padded[first + np.arange(count)[:, None] + np.arange(m)] @ short[::-1]


def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms, letters = inputs.split(","), sorted(set(inputs) - {","})
    if "." in inputs or any(len(set(term)) < len(term) for term in terms):
        raise Untraceable("`einsum` is traced with no ellipsis, and no diagonal")
    kept = list(output) if arrow else [c for c in letters if inputs.count(c) == 1]
    order = kept + [c for c in letters if c not in kept]
    factors = [
        a.transpose([term.index(c) for c in order if c in term])[
            tuple(slice(None) if c in term else None for c in order)
        ]
        for term, a in zip(terms, lifted(*operands), strict=True)
    ]
    product, summed = reduce(np.multiply, factors), tuple(range(len(kept), len(order)))
    return np.sum(product, summed) if summed else product


def _matrix_power(a: Any, n: int) -> Any:
    return reduce(np.matmul, [a if n > 0 else np.linalg.inv(a)] * abs(n)) if n else np.eye(len(a))


def _nan_to_num(x: Any, nan: float = 0.0) -> Any:
    largest = np.finfo(float).max
    return np.where(np.isnan(x), nan, np.where(np.isinf(x), np.sign(x) * largest, x))


def rules() -> dict[Any, Any]:
    ufuncs = np.add, np.subtract, np.multiply, np.divide, np.power
    table: dict[Any, Any] = {f"{u.__name__}.outer": partial(_outer, u) for u in ufuncs}
    return table | {
        "fmax": lambda a, b: np.where((a >= b) | np.isnan(b), a, b),
        "fmin": lambda a, b: np.where((a <= b) | np.isnan(b), a, b),
        np.outer: lambda a, b: _outer(np.multiply, np.ravel(a), np.ravel(b)),
        np.inner: lambda a, b: np.dot(a, np.transpose(b)),
        np.average: _average,
        np.trapezoid: _trapezoid,
        np.piecewise: _piecewise,
        np.cross: _cross,
        np.convolve: _convolve,
        np.einsum: _einsum,
        np.ptp: lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
        np.nansum: lambda a, axis=None: np.sum(np.where(np.isnan(a), 0, a), axis),
        np.nan_to_num: _nan_to_num,
        np.polyval: lambda p, x: reduce(lambda y, c: y * x + c, p, np.zeros(np.shape(x))),
        np.linalg.matrix_power: _matrix_power,
    }
