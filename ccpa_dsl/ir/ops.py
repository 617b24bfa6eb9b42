"""The table of element-wise operations. A new function is one row, and its spellings.

A row gives the value, the derivatives, the interval rule, the monotonicity, the curvature, where
the operation is continuous, and its N-Sep rule. Every analysis is a generic walk over these facts.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.ir import partials as d
from ccpa_dsl.ir.op import (
    NEGATIVE,
    POSITIVE,
    UNKNOWN,
    ZERO,
    Partial,
    Sign,
    Test,
    against_first,
    against_result,
    as_first,
    as_result,
    as_second,
    everywhere,
    if_constant,
    off_zero,
    product_sign,
    within,
)
from ccpa_dsl.ir.op import Op as Op
from ccpa_dsl.numerics import bessel, lambert
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics import interval_functions as fn
from ccpa_dsl.numerics import interval_special as sp
from ccpa_dsl.numerics.faddeeva import voigt_derivative
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.numerics.interval_special import special

Function = Callable[..., Any]


def _unary(
    name: str,
    evaluate: Function,
    partial: Partial,
    enclose: Function,
    slope: Sign,
    curvature: Sign,
    continuous: Test,
    rule: str | None,
    **facts: Any,
) -> Op:
    facts = {"rule": rule, "cost": 12, **facts}
    return Op(name, evaluate, (partial,), enclose, (slope,), curvature, continuous, **facts)


def _monotone(
    name: str,
    evaluate: Function,
    partial: Partial,
    slope: Sign,
    curvature: Sign,
    rule: str | None,
    cost: int = 12,
    **curve: Any,
) -> Op:
    """`curve` has the fields of `Monotone`. A limit of the domain counts if its value is finite."""
    enclose = fn.Monotone(evaluate, {POSITIVE: True, NEGATIVE: False}[slope], **curve)
    domain, continuous = enclose.domain, everywhere
    if domain != fn.REALS:
        with np.errstate(all="ignore"):
            continuous = within(*domain, closed=bool(np.isfinite(evaluate(domain[0]))))  # type: ignore[assignment]
    facts = {"domain": domain, "cost": cost}
    return _unary(name, evaluate, partial, enclose, slope, curvature, continuous, rule, **facts)


def _jump(name: str, evaluate: Function, enclose: Function, arity: int = 2) -> Op:
    shape = (ZERO,) * arity, ZERO, if_constant
    return Op(name, evaluate, (None,) * arity, enclose, *shape, "other", **_KINK)


def _voigt(name: str, part: str) -> Op:
    """A part of the derivative of a constant order. Nothing is proved about it."""
    partials = (None, *(d.voigt(part, place) for place in range(3)))
    return Op(
        name,
        lambda *args: getattr(voigt_derivative(*args), part),
        partials,
        lambda *_: iv.ENTIRE,
        (UNKNOWN,) * 4,
        UNKNOWN,
        lambda y, order, *args: sp.has_widths(*args),
        "other",
        cost=600,
    )


def _power_slope(y: Interval, a: Interval, c: Interval) -> Interval:
    return product_sign(c, iv.select(c.low % 2 == 0, a, fn.ONE))


def _power_curvature(y: Interval, a: Interval, c: Interval) -> Interval:
    factor = product_sign(c, iv.sub(c, fn.ONE))
    return product_sign(factor, iv.select(c.low % 2 == 1, a, fn.ONE))


def _has_power(y: Interval, a: Interval, b: Interval) -> Bools:
    whole = b.is_point & (b.low % 1 == 0)
    return (a.low > 0) | (a.low == 0) & (b.low > 0) | whole & ((b.low >= 0) | (a.high < 0))


def _base_above_one(y: Interval, a: Interval, b: Interval) -> Interval:
    return iv.sub(a, fn.ONE)


def _avoids_zeros_of(wave: Function) -> Test:
    return lambda y, a: wave(a).sign != 0


def _beyond_one(y: Interval, a: Interval) -> Bools:
    return (a.low >= 1) | (a.high <= -1)


def _avoids_gamma_poles(y: Interval, a: Interval) -> Bools:
    return sp.avoids_gamma_poles(a)


_KINK: dict[str, Any] = {"smooth": False, "strict": False}
_POSITIVE, _UNIT, _HALF_TURN = (0, inf), (-1, 1), (-fn.PI_ABOVE / 2, fn.PI_ABOVE / 2)
_ODD: dict[str, Any] = {"exact_at": (0,)}
_LOG: dict[str, Any] = {"domain": _POSITIVE, "exact_at": (1,)}
_ROOT: dict[str, Any] = {"domain": _POSITIVE, "image": _POSITIVE, "exact_at": (0, 1), "cost": 3}
_SCIPY: dict[str, Any] = {"accuracy": sp.SPECIAL, "cost": 30}
_ASIN: dict[str, Any] = {"domain": _UNIT, "image": _HALF_TURN, **_ODD}
_ACOS: dict[str, Any] = {"domain": _UNIT, "image": (0, fn.PI_ABOVE), "exact_at": (1,)}
_TRIG, _ARC = "trigonometric", "inverse-trigonometric"

# fmt: off
_ROWS = (
    Op("add", operator.add, (d.one, d.one), iv.add, (POSITIVE, POSITIVE), ZERO, everywhere,
       linear=True),
    Op("sub", operator.sub, (d.one, d.minus_one), iv.sub, (POSITIVE, NEGATIVE), ZERO, everywhere,
       linear=True),
    Op("neg", operator.neg, (d.minus_one,), iv.neg, (NEGATIVE,), ZERO, everywhere, linear=True),
    Op("mul", operator.mul, (lambda m, y, a, b: b, lambda m, y, a, b: a), iv.mul,
       (as_second, as_first), UNKNOWN, everywhere, "product"),
    Op("div", operator.truediv, (lambda m, y, a, b: 1 / b, lambda m, y, a, b: -y / b), iv.div,
       (as_second, against_first), UNKNOWN, off_zero, "quotient"),
    Op("pow", operator.pow, (d.base, d.exponent), fn.general_power, (UNKNOWN, UNKNOWN), UNKNOWN,
       _has_power, "power", cost=16),
    # The builder turns mul, div and pow with a constant on one side into the next six.
    Op("scale", operator.mul, (None, lambda m, y, a, b: a), iv.mul, (ZERO, as_first), ZERO,
       everywhere, linear=True),
    Op("shrink", operator.truediv, (lambda m, y, a, b: 1 / b, None), iv.div, (as_second, ZERO),
       ZERO, off_zero, linear=True),
    Op("over", operator.truediv, (None, lambda m, y, a, b: -y / b), iv.div, (ZERO, against_first),
       lambda y, a, b: product_sign(a, b), off_zero, "reciprocal"),
    Op("power", operator.pow, (d.base_of_constant_power, None), fn.power, (_power_slope, ZERO),
       _power_curvature, _has_power, "power", cost=16),
    _unary("square", np.square, lambda m, y, a: 2 * a, iv.square, as_first, POSITIVE, everywhere,
           "power", cost=1),
    Op("exponential", operator.pow, (None, d.exponent), fn.general_power, (ZERO, _base_above_one),
       POSITIVE, lambda y, a, b: a.low > 0, cost=16),

    _monotone("exp", np.exp, lambda m, y, a: y, POSITIVE, POSITIVE, None, 6, image=_POSITIVE,
              exact_at=(0,)),
    _monotone("expm1", np.expm1, lambda m, y, a: m.exp(a), POSITIVE, POSITIVE, None,
              image=(-1, inf), exact_at=(0,)),
    _monotone("log", np.log, lambda m, y, a: 1 / a, POSITIVE, NEGATIVE, None, 6, **_LOG),
    _monotone("log2", np.log2, lambda m, y, a: 1 / m.log(2) / a, POSITIVE, NEGATIVE, None, **_LOG),
    _monotone("log10", np.log10, lambda m, y, a: 1 / m.log(10) / a, POSITIVE, NEGATIVE, None,
              **_LOG),
    _monotone("log1p", np.log1p, lambda m, y, a: 1 / (1 + a), POSITIVE, NEGATIVE, None,
              domain=(-1, inf), exact_at=(0,)),
    _monotone("sqrt", np.sqrt, d.root, POSITIVE, NEGATIVE, None, **_ROOT),
    # `norm` is applied to a sum of squares. It differs from sqrt in N-Sep membership alone.
    _monotone("norm", np.sqrt, d.root, POSITIVE, NEGATIVE, "other", **_ROOT),
    # The next three fall under the N-Sep rules of the formulas that they stand for.
    _monotone("sigmoid", lambda a: 1 / (1 + np.exp(-a)), lambda m, y, a: y * m.sigmoid(-a),
              POSITIVE, against_first, "reciprocal", 9, image=(0, 1), exact_at=(0,)),
    _monotone("softplus", lambda a: np.logaddexp(0, a), lambda m, y, a: m.sigmoid(a),
              POSITIVE, POSITIVE, None, 24, image=_POSITIVE),
    Op("logaddexp", np.logaddexp,
       (lambda m, y, a, b: m.sigmoid(a - b), lambda m, y, a, b: m.sigmoid(b - a)),
       fn.logaddexp, (POSITIVE, POSITIVE), POSITIVE, everywhere, cost=24),

    _unary("sin", np.sin, lambda m, y, a: m.cos(a), fn.sin, lambda y, a: fn.cos(a), against_result,
           everywhere, _TRIG),
    _unary("cos", np.cos, lambda m, y, a: -m.sin(a), fn.cos, lambda y, a: iv.neg(fn.sin(a)),
           against_result, everywhere, _TRIG),
    _unary("tan", np.tan, lambda m, y, a: 1 + y * y, fn.tan, POSITIVE, as_result,
           _avoids_zeros_of(fn.cos), None),
    _unary("cot", lambda a: 1 / np.tan(a), lambda m, y, a: -1 - y * y, fn.cot, NEGATIVE, as_result,
           _avoids_zeros_of(fn.sin), None),
    _unary("sec", lambda a: 1 / np.cos(a), lambda m, y, a: y * m.tan(a),
           lambda a: fn.reciprocal(fn.cos(a)), lambda y, a: fn.sin(a), as_result,
           _avoids_zeros_of(fn.cos), _TRIG),
    _unary("csc", lambda a: 1 / np.sin(a), lambda m, y, a: -y * m.cot(a),
           lambda a: fn.reciprocal(fn.sin(a)), lambda y, a: iv.neg(fn.cos(a)), as_result,
           _avoids_zeros_of(fn.sin), _TRIG),
    _asin := _monotone("asin", np.arcsin, d.asin, POSITIVE, as_first, _ARC, **_ASIN),
    _acos := _monotone("acos", np.arccos, d.acos, NEGATIVE, against_first, _ARC, **_ACOS),
    _atan := _monotone("atan", np.arctan, lambda m, y, a: 1 / (1 + a * a), POSITIVE, against_first,
                       _ARC, image=_HALF_TURN, **_ODD),
    _unary("acot", lambda a: np.arctan(1 / a), lambda m, y, a: -1 / (1 + a * a),
           fn.of_reciprocal(_atan.enclose), NEGATIVE, as_first, off_zero, _ARC),
    _unary("asec", lambda a: np.arccos(1 / a), d.asec, fn.of_reciprocal(_acos.enclose), POSITIVE,
           against_first, _beyond_one, _ARC),
    _unary("acsc", lambda a: np.arcsin(1 / a), lambda m, y, a: -d.asec(m, y, a),
           fn.of_reciprocal(_asin.enclose), NEGATIVE, as_first, _beyond_one, _ARC),
    Op("atan2", np.arctan2, (d.atan2_first, d.atan2_second), fn.atan2, (as_second, against_first),
       UNKNOWN, lambda y, a, b: fn.avoids_cut(a, b), "other", strict=False, cost=16),

    _monotone("sinh", np.sinh, lambda m, y, a: m.cosh(a), POSITIVE, as_first, "other", **_ODD),
    _unary("cosh", np.cosh, lambda m, y, a: m.sinh(a), fn.cosh, as_first, POSITIVE, everywhere,
           "other"),
    _monotone("tanh", np.tanh, lambda m, y, a: 1 - y * y, POSITIVE, against_first, "other",
              image=_UNIT, **_ODD),
    _monotone("asinh", np.arcsinh, lambda m, y, a: 1 / m.cosh(y), POSITIVE, against_first, "other",
              **_ODD),
    _monotone("acosh", np.arccosh, d.acosh, POSITIVE, NEGATIVE, "other", domain=(1, inf),
              image=_POSITIVE, exact_at=(1,)),
    _monotone("atanh", np.arctanh, lambda m, y, a: 1 / ((1 - a) * (1 + a)), POSITIVE, as_first,
              "other", domain=_UNIT, **_ODD),

    _monotone("erf", special("erf"), d.erf, POSITIVE, against_first, "other", image=_UNIT,
              **_ODD, **_SCIPY),
    _monotone("erfc", special("erfc"), lambda m, y, a: -d.erf(m, y, a), NEGATIVE, as_first, "other",
              image=(0, 2), **_SCIPY),
    _monotone("normcdf", special("ndtr"), d.normcdf, POSITIVE, against_first, "other",
              image=(0, 1), **_SCIPY),
    _monotone("log_normcdf", special("log_ndtr"), lambda m, y, a: m.inverse_mills(a), POSITIVE,
              NEGATIVE, "other", image=(-inf, 0), **_SCIPY),
    _monotone("inverse_mills", sp.inverse_mills, d.inverse_mills, NEGATIVE, POSITIVE, "other",
              image=_POSITIVE, **_SCIPY),
    _unary("gamma", special("gamma"), lambda m, y, a: y * m.digamma(a), sp.gamma,
           lambda y, a: product_sign(y, sp.digamma(a)), as_result, _avoids_gamma_poles, "other",
           cost=30),
    _unary("lgamma", special("gammaln"), lambda m, y, a: m.digamma(a), sp.lgamma,
           lambda y, a: sp.digamma(a), POSITIVE, _avoids_gamma_poles, "other", cost=30),
    Op("gamma_sign", special("gammasgn"), (None,), sp.gamma_sign, (ZERO,), ZERO,
       _avoids_gamma_poles, "other", strict=False, cost=3),
    _unary("digamma", special("digamma"), d.digamma, sp.digamma, POSITIVE, UNKNOWN,
           _avoids_gamma_poles, "other", cost=30),
    Op("zeta", special("zeta"), (None, lambda m, y, s, a: -s * m.zeta(s + 1, a)), sp.zeta,
       (ZERO, NEGATIVE), POSITIVE, within(0, inf, closed=False), "other", domain=_POSITIVE,
       cost=200),
    Op("voigt", special("voigt_profile"), tuple(d.voigt("real", place) for place in range(3)),
       sp.voigt, (against_first, UNKNOWN, UNKNOWN), UNKNOWN,
       lambda y, *args: sp.has_widths(*args), "other", strict=False, cost=150),
    _unary("lambertw", lambert.lambertw, d.lambertw, lambert.enclose, POSITIVE, NEGATIVE,
           within(lambert.BRANCH_POINT, inf, closed=True), "other",
           domain=(lambert.BRANCH_POINT, inf), cost=200),
    Op("besselj", special("jv"), (None, d.besselj), bessel.besselj,
       (ZERO, lambda y, n, a: bessel.besselj_slope(n, a)), UNKNOWN, everywhere, "other", cost=400),
    Op("besseli", special("iv"), (None, d.besseli), bessel.besseli,
       (ZERO, lambda y, n, a: iv.select(n.low % 2 == 0, a, fn.ONE)),
       lambda y, n, a: iv.select(n.low % 2 == 0, fn.ONE, a), everywhere, "other", cost=200),
    _voigt("voigt_real", "real"),
    _voigt("voigt_imag", "imag"),

    _unary("abs", np.abs, lambda m, y, a: m.sign(a), iv.absolute, as_first, POSITIVE, everywhere,
           "other", smooth=False, cost=1),
    Op("min", np.minimum, (d.choice("le", 1), d.choice("le", 0)), fn.at_ends(np.minimum),
       (POSITIVE, POSITIVE), NEGATIVE, everywhere, "other", **_KINK),
    Op("max", np.maximum, (d.choice("ge", 1), d.choice("ge", 0)), fn.at_ends(np.maximum),
       (POSITIVE, POSITIVE), POSITIVE, everywhere, "other", **_KINK),
    Op("mod", np.mod, (d.one, d.modulus), fn.mod, (POSITIVE, UNKNOWN), ZERO,
       lambda y, a, b: fn.quotient(a, b).is_point & (b.sign != 0), "other", cost=12, **_KINK),
    # The derivatives of `where` choose, and do not multiply, so that a NaN cannot leak.
    Op("where", np.where, (None,) * 3, fn.where,
       (ZERO, lambda y, c, a, b: fn.is_true(c), lambda y, c, a, b: fn.is_false(c)), ZERO,
       lambda y, c, a, b: fn.is_true(c).is_point, "other", cost=3, **_KINK),
    _jump("sign", np.sign, fn.at_ends(np.sign), 1),
    _jump("floor", np.floor, fn.at_ends(np.floor), 1),
    _jump("ceil", np.ceil, fn.at_ends(np.ceil), 1),
    _jump("lt", operator.lt, fn.less),
    _jump("le", operator.le, fn.at_most),
    _jump("gt", operator.gt, lambda a, b: fn.less(b, a)),
    _jump("ge", operator.ge, lambda a, b: fn.at_most(b, a)),
    _jump("eq", operator.eq, fn.equal),
    _jump("ne", operator.ne, lambda a, b: fn.is_false(fn.equal(a, b))),
    _jump("and", np.logical_and, fn.both),
    _jump("or", np.logical_or, fn.either),
    _jump("not", np.logical_not, fn.is_false, 1),
)
# fmt: on

OPS: dict[str, Op] = {op.name: op for op in _ROWS}

CONDITIONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not"})
"""The operations that give a truth value, even for NaN."""

REDUCERS: dict[str, np.ufunc] = {
    "sum": np.add,
    "prod": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
}


MERGES = {"sum": ("add", 0.0), "prod": ("mul", 1.0), "min": ("min", inf), "max": ("max", -inf)}
"""The operation that joins two parts of a reduction, and the value of an empty part."""
