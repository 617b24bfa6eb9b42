"""How each row of the table of operations is written in NumPy source."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

from ccpa_dsl.ir.ops import Op
from ccpa_dsl.numerics.faddeeva import voigt_derivative
from ccpa_dsl.numerics.lambert import BRANCH_POINT


class Binds(IntEnum):
    """Python's levels of precedence."""

    ANY = 0
    COMPARE = 1
    ADD = 2
    MULTIPLY = 3
    NEGATE = 4
    POWER = 5
    ATOM = 6


class Code(NamedTuple):
    text: str
    binds: int = Binds.ATOM

    def at(self, level: int) -> str:
        """The text, in brackets unless it binds at least this tightly."""
        return self.text if self.binds >= level else f"({self.text})"


class _Spelling(NamedTuple):
    pattern: str
    binds: int = Binds.ATOM
    needs: tuple[int, ...] = (Binds.ANY,) * 4
    """How tightly each argument must bind."""


def _infix(sign: str, level: Binds) -> _Spelling:
    left = level + (level in (Binds.POWER, Binds.COMPARE))
    return _Spelling(f"{{}} {sign} {{}}", level, (left, level + 1))


def _calls(prefix: str, arity: int, same: str = "", **renamed: str) -> dict[str, _Spelling]:
    functions = {name: name for name in same.split()} | renamed
    holes = ", ".join(["{}"] * arity)
    return {name: _Spelling(f"{prefix}{called}({holes})") for name, called in functions.items()}


_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}

_SPELLINGS = {
    "add": _infix("+", Binds.ADD),
    "sub": _infix("-", Binds.ADD),
    "neg": _Spelling("-{}", Binds.NEGATE, (Binds.POWER,)),
    "square": _Spelling("{} ** 2", Binds.POWER, (Binds.ATOM,)),
    **dict.fromkeys(("mul", "scale"), _infix("*", Binds.MULTIPLY)),
    **dict.fromkeys(("div", "shrink", "over"), _infix("/", Binds.MULTIPLY)),
    **dict.fromkeys(("pow", "power", "exponential"), _infix("**", Binds.POWER)),
    **{name: _infix(sign, Binds.COMPARE) for name, sign in _COMPARISONS.items()},
    **_calls("_", 1, "sin cos"),
    **_calls("np.", 1, "exp expm1 log log2 log10 log1p sqrt tan sinh cosh tanh", norm="sqrt"),
    **_calls("np.", 1, "abs sign floor ceil", **{"not": "logical_not"}),
    **_calls("np.", 1, asin="arcsin", acos="arccos", atan="arctan"),
    **_calls("np.", 1, asinh="arcsinh", acosh="arccosh", atanh="arctanh"),
    **_calls("np.", 2, "mod logaddexp", min="minimum", max="maximum", atan2="arctan2"),
    **_calls("np.", 2, **{"and": "logical_and", "or": "logical_or"}),
    **_calls("np.", 3, "where"),
    "cot": _Spelling("1 / np.tan({})", Binds.MULTIPLY),
    "sec": _Spelling("1 / np.cos({})", Binds.MULTIPLY),
    "csc": _Spelling("1 / np.sin({})", Binds.MULTIPLY),
    "acot": _Spelling("np.arctan(1 / {})", needs=(Binds.NEGATE,)),
    "asec": _Spelling("np.arccos(1 / {})", needs=(Binds.NEGATE,)),
    "acsc": _Spelling("np.arcsin(1 / {})", needs=(Binds.NEGATE,)),
    "sigmoid": _Spelling("1 / (1 + np.exp(-{}))", Binds.MULTIPLY, (Binds.POWER,)),
    "softplus": _Spelling("np.logaddexp(0, {})"),
    **_calls("_special.", 1, "erf erfc gamma digamma", lgamma="gammaln", gamma_sign="gammasgn"),
    **_calls("_special.", 1, normcdf="ndtr", log_normcdf="log_ndtr"),
    **_calls("_special.", 2, "zeta"),
    **_calls("_special.", 2, besselj="jv", besseli="iv"),
    "lambertw": _Spelling(
        f"np.where(({{0}}) >= {BRANCH_POINT}, np.fmax(_special.lambertw({{0}}).real, -1), np.nan)"
    ),
    **_calls("_special.", 3, voigt="voigt_profile"),
    "inverse_mills": _Spelling(
        "np.sqrt(2 / np.pi) / _special.erfcx(-np.sqrt(0.5) * {})", Binds.MULTIPLY, (Binds.NEGATE,)
    ),
    "voigt_real": _Spelling("_voigt_derivative({}, {}, {}, {}).real"),
    "voigt_imag": _Spelling("_voigt_derivative({}, {}, {}, {}).imag"),
}

_HALF_ANGLE = """\
# With AVX-512, NumPy vectorises tan but not sin or cos. On arrays of _MANY numbers or more, the
# half-angle formulas are then several times faster, and within 5e-16.
_tan = np.lib.introspect.opt_func_info("^tan$").get("tan", {}).get("dd", {})
_MANY = 320 if _tan.get("current", "").startswith(("X86_V4", "AVX512")) else np.inf"""

_SIN = """\
def _sin(a):
    if a.size < _MANY:
        return np.sin(a)
    t = np.tan(0.5 * a)
    return (t + t) / (1.0 + t * t)"""

_COS = """\
def _cos(a):
    if a.size < _MANY:
        return np.cos(a)
    t2 = np.tan(0.5 * a) ** 2
    return 1.0 - (t2 + t2) / (1.0 + t2)"""


def spell(op: Op, args: Sequence[Code]) -> Code:
    pattern, binds, needs = _SPELLINGS[op.name]
    texts = [arg.at(level) for arg, level in zip(args, needs, strict=False)]
    return Code(pattern.format(*texts), binds)


def preamble(bodies: str) -> tuple[list[str], list[str]]:
    """The import lines and the definitions that these function bodies need, beside `np`."""
    imports = ["from scipy import special as _special"] if "_special." in bodies else []
    helpers = [text for call, text in (("_sin(", _SIN), ("_cos(", _COS)) if call in bodies]
    if helpers:
        helpers.insert(0, _HALF_ANGLE)
    if "_voigt_derivative(" in bodies:
        helpers.append(source_of(voigt_derivative))
    return imports, helpers


@cache
def source_of(function: Callable[..., Any]) -> str:
    """A function's source for a compiled module: with `_` before its name, and no annotations."""
    lines = inspect.getsource(function).splitlines()
    (definition,) = ast.parse("\n".join(lines)).body
    assert isinstance(definition, ast.FunctionDef)
    definition.name = f"_{definition.name}"
    inner = [node for node in ast.walk(definition) if isinstance(node, ast.FunctionDef)]
    for node in sorted(inner, key=lambda node: -node.lineno):
        for parameter in ast.walk(node.args):
            if isinstance(parameter, ast.arg):
                parameter.annotation = None
        header = f"{' ' * node.col_offset}def {node.name}({ast.unparse(node.args)}):"
        lines[node.lineno - 1 : node.body[0].lineno - 1] = [header]
    return "\n".join(lines)
