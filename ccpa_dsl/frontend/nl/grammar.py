"""Check that the records form whole segments, each once, and that none is missing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Ints, distinct, equal_runs
from ccpa_dsl.frontend.nl import layouts
from ccpa_dsl.frontend.nl.header import unsupported
from ccpa_dsl.frontend.nl.operators import OPERATORS, PIECEWISE_LINEAR, REFUSED
from ccpa_dsl.frontend.nl.records import KEY, TOO_SHORT, Records, first_true

_SEGMENT, _EXPRESSION, _BOUND = range(3)
"""What may be due at a record."""
_EXPECTED = (
    "the letter of a segment",
    "a number, a variable or an operator",
    "a kind of bound, 0 to 4",
)
_REFUSED_KEYS = {
    (_SEGMENT, "F"): "imported functions",
    (_SEGMENT, "L"): "logical constraints",
    (_EXPRESSION, "f"): "imported functions",
    (_EXPRESSION, "h"): "strings",
    (_BOUND, "5"): "complementarity constraints",
}
_ROLE = layouts.by_kind({"COVJGSxdkbr": _SEGMENT, "ovnsl": _EXPRESSION}, -1)
_HAS_EXPRESSION = layouts.by_kind({"COV": 1})
_ONCE = layouts.by_kind({"COVJGbr": 1}) > 0

_UNKNOWN, _COUNTED = 0, -1
_ARITY = np.full(max(OPERATORS) + 3, _UNKNOWN)
"""By an operator's code plus 1, so that both ends stand for all that lies beyond them."""
_ARITY[np.array(list(OPERATORS)) + 1] = [each.arity or _COUNTED for each in OPERATORS.values()]


class Leaders(NamedTuple):
    """The records that begin a segment or belong to an expression."""

    records: Ints
    kinds: Ints
    indices: Ints
    """The first field of each, if that is a whole number."""
    followers: Ints
    arities: Ints
    """How many expressions each takes."""

    def take(self, chosen: Ints) -> Leaders:
        return Leaders(*[column[chosen] for column in self])

    def of_kind(self, key: str) -> Ints:
        return (self.kinds == ord(key)).nonzero()[0]


def last_record(leaders: Leaders, record: int) -> int:
    """Where the expression ends that begins at a record."""
    at = int(leaders.records.searchsorted(record))
    return int(leaders.records[at + ((leaders.arities[at:] - 1).cumsum() < 0).argmax()])


def parse(records: Records) -> Leaders:
    """The leaders of a sound file. Otherwise its first fault is raised."""
    leaders = _leaders(records)
    in_expression = _ROLE[leaders.kinds] == _EXPRESSION
    awaited = (leaders.arities - in_expression).cumsum()
    segments = leaders.take((~in_expression).nonzero()[0])
    _check_order(records, leaders, awaited)
    _check_repeats(records, segments)
    if records.header.defined:
        _check_definitions(records, segments)
    records.raise_first()
    _check_complete(records, segments)
    return leaders


def _leaders(records: Records) -> Leaders:
    header, leads = records.header, ~layouts.IS_FOLLOWER[records.kinds]
    leads[0] = True
    places = leads.nonzero()[0]
    kinds, first = records.kinds[places], records.first[places]
    indices = records.wholes[first]
    followers = layouts.keyless_counts(kinds, records.wholes[first + layouts.COUNTING_FIELD[kinds]])
    followers[kinds == ord("b")], followers[kinds == ord("r")] = (
        header.variables,
        header.constraints,
    )

    operators = (kinds == ord("o")).nonzero()[0]
    codes = indices[operators]
    counts = _ARITY.take(codes + 1, mode="clip")
    if (at := first_true(counts == _UNKNOWN)) is not None:
        record, code = int(places[operators[at]]), int(codes[at])
        if code in REFUSED:
            _refuse(records, f"`{REFUSED[code]}` expressions", record, 0)
        records.note(f"there is no operator {code}", record, 0)
    counted = (counts == _COUNTED).nonzero()[0]
    given = np.minimum(records.wholes[first[operators[counted]] + 1], len(records.kinds))
    counts[counted] = given * (1 + (codes[counted] == PIECEWISE_LINEAR))
    arities = _HAS_EXPRESSION[kinds]
    arities[operators] = counts
    return Leaders(places, kinds, indices, followers, arities)


def _refuse(records: Records, what: str, record: int, field: int) -> None:
    records.note(unsupported(what, records.file, records.line(record)), record, field)


