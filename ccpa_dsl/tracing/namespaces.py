"""Copies of the user's functions that see stand-ins for `math`, `float`, `np.array` and the like.

These names do not dispatch on their arguments. No module is patched, so other threads and later
calls see nothing of a trace.
"""

import builtins
import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial, reduce
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy import linalg, special

from ccpa_dsl.tracing import composites, elementwise, whole
from ccpa_dsl.tracing.arrays import RULES, Traced, lift, symbols
from ccpa_dsl.tracing.places import is_library
from ccpa_dsl.tracing.tape import Tape

RULES.update(elementwise.rules() | whole.rules() | composites.rules())
_OF_LISTS = np.concatenate, np.select
_DISPATCHED = set(map(id, RULES))

_MATH = """sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp exp2 expm1 sqrt
    cbrt log2 log10 log1p fabs floor ceil trunc fmod copysign degrees radians pow isnan isinf
    isfinite"""


def _extreme(ufunc: Any, *values: Any) -> Any:
    if len(values) == 1 and isinstance(values[0], Traced) and values[0].ndim == 1:
        return np.max(values[0]) if ufunc is np.maximum else np.min(values[0])
    return reduce(ufunc, values[0] if len(values) == 1 else values)


def _sum(values: Any, start: Any = 0) -> Any:
    if isinstance(values, Traced):
        return np.sum(values, 0) + start if start else np.sum(values, 0)
    return sum(values, start)


def _isinstance(value: Any, types: Any) -> bool:
    if isinstance(value, Traced):
        value = np.zeros(0) if value.ndim else value.dtype.type(0)
    return isinstance(value, types)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_standard(module: object) -> bool:
    return is_library(module) or str(module).partition(".")[0] in sys.stdlib_module_names


def _is_plain_class(kind: Any) -> bool:
    """Whether it is the user's, and written in Python: an extension's object cannot be copied."""
    if kind.__new__ is not object.__new__ or _is_standard(kind.__module__):
        return False
    return any(isinstance(m, FunctionType) for base in kind.__mro__ for m in vars(base).values())


class _StandIn:
    """A function or type that follows `rule` on traced arguments, and is itself on others."""

    def __init__(self, original: Any, rule: Any, always: bool = False) -> None:
        self._original, self._rule, self._always = original, rule, always

    def __call__(self, *args: Any, **options: Any) -> Any:
        args = tuple(list(a) if isinstance(a, Iterator) else a for a in args)
        is_traced = self._always or next(symbols(args), None) is not None
        return (self._rule if is_traced and "key" not in options else self._original)(
            *args, **options
        )

    def __getattr__(self, name: str) -> Any:
        # NumPy takes any object with a `dtype` as a type, so `dtype=float` still works.
        return np.dtype(self._original) if name == "dtype" else getattr(self._original, name)

    def __instancecheck__(self, value: Any) -> bool:
        return _isinstance(value, self._original)


class _Module:
    def __init__(self, module: ModuleType, adapt: Any) -> None:
        self.__module, self.__adapt = module, adapt

    def __getattr__(self, name: str) -> Any:
        return self.__adapt(getattr(self.__module, name))


