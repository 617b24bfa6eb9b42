"""The kinds of record in the body of an .nl file, and the fields of each.

A record's kind is its key, a byte. Records with no key have kinds above 255. They, and the bounds,
are followers: the last record before them that is not one, their leader, says how many there are.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.frontend.nl.operators import OPERATORS

# The types of field. Those before REAL are whole numbers.
INTEGER, SHORT, COUNT, POSITIVE, NAME = range(5)
VARIABLE, SYMBOL, CONSTRAINT, OBJECTIVE, REAL, BOUND = range(5, 11)
"""A symbol is the index of a variable or of a defined variable. A bound may be infinite."""

# The kinds that have no key.
STRAY, TERM, START, DUAL, COLUMN, ARITY, WHOLE_SUFFIX, REAL_SUFFIX = range(256, 264)

_KEYED: dict[str, tuple[int, ...]] = {
    "C": (CONSTRAINT,),
    "O": (OBJECTIVE, INTEGER),
    "V": (SYMBOL, COUNT, INTEGER),
    "J": (CONSTRAINT, COUNT),
    "G": (OBJECTIVE, COUNT),
    "S": (COUNT, COUNT, NAME),
    "x": (COUNT,),
    "d": (COUNT,),
    "k": (COUNT,),
    "b": (),
    "r": (),
    "0": (BOUND, BOUND),
    "1": (BOUND,),
    "2": (BOUND,),
    "3": (),
    "4": (REAL,),
    "o": (INTEGER,),
    "v": (SYMBOL,),
    "n": (REAL,),
    "s": (SHORT,),
    "l": (INTEGER,),
}
LAYOUTS: dict[int, tuple[int, ...]] = {
    **{ord(key): types for key, types in _KEYED.items()},
    TERM: (SYMBOL, REAL),
    START: (VARIABLE, REAL),
    DUAL: (CONSTRAINT, REAL),
    COLUMN: (COUNT,),
    ARITY: (POSITIVE,),
    WHOLE_SUFFIX: (COUNT, INTEGER),
    REAL_SUFFIX: (COUNT, BOUND),
}
MOST_FIELDS = 3
_REAL_VALUES = 4
"""The bit of a suffix's first field that says that its values are not whole."""


def by_kind(entries: Mapping[str | int, int], default: int = 0) -> Ints:
    """A table to be indexed by kinds. A string stands for each of its keys."""
    table = np.full(REAL_SUFFIX + 1, default)
    for kinds, value in entries.items():
        table[list(kinds.encode()) if isinstance(kinds, str) else kinds] = value
    return table


WIDTH = by_kind({kind: len(types) for kind, types in LAYOUTS.items()})
TYPES = np.zeros((len(WIDTH), MOST_FIELDS), np.intp)
for _kind, _types in LAYOUTS.items():
    TYPES[_kind, : len(_types)] = _types

IS_FOLLOWER = by_kind(dict.fromkeys(("01234", *range(STRAY, len(WIDTH))), 1)) > 0
FOLLOWER = by_kind(
    {"VJG": TERM, "x": START, "d": DUAL, "k": COLUMN, "o": ARITY, "S": WHOLE_SUFFIX}, STRAY
)
"""The kind of the records without a key that a leader announces."""
COUNTING_FIELD = by_kind({"VJGS": 1})
"""The field that says how many they are. For an operator it is the code."""

_COUNTS = by_kind({"VJGxdkS": 1})
_VARIADIC = np.zeros(max(OPERATORS) + 2, np.intp)
_VARIADIC[[code for code, operator in OPERATORS.items() if operator.arity is None]] = 1


def keyless_counts(kinds: Ints, fields: Ints) -> Ints:
    """How many records without a key follow each leader, given its counting field."""
    return np.where(kinds == ord("o"), _VARIADIC.take(fields, mode="clip"), fields * _COUNTS[kinds])


def suffix_kinds(fields: Ints) -> Ints:
    """The kind of the records that follow each suffix, given its first field."""
    return np.where(fields & _REAL_VALUES, REAL_SUFFIX, WHOLE_SUFFIX)
