"""The table of element-wise operations. A new function is one row.

A row gives the NumPy spelling, the derivatives, the N-Sep rule that the operation falls under,
and where it stops being monotone. Every analysis is a generic walk over these facts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, log, pi
from typing import Any

import numpy as np

Partial = Callable[..., Any]
"""(m, result, *arguments) -> one partial derivative, where `m` offers this table's functions."""

STEEP = 1e100
"""Stands for an infinite slope, so that a zero slope further down still gives 0 and not NaN."""


@dataclass(frozen=True)
class Breaks:
    """The points `first + k * period` where a function turns or has a pole."""

    first: float
    period: float = inf


@dataclass(frozen=True, eq=False)
class Op:
    name: str
    numpy: str
    """Python source, with the arguments as {0}, {1} and {2}."""
    partials: tuple[Partial | None, ...]
    """One an argument; None where the derivative is zero or the argument is constant."""
    rule: str | None = None
    """The N-Sep rule under which it links its variables, if any."""
    linear: bool = False
    smooth: bool = True
    strict: bool = True
    """With one variable argument, it is strictly monotone between its turns and poles."""
    turns: Breaks | None = None
    poles: Breaks | None = None
    domain: tuple[float, float] = (-inf, inf)
    image: tuple[float, float] | None = None
    """Bounds on its values, for operations whose end points do not tell."""
    cost: int = 1
    """Roughly the nanoseconds that an element takes."""

    @property
    def arity(self) -> int:
        return len(self.partials)

    @cached_property
    def evaluate(self) -> Callable[..., Any]:
        """The spelling as a function, so that folded constants and generated code agree."""
        names = "abc"[: self.arity]
        return eval(f"lambda {', '.join(names)}: {self.numpy.format(*names)}", {"np": np})


def _function(name: str, numpy: str, slope: Partial, rule: str | None, **facts: Any) -> Op:
    return Op(name, numpy, (slope,), rule, **{"cost": 12, **facts})


def _jump(name: str, numpy: str, arity: int, **facts: Any) -> Op:
    return Op(name, numpy, (None,) * arity, "other", smooth=False, strict=False, **facts)


def _condition(name: str, numpy: str, arity: int = 2) -> Op:
    return _jump(name, numpy, arity, image=(0, 1))


def _one(*_: Any) -> float:
    return 1.0


def _minus_one(*_: Any) -> float:
    return -1.0


def _root_slope(m: Any, y: Any, a: Any) -> Any:
    return 0.5 / m.max(y, 1 / STEEP)


def _power_slope(m: Any, y: Any, a: Any, b: Any) -> Any:
    slope = b * m.pow(a, b - 1)
    return m.min(slope, STEEP) if m.may_lie_between(b, 0, 1) else slope


def _exponent_slope(m: Any, y: Any, a: Any, b: Any) -> Any:
    return y * m.log(m.max(a, 5e-324))


_ZERO, _EVERY_PI, _ODD_HALF_PI = Breaks(0), Breaks(0, pi), Breaks(pi / 2, pi)
_POSITIVE, _UNIT = (0, inf), (-1, 1)
_KINK: dict[str, Any] = {"smooth": False, "strict": False}