class Namespaces:
    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._globals: dict[int, dict[str, Any]] = {}
        rules: dict[Any, Any] = {getattr(math, n): getattr(np, n) for n in _MATH.split()}
        rules |= {
            math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
            math.hypot: lambda *x: np.linalg.norm(lift(tape, x)),
            math.fsum: _sum,
            math.erf: special.erf,
            math.erfc: special.erfc,
            math.gamma: special.gamma,
            math.lgamma: special.gammaln,
            special.logsumexp: RULES["logsumexp"],
            linalg.expm: RULES["expm"],
            linalg.solve: np.linalg.solve,
            linalg.inv: np.linalg.inv,
            linalg.det: np.linalg.det,
            linalg.norm: np.linalg.norm,
            max: partial(_extreme, np.maximum),
            min: partial(_extreme, np.minimum),
            sum: _sum,
            float: lambda x: x.item().astype(float),
            np.float64: lambda x: lift(tape, x).astype(float),
            int: lambda x: x.item().astype(int)[()],
            complex: lambda real, imag=0: real + 1j * imag,
            np.isscalar: lambda x: isinstance(x, Traced) and not x.ndim,
            np.full_like: lambda a, fill_value: np.broadcast_to(
                lift(tape, fill_value), np.shape(a)
            ).copy(),
            np.array: self._array,
            np.asarray: partial(self._array, copy=False),
            np.asanyarray: partial(self._array, copy=False),
        }
        self._made: dict[int, tuple[Any, Any]] = {
            id(f): (f, _StandIn(f, rule)) for f, rule in rules.items()
        }
        self._made[id(isinstance)] = isinstance, _isinstance
        for name in (
            "zeros",
            "ones",
            "empty",
            "full",
            "eye",
            "zeros_like",
            "ones_like",
            "empty_like",
        ):
            rule = partial(self._fillable, getattr(np, name.replace("empty", "zeros")))
            self._made[id(getattr(np, name))] = np, _StandIn(getattr(np, name), rule, always=True)

    def _array(self, value: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0) -> Any:
        array = lift(self._tape, value)
        array = array.over(np.array(array.cells, copy=copy or None, ndmin=ndmin))
        return array if dtype is None else array.astype(dtype, copy=False)

    def _fillable(self, function: Any, *args: Any, **options: Any) -> Any:
        if function is np.full and len(args) == 2 and isinstance(args[1], Traced):
            return np.broadcast_to(args[1], args[0]).copy()
        array = function(*args, **options)
        return lift(self._tape, array) if array.dtype in (float, complex) else array

    def adapt(self, value: Any) -> Any:
        """What the traced code sees in place of `value`."""
        if id(value) in self._made:
            return self._made[id(value)][1]
        if isinstance(value, ModuleType):
            return _Module(value, self.adapt)
        if isinstance(value, MethodType) and isinstance(value.__func__, FunctionType):
            return MethodType(self.adapt(value.__func__), self.adapt(value.__self__))
        if isinstance(value, partial):
            return partial(self.adapt(value.func), *value.args, **value.keywords)
        if isinstance(value, FunctionType):
            return value if _is_standard(value.__globals__.get("__name__")) else self._copy(value)
        if _is_plain_class(type(value)):
            with suppress(TypeError, AttributeError):
                return self._twin(value)
        if isinstance(value, np.ufunc) or id(value) in _DISPATCHED:
            return _StandIn(value, partial(self._with_lists, value))
        return value

    def _with_lists(self, function: Any, *args: Any, **options: Any) -> Any:
        """NumPy does not look inside a list for an array to dispatch on."""
        first = args[0]
        takes_a_list = "stack" in function.__name__ or function in _OF_LISTS
        if isinstance(first, list | tuple | np.ndarray) and not takes_a_list:
            first = lift(self._tape, first)
        return function(first, *args[1:], **options)

    def _import(self, *args: Any) -> Any:
        return self.adapt(builtins.__import__(*args))

    def _copy(self, function: FunctionType) -> FunctionType:
        original = function.__globals__
        scope = self._globals.setdefault(id(original), dict(original))
        scope["__builtins__"] = vars(builtins) | {"__import__": self._import}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, scope, None, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        vars(copy).update(vars(function))
        self._made[id(function)] = function, copy
        for name in _names(function.__code__):
            if name in original or hasattr(builtins, name):
                scope[name] = self.adapt(original.get(name, getattr(builtins, name, None)))
        for cell, source in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                cell.cell_contents = self.adapt(source.cell_contents)
        return copy

    def _twin(self, value: Any) -> Any:
        """A shallow copy of an object, whose methods are adapted when they are called."""

        def deferred(method: Any) -> Any:
            return lambda *args, **options: self.adapt(method)(*args, **options)

        members = {n: m for base in type(value).__mro__[::-1] for n, m in vars(base).items()}
        methods = {n: deferred(m) for n, m in members.items() if isinstance(m, FunctionType)}
        methods["__del__"] = lambda _: None  # The original still owns whatever it holds.
        twin: Any = object.__new__(type(type(value).__name__, (type(value),), methods))
        vars(twin).update(vars(value))
        self._made[id(value)] = value, twin
        return twin
