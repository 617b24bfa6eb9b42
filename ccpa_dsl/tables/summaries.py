"""Recognise the rows of totals, means and the like that close a table."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.tables.dialect import Row
from ccpa_dsl.tables.notices import tell
from ccpa_dsl.tables.numerals import is_gap, is_number, resembles_number

if TYPE_CHECKING:
    from ccpa_dsl.tables.table import Table

_Statistic = Callable[[Floats], Any]
_DEVIATIONS: tuple[_Statistic, ...] = (np.std, partial(np.std, ddof=1))
_STATISTICS: dict[str, tuple[_Statistic, ...]] = {
    r"((grand|sub) ?)?totals?|sum|summe|gesamt|σ": (np.sum,),
    r"means?|averages?|avg|mittelwert|moyenne|media|promedio": (np.mean,),
    r"median": (np.median,),
    r"s ?d|std|st(an)?d?(ard)? ?dev(iation)?": _DEVIATIONS,
    r"sem?|st(an)?d(ard)? ?err(or)?": (lambda v: np.std(v, ddof=1) / np.sqrt(len(v)),),
    r"var(iance)?": (np.var, partial(np.var, ddof=1)),
    r"min(imum)?": (np.min,),
    r"max(imum)?": (np.max,),
    r"range": (np.ptp,),
    r"n|count": (len,),
    r"|all|overall": (np.sum, np.mean),
}
"""What the label of a row may stand for. `SD` and `N` are as often a state and an element."""
_TOTAL = re.compile(r"((grand|sub) ?)?totals?|sum")
_TELLING = re.compile(rf"({_TOTAL.pattern}|mean|average|median|st\w* ?(dev|err)\w*)( .*)?")
_CLOSING_ROWS = 12
_CHECKED_COLUMNS = 5
_CURE = "delete the row or start it with ##; if it is data, give it another label"


def check_summaries(table: Table) -> None:
    """Refuse a closing row that sums up the others, and warn of a row that may do so."""
    count = len(table.body)
    closing = range(max(2, count - _CLOSING_ROWS), count)
    labels = {index: _label(table, table.body[index]) for index in closing}
    suspects = [(i, *label) for i, label in labels.items() if label and _statistics(label[1])]
    for index, position, word in suspects:
        row = table.body[index]
        is_total = index == count - 1 and bool(_TOTAL.fullmatch(word))
        is_near = all(labels[later] for later in range(index, count))
        computed = is_near and any(
            _sums_up(table, index, first, _statistics(word)) for first in {suspects[0][0], index}
        )
        if is_total or (computed and _TELLING.fullmatch(word)):
            kind = "totals" if _TOTAL.fullmatch(word) else "statistics"
            raise table.fault(row, position, f"looks like a row of {kind}, not data", _CURE)
        if computed:
            return _warn(table, row)
    for index in _telling_rows(table, labels):
        return _warn(table, table.body[index])


def _warn(table: Table, row: Row) -> None:
    message = f"row {row.line} may sum up other rows, but is read as data"
    tell(ModelWarning(message, file=table.name, line=row.line, help=_CURE))


def _word(cell: str) -> str:
    return " ".join(re.sub(r"\(.*\)|[.:_=]", " ", cell[:40].casefold()).split())


def _label(table: Table, row: Row) -> tuple[int, str] | None:
    """The position and the words of the row's first cell of text, which may be an empty one."""
    for position, cell in enumerate(row.cells[: table.width]):
        if resembles_number(cell) and not is_gap(cell):
            break
        if not is_gap(cell):
            return position, _word(cell)
    return (0, "") if not row.cells[0] and table.body[0].cells[0] else None


def _statistics(word: str) -> tuple[_Statistic, ...]:
    return next((found for words, found in _STATISTICS.items() if re.fullmatch(words, word)), ())


def _telling_rows(table: Table, closing: dict[int, tuple[int, str] | None]) -> list[int]:
    """The closing rows whose label names a statistic, and any that holds a subtotal."""
    rows = [i for i, label in closing.items() if label and _TELLING.fullmatch(label[1])]
    if rows or len(table.body) < 3 or is_number(table.body[0].cells[0]):
        return rows
    cells = table.cells(0)
    if "total" not in "".join(cells).casefold():
        return []
    return [
        i for i, cell in enumerate(cells) if "total" in cell.casefold().replace("sub", "").split()
    ]


@np.errstate(all="ignore")
def _sums_up(table: Table, index: int, count: int, statistics: tuple[_Statistic, ...]) -> bool:
    """Whether row `index` is a statistic of the first `count` rows, to the digits that it shows."""
    cells = table.body[index].cells[: table.width]
    agreements = []
    for position in [i for i, cell in enumerate(cells) if is_number(cell)][:_CHECKED_COLUMNS]:
        with suppress(ModelError):
            column = table.convert([position], gaps=True)[:, 0]
            above = column[:count][~np.isnan(column[:count])]
            decimals = re.search(r"[.,](\d*)$", cells[position])
            rounding = 0.5 * 10.0 ** -len(decimals[1] if decimals else "")
            agreements.append(
                len(above) > 1
                and any(np.isclose(column[index], f(above), 1e-9, rounding) for f in statistics)
            )
    return bool(agreements) and all(agreements)
