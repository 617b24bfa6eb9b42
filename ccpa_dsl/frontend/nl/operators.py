"""The operators of the .nl format, by their codes, in terms of the table of operations."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Ints, ranges, starts_of
from ccpa_dsl.frontend.nl.scalars import ONE, Multiples, Scalars

Build = Callable[..., Multiples]
"""(graph, *arguments) -> the results, for any number of operations at once.

An operator with no fixed arity gets (graph, all the arguments end to end, how many each has).
"""

PLUS, MINUS, TIMES, NEGATION, SUM_LIST = 0, 1, 2, 16, 54
PIECEWISE_LINEAR = 64
"""Its count is that of its slopes, between which lie breakpoints; its argument comes last."""

_ZERO, _UNIT = Multiples.constant(0.0), Multiples.constant(1.0)
_ALL = np.iinfo(np.intp).max


class Operator(NamedTuple):
    arity: int | None
    """None where a count of the arguments follows the code."""
    build: Build | None = None
    """None for a linear one, which only gives weights to the terms below it."""
    exact: int = 0
    """It magnifies a rounding error in this many first arguments: no factor is multiplied out."""


def _named(name: str, arity: int = 1) -> Operator:
    exact = _ALL if name in ("floor", "ceil") else 0
    return Operator(arity, lambda graph, *args: graph.apply(name, *args), exact)


def _comparison(name: str) -> Operator:
    return Operator(2, lambda graph, a, b: graph.compare(name, a, b), _ALL)


def _extreme(name: str) -> Build:
    def build(graph: Scalars, args: Multiples, counts: Ints) -> Multiples:
        """Pair by pair, so that like operations lie at one depth."""
        while len(args) > len(counts):
            halves = (counts + 1) // 2
            places = 2 * ranges(np.zeros_like(halves), halves)
            left = starts_of(counts).repeat(halves) + places
            paired = places + 1 < counts.repeat(halves)
            results = args[left]
            results[paired] = graph.apply(name, results[paired], args[left[paired] + 1])
            args, counts = results, halves
        return args

    return build


def _truth(graph: Scalars, a: Multiples) -> Multiples:
    return graph.choose(a, _UNIT, _ZERO)


def _connective(name: str) -> Operator:
    def build(graph: Scalars, a: Multiples, b: Multiples) -> Multiples:
        return graph.apply(name, _truth(graph, a), _truth(graph, b))

    return Operator(2, build, _ALL)


def _of_truths(combine: Build) -> Operator:
    return Operator(None, lambda graph, a, counts: combine(graph, _truth(graph, a), counts), _ALL)


def _equivalent(graph: Scalars, a: Multiples, b: Multiples) -> Multiples:
    return graph.compare("eq", _truth(graph, a), _truth(graph, b))


def _less(graph: Scalars, a: Multiples, b: Multiples) -> Multiples:
    return graph.apply("max", graph.total((1.0, a), (-1.0, b)), _ZERO)


def _odd(graph: Scalars, a: Multiples, of_magnitude: Callable[[Multiples], Multiples]) -> Multiples:
    """The odd function with the given values right of 0."""
    return graph.multiply(graph.apply("sign", a), of_magnitude(graph.apply("abs", a)))


def _remainder(graph: Scalars, a: Multiples, b: Multiples) -> Multiples:
    return _odd(graph, a, lambda size: graph.apply("mod", size, graph.apply("abs", b)))


def _to_places(shift: float) -> Build:
    """Truncation to some decimal places, or with a shift of a half, rounding."""

    def build(graph: Scalars, a: Multiples, places: Multiples = _ZERO) -> Multiples:
        scale = graph.apply("pow", Multiples.constant(10.0), places)

        def cut(size: Multiples) -> Multiples:
            shifted = graph.total((1.0, graph.multiply(size, scale)), (shift, _UNIT))
            return graph.apply("div", graph.apply("floor", shifted), scale)

        return _odd(graph, a, cut)

    return build


def _piecewise_linear(graph: Scalars, args: Multiples, counts: Ints) -> Multiples:
    """The functions with these slopes and breakpoints that are 0 at 0."""
    starts, pieces = starts_of(counts), counts // 2
    x = graph.values(args[starts + counts - 1])[np.arange(len(counts)).repeat(pieces)]
    slopes = 2 * np.arange(len(x))
    later = ranges(starts_of(pieces) + 1, pieces - 1)
    points, changes = args[2 * later - 1], args[slopes]
    changes[later] = graph.total((1.0, args[2 * later]), (-1.0, args[2 * later - 2]))
    hinges = graph.apply("max", x[later], points), graph.apply("max", _ZERO, points)

    # Each piece has two terms, of which the second is 0 for the first piece.
    terms = Multiples(np.zeros(len(args)), np.full(len(args), ONE))
    x[later] = hinges[0]
    terms[slopes] = graph.multiply(changes, x)
    terms[2 * later + 1] = graph.multiply(changes[later], hinges[1])
    terms.factors[1::2] *= -1
    return graph.run_totals(terms, counts)


# fmt: off
_FUNCTIONS = {
    13: "floor", 14: "ceil", 15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin",
    42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan",
    50: "asinh", 51: "asin", 52: "acosh", 53: "acos",
}
REFUSED = {
    56: "precision", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost",
    65: "symbolic if", 66: "exactly", 67: "not atleast", 68: "not atmost", 69: "not exactly",
    74: "alldiff", 75: "not alldiff",
}
# fmt: on
_COMPARISONS = {22: "lt", 23: "le", 24: "eq", 28: "ge", 29: "gt", 30: "ne"}

OPERATORS: dict[int, Operator] = {
    PLUS: Operator(2),
    MINUS: Operator(2),
    TIMES: Operator(2, Scalars.multiply),
    3: _named("div", 2),
    4: Operator(2, _remainder, 1),
    5: _named("pow", 2),
    6: Operator(2, _less),
    11: Operator(None, _extreme("min")),
    12: Operator(None, _extreme("max")),
    NEGATION: Operator(1),
    20: _connective("max"),
    21: _connective("min"),
    34: Operator(1, lambda graph, a: graph.choose(a, _ZERO, _UNIT), 1),
    35: Operator(3, Scalars.choose, 1),
    48: _named("atan2", 2),
    SUM_LIST: Operator(None),
    55: Operator(2, lambda graph, a, b: _to_places(0.0)(graph, graph.apply("div", a, b))),
    57: Operator(2, _to_places(0.5), 1),
    58: Operator(2, _to_places(0.0), 1),
    59: _of_truths(Scalars.run_totals),
    PIECEWISE_LINEAR: Operator(None, _piecewise_linear),
    70: _of_truths(_extreme("min")),
    71: _of_truths(_extreme("max")),
    72: Operator(3, Scalars.choose, 1),
    73: Operator(2, _equivalent, _ALL),
    76: _named("pow", 2),
    77: Operator(1, lambda graph, a: graph.apply("pow", a, Multiples.constant(2.0))),
    78: _named("pow", 2),
    **{code: _named(name) for code, name in _FUNCTIONS.items()},
    **{code: _comparison(name) for code, name in _COMPARISONS.items()},
}

IDENTITY = max(OPERATORS) + 1
"""No code of the format: its argument as one value, which the sums above do not see into."""
