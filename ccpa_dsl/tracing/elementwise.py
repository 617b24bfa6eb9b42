"""The ufuncs of NumPy and `scipy.special`, and other functions that act on each element."""

from functools import partial
from typing import Any

import numpy as np

from ccpa_dsl.tracing.arrays import RULES, Nonzero, Symbolic, apply, common_kind, lifted, plain

_SAME = """sin cos tan arcsin arccos arctan sinh cosh tanh exp sqrt log log2 log10 log1p expm1
    sign floor ceil erf erfc gamma"""
_TRUNCATED = "(sign({0})*floor(abs({0})))"
_ARITHMETIC = {name: f"{name}({{}})" for name in _SAME.split()} | {
    "subtract": "({} - {})",
    "divide": "({}/{})",
    "power": "({}^{})",
    "float_power": "({}^{})",
    "negative": "(-{})",
    "positive": "(+{})",
    "square": "({}^2)",
    "reciprocal": "(1/{})",
    "conjugate": "conj({})",
    "arcsinh": "asinh({})",
    "arccosh": "acosh({})",
    "arctanh": "atanh({})",
    "arctan2": "atan2({}, {})",
    "exp2": "(2^{})",
    "exp10": "(10^{})",
    "cbrt": "(sign({0})*abs({0})^(1/3))",
    "hypot": "sqrt({}^2 + {}^2)",
    "maximum": "max({}, {})",
    "minimum": "min({}, {})",
    "remainder": "mod({}, {})",
    "fmod": "(sign({0})*mod(abs({0}), abs({1})))",
    "floor_divide": "floor({}/{})",
    "trunc": _TRUNCATED,
    "rint": "(floor({0} + 0.5) - (mod({0}, 2) == 0.5))",
    "copysign": "(abs({})*where({} < 0, -1, 1))",
    "heaviside": "where({0} == 0, {1}, {0} > 0)",
    "deg2rad": "({}*(pi/180))",
    "radians": "({}*(pi/180))",
    "rad2deg": "({}*(180/pi))",
    "degrees": "({}*(180/pi))",
    "logaddexp": "({1} + softplus({0} - {1}))",
    "expit": "sigmoid({})",
    "log_expit": "(-softplus(-{}))",
    "logit": "log({0}/(1 - {0}))",
    "ndtr": "normcdf({})",
    "gammaln": "lgamma({})",
    "loggamma": "(lgamma({0}) + where({0} > 0, 0, sqrt({0})))",
    "beta": "(gamma({0})*gamma({1})/gamma({0} + {1}))",
    "betaln": "(lgamma({0}) + lgamma({1}) - lgamma({0} + {1}))",
    "xlogy": "where({0} == 0, 0, {0}*log({1}))",
    "voigt_profile": "voigt({}, {}, {})",
    "j0": "besselj(0, {})",
    "j1": "besselj(1, {})",
    "jv": "besselj({}, {})",
    "i0": "besseli(0, {})",
    "i1": "besseli(1, {})",
    "iv": "besseli({}, {})",
}
_CONDITIONS = {
    "less": "({} < {})",
    "less_equal": "({} <= {})",
    "greater": "({} > {})",
    "greater_equal": "({} >= {})",
    "equal": "({} == {})",
    "not_equal": "({} != {})",
    "logical_and": "({} and {})",
    "logical_or": "({} or {})",
    "logical_not": "(not {})",
    "logical_xor": "(({} != 0) != ({} != 0))",
    "isnan": "(not abs({}) >= 0)",
    "isinf": "(abs({}) == inf)",
    "isfinite": "(abs({}) < inf)",
}


class _Faddeeva(Symbolic):
    """`wofz(z)`, of which the language has the real part: the Voigt profile."""

    def __init__(self, z: Any) -> None:
        upper = apply("(sqrt(pi)*voigt({}, sqrt(0.5), abs({})))", z.real, z.imag)
        reflected = "where({1} >= 0, {2}, 2*exp({1}^2 - {0}^2)*cos(2*{0}*{1}) - {2})"
        self.tape, self.real = z.tape, apply(reflected, z.real, z.imag, upper)


def _by_kind(logical: str, arithmetic: str, *values: Any) -> Any:
    if common_kind(lifted(*values)) == "b":
        return apply(_CONDITIONS[logical], *values, kind="b")
    if not arithmetic:
        raise TypeError("a bitwise operator needs conditions")
    return apply(arithmetic, *values, kind="")


def _where(condition: Any, *branches: Any) -> Any:
    if not branches:
        return Nonzero(condition != 0)
    items = lifted(condition, *branches)
    if items[0].size == 1 and items[0].known is not None:
        shape = np.broadcast_shapes(*(item.shape for item in items))
        chosen = items[1 if items[0].known else 2]
        return chosen.over(np.broadcast_to(chosen.cells, shape).copy())
    return apply("where({}, {}, {})", *items, kind=common_kind(items[1:]))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, end in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        a = a if end is None else ufunc(a, end)
    return a


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    tape = x.tape
    table = tape.constant(plain(xp)), tape.constant(plain(fp))
    return x.of(tape, tape.node("interp({}, {}, {})", x.size, x.node, *table), x.shape)


def rules() -> dict[Any, Any]:
    table: dict[Any, Any] = {name: partial(apply, t, kind="") for name, t in _ARITHMETIC.items()}
    table |= {name: partial(apply, text, kind="b") for name, text in _CONDITIONS.items()}
    return table | {
        "add": partial(_by_kind, "logical_or", "({} + {})"),
        "multiply": partial(_by_kind, "logical_and", "({}*{})"),
        "bitwise_and": partial(_by_kind, "logical_and", ""),
        "bitwise_or": partial(_by_kind, "logical_or", ""),
        "bitwise_xor": partial(_by_kind, "logical_xor", ""),
        "invert": partial(_by_kind, "logical_not", ""),
        "absolute": partial(apply, "abs({})"),
        "fabs": partial(apply, "abs({})"),
        "wofz": _Faddeeva,
        np.where: _where,
        np.select: _select,
        np.clip: _clip,
        np.interp: _interp,
        np.real: lambda z: z.real,
        np.imag: lambda z: z.imag,
        np.angle: partial(apply, "angle({})"),
        np.sinc: partial(apply, "where({0} == 0, 1, sin(pi*{0})/(pi*{0}))"),
        np.round: lambda a, decimals=0: RULES["rint"](a * 10.0**decimals) / 10.0**decimals,
        np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    }
