"""Find what separates the cells of a text table, and split its lines."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple
from unicodedata import normalize

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tables.commas import commas_separate, is_doubtful
from ccpa_dsl.tables.numerals import has_number, is_missing, is_number, resembles_number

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
    sample = _sample(lines, without_comment)
    if not any(map(has_number, sample.values())):
        sample = _sample(lines, uncommented)  # Every row may have a label such as `#1`.
    numeric = [text for text in sample.values() if has_number(text)]
    if not numeric and column is not None:
        return _separator_around(column, sample.values())
    bare = [_QUOTED.sub("", text) for text in numeric]
    present = [s for s in _SEPARATORS if any(s in text for text in bare)]
    usual = [s for s in present if 2 * sum(s in text for text in bare) > len(bare)] or present
    separator = _best_fitting(numeric, list(dict.fromkeys([*usual, SPACES, *present])))
    if separator == "\t" and _tabs_only_align(list(sample.values())):
        return SPACES
    if separator == "," and all(map(is_doubtful, bare)):
        return "," if commas_separate(sample, name, column, size) else SPACES
    return separator


def split_rows(
    lines: Sequence[str], separator: str, name: str, numbers: Iterable[int] | None = None
) -> list[Row]:
    """The rows that hold anything, without comments: all, or those on the lines `numbers`."""
    chosen = enumerate(lines, 1) if numbers is None else ((n, lines[n - 1]) for n in numbers)
    rows = _split_spaced(chosen) if separator == SPACES else _split_marked(chosen, separator, name)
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
    return "".join(normalize("NFKC", name).casefold().split()).strip("'\"‘’“”")


def uncommented(line: str) -> str:
    """`line` without the marks that make it a comment."""
    return line.strip().lstrip("#%/")


def without_comment(line: str) -> str:
    if is_comment(line):
        return ""
    return _REMARK.sub("", line) if "#" in line and '"' not in line else line


def _split_spaced(numbered: Iterator[tuple[int, str]]) -> Iterator[Row]:
    for number, line in numbered:
        yield Row(number, split_line(without_comment(line), SPACES))


def _split_marked(numbered: Iterator[tuple[int, str]], separator: str, name: str) -> Iterator[Row]:
    for number, line in numbered:
        text = without_comment(line)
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


def _sample(lines: Sequence[str], content: Callable[[str], str]) -> dict[int, str]:
    """The starts of the first lines and of some spread over the rest, by line number."""
    spread = range(0, len(lines), max(1, len(lines) // _SAMPLE_LINES))
    chosen = sorted({*range(min(len(lines), _SAMPLE_LINES)), *spread})
    texts = {i + 1: content(_shortened(lines[i])).strip(" ") for i in chosen}
    return {number: text for number, text in texts.items() if text.strip()}


def _separator_around(column: str, texts: Iterable[str]) -> str:
    """In a table with no plain number, the separator that sets the column's name apart."""
    for text in texts:
        for separator in (*_SEPARATORS, SPACES):
            if any(same_name(cell, column) for cell in split_line(text, separator)):
                return separator
    return SPACES


def _shortened(line: str) -> str:
    return line if len(line) <= _SAMPLE_WIDTH else line[:_SAMPLE_WIDTH].rstrip("+-eEdD.,;| ")


def _best_fitting(texts: Sequence[str], separators: Sequence[str]) -> str:
    """The first of the separators that leave the fewest misfits."""
    misfits: dict[str, int] = {}
    for separator in separators:
        if len(separators) == 1 or not misfits.setdefault(
            separator, _count_misfits(texts, separator)
        ):
            return separator
    return min(misfits, key=misfits.__getitem__)


def _count_misfits(texts: Sequence[str], separator: str) -> int:
    """The cells that this separator leaves with several numbers, and the rows with none."""
    rows = [split_line(text, separator) for text in texts]
    cells = (cell for row in rows for cell in row)
    unsplit = sum(bool(_SEVERAL_NUMBERS.fullmatch(cell)) and not is_number(cell) for cell in cells)
    return 2 * unsplit + sum(not any(map(resembles_number, row)) for row in rows)


def _tabs_only_align(texts: Sequence[str]) -> bool:
    """Whether doubled tabs are padding: every row has one word for each name in the header."""
    start = next(i for i, text in enumerate(texts) if has_number(text))
    if not start or not any("\t\t" in text.strip() for text in texts):
        return False
    rows = texts[start - 1 :]
    counts = {len(text.split()) for text in rows}
    return counts == {len(re.split(r"\t+", rows[0].strip()))}
