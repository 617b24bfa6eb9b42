"""How each row of the table of operations is written in C, on vectors of four numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ccpa_dsl.codegen.native.loops import Unsupported


class _CSpelling(NamedTuple):
    pattern: str
    cost: float = 1
    """In additions of vectors."""


class Reduction(NamedTuple):
    op: str
    identity: float


def _each(names: str, pattern: str, cost: float = 1) -> dict[str, _CSpelling]:
    """One pattern for several operations, whose name stands in for NAME."""
    return {name: _CSpelling(pattern.replace("NAME", name), cost) for name in names.split()}


_DIVISION = 10
_SERIES = 50
"""A function that is a polynomial in vector instructions."""
_LIBRARY = 400
"""A function of the C library, which takes one number at a time."""
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}

_SPELLINGS = {
    **_each("add", "{0} + {1}"),
    **_each("sub", "{0} - {1}"),
    **_each("neg", "-{0}"),
    **_each("mul scale", "{0} * {1}"),
    **_each("square", "{0} * {0}"),
    **_each("div shrink over", "{0} / {1}", _DIVISION),
    **_each("sqrt norm", "v_sqrt({0})", 2 * _DIVISION),
    **_each("abs sign floor ceil", "v_NAME({0})", 2),
    **_each("min max", "v_NAME({0}, {1})", 3),
    **_each("where", "choose({0} != 0, {1}, {2})", 2),
    **{name: _CSpelling(f"truth({{0}} {sign} {{1}})", 2) for name, sign in _COMPARISONS.items()},
    **_each("and", "truth(({0} != 0) & ({1} != 0))", 3),
    **_each("or", "truth(({0} != 0) | ({1} != 0))", 3),
    **_each("not", "truth({0} == 0)", 2),
    **_each("exp expm1 log sin cos", "v_NAME({0})", _SERIES),
    **_each("log1p tan tanh sigmoid", "v_NAME({0})", _SERIES + _DIVISION),
    **_each("cot", "1 / v_tan({0})", _SERIES + 2 * _DIVISION),
    **_each("sec", "1 / v_cos({0})", _SERIES + _DIVISION),
    **_each("csc", "1 / v_sin({0})", _SERIES + _DIVISION),
    **_each("pow power exponential", "v_pow({0}, {1})", 3 * _SERIES),
    **_each("softplus", "v_logaddexp(splat(0), {0})", 3 * _SERIES),
    **_each("logaddexp", "v_logaddexp({0}, {1})", 3 * _SERIES),
    **_each("log2 log10 asin acos atan sinh cosh asinh acosh atanh", "v_NAME({0})", _LIBRARY),
    **_each("erf erfc normcdf log_normcdf inverse_mills", "v_NAME({0})", _LIBRARY),
    **_each("gamma lgamma gamma_sign digamma", "v_NAME({0})", _LIBRARY),
    **_each("mod atan2", "v_NAME({0}, {1})", _LIBRARY),
    **_each("acot", "v_atan(1 / {0})", _LIBRARY),
    **_each("asec", "v_acos(1 / {0})", _LIBRARY),
    **_each("acsc", "v_asin(1 / {0})", _LIBRARY),
}

REDUCTIONS = {
    "sum": Reduction("add", 0.0),
    "prod": Reduction("mul", 1.0),
    "min": Reduction("min", math.inf),
    "max": Reduction("max", -math.inf),
}


def has_spelling(name: str) -> bool:
    return name in _SPELLINGS


def cost_of(name: str) -> float:
    if name not in _SPELLINGS:
        raise Unsupported(name)
    return _SPELLINGS[name].cost


def spell(name: str, args: Sequence[str]) -> str:
    """The arguments must be names, or otherwise safe to repeat and to put beside any operator."""
    return _SPELLINGS[name].pattern.format(*args)


def literal(number: float) -> str:
    """A vector of one number. Its shortest decimal form reads back as exactly that number."""
    if math.isnan(number):
        return "splat(NOT_A_NUMBER)"
    return f"splat({number!r})".replace("inf", "INFINITE")
