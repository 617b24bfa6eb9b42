"""Find what separates the cells of a text table, and split its lines."""

import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from unicodedata import normalize

from ccpa_dsl.errors import ModelError, ModelWarning
from ccpa_dsl.files.numerals import is_missing, is_number, resembles_number

SPACES = " "
"""As a separator: any run of blanks and tabs."""

_SAMPLE_LINES = 100
_SAMPLE_WIDTH = 2000
_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=([\t;|,])"?[\t;|, ]*')
_COMMENT = re.compile(r'\s*(?:#|%|//|```|"# )')
_FIRST_CELL = re.compile(r"[^\t;|, ]*")
_REMARK = re.compile(r"(?<=[\d.,;])\s+#\s.*")
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_CELL = re.compile(r'"([^"]*)"|((?:\S|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d)))+)')
_SEVERAL_NUMBERS = re.compile(r"(?=.*\d)(?=.*[\s,;|])[\d.eEdD+\-−\s,;|]+")
_PAIR = re.compile(r"(?:^|\s)([+\-−]?\d+),(\d+(?:[eEdD][+\-]?\d+)?)(?:\s|$)")


class Row(NamedTuple):
    """The trimmed cells of one row, and the line of the file on which it starts."""

    line: int
    cells: list[str]


def is_comment(line: str) -> bool:
    """Whether `line` is a comment, as opposed to a row that starts with the likes of #N/A."""
    if not _COMMENT.match(line):
        return False
    first = _FIRST_CELL.findall(line.lstrip().lstrip('"')[:40])[0]
    return first.strip("#") == "" or not is_missing(first)


def find_separator(lines: Sequence[str], name: str, column: str | None, size: int | None) -> str:
    """The separator of the table in `lines`.

    The name of the `column` wanted, or the `size` expected, may settle what the lines leave open.
    """
    if declared := _DECLARATION.fullmatch(lines[0]):
        return declared[1]
    sample = _sample(lines)
    numeric = [text for text in sample.values() if _has_number(text)]
    bare = [_QUOTED.sub("", text) for text in numeric]
    present = [s for s in _SEPARATORS if 2 * sum(s in text for text in bare) > len(bare)]
    if not present:
        present = [s for s in _SEPARATORS if any(s in text for text in bare)]
    separator = min([*present, SPACES], key=lambda s: _count_unsplit(numeric, s))
    if separator == "," and all(_could_be_decimal(text) for text in bare):
        return _comma_or_decimal(sample, name, column, size)
    return separator


def split_rows(lines: Sequence[str], separator: str, name: str) -> list[Row]:
    """The rows that hold anything, without comments."""
    rows = _split_spaced(lines) if separator == SPACES else _split_marked(lines, separator, name)
    # A lone "" is how a one-column file spells an empty cell.
    return [row for row in rows if any(row.cells) or lines[row.line - 1] == '""']


