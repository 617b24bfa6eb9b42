"""A sheet reads as the same table in text would, and an oversized or damaged one is refused."""

import datetime
import io
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tables.data import DataFile
from tests.support.models import lowered

pytestmark = pytest.mark.filterwarnings("error")

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [["t", "y"], [0.5, 1.234], [1 / 3, 987], [2, 1e-300]]
Y = [1.234, 987, 1e-300]


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Run {number + 1}") if number else book.active
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def edited(data, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w", 8) as target:
        assert old in source.read(SHEET)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new, name == SHEET))
    return file.getvalue()


def column(data, name="y", sheet=None):
    return DataFile(data, "f.xlsx", sheet).numbers(name).values.tolist()


DAY = datetime.datetime(2024, 5, 1)
LAYOUTS = {
    "plain": ROWS,
    "a title and a margin": [["Readings, run 3"], [], *([None, *row] for row in ROWS)],
    "units": [ROWS[0], ["s", "mV"], *ROWS[1:]],
    "dates and text": [["day", "note", *ROWS[0]], *([DAY, 'a "b"\n;', *row] for row in ROWS[1:])],
    "numbers as text": [ROWS[0], *([row[0], f" {row[1]} "] for row in ROWS[1:])],
    "blank rows": [ROWS[0], [], *ROWS[1:], [], [None, None]],
    "a note beside the table": [ROWS[0], ROWS[1], [*ROWS[2], None, "check this"], ROWS[3]],
}


@pytest.mark.parametrize("rows", LAYOUTS.values(), ids=LAYOUTS)
def test_an_ordinary_sheet(rows):
    assert column(workbook(rows)) == Y


def test_a_model_names_the_sheet_or_takes_the_first(tmp_path):
    (tmp_path / "f.xlsx").write_bytes(workbook(ROWS, [["s", "y"], ["b", 1], [7, 2], ["b", 4]]))
    text = """
        param first = load("f.xlsx", "y")  param second = load("f.xlsx", "y", "run 2")
        param s = labels("f.xlsx", "s", "Run 2")  param t = load("f.xlsx", "", "Sheet")[:, 1]
        var a  minimize a
    """
    model = lowered(text, folders=[tmp_path])
    found = {name: values.tolist() for name, values in model.data.items()}
    assert found == {"first": Y, "second": [1, 2, 4], "s": [1, 2, 1], "t": [0.5, 1 / 3, 2]}
    assert model.labels == {"s": ("b", "7")}


@pytest.mark.parametrize("rows", [[["y"], [1.5], [], [2]], [["t", "y"], [1, 1.5], [2], [3, 2]]])
def test_an_empty_cell_is_a_gap(rows):
    data = DataFile(workbook(rows), "f.xlsx").numbers("y")
    np.testing.assert_array_equal(data.values, [1.5, np.nan, 2])
    assert data.place(1).line == 3


def test_a_formula_gives_its_saved_value_or_an_error():
    data = workbook([["t", "y"], [1, 2], [2, "=B2*2"]])
    with pytest.raises(ModelError, match=r"row 3, column 2 \(y\).*no saved value"):
        column(data)
    empty = b"<v></v>" if b"<v></v>" in zipfile.ZipFile(io.BytesIO(data)).read(SHEET) else b"<v />"
    assert column(edited(data, empty, b"<v>4</v>")) == [2, 4]


@pytest.mark.parametrize(
    ("data", "sheet", "message"),
    [
        (workbook(ROWS, ROWS), "Rn 2", "did you mean 'Run 2'"),
        (workbook([["Notes"]], ROWS), None, "a third argument picks from 'Run 2'"),
        (workbook([]), None, "holds no numbers"),
        (workbook([*ROWS, [3, "#DIV/0!"]]), None, "row 5, column 2"),
        (workbook([*ROWS, ["Total", 988.234]]), None, "row of totals"),
        (workbook(ROWS)[:-50], None, "damaged or cut short"),
        (b"t,y\n1,2\n", "Sheet", "only an .xlsx workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_names_its_cause(data, sheet, message):
    with pytest.raises(ModelError, match=message):
        column(data, sheet=sheet)


def test_a_small_file_that_unpacks_to_much_is_refused_with_little_memory(monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 10**7)
    padded = edited(workbook(ROWS), b"<sheetData>", b"<sheetData>" + b" " * 2 * 10**7)
    far = b'<row r="9999"><c r="XFD9999"><v>1</v></c></row></sheetData>'
    for data in (padded, edited(workbook(ROWS), b"</sheetData>", far)):
        tracemalloc.start()
        try:
            with pytest.raises(ModelError, match="past the limit"):
                column(data)
            assert tracemalloc.get_traced_memory()[1] < 10**7
        finally:
            tracemalloc.stop()


def test_a_damaged_sheet_gives_numbers_or_an_error():
    data, rng = workbook(ROWS), np.random.default_rng(0)
    text = zipfile.ZipFile(io.BytesIO(data)).read(SHEET)
    for at in rng.integers(text.index(b"<sheetData>"), text.index(b"</sheetData>"), 40):
        changed = text[:at] + bytes([rng.choice(list(b'<>"0A9-s/&'))]) + text[at + 1 :]
        with suppress(ModelError):
            assert not np.isinf(column(edited(data, text, changed))).any()
