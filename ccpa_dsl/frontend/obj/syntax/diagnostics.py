"""Explain a syntax error: recognise the usual mistakes, and give each its cure."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from difflib import get_close_matches

from ccpa_dsl.base.errors import ModelError, Span
from ccpa_dsl.frontend.obj.syntax.builder import token_span
from ccpa_dsl.frontend.obj.syntax.fault import STATEMENTS, Fault, shown
from ccpa_dsl.frontend.obj.syntax.statement_faults import in_constraint, in_declaration

_KEYWORDS = (*STATEMENTS, "for", "in", "if", "and", "or", "not")
_STATEMENT_HELP = "a statement starts with param, var, let, def, minimize, maximize or subject to"
_MESH = re.compile(r"^[ \t]*(v([ \t]+[-+.\deE]+){3}|mtllib[ \t])", re.MULTILINE)
_TOKEN_WORDS = {
    "NAME": "a name",
    "COMMA": "a comma",
    "EQUAL": "`=`",
    "IN": "`in`",
    "LPAR": "`(`",
    "RPAR": "`)`",
    "RSQB": "`]`",
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"

# Notations of other languages: a pattern for the text at the fault, and what to write instead.
_FOREIGN = (
    (r"\.(\^|\*\*?|/)", "operators are element-wise already; write `{1}`"),
    (r"\.T\b|['’′](?![^\n]*['’])", "write `transpose(A)`"),
    (r"[\"“”„‘']", "close the quotes on the same line"),
    (r"&&?", "write `and`"),
    (r"\|\|?|‖", "write `abs(x)` for a magnitude, `norm(v)` for a length, `or` in a condition"),
    (r"~=|<>", "write `!=`"),
    (r"[!~¬]", "write `not` in a condition, and `gamma(n + 1)` for a factorial"),
    (r"%", "write `mod(a, b)` for a remainder; a comment starts with `#`"),
    (r"[{}]", "group with `( )`, and write arrays and indices with `[ ]`"),
    (r"√", "write `sqrt(x)`"),
    (r"∑", "write `sum(E for i in 1..n)`"),
    (r"∏", "write `prod(E for i in 1..n)`"),
    (r"∈", "write `in`"),
    (r"∞", "write `inf`"),
    (r"…", "write a range as `1..n`"),
    (r"\\", "line breaks need no mark, and LaTeX commands are not read"),
)


def _mesh(at: Fault) -> ModelError | None:
    if at.statement is None and _MESH.search(at.source.text, 0, 100_000):
        return at.error(
            "this is a Wavefront 3D mesh, not an optimisation model",
            "the two share the ending .obj; a model reads like `var x in [0, 1]  minimize x^2`",
        )
    return None


def _keyword_as_name(at: Fault) -> ModelError | None:
    if at.found in _KEYWORDS and at.expected == {"NAME"} and not at.opens_line:
        return at.error(f"`{at.found}` is a keyword and cannot be a name", "choose another name")
    return None


def _module_prefix(at: Fault) -> ModelError | None:
    member = re.match(r"\.(?:linalg\.)?([^\W\d]\w*)", at.ahead)
    if not member or at.previous is None or at.after != "NAME" or member[1] == "T":
        return None
    span = Span(token_span(at.previous).start, at.start + member.end())
    is_module = at.previous.lower() in ("np", "numpy", "math", "jnp", "torch", "scipy", "sp")
    cure = member[1] if is_module else f"{member[1]}({at.previous})"
    return at.error(
        f"`{at.previous}{member[0]}` is Python's spelling",
        f"functions and constants take no prefix; write `{cure}`",
        span,
    )


def _foreign(at: Fault) -> ModelError | None:
    if raised := re.match(f"[{_SUPERSCRIPTS}]+", at.ahead):
        exponent = unicodedata.normalize("NFKC", raised[0]).replace("−", "-")
        return at.unexpected(f"write a power as `^{exponent}`")
    if (at.found in ("/", "*") and at.previous == "/") or at.ahead.startswith(("//", "/*")):
        return at.unexpected("a comment starts with `#`; for whole division write `floor(a / b)`")
    if re.fullmatch(r".+['’\"”]", at.found):
        return None
    for pattern, cure in _FOREIGN:
        if (match := re.match(pattern, at.ahead)) and at.found != "!=":
            span = Span(at.start, at.start + match.end())
            help = cure.format(match[0], *match.groups())
            return at.error(f"unexpected {shown(match[0])}", help, span)
    return None


def _brackets(at: Fault) -> ModelError | None:
    if at.bracket is None:
        if at.found in (")", "]") and "NUMBER" not in at.expected:
            return at.error(f"`{at.found}` closes nothing", "remove it, or add the opening bracket")
        return None
    closer = ")" if at.bracket == "(" else "]"
    if at.found == ";" and closer == "]":
        return at.unexpected("write a matrix row by row: `[[1, 2], [3, 4]]`")
    if at.ends_statement or (at.found in (")", "]") and at.found != closer):
        message = f"this `{at.bracket}` is never closed"
        return at.error(message, f"add `{closer}` where it ends", token_span(at.bracket))
    return None


def _misplaced(at: Fault) -> ModelError | None:
    """A token of the language, used as another language would use it."""
    if (at.found == ":" and at.bracket) or (at.after == "COLON" and at.found not in (",", "]")):
        return at.unexpected("write a range as `a..b`, with both ends: `x[2..n]`")
    if at.found == ":" and "EQUAL" in at.expected:
        return at.unexpected("write `=` here, as in `def f(x) = x^2` or `param n = 10`")
    if at.found == "=" and at.expected == {"IN"}:
        return at.unexpected("write a loop as `for i in 1..n`")
    if at.found == "=" and at.bracket:
        return at.unexpected("compare with `==`; arguments have no names, as in `sum(A, 2)`")
    if at.found in (":", "=") and at.statement in ("minimize", "maximize"):
        return at.unexpected("the formula follows the keyword directly: `minimize x^2 + y^2`")
    if at.found in ("if", "else"):
        return at.unexpected("choose between values with `where(condition, a, b)`")
    if at.found == "," and re.match(r",\s*\w+\s+in\b", at.ahead):
        return at.unexpected("give each index its own `for`: `for i in 1..n for j in 1..n`")
    if at.found == "[" and at.statement in ("param", "let") and at.expected == {"EQUAL"}:
        return at.unexpected("the value gives the shape: `param a = [1, 2, 3]`")
    if at.found == "for":
        return at.unexpected("a loop stands alone in `sum(E for i in 1..n)` or `[E for i in 1..n]`")
    if at.found == ".." and "NUMBER" not in at.expected:
        return at.unexpected("a range has no step; for every second index write `2*(1..n)`")
    if re.fullmatch("[<>≤≥≠]=?|[=!]=", at.found) and "AND" in at.expected:
        return at.error("comparisons do not chain", "write `a < b and b < c`")
    return None


def _statement(at: Fault) -> ModelError | None:
    complete = at.bracket is None and "PARAM" in at.expected
    if not (complete and at.opens_line and at.found.isidentifier()):
        return None
    word = at.found.lower()
    close = get_close_matches(word, STATEMENTS, 1, 0.7)
    close = close or [k for k in STATEMENTS if word.startswith(k) or k[:3] == word]
    if re.match(r"\w+\s*=(?!=)", at.ahead):
        cure = f"write `param {at.found} = ...` for a constant, or `let {at.found} = ...`"
    elif re.match(r"\w+\([\w\s,]*\)\s*=(?!=)", at.ahead):
        cure = f"write `def {at.found}(...) = ...`"
    elif close:
        cure = f"did you mean `{close[0].replace('subject', 'subject to')}`?"
    elif at.statement == "subject" and re.match(r"[^\n]*[<>=≤≥:]", at.ahead):
        cure = "give each constraint its own `subject to`"
    elif at.statement is not None and "PLUS" in at.expected:
        cure = f"{_STATEMENT_HELP}; to continue the line above, add an operator"
    else:
        cure = _STATEMENT_HELP
    return at.error(f"`{at.found[:40]}` does not start a statement", cure)


def _missing_operator(at: Fault) -> ModelError | None:
    operand = at.found not in _KEYWORDS and re.match(r"[\w(]|\.\d", at.found)
    if not operand or at.previous is None or "TIMES" not in at.expected:
        return None
    left, right = at.previous[-40:], "(...)" if at.found == "(" else at.found[:40]
    left = {")": "(...)", "]": "x[...]"}.get(left, left)
    cure = f"to multiply, write `{left}*{right}`"
    if raised := re.search(r"\b(a?(?:sin|cos|tan)h?|log|ln|exp) *\^ *(\d+) *$", at.behind):
        cure = f"a power of a function follows the call: `{raised[1]}(x)^{raised[2]}`"
    elif at.after == "NUMBER" and re.match(r"[dD][-+]?\d", at.ahead):
        cure = "write the exponent of a number with `e`, as in `1.5e+03`"
    elif at.after == "NUMBER" and at.found[0] in "0123456789._":
        cure = "separate numbers with commas, and write each without gaps: `[1, 2500.5]`"
    elif at.after == "NUMBER" and at.found in ("i", "j", "im") and at.previous[-1] not in "jJ":
        cure += f"; an imaginary number is `{left}j`"
    elif at.after == "NAME":
        cure += f"; to call a function, `{left}({right})`"
    return at.error(f"an operator is missing before `{at.found[:40]}`", cure)


def _general(at: Fault) -> ModelError:
    if "NUMBER" in at.expected:
        if at.ends_statement and at.previous:
            message = f"an expression is missing after `{at.previous}`"
            return at.error(message, "complete the formula", token_span(at.previous))
        return at.unexpected("a number, a name or a bracket belongs here")
    if at.found == "," and at.bracket != "[":
        return at.unexpected("write decimals with a point, as in `1.5`, and arrays as `[1, 2]`")
    if "PLUS" in at.expected:
        return at.unexpected("an operator or the end of the expression belongs here")
    if "PARAM" in at.expected:
        return at.unexpected(_STATEMENT_HELP)
    wanted = " or ".join(word for kind, word in _TOKEN_WORDS.items() if kind in at.expected)
    return at.unexpected(f"{wanted or 'something else'} belongs here")


_DIAGNOSES: tuple[Callable[[Fault], ModelError | None], ...] = (
    _mesh,
    in_constraint,
    _keyword_as_name,
    in_declaration,
    _module_prefix,
    _foreign,
    _brackets,
    _misplaced,
    _statement,
    _missing_operator,
)


def explain(at: Fault) -> ModelError:
    """The error for the first diagnosis that fits, or else one that says what belongs there."""
    return next(filter(None, (diagnose(at) for diagnose in _DIAGNOSES)), None) or _general(at)