def split_line(line: str, separator: str) -> list[str]:
    """The cells of a single line."""
    if separator != ";":
        line = line.removesuffix(";")  # as MATLAB ends the rows of a matrix
    if separator == SPACES:
        if line.isascii() and '"' not in line:
            return line.split()
        return [(quoted or bare).strip() for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def same_name(cell: str, name: str) -> bool:
    """Whether a header cell spells `name`, apart from case and spacing."""
    return bool(cell) and _spelling(cell) == _spelling(name)


def _spelling(name: str) -> str:
    return "".join(normalize("NFKC", name).casefold().split())


def _content(line: str) -> str:
    if is_comment(line):
        return ""
    return _REMARK.sub("", line) if "#" in line and '"' not in line else line


def _split_spaced(lines: Sequence[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        yield Row(number, split_line(_content(line), SPACES))


def _split_marked(lines: Sequence[str], separator: str, name: str) -> Iterator[Row]:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        text = _content(line)
        if '"' not in text and not text.endswith(";"):
            yield Row(number, [cell.strip() for cell in text.split(separator)])
            continue
        opening = re.compile(rf'(?:^|[{separator}]) *"(?:[^"]|"")*+$')
        while opening.search(text):
            following = next(numbered, None)
            if following is None or following[0] > number + _SAMPLE_LINES:
                message = f"a quote opens in row {number} and never closes"
                raise ModelError(message, file=name, line=number, help='add the closing "')
            text += " " + following[1]
        yield Row(number, split_line(text, separator))


def _sample(lines: Sequence[str]) -> dict[int, str]:
    """The starts of the first lines and of some spread over the rest, by line number."""
    spread = range(0, len(lines), max(1, len(lines) // _SAMPLE_LINES))
    chosen = sorted({*range(min(len(lines), _SAMPLE_LINES)), *spread})
    texts = {i + 1: _content(_shortened(lines[i])).strip(" ") for i in chosen}
    return {number: text for number, text in texts.items() if text.strip()}


def _shortened(line: str) -> str:
    return line if len(line) <= _SAMPLE_WIDTH else line[:_SAMPLE_WIDTH].rstrip("+-eEdD.,;| ")


def _has_number(text: str) -> bool:
    return any(is_number(word) for word in re.split(r'[\s;|,"]+', text))


def _count_unsplit(texts: Sequence[str], separator: str) -> int:
    """How many cells this separator leaves with several numbers in them."""
    cells = (cell for text in texts for cell in split_line(text, separator))
    return sum(bool(_SEVERAL_NUMBERS.fullmatch(cell)) and not is_number(cell) for cell in cells)


def _could_be_decimal(text: str) -> bool:
    """Whether the only comma of a line, if any, could be a decimal one; or the line is a title."""
    if "," not in text:
        return True
    is_title = not resembles_number(text.rpartition(",")[2].strip()) and text[0].isalpha()
    return (text.count(",") == 1 and bool(_PAIR.search(text))) or (is_title and ", " in text)


def _comma_or_decimal(
    sample: dict[int, str], name: str, column: str | None, size: int | None
) -> str:
    """Decide whether lines such as `12,5` hold two whole numbers or one with a decimal comma."""
    pairs = {number: pair for number, text in sample.items() if (pair := _PAIR.search(text))}
    if not pairs:
        return SPACES
    first = min(pairs)
    above = [text for number, text in sample.items() if number < first and not _has_number(text)]
    if above and "," in _QUOTED.sub("", above[-1]):
        if column is not None or ", " not in above[-1] or len(above[-1].split()) == 2:
            return ","
    elif above and column is not None:
        return SPACES
    wholes, fractions = zip(*(pair.groups() for pair in pairs.values()), strict=True)
    if any(w[1:] == "0" and w[0] in "-−" for w in wholes) or any(
        re.match(r"0\d", fraction) for fraction in fractions
    ):
        return SPACES
    rows = sum(map(_has_number, sample.values()))
    if size in (rows, 2 * rows):
        return SPACES if size == rows else ","
    if len({len(f) for f in fractions}) > 1 and any(re.fullmatch(r"\d+0|0", f) for f in fractions):
        return ","  # Decimals are either padded to one length or written without final zeros.
    whole, fraction = pairs[first].groups()
    cure = (
        "for two columns, add a header such as `a,b` or a space after each comma; "
        "for decimal commas, end each line with `;` or use decimal points"
    )
    if not above and len(pairs) == rows and _columns_are_alike(wholes, fractions):
        message = f"reading `{whole},{fraction}` as two columns, not as {whole}.{fraction}"
        warnings.warn(ModelWarning(message, file=name, line=first, help=cure), stacklevel=1)
        return ","
    message = (
        f"row {first}, column 1: `{whole},{fraction}` is ambiguous: "
        f"it could be two cells, or one number with a comma in it"
    )
    if len(pairs) < rows:
        short = next(n for n, text in sample.items() if n not in pairs and _has_number(text))
        message += f"; if two, row {short} is ragged and lacks column 2"
    raise ModelError(message, file=name, line=first, column=1, help=cure)


def _columns_are_alike(wholes: Sequence[str], fractions: Sequence[str]) -> bool:
    """Whether both sides hold whole numbers of one size, as a matrix or a list of edges does."""
    digits = [max(len(number.lstrip("+-−")) for number in side) for side in (wholes, fractions)]
    halves = all(fraction.endswith("5") for fraction in fractions)
    return digits[0] == digits[1] and not halves and all(map(str.isdigit, fractions))
