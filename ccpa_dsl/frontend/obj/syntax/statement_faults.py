"""Explain a syntax error in a `var` or a `subject to` statement."""

import re

from ccpa_dsl.base.errors import ModelError, Span
from ccpa_dsl.frontend.obj.syntax.builder import token_span
from ccpa_dsl.frontend.obj.syntax.fault import Fault

_BOX_HELP = "write the bounds as in `var x[10] in [-5, 5]`, with `inf` for a side that has none"
_CONSTRAINT_HELP = "write each constraint as in `subject to x + y <= 1`"
_FAMILY_HELP = "write a family as `subject to name: x[i] <= 1 for i in 1..n`"
_OPENERS = re.compile(
    r"(?i)s\.t\.|(such that|subject_? ?to|subj to|constraints?|st|where(?! *\())\b(?! *=)"
)
_IN_CONSTRAINTS = (
    (r"=[<>]", "write `<=` or `>=`"),
    (r"=", "write an equation with `==`, and a name as in `subject to a: x == 1`"),
    (r"[:{∀]|forall\b|,\s*(\w+\s*=(?!=)|\w+\s+in\b|for)", _FAMILY_HELP),
    (r",|and\b", "give each constraint its own `subject to`; a range is `a <= x <= b`"),
    (r"or\b", "for one of two constraints, write `subject to min(g, h) <= 0`"),
    (r"in\b", "write a range as `subject to 0 <= x <= 1`"),
    (r"(integer|binary)\b", "the kind belongs in the declaration: `var k integer`"),
)
"""A pattern for the text at the fault, and what to write instead."""


def in_constraint(at: Fault) -> ModelError | None:
    words = _OPENERS.match(at.ahead)
    if words and at.found != "subject" and at.bracket is None and "PARAM" in at.expected:
        span = Span(at.start, at.start + words.end())
        return at.error(f"`{words[0]}` does not start a statement", _CONSTRAINT_HELP, span)
    if at.statement != "subject" or at.statement is None or at.bracket:
        return None
    if at.after == "SUBJECT":
        return at.error("`subject` needs `to` after it", _CONSTRAINT_HELP, token_span(at.statement))
    if cure := _constraint_cure(at):
        return at.unexpected(cure)
    incomplete = "COMPARE" in at.expected and "PARAM" not in at.expected
    if incomplete and (at.ends_statement or at.found in ("for", "if")) and at.previous:
        span = Span(token_span(at.statement).start, token_span(at.previous).end)
        cure = "write `<=`, `>=` or `==` between two sides, outside any brackets"
        return at.error("this constraint compares nothing", cure, span)
    return None


def _constraint_cure(at: Fault) -> str:
    if at.found == ":" and at.after == "_TO":
        return "a colon follows only a name: `subject to x <= 1` or `subject to cap: x <= 1`"
    if at.found == "for" and at.after in ("_TO", "COLON"):
        return _FAMILY_HELP
    if "IN" in at.expected or (
        re.match(r",\s*\w+\s+in\b", at.ahead) and "FOR" in at.expected and " for " in at.behind
    ):
        return ""
    return next((cure for pattern, cure in _IN_CONSTRAINTS if re.match(pattern, at.ahead)), "")


def in_declaration(at: Fault) -> ModelError | None:
    if at.statement != "var":
        return None
    if at.after == "IN" and at.bracket is None:
        binary = re.match(r"\{\s*0\s*,\s*1\s*\}", at.ahead)
        cure = "for 0 or 1 write `var x binary`" if binary else _BOX_HELP
        return at.error("the bounds go in square brackets", cure)
    if at.found == ")" and at.bracket == "[" and at.previous == "inf":
        return at.unexpected("a box has square brackets at an infinite end too: `[0, inf]`")
    if at.bracket is None and (cure := _declaration_cure(at)):
        return at.unexpected(cure)
    if at.found in (",", "]") and re.search(r"\bin\s*\[[^][()]*$", at.behind):
        return at.error("a box is two bounds, the lower and the upper", _BOX_HELP)
    return None


def _declaration_cure(at: Fault) -> str:
    """For a fault between the parts of a `var` statement."""
    if at.found == "by" or at.after == "_BY":
        return "`by` comes last, once, with commas between its columns: `by plant, market`"
    if at.found in ("in", "integer", "binary", "start"):
        return "the order is box, kind, start, by, once each: `var k in [0, 7] integer start 3`"
    if at.found == "=" and at.after == "_START":
        return "the value follows the word directly: `var x start 1.5`"
    if "_START" not in at.expected or at.opens_line:
        return ""
    if at.found in ("=", ":"):
        return "give a starting value as in `var x start 1.5`; a constant is a `param`"
    if at.found == ",":
        return "start a new `var` statement for variables with another box, kind or start"
    if "IN" in at.expected and at.found in ("(", "["):
        return "sizes go in one pair of square brackets, `var x[3, 4]`, and bounds after `in`"
    if "IN" in at.expected and re.match("[<>≤≥]", at.found):
        return _BOX_HELP
    if "KIND" in at.expected and at.found.isidentifier():
        return "separate names with commas; then come `in [LO, HI]`, `integer` or `binary`, `start`"
    return ""
