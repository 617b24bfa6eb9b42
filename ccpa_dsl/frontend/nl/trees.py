"""Expressions in prefix notation as nonlinear operations, whose arguments are weighted sums.

Sums, differences, signs and constant factors vanish here: each becomes part of the weights in the
argument that it lies in. However long a chain of them is, that takes a few array operations.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.frontend.nl import layouts
from ccpa_dsl.frontend.nl.grammar import Leaders
from ccpa_dsl.frontend.nl.operators import (
    IDENTITY,
    MINUS,
    NEGATION,
    OPERATORS,
    PLUS,
    SUM_LIST,
    TIMES,
)
from ccpa_dsl.frontend.nl.records import Records
from ccpa_dsl.frontend.nl.scalars import ONE
from ccpa_dsl.numerics.sparse import SparseMatrix, sparse_matrix

# Codes for the tokens that are not operators of the format.
_ROW, _DEFINITION, _SCALING, _FACTOR, _CONSTANT, _VARIABLE = range(IDENTITY + 1, IDENTITY + 7)
"""A scaling is a product with a constant, which is its factor."""
_CODE = layouts.by_kind({"CO": _ROW, "V": _DEFINITION, "nsl": _CONSTANT, "v": _VARIABLE}, -1)
_CODE[ord("o")] = 0
_NAMED = layouts.by_kind({"V": 0, "CJ": 1, "OG": 2})
"""Whether a segment's index is that of a symbol, a constraint or an objective."""

_CODES = np.arange(_VARIABLE + 1)
_IS_LINEAR = np.isin(_CODES, (PLUS, MINUS, NEGATION, SUM_LIST, _SCALING))
_IS_ROOT = np.isin(_CODES, (_ROW, _DEFINITION))
_IS_OPERATION = ~_IS_LINEAR & (_CODES <= _DEFINITION) & (_CODES != _ROW)
_IS_TERM = ~_IS_LINEAR & ~_IS_ROOT & (_CODES != _FACTOR)
_EXACT = np.array(
    [OPERATORS[code].exact if code in OPERATORS else 0 for code in range(len(_CODES))]
)


class Operations(NamedTuple):
    """Sorted by level, and then by code. Each reads only those of lower levels.

    The rows come last, as operations with one argument: the constraints, then the objectives.
    """

    codes: Ints
    arities: Ints
    levels: Ints
    """Of all but the rows."""
    records: Ints
    arguments: SparseMatrix[Floats]
    """A row for each argument of each. The columns are ONE, the variables, and the operations."""


class _Tokens(NamedTuple):
    """The expressions end to end, each after the record that opens its segment, its root."""

    codes: Ints
    arities: Ints
    records: Ints


class _Sums(NamedTuple):
    """For each token, the argument of an operation that it is a part of."""

    operations: Ints
    places: Ints
    """Which argument."""
    weights: Floats


def flatten(records: Records, leaders: Leaders) -> Operations:
    codes = _CODE[leaders.kinds] + leaders.indices * (leaders.kinds == ord("o"))
    chosen = (codes >= 0).nonzero()[0]
    tokens = _Tokens(codes[chosen], leaders.arities[chosen], leaders.records[chosen])
    sums = _sums(records, tokens)
    if len(at := _not_multiplied_out(tokens, sums)):
        tokens = _Tokens(
            np.insert(tokens.codes, at, IDENTITY),
            np.insert(tokens.arities, at, 1),
            np.insert(tokens.records, at, tokens.records[at]),
        )
        sums = _sums(records, tokens)
    return _operations(records, leaders, tokens, sums)


def _order(keys: Ints) -> Ints:
    """The stable order of keys that are not negative. NumPy sorts short integers by radix."""
    return (keys.astype(np.uint16) if keys.max(initial=0) < 2**16 else keys).argsort(kind="stable")


def _parents(tokens: _Tokens) -> tuple[Ints, Ints]:
    """The token that each is an argument of, and which argument. A root is its own parent.

    A parser would keep a stack of the arguments that are due. At each height of that stack, pushes
    and pops alternate, so sorting both by height pairs them.
    """
    arities, numbers = tokens.arities, np.arange(len(tokens.codes))
    is_argument = ~_IS_ROOT[tokens.codes]
    heights = (arities - is_argument).cumsum()
    owners = numbers.repeat(arities)
    ranks = numbers[: len(owners)] - starts_of(arities)[owners]
    arguments = is_argument.nonzero()[0]
    pushes, pops = _order(heights[owners] - ranks), arguments[_order(heights[arguments - 1])]
    parents, places = numbers, np.zeros(len(numbers), np.intp)
    parents[pops], places[pops] = owners[pushes], ranks[pushes]
    return parents, places


