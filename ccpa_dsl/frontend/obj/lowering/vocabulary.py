"""The built-in names. A declaration may shadow any of them."""

import math

from ccpa_dsl.frontend.obj.lowering import matrix_names
from ccpa_dsl.frontend.obj.syntax.desugaring import IMAGINARY, UNPACK

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf}

_TRIGONOMETRIC = ("sin", "cos", "tan", "cot", "sec", "csc")
_PLAIN = ("sinh", "cosh", "tanh", "exp", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil")
_SPECIAL = ("erf", "erfc", "normcdf", "gamma", "lgamma", "log1p", "expm1", "sigmoid", "softplus")
_OTHERS = ("asinh", "acosh", "atanh", "mod", "atan2", "voigt")

ELEMENTWISE = {
    **{name: name for name in (*_TRIGONOMETRIC, *_PLAIN, *_SPECIAL, *_OTHERS)},
    **{prefix + name: "a" + name for prefix in ("a", "arc") for name in _TRIGONOMETRIC},
    "ln": "log",
}
"""The functions that are one row of the table of operations, and that row's name."""

REDUCTIONS = ("sum", "prod", "mean", "min", "max", "logsumexp")

COMPLEX = frozenset({IMAGINARY, "real", "imag", "conj", "angle"})
"""A model that calls none of these, and is given no complex param, is real throughout."""

EQUATIONS = {"ode": ("t0", "rtol", "dose_times", "doses"), "steady": ("rtol",), "root": ()}
"""The functions whose first argument names a def, and the named arguments that each takes."""

ARGUMENTS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(
        (*ELEMENTWISE, "cumsum", "cumprod", "norm", "len", "transpose", "isnan"), (1, 1)
    ),
    **dict.fromkeys(("sum", "prod", "mean", "logsumexp", "log"), (1, 2)),
    **dict.fromkeys(("min", "max"), (1, None)),
    **dict.fromkeys(("mod", "atan2"), (2, 2)),
    **dict.fromkeys(("where", "voigt", "interp"), (3, 3)),
    **dict.fromkeys(sorted(COMPLEX), (1, 1)),
    "match": (2, 2),
    "load": (1, 3),
    "labels": (2, 3),
    **dict.fromkeys(("ode", "root"), (3, None)),
    "steady": (2, None),
    UNPACK: (2, 2),
    **matrix_names.ARGUMENTS,
}
"""Every built-in function, with the least and the most arguments that it takes."""

USAGE = {
    **{
        name: f"{name}([a, b, c])` or `{name}(A, axis)"
        for name in ("sum", "prod", "mean", "logsumexp")
    },
    "norm": "norm([a, b, c])",
    "log": "log(y)` or `log(y, base)",
    "load": 'load("f.csv")` or `load("f.csv", "column")',
    "labels": 'labels("f.csv", "column")',
    "voigt": "voigt(x, sigma, gamma)",
    "interp": "interp(x, xs, ys)",
    "match": "match(a, keys)",
    "mod": "mod(a, b)",
    "atan2": "atan2(y, x)",
    "where": "where(condition, a, b)",
    "ode": "ode(f, u0, times, args...)",
    "steady": "steady(f, u0, args...)",
    "root": "root(g, lo, hi, args...)",
    **matrix_names.USAGE,
}
"""How to call the functions that are not simply `f(x)`."""