def _misplaced(records: Records, record: int, due: int) -> None:
    key = records.key(record)
    if (due, key) in _REFUSED_KEYS:
        _refuse(records, _REFUSED_KEYS[due, key], record, KEY)
    records.note(f"expected {_EXPECTED[due]}, not {key!r}", record)


def _check_order(records: Records, leaders: Leaders, awaited: Ints) -> None:
    """`awaited` counts the expressions that are still to come after each leader."""
    places, total = leaders.records, len(records.kinds)
    ends, nexts = places + leaders.followers + 1, np.append(places[1:], total)
    if (at := first_true(ends != nexts)) is not None:
        record = int(min(ends[at], nexts[at]))
        if record == total:
            records.note(records.error(TOO_SHORT, total - 1), total)
        elif record == ends[at]:
            _misplaced(records, record, _EXPRESSION if awaited[at] else _SEGMENT)
        elif chr(leaders.kinds[at]) in "br":
            _misplaced(records, record, _BOUND)
        else:
            records.note(records.keyless(record), record)
    due = np.append(False, awaited[:-1] > 0)
    if (at := first_true(_ROLE[leaders.kinds] != due)) is not None:
        _misplaced(records, int(places[at]), int(due[at]))
    if awaited[-1]:
        records.note(records.error(TOO_SHORT, total - 1), total)


def _check_repeats(records: Records, segments: Leaders) -> None:
    single = _ONCE[segments.kinds].nonzero()[0]
    kinds = segments.kinds[single]
    names = segments.indices[single] * (layouts.WIDTH[kinds] > 0) * layouts.STRAY + kinds
    order, first, lengths = equal_runs(names)
    if len(first) < len(names):
        at = order[first[lengths > 1] + 1].min()
        record, field = int(segments.records[single[at]]), min(layouts.WIDTH[kinds[at]], 1) - 1
        records.note(f"this `{chr(kinds[at])}` segment comes twice", record, field)


def _symbols(records: Records) -> tuple[Ints, Ints]:
    """The records that use a variable or a defined variable, and its index."""
    uses = ((records.kinds == ord("v")) | (records.kinds == layouts.TERM)).nonzero()[0]
    return uses, records.wholes[records.first[uses]]


def _check_definitions(records: Records, segments: Leaders) -> None:
    header, definitions = records.header, segments.of_kind("V")
    indices = segments.indices[definitions]
    if (at := first_true(indices < header.variables)) is not None:
        message = f"variable {indices[at]} is not a defined variable"
        records.note(message, int(segments.records[definitions[at]]), 0)
    usable_from = np.full(header.variables + header.defined, len(records.kinds))
    ends = np.append(segments.records[1:], len(records.kinds))
    np.minimum.at(usable_from, indices, ends[definitions])
    usable_from[: header.variables] = 0
    uses, used = _symbols(records)
    if (at := first_true(uses < usable_from.take(used, mode="clip"))) is not None:
        records.note(f"variable {used[at]} is used before it is defined", int(uses[at]), 0)


def _check_complete(records: Records, segments: Leaders) -> None:
    header, last = records.header, len(records.kinds) - 1
    found = np.bincount(segments.kinds, minlength=layouts.STRAY)
    needed = 1, min(header.constraints, 1), header.constraints, header.objectives
    for key, count in zip("brCO", needed, strict=True):
        if found[ord(key)] < count:
            index = np.setdiff1d(np.arange(count), segments.indices[segments.of_kind(key)])[0]
            name = key if key in "br" else f"{key}{index}"
            raise records.error(f"the segment `{name}` is missing", last)
    terms = np.bincount(segments.kinds, segments.followers, layouts.STRAY)
    announced = header.jacobian_entries + header.gradient_entries
    given = int(terms[ord("J")] + terms[ord("G")])
    if given >= announced:
        return
    # SCIP counts the variables of a nonlinear constraint, and leaves them out of `J`. That is told
    # from a file cut between segments by its end: `G` comes last, and only SCIP does without `k`.
    endings = "G" if found[ord("k")] else "COJG"
    uncut = chr(segments.kinds[-1]) in endings and terms[ord("G")] >= header.gradient_entries
    if not uncut or _jacobian_entries(records, segments) < header.jacobian_entries:
        raise records.error(
            f"the header announces {announced} linear terms, but {given} follow", last
        )


def _jacobian_entries(records: Records, segments: Leaders) -> int:
    """The pairs of a constraint and a variable that its `C` or `J` segment names."""
    uses, used = _symbols(records)
    owners = segments.take(segments.records.searchsorted(uses) - 1)
    pairs = used * records.header.constraints + owners.indices
    return len(distinct(pairs[(owners.kinds == ord("C")) | (owners.kinds == ord("J"))]))