def _sums(records: Records, tokens: _Tokens) -> _Sums:
    """Also marks the scalings and their factors among the codes."""
    codes, (parents, places) = tokens.codes, _parents(tokens)
    above = codes[parents]
    weights = np.where((above == NEGATION) | ((above == MINUS) & (places == 1)), -1.0, 1.0)
    seconds = (((above == TIMES) | (above == _SCALING)) & (places == 1)).nonzero()[0]
    firsts = parents[seconds] + 1
    is_constant = (codes == _CONSTANT) | (codes == _FACTOR)
    on_left = is_constant[firsts]
    scaled = (on_left != is_constant[seconds]).nonzero()[0]
    factors = np.where(on_left, firsts, seconds)[scaled]
    others = np.where(on_left, seconds, firsts)[scaled]
    weights[others] = records.values[records.first[tokens.records[factors]]]
    codes[factors], codes[parents[factors]] = _FACTOR, _SCALING

    # Pointer jumping: a token's weight is relative to its top, which gets twice as far each time.
    tops = np.where(_IS_LINEAR[codes[parents]], parents, np.arange(len(codes)))
    while np.count_nonzero((higher := tops[tops]) != tops):
        weights *= weights[tops]
        tops = higher
    return _Sums(parents[tops], places[tops], weights)


def _not_multiplied_out(tokens: _Tokens, sums: _Sums) -> Ints:
    """The operators that are scaled inside an argument whose rounding errors would be magnified."""
    exact = (sums.places < _EXACT[tokens.codes[sums.operations]]).nonzero()[0]
    if not len(exact):
        return exact
    exact = exact[(tokens.arities[exact] > 0) & (np.abs(sums.weights[exact]) != 1)]
    return exact[np.abs(sums.weights[_parents(tokens)[0][exact]]) == 1]


def _terms(
    records: Records, leaders: Leaders, tokens: _Tokens, sums: _Sums
) -> tuple[_Sums, Ints, Ints]:
    """The terms of the expressions and of the linear parts; their columns; the rows' tokens.

    Here an operation's column is given by its token.
    """
    header, codes = records.header, tokens.codes
    start, roots = header.variables + 1, _IS_ROOT[codes].nonzero()[0]
    symbols = header.variables + header.defined
    offsets = np.array([0, symbols, symbols + header.constraints])

    def names(places: Ints) -> Ints:
        """The symbols are numbered first, and then the rows."""
        return offsets[_NAMED[records.kinds[places]]] + records.wholes[records.first[places]]

    columns = np.arange(1, symbols + header.constraints + header.objectives + 1)
    columns[names(tokens.records[roots])] = start + roots

    terms = _IS_TERM[codes].nonzero()[0]
    sources, weights, kinds = start + terms, sums.weights[terms], codes[terms]
    fields = records.first[tokens.records[terms]]
    constants, variables = (kinds == _CONSTANT).nonzero()[0], (kinds == _VARIABLE).nonzero()[0]
    sources[constants], sources[variables] = ONE, columns[records.wholes[fields[variables]]]
    weights[constants] *= records.values[fields[constants]]

    lists = (layouts.FOLLOWER[leaders.kinds] == layouts.TERM).nonzero()[0]
    owners = (columns[names(leaders.records[lists])] - start).repeat(leaders.followers[lists])
    fields = records.first[records.of_kind(layouts.TERM)]
    found = _Sums(
        np.concatenate([sums.operations[terms], owners]),
        np.concatenate([sums.places[terms], np.zeros_like(owners)]),
        np.concatenate([weights, records.values[fields + 1]]),
    )
    sources = np.concatenate([sources, columns[records.wholes[fields]]])
    return found, sources, columns[symbols:] - start


def _levels(codes: Ints, readers: Ints, read: Ints) -> Ints:
    """The longest chain of operations below each operation, from the edges between their tokens."""
    # An operation reads only later ones of its own expression, and the roots of earlier ones.
    order = (_IS_ROOT[codes].cumsum()[readers] * len(codes) - readers).argsort(kind="stable")
    numbers = _IS_OPERATION[codes].cumsum() - 1
    levels = [0] * np.count_nonzero(_IS_OPERATION[codes])
    edges = zip(numbers[readers[order]].tolist(), numbers[read[order]].tolist(), strict=True)
    for reader, source in edges:
        if levels[reader] <= levels[source]:
            levels[reader] = levels[source] + 1
    return np.fromiter(levels, np.intp, len(levels))


def _operations(records: Records, leaders: Leaders, tokens: _Tokens, sums: _Sums) -> Operations:
    codes, start = tokens.codes, records.header.variables + 1
    terms, sources, rows = _terms(records, leaders, tokens, sums)
    inner = (sources >= start).nonzero()[0]
    chosen = _IS_OPERATION[codes].nonzero()[0]
    edges = inner[codes[terms.operations[inner]] != _ROW]
    levels = _levels(codes, terms.operations[edges], sources[edges] - start)
    order = _order(levels * len(_CODES) + codes[chosen])
    chosen = np.concatenate([chosen[order], rows])

    arities = tokens.arities[chosen]
    numbers, first_rows = np.empty_like(codes), np.empty_like(codes)
    numbers[chosen], first_rows[chosen] = start + np.arange(len(chosen)), starts_of(arities)
    sources[inner] = numbers[sources[inner] - start]
    places = first_rows[terms.operations] + terms.places
    by_row = places.argsort(kind="stable")
    return Operations(
        np.where(codes[chosen] == _DEFINITION, IDENTITY, codes[chosen]),
        arities,
        levels[order],
        tokens.records[chosen],
        sparse_matrix(places[by_row], sources[by_row], terms.weights[by_row], int(arities.sum())),
    )
