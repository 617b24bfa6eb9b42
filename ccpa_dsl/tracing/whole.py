"""NumPy's functions of whole arrays: layouts, reductions and linear algebra."""

from functools import partial, reduce
from typing import Any

import numpy as np

from ccpa_dsl.tracing.arrays import Traced, apply, common_kind, lift, lifted, plain
from ccpa_dsl.tracing.places import Untraceable
from ccpa_dsl.tracing.tape import Node

_LAYOUTS = """reshape ravel transpose squeeze expand_dims atleast_1d atleast_2d repeat tile roll
    flip fliplr flipud take delete swapaxes moveaxis broadcast_to diagonal copy split array_split"""
_JOINS = "concatenate stack hstack vstack column_stack"


def _layout(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    [a] = lifted(a)
    cells = function(a.cells, *plain(args), **options)
    return list(map(a.over, cells)) if isinstance(cells, list) else a.over(cells)


def _padded(function: Any, a: Traced, *args: Any, **options: Any) -> Traced:
    """A layout that fills the rest with zeros."""
    cells = function(a.cells + 1, *args, **options)
    return a.over(np.where(cells == 0, a.tape.constant(0).first, cells - 1))


def _join(function: Any, arrays: Any, *args: Any, **options: Any) -> Traced:
    items = lifted(*arrays)
    cells = function([item.cells for item in items], *args, **options)
    return Traced(items[0].tape, cells, common_kind(items))


def _matrix(a: Traced) -> Node:
    """The node of a vector or a matrix, with its shape."""
    if a.known is not None:
        if a.size > 1:
            return a.tape.constant(a.known, flat=False)
    elif a.ndim > 2:
        raise Untraceable("a stack of matrices cannot be traced; loop over it")
    if a.size == 1:
        return a.tape.node("[" * a.ndim + "{}" + "]" * a.ndim, 1, a.node)
    if a.ndim == 1:
        return a.node
    rows, width = a.shape
    template = f"[{{}}[{width}*(i - 1) + (1..{width})] for i in 1..{rows}]"
    return a.tape.node(template, a.size, a.node)


def _call(template: str, shape: tuple[int, ...], *items: Traced) -> Traced:
    tape, size = items[0].tape, int(np.prod(shape))
    node = tape.node(template, size, *map(_matrix, items))
    if shape and size == 1:
        node = tape.node("sum({})", 1, node)
    elif len(shape) == 2:
        loops = f"for i in 1..{shape[0]} for j in 1..{shape[1]}"
        node = tape.node(f"[{{}}[i, j] {loops}]", size, node)
    return Traced.of(tape, node, shape, common_kind(list(items)).replace("b", "f"))


def _reduce(
    name: str, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    [a] = lifted(a if dtype is None else a.astype(dtype))
    shape = a.cells.sum(axis, keepdims=keepdims).shape
    size = int(np.prod(shape))
    if size == 1:
        return _call(f"{name}({{}})", (), a.ravel()).reshape(shape)
    axes = np.atleast_1d(axis).tolist()
    rows = a.over(np.moveaxis(a.cells, axes, range(-len(axes), 0)).reshape(size, -1))
    if name in ("min", "max"):
        return reduce(partial(apply, f"{name}({{}}, {{}})"), rows.T).reshape(shape)
    return _call(f"{name}({{}}, 2)", (size,), rows).reshape(shape)


def _accumulate(name: str, a: Traced, axis: int | None = None) -> Any:
    if axis is None or a.ndim == 1:
        return _call(f"{name}({{}})", (a.size,), a.ravel())
    moved = a.swapaxes(axis, -1)
    rows = [_accumulate(name, row) for row in moved.reshape(-1, a.shape[axis])]
    return lift(a.tape, rows).reshape(moved.shape).swapaxes(axis, -1)


def _matmul(left: Any, right: Any) -> Traced:
    a, b = lifted(left, right)
    if not (0 < a.ndim < 3 and 0 < b.ndim < 3 and a.shape[-1] == b.shape[0]):
        raise Untraceable(f"`@` cannot multiply the shapes {a.shape} and {b.shape}")
    return _call("({} @ {})", a.shape[:-1] + b.shape[1:], a, b)


def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = np.sum(abs(a - a.mean(axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return squares / (a.size // squares.size - ddof)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord not in (None, "fro") and x.ndim > 1 and not isinstance(axis, int):
        raise Untraceable("of the matrix norms, only Frobenius's can be traced")
    if ord in (None, "fro", 2):
        return np.sqrt(np.sum((abs(x) if x.kind == "c" else x) ** 2, axis, keepdims=keepdims))
    if abs(ord) == np.inf:
        return _reduce("max" if ord > 0 else "min", abs(x), axis, keepdims=keepdims)
    total = np.sum(abs(x) ** ord if ord else x != 0, axis, keepdims=keepdims)
    return total ** (1 / ord) if ord else total


def _diff(a: Any, n: int = 1, axis: int = -1) -> Any:
    a = a.swapaxes(axis, 0)
    for _ in range(n):
        a = a[1:] - a[:-1]
    return a.swapaxes(axis, 0)


def _append(arr: Any, values: Any, axis: int | None = None) -> Traced:
    return _join(np.concatenate, (arr, values), axis=axis)


def _like(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    return lift(a.tape, function(np.zeros(a.shape, a.dtype), *args, **options))


def _slogdet(a: Any) -> Any:
    """A determinant may overflow where its logarithm does not, so `logdet` gives both parts."""
    flipped = a * np.where(np.arange(len(a)) == 0, -1.0, 1.0)
    positive, negative = (_call("logdet({})", (), matrix) for matrix in (a, flipped))
    is_positive = np.isfinite(positive)
    return np.where(is_positive, 1.0, -1.0), np.where(is_positive, positive, negative)


def rules() -> dict[Any, Any]:
    table: dict[Any, Any] = {}
    for names, rule in (_LAYOUTS, _layout), (_JOINS, _join), ("diag tril triu", _padded):
        table |= {getattr(np, name): partial(rule, getattr(np, name)) for name in names.split()}
    for name in "sum", "prod", "mean", "min", "max":
        table[getattr(np, name)] = partial(_reduce, name)
    return table | {
        "matmul": _matmul,
        "logsumexp": partial(_reduce, "logsumexp"),
        "expm": lambda a: _call("expm({})", a.shape, a),
        "add.reduce": lambda a, axis=0: _reduce("sum", a, axis),
        "multiply.reduce": lambda a, axis=0: _reduce("prod", a, axis),
        np.amin: table[np.min],
        np.amax: table[np.max],
        np.any: lambda a, axis=None: np.sum(a != 0, axis) > 0,
        np.all: lambda a, axis=None: np.sum(a == 0, axis) == 0,
        np.cumsum: partial(_accumulate, "cumsum"),
        np.cumprod: partial(_accumulate, "cumprod"),
        np.var: _variance,
        np.std: lambda *args, **options: np.sqrt(_variance(*args, **options)),
        np.diff: _diff,
        np.append: _append,
        np.shape: lambda a: lifted(a)[0].shape,
        np.ndim: lambda a: lifted(a)[0].ndim,
        np.size: lambda a, axis=None: np.size(lifted(a)[0].cells, axis),
        np.zeros_like: partial(_like, np.zeros_like),
        np.empty_like: partial(_like, np.zeros_like),
        np.ones_like: partial(_like, np.ones_like),
        np.dot: lambda a, b: _matmul(a, b) if np.ndim(a) and np.ndim(b) else a * b,
        np.trace: lambda a: a.diagonal().sum(-1),
        np.linalg.norm: _norm,
        np.linalg.det: lambda a: _call("det({})", (), a),
        np.linalg.slogdet: _slogdet,
        np.linalg.inv: lambda a: _call("inv({})", a.shape, a),
        np.linalg.solve: lambda a, b: _call("solve({}, {})", np.shape(b), *lifted(a, b)),
    }
