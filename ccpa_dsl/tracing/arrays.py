"""The symbolic arrays that a traced function is given."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ccpa_dsl.tracing.places import Untraceable
from ccpa_dsl.tracing.tape import Node, Tape

RULES: dict[Any, Callable[..., Any]] = {}
"""What NumPy's functions do to traced arrays. Ufuncs are listed by name."""
_TYPES = {"b": bool, "f": float, "c": complex}
_METHODS = "sum prod mean min max var std dot cumsum cumprod clip round any all trace conj"
_LAYOUTS = "reshape ravel flatten transpose squeeze swapaxes repeat take diagonal copy"


class Symbolic(NDArrayOperatorsMixin):
    tape: Tape


class Traced(Symbolic):
    def __init__(self, tape: Tape, cells: Any, kind: str = "f") -> None:
        self.tape, self.cells, self.kind = tape, np.asarray(cells), kind

    @staticmethod
    def of(tape: Tape, node: Node, shape: Any, kind: str = "f") -> Traced:
        return Traced(tape, np.arange(node.first, node.first + node.size).reshape(shape), kind)

    def over(self, cells: Any) -> Traced:
        return Traced(self.tape, cells, self.kind)

    @property
    def node(self) -> Node:
        return self.tape.gather(self.cells)

    @property
    def known(self) -> Any:
        values = self.tape.values(self.cells)
        return None if values is None else values.astype(self.dtype)

    shape = property(lambda self: self.cells.shape)
    size = property(lambda self: self.cells.size)
    ndim = property(lambda self: self.cells.ndim)
    dtype = property(lambda self: np.dtype(_TYPES[self.kind]))
    T = property(lambda self: self.over(self.cells.T))
    real = property(lambda self: apply("real({})", self) if self.kind == "c" else self)
    imag = property(lambda self: apply("imag({})", self))

    def __getattr__(self, name: str) -> Any:
        if name in _LAYOUTS.split():
            return lambda *a, **k: self.over(getattr(self.cells, name)(*a, **k))
        # An array of objects applies a ufunc by calling the method of that name.
        if name in _METHODS.split() or isinstance(vars(np).get(name), np.ufunc):
            return lambda *a, **k: getattr(np, name)(self, *a, **k)
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        kind = np.dtype(dtype).kind
        if self.known is not None and kind != self.kind:
            return self.known.astype(dtype)
        if kind in "biu":
            return self != 0 if kind == "b" else np.trunc(self)
        if np.dtype(dtype) not in (float, complex, object):
            raise Untraceable(f"a model computes in doubles, not in {np.dtype(dtype)}")
        if kind in (self.kind, "O"):
            return self.over(self.cells.copy()) if copy else self
        return self + 0j if kind == "c" else self.real * 1.0

    def tolist(self) -> Any:
        return [item.tolist() for item in self] if self.ndim else self

    def item(self) -> Traced:
        return self.over(self.cells.item())

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if (mask := _variable_mask(index, self)) is not None:
            return Selection(self.over(self.cells.copy()), mask)
        part = self.over(self.cells[plain(index)])
        return part if part.ndim or part.known is None else part.known[()]

    def __setitem__(self, index: Any, value: Any) -> None:
        if (mask := _variable_mask(index, self)) is not None:
            index, value = ..., RULES[np.where](mask, _spread(value, mask), self)
        value = lift(self.tape, value)
        if value.kind not in ("b", self.kind) and self.kind != "c":
            value = lift(self.tape, value.astype(self.dtype))
        self.cells[plain(index)] = value.cells

    def __bool__(self) -> bool:
        if self.known is not None:
            return bool(self.known)
        if self.size != 1:
            raise ValueError("the truth value of an array of several elements is ambiguous")
        return self.tape.decide(self.node)

    def __float__(self) -> float:
        return float(plain(self))

    def __int__(self) -> int:
        return int(plain(self))

    def __index__(self) -> int:
        return int(plain(self).__index__())

    def __round__(self, digits: int = 0) -> Any:
        return RULES[np.round](self, digits)

    def __format__(self, spec: str) -> str:
        return "<traced>"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.known is not None or dtype not in (None, object):
            return np.asarray(plain(self), dtype)
        items = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            items[index] = self.over(self.cells[index])
        return items

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(item, Selection) for item in inputs):
            return NotImplemented
        [out] = options.pop("out", [None])
        name = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
        result = _dispatch(name, name, getattr(ufunc, method), self.tape, inputs, options)
        # A Python scalar is never changed in place, and a plain array cannot hold the result.
        if isinstance(out, Traced) and out.ndim:
            out[...] = result
            return out
        if isinstance(out, np.ndarray) and out is not inputs[0]:
            raise Untraceable("`out` is an array of plain numbers")
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _dispatch(function, function.__name__, function, self.tape, args, options)


