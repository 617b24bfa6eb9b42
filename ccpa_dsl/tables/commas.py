"""Decide whether lines such as `12,5` hold two whole numbers, or one with a decimal comma."""

import re
from collections.abc import Mapping, Sequence

from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import has_number, resembles_number

_PAIR = re.compile(r"(?:^|\s)([+\-−]?\d+),(\d+(?:[eEdD][+\-]?\d+)?)(?:\s|$)")
_LIST_OF_PAIRS = re.compile(r"(?:[+\-]?\d+,\d+, +)+[+\-]?\d+,\d+")
_ONLY_DECIMAL = re.compile(r"[-−]0,|,0\d")
_CURE = (
    "for separate cells, add a header such as `a,b` or a space after each comma; "
    "for decimal commas, end each number with `;` or use decimal points"
)


def is_doubtful(text: str) -> bool:
    """Whether this line, with its quoted parts removed, leaves open what a comma means."""
    if "," not in text or _LIST_OF_PAIRS.fullmatch(text):
        return True
    is_title = text[0].isalpha() and not resembles_number(text.rpartition(",")[2].strip())
    return (text.count(",") == 1 and bool(_PAIR.search(text))) or (is_title and ", " in text)


def commas_separate(
    sample: Mapping[int, str], name: str, column: str | None, size: int | None
) -> bool:
    """Whether the commas part cells in these doubtful lines, which are given by number."""
    pairs = {number: pair for number, text in sample.items() if (pair := _PAIR.search(text))}
    if not pairs:
        return False
    rows = [number for number, text in sample.items() if has_number(text)]
    first = min(pairs)
    top = max((number for number in sample if number < first and number not in rows), default=0)
    cell = pairs[first][0].strip()

    def assume(reading: str) -> None:
        message = f"reading `{cell}` and the like as {reading}"
        tell(ModelWarning(message, file=name, line=first, help=_CURE))

    if not any(_LIST_OF_PAIRS.fullmatch(text) for text in sample.values()):
        verdict = _header_verdict(sample.get(top, ""), column)
        if verdict is not None:
            return verdict
        if any(_ONLY_DECIMAL.search(pair[0]) for pair in pairs.values()):
            return False
        if size in (len(rows), 2 * len(rows)):
            return size > len(rows)
        if top and top + 1 in rows:
            assume("one number, since the line above has no comma")
            return False
        if len(pairs) == len(rows) and _are_two_columns([p.groups() for p in pairs.values()]):
            assume("two columns, not as one with a decimal comma")
            return True
    message = f"row {first}, column 1: `{cell}` is ambiguous: it could be two cells or one number"
    if short := [number for number in rows if number not in pairs]:
        message += f"; if two, row {short[0]} is ragged and lacks column 2"
    raise ModelError(message, file=name, line=first, column=1, help=_CURE)


def _header_verdict(header: str, column: str | None) -> bool | None:
    """What the line above the data says, unless it may be a title."""
    has_comma = "," in re.sub(r'"[^"]*"', "", header)
    if header and column is not None:
        return has_comma
    return True if has_comma and (", " not in header or len(header.split()) == 2) else None


def _are_two_columns(pairs: Sequence[Sequence[str]]) -> bool:
    """Whether the right side is unlike decimals, as in a small matrix or a list of edges."""
    left, right = ([pair[side].lstrip("+-−") for pair in pairs] for side in (0, 1))
    if not all(map(str.isdigit, right)) or {n[-1] for n in right} in ({"5"}, {"0", "5"}):
        return False
    # Decimals are padded to one length, or else written without final zeros.
    unpadded_zero = len(set(map(len, right))) > 1 and any(n[1:].endswith("0") for n in right)
    return unpadded_zero or max(map(len, left)) == max(map(len, right))
