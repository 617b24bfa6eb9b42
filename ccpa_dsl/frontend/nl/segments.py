"""The bounds, the starting values, the suffixes and the sense of the objective."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.frontend.nl import layouts
from ccpa_dsl.frontend.nl.grammar import Leaders
from ccpa_dsl.frontend.nl.records import Records, first_true

_HAS_BOUND = np.array([layouts.by_kind({"024": 1}), layouts.by_kind({"014": 1})]) > 0
_BOUND_FIELD = np.array([layouts.by_kind({}), layouts.by_kind({"0": 1})])
_NO_BOUND = np.array([[-np.inf], [np.inf]])
"""Each has a row for the lower bound and one for the upper."""
_SUBJECT = 3
"""The bits of a suffix's first field that say what it belongs to. They are 0 for variables."""


def intervals(records: Records, leaders: Leaders, key: str) -> Floats:
    """(2, n): the bounds in the `b` or `r` segment."""
    for at in leaders.of_kind(key):
        start = leaders.records[at] + 1
        part = slice(start, start + leaders.followers[at])
        kinds = records.kinds[part]
        fields = records.values[records.first[part] + _BOUND_FIELD.take(kinds, 1)]
        return np.where(_HAS_BOUND.take(kinds, 1), fields, _NO_BOUND)
    return np.zeros((2, 0))


def starting_values(records: Records) -> Floats:
    """NaN where the file gives none, or one that is not finite."""
    start, first = (
        np.full(records.header.variables, np.nan),
        records.first[records.of_kind(layouts.START)],
    )
    start[records.wholes[first]] = records.values[first + 1]
    start[np.isinf(start)] = np.nan
    return start


def unusable_starts(records: Records) -> Ints:
    """The variables whose starting value is given, but not finite."""
    first = records.first[records.of_kind(layouts.START)]
    return records.wholes[first[~np.isfinite(records.values[first + 1])]]


def variable_suffix(records: Records, leaders: Leaders, name: bytes) -> Floats | None:
    """Its value for each variable, which is 0 unless given. None if the file has no such suffix."""
    values, count = None, records.header.variables
    for at in leaders.of_kind("S").tolist():
        record = int(leaders.records[at])
        if leaders.indices[at] & _SUBJECT or records.name(record) != name:
            continue
        first = records.first[record + 1 : record + 1 + leaders.followers[at]]
        indices = records.wholes[first]
        if (bad := first_true(indices >= count)) is not None:
            message = f"there is no variable {indices[bad]}: the header announces {count}"
            raise records.error(message, record + 1 + bad, 0)
        values = np.zeros(count) if values is None else values
        values[indices] = records.values[first + 1]
    return values


def maximizes(records: Records, leaders: Leaders) -> bool:
    """Whether the first objective is to be maximised."""
    objectives = leaders.of_kind("O")
    record = leaders.records[objectives[leaders.indices[objectives] == 0]]
    return bool(records.wholes[records.first[record] + 1].any())