class Selection(Symbolic):
    """`whole[mask]`, where the mask, and so the length, depends on variables."""

    def __init__(self, whole: Traced, mask: Traced) -> None:
        self.tape, self.whole, self.mask = whole.tape, whole, mask.over(mask.cells.copy())

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature or set(options) - {"out"}:
            raise Untraceable("the length of this selection depends on the variables")
        return Selection(ufunc(*(_spread(item, self.mask) for item in inputs)), self.mask)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is not np.sum or options or len(args) > 1:
            raise Untraceable("the length of this selection depends on the variables")
        return self.sum()

    def __bool__(self) -> bool:
        raise Untraceable("the length of this selection depends on the variables")

    def sum(self) -> Any:
        return np.sum(RULES[np.where](self.mask, self.whole, 0))


class Nonzero:
    """`np.where(mask)`, which can serve only as an index."""

    def __init__(self, mask: Traced) -> None:
        self.mask = mask


def _variable_mask(index: Any, array: Traced) -> Traced | None:
    mask = index.mask if isinstance(index, Nonzero) else index
    is_mask = isinstance(mask, Traced) and mask.kind == "b" and mask.shape == array.shape
    return mask if is_mask and mask.known is None else None


def _spread(value: Any, mask: Traced) -> Any:
    if isinstance(value, Selection) and value.mask.node is mask.node:
        return value.whole
    if isinstance(value, Selection) or np.ndim(value):
        raise Untraceable("the length of this selection depends on the variables")
    return value


def _dispatch(key: Any, name: str, function: Any, tape: Tape, args: Any, options: Any) -> Any:
    given = (*args, *options.values())
    if all(isinstance(item, Traced) and item.known is not None for item in symbols(given)):
        result = function(*plain(args), **{key: plain(item) for key, item in options.items()})
        is_array = isinstance(result, np.ndarray) and result.dtype == float
        return lift(tape, result) if is_array else result
    if key not in RULES:
        raise Untraceable(f"`{name}` of a variable has no counterpart in the language")
    return RULES[key](*args, **options)


def symbols(value: Any) -> Iterator[Symbolic]:
    if isinstance(value, Symbolic):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from symbols(item)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from symbols(list(value.flat))


def plain(value: Any) -> Any:
    """`value` with numbers in place of its traced constants."""
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, Traced) and value.known is not None:
        return value.known
    if isinstance(value, Symbolic | Nonzero):
        raise Untraceable("a plain number is needed here, but this value depends on the variables")
    return value


def lift(tape: Tape, value: Any) -> Traced:
    if isinstance(value, Traced):
        if value.tape is not tape:
            raise Untraceable("the function keeps a value from an earlier call")
        return value
    if isinstance(value, Symbolic):
        raise Untraceable("this value can be used only in part: by its sum, or its real part")
    if next(symbols(value), None) is not None:
        if isinstance(value, np.ndarray):
            return lift(tape, value.tolist())
        items = [lift(tape, item) for item in value]
        return Traced(tape, np.stack([item.cells for item in items]), common_kind(items))
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" or np.ma.is_masked(value):
        raise Untraceable(f"a number was expected, not {type(value).__name__}")
    kind = array.dtype.kind if array.dtype.kind in "bc" else "f"
    return Traced.of(tape, tape.constant(array), array.shape, kind)


def lifted(*values: Any) -> list[Traced]:
    tape = next(symbols(values)).tape
    return [lift(tape, value) for value in values]


def common_kind(items: list[Traced]) -> str:
    return max((item.kind for item in items), key="bfc".index)


def apply(template: str, *values: Any, kind: str = "f") -> Traced:
    """An operation element by element. With no `kind`, the result is complex if an operand is."""
    items = lifted(*values)
    tape, shape = items[0].tape, np.broadcast_shapes(*(item.shape for item in items))
    if 0 in shape:
        return lift(tape, np.zeros(shape))
    cells = [a.cells if a.size == 1 else np.broadcast_to(a.cells, shape) for a in items]
    node = tape.node(template, int(np.prod(shape)), *map(tape.gather, cells))
    return Traced.of(tape, node, shape, kind or common_kind(items).replace("b", "f"))
