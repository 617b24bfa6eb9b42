"""Tell numbers from text in the cells of a table, and read them in either decimal convention."""

import re
from collections.abc import Iterable, Sequence
from unicodedata import normalize

import numpy as np

from ccpa_dsl.base.arrays import Floats

UNCALCULATED = "#FORMULA!"
"""Stands for a formula in a workbook that no spreadsheet has calculated."""

_BY_NAME = "a column of labels is passed over when the others are loaded by name"
_SPACERS = " '’\u00a0\u202f\u2009"
_EXPONENT = r"(?:[eEdD][+\-−]?[0-9]+)?"


def _number(mark: str, other: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:[{other}][0-9]{{3}})+|(?:[{_SPACERS}][0-9]{{3}})+)"
    return rf"[+\-−–]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"


_WITH = {".": re.compile(_number(".", ",")), ",": re.compile(_number(",", "."))}
_EITHER = re.compile("|".join(pattern.pattern for pattern in _WITH.values()))
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD−–", ".ee--", other + _SPACERS) for mark, other in (".,", ",.")
}
_UNGROUPED = {mark: re.compile(rf"[0-9eEdD+\-{mark}\n]*") for mark in ".,"}
_MISSING = re.compile(
    r"[+\-−]?(?:nan|inf|infinity|∞)|n[/.]?a\.?|<na>|null|none|missing|[-–—?.*]+"
    r"|#(?:n/a|nv|[a-z/0]+[!?]|#{2,})",
    re.IGNORECASE,
)
_GAP = re.compile(
    r"|[+\-−]?nan|n[/.]?a\.?|<na>|null|none|missing|[-–—?.*]+|#n/a|#nv", re.IGNORECASE
)
_GROUPED = re.compile(r"[+\-−–]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECORATED = re.compile(
    r"[^\w#]{0,3}(?:(?:USD|EUR|GBP|CHF) ?)?\d[\d.,'’\s]*+(?:[eE][+\-]?\d++)?\D{0,4}"
    r"|[+\-−]?\d[\d.,/+\-−eE]*+[a-zA-Z]?[\d.,]*+"
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d{4}-\d\d")
_QUANTITY = re.compile(r"[+\-−]?\d+(?:[.,]\d+)?[\s;|±](?!\w+\.? \d{4})")


class CellError(Exception):
    """The cell at `index` cannot be read; the table knows where that is."""

    def __init__(self, index: int, cause: str, cure: str) -> None:
        super().__init__(cause)
        self.index, self.cause, self.cure = index, cause, cure


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with a decimal point or with a decimal comma."""
    return bool(_EITHER.fullmatch(cell))


def has_number(line: str) -> bool:
    """Whether any word of `line` is a number, whatever separates its cells."""
    return any(map(is_number, re.split(r'[\s;|,"%]+', line)))


def starts_with_number(cell: str) -> bool:
    """Whether `cell` is a quantity with a remark, such as `5 metres` or `1.5 ± 0.2`."""
    return bool(_QUANTITY.match(cell))


def is_missing(cell: str) -> bool:
    """Whether `cell` is one of the usual marks for no value, such as NaN or #N/A."""
    return bool(_MISSING.fullmatch(cell))


def is_gap(cell: str) -> bool:
    """Whether `cell` is empty or says so. An infinity or a failed formula is no gap."""
    return bool(_GAP.fullmatch(cell))


def may_be_grouped(cell: str) -> bool:
    """Whether the one mark in `cell` could separate thousands, as in `1.234`."""
    return bool(_GROUPED.fullmatch(cell))


def without_percent_signs(cells: list[str]) -> list[str]:
    """A column with `5%` respelled as a number, 0.05. Only a zero may then lack the sign."""
    if not any(cell.endswith("%") for cell in cells):
        return cells
    spelled = []
    for index, cell in enumerate(cells):
        if cell.endswith("%") and is_number(hundredths := cell[:-1].rstrip() + "e-2"):
            cell = hundredths
        elif is_number(cell) and cell.strip("0.,"):
            cause = "is ambiguous, since other cells of the column are percentages"
            raise CellError(index, cause, "give every cell a percent sign, or none")
        spelled.append(cell)
    return spelled


def resembles_number(cell: str) -> bool:
    """Whether `cell` stands where a number was meant, and so must not pass for a label."""
    decorated = _DECORATED.fullmatch(normalize("NFKC", cell)) and not _DATE.fullmatch(cell)
    return bool(decorated) or is_number(cell) or is_missing(cell)


def to_floats(cells: Sequence[str], neighbours: Iterable[str], usual_mark: str | None) -> Floats:
    """The finite values of `cells`, or a CellError.

    `1,234` alone could be either of two numbers. It is settled by the other cells, then by their
    `neighbours` in the table, then by `usual_mark`.
    """
    text = "\n".join(cells)
    mark = (
        _decimal_mark(cells, neighbours, usual_mark) if "," in text else _point(cells, neighbours)
    )
    if not _UNGROUPED[mark].fullmatch(text):
        _check_cells(cells, mark)
    try:
        values = np.array(text.translate(_TO_PYTHON[mark]).split("\n"), dtype=np.float64)
    except ValueError:
        _check_cells(cells, mark)
        raise
    if len(values) != len(cells):
        _check_cells(cells, mark)
    if not np.isfinite(values).all():
        index = int(np.argmin(np.isfinite(values)))
        raise CellError(index, "is too large for double precision", "rescale the column")
    return values


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark, pattern in _WITH.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def _point(cells: Sequence[str], neighbours: Iterable[str]) -> str:
    """The mark for cells without a comma, whose points may yet separate thousands."""
    dotted = [cell for cell in cells if "." in cell]
    if not dotted:
        return "."
    return evident_mark(dotted) or evident_mark(c for c in neighbours if "," in c) or "."


def _decimal_mark(cells: Sequence[str], neighbours: Iterable[str], usual: str | None) -> str:
    if mark := evident_mark(cells) or evident_mark(neighbours) or usual:
        return mark
    index = next(i for i, cell in enumerate(cells) if "," in cell)
    if not is_number(cell := cells[index]):
        return "."
    raise CellError(
        index,
        f"is ambiguous: it could be {cell.replace(',', '.')} or {cell.replace(',', '')}",
        "save the numbers with a decimal point and no thousands separator",
    )


def _check_cells(cells: Sequence[str], mark: str) -> None:
    """Refuse the first cell that is no number with this decimal mark."""
    matches = _WITH[mark].fullmatch
    for index, cell in enumerate(cells):
        if not matches(cell):
            raise CellError(index, *_diagnosis(cell, mark))
    if mark == "," and not any("." in c and evident_mark([c]) for c in cells):
        for index, cell in enumerate(cells):
            if "." in cell:
                raise CellError(index, *_diagnosis(cell, mark))


def _diagnosis(cell: str, mark: str) -> tuple[str, str]:
    if not cell:
        return "is empty", "fill in the number, or delete the row"
    if cell == UNCALCULATED:
        return "is a formula with no saved value", "open the workbook in a spreadsheet and save it"
    if is_missing(cell):
        return "is not a finite number", "fill in the number, or delete the row"
    if is_number(cell):
        found = "comma" if mark == "," else "point"
        cause = f"is ambiguous, since other cells have a decimal {found}"
        return cause, "use one decimal mark throughout, and no thousands separator"
    if resembles_number(cell):
        return "is not a plain number", f"remove units and currency signs; {_BY_NAME}"
    return "is not a number", f"correct it, or start the line with ## if it is no data; {_BY_NAME}"