# fmt: off
_ROWS = (
    Op("add", "{0} + {1}", (_one, _one), linear=True),
    Op("sub", "{0} - {1}", (_one, _minus_one), linear=True),
    Op("neg", "-{0}", (_minus_one,), linear=True),
    Op("mul", "{0} * {1}", (lambda m, y, a, b: b, lambda m, y, a, b: a), "product"),
    Op("div", "{0} / {1}", (lambda m, y, a, b: 1 / b, lambda m, y, a, b: -y / b), "quotient"),
    Op("pow", "{0} ** {1}", (_power_slope, _exponent_slope), "power", cost=16),
    # The builder turns mul, div and pow with a constant on one side into the next six.
    Op("scale", "{0} * {1}", (None, lambda m, y, a, b: a), linear=True),
    Op("shrink", "{0} / {1}", (lambda m, y, a, b: 1 / b, None), linear=True),
    Op("over", "{0} / {1}", (None, lambda m, y, a, b: -y / b), "reciprocal", poles=_ZERO),
    Op("power", "{0} ** {1}", (_power_slope, None), "power", turns=_ZERO, cost=16),
    Op("square", "{0} ** 2", (lambda m, y, a: 2 * a,), "power", turns=_ZERO),
    Op("exponential", "{0} ** {1}", (None, _exponent_slope), cost=16),
    _function("exp", "np.exp({0})", lambda m, y, a: y, None, cost=6),
    _function("log", "np.log({0})", lambda m, y, a: 1 / a, None, domain=_POSITIVE, cost=6),
    _function("log2", "np.log2({0})", lambda m, y, a: 1 / log(2) / a, None, domain=_POSITIVE),
    _function("log10", "np.log10({0})", lambda m, y, a: 1 / log(10) / a, None, domain=_POSITIVE),
    _function("sqrt", "np.sqrt({0})", _root_slope, None, domain=_POSITIVE, cost=3),
    # `norm` is applied to a sum of squares. It differs from sqrt in N-Sep membership alone.
    _function("norm", "np.sqrt({0})", _root_slope, "other", domain=_POSITIVE, cost=3),
    _function("sin", "np.sin({0})", lambda m, y, a: m.cos(a), "trigonometric", turns=_ODD_HALF_PI),
    _function("cos", "np.cos({0})", lambda m, y, a: -m.sin(a), "trigonometric", turns=_EVERY_PI),
    _function("tan", "np.tan({0})", lambda m, y, a: 1 + y * y, None, poles=_ODD_HALF_PI),
    _function("cot", "1 / np.tan({0})", lambda m, y, a: -1 - y * y, None, poles=_EVERY_PI),
    _function("sec", "1 / np.cos({0})", lambda m, y, a: y * m.tan(a), "trigonometric",
              turns=_EVERY_PI, poles=_ODD_HALF_PI),
    _function("csc", "1 / np.sin({0})", lambda m, y, a: -y * m.cot(a), "trigonometric",
              turns=_ODD_HALF_PI, poles=_EVERY_PI),
    _function("asin", "np.arcsin({0})", lambda m, y, a: 2 * _root_slope(m, m.sqrt(1 - a * a), a),
              "inverse-trigonometric", domain=_UNIT),
    _function("acos", "np.arccos({0})", lambda m, y, a: -2 * _root_slope(m, m.sqrt(1 - a * a), a),
              "inverse-trigonometric", domain=_UNIT),
    _function("atan", "np.arctan({0})", lambda m, y, a: 1 / (1 + a * a), "inverse-trigonometric"),
    _function("acot", "np.arctan(1 / {0})", lambda m, y, a: -1 / (1 + a * a),
              "inverse-trigonometric", poles=_ZERO, image=(-pi / 2, pi / 2)),
    _function("asec", "np.arccos(1 / {0})", lambda m, y, a: 1 / (m.abs(a) * m.sqrt(a * a - 1)),
              "inverse-trigonometric", poles=_ZERO, image=(0, pi)),
    _function("acsc", "np.arcsin(1 / {0})", lambda m, y, a: -1 / (m.abs(a) * m.sqrt(a * a - 1)),
              "inverse-trigonometric", poles=_ZERO, image=(-pi / 2, pi / 2)),
    _function("sinh", "np.sinh({0})", lambda m, y, a: m.cosh(a), "other"),
    _function("cosh", "np.cosh({0})", lambda m, y, a: m.sinh(a), "other", turns=_ZERO),
    _function("tanh", "np.tanh({0})", lambda m, y, a: 1 - y * y, "other"),
    _function("abs", "np.abs({0})", lambda m, y, a: m.sign(a), "other",
              turns=_ZERO, smooth=False, cost=1),
    Op("min", "np.minimum({0}, {1})", (lambda m, y, a, b: m.where(m.le(a, b), 1, 0),
                                       lambda m, y, a, b: m.where(m.le(a, b), 0, 1)),
       "other", **_KINK),
    Op("max", "np.maximum({0}, {1})", (lambda m, y, a, b: m.where(m.ge(a, b), 1, 0),
                                       lambda m, y, a, b: m.where(m.ge(a, b), 0, 1)),
       "other", **_KINK),
    Op("mod", "np.mod({0}, {1})", (_one, lambda m, y, a, b: m.floor((y - a) / b + 0.5)),
       "other", cost=12, **_KINK),
    Op("atan2", "np.arctan2({0}, {1})", (lambda m, y, a, b: b / m.max(a * a + b * b, 5e-324),
                                         lambda m, y, a, b: -a / m.max(a * a + b * b, 5e-324)),
       "other", strict=False, image=(-pi, pi), cost=16),
    # The derivatives of `where` choose, and do not multiply, so that a NaN cannot leak.
    _jump("where", "np.where({0}, {1}, {2})", 3, cost=3),
    _jump("sign", "np.sign({0})", 1),
    _jump("floor", "np.floor({0})", 1),
    _jump("ceil", "np.ceil({0})", 1),
    _condition("lt", "{0} < {1}"),
    _condition("le", "{0} <= {1}"),
    _condition("gt", "{0} > {1}"),
    _condition("ge", "{0} >= {1}"),
    _condition("eq", "{0} == {1}"),
    _condition("ne", "{0} != {1}"),
    _condition("and", "np.logical_and({0}, {1})"),
    _condition("or", "np.logical_or({0}, {1})"),
    _condition("not", "np.logical_not({0})", 1),
)
# fmt: on

OPS: dict[str, Op] = {op.name: op for op in _ROWS}

REDUCERS: dict[str, np.ufunc] = {
    "sum": np.add,
    "prod": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
}
