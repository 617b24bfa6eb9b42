"""No cell is dropped, or taken as data on a guess, without the user being told."""

import io
import re
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tables.data import DataFile
from ccpa_dsl.tables.notices import collected
from tests.files.test_workbook import SHEET, edited, workbook
from tests.support.models import lowered

pytestmark = pytest.mark.filterwarnings("error")


def read(data, column=None):
    with collected() as found:
        file = DataFile(data.encode() if isinstance(data, str) else data, "f")
        return file.numbers(column).values.tolist(), " ".join(one.message for one in found)


@pytest.mark.parametrize("count", [3, 2000])
@pytest.mark.parametrize("notes", ["slope,1.0\nR2,0.9", "Source: book 3", "a,1\n\nb,2\nc,3\nd,4"])
def test_notes_are_skipped_with_a_warning(count, notes):
    rows = [[t, t + 0.5] for t in range(count)]
    text = "t,y\n" + "".join(f"{t},{y}\n" for t, y in rows) + f"\n{notes}\n"
    for column, expected in ((None, rows), ("y", [y for _, y in rows])):
        values, told = read(text, column)
        assert values == expected and f" {count + 3} " in told and "skipped as notes" in told


def test_notes_in_a_sheet():
    values, told = read(workbook([["t", "y"], [0, 1.5], [1, 3], [], ["Blank", 0.04]]), "y")
    assert values == [1.5, 3] and "row 5" in told


def test_a_block_that_could_be_data_is_read_with_a_warning():
    values, told = read("id,y\na,1.5\nb,2\nc,3\n\nslope,4\n", "y")
    assert values == [1.5, 2, 3, 4] and "row 6 is set apart" in told
    assert "row 6 is set apart" in read("t,y\n0,1.5\n1,2\n2,3\n\n95% CI,4\n", "y")[1]


@pytest.mark.parametrize("header", ["land,2019,2020,2021", ",1,2,3", "sample,400,450,500"])
def test_a_header_of_numbers_beside_labels(header):
    assert "the first row" in read(f"{header}\nA,1.5,2.5,3.5\nB,4.5,5.5,6.5\n")[1]


def test_an_amount_in_brackets_is_not_dropped():
    for column in ("y", None):
        with pytest.raises(ModelError, match="row 2, column 1"):
            read("y\n($5.20)\n1.5\n2.5\n", column)
        assert "row 2 holds" in read("y\n($1000)\n1.5\n2.5\n", column)[1]


def test_two_header_rows():
    rows = [["c", "Old", None, "New"], [None, "mean", "sd", "mean", "sd"]]
    data = workbook([*rows, [0.1, 5, 0.2, 7, 0.3], [1, 6, 0.2, 8, 0.4]])
    assert read(data, "c") == ([0.1, 1], "")
    assert read(data, "New sd") == ([0.3, 0.4], "")


def test_a_loggers_two_rows_of_units():
    text = (
        '"TOA5","CR","CR","12","Std","CPU","56","T"\n"TIME","RECORD","Batt","Air"\n'
        '"TS","RN","Volts","Deg C"\n"","","Min","Avg"\n'
        '"2024-01-01 00:00:00",0,12.5,3.1\n"2024-01-01 00:10:00",1,12.4,3.3\n'
    )
    values, told = read(text, "Air")
    assert values == [3.1, 3.3] and "row 4" in told


def test_labview():
    end = "***End_of_Header***\t\n"
    text = f"LabVIEW\t\nVersion\t2\n{end}\t\nSamples\t2\t\nX0\t0,0E+0\t\n{end}"
    text += "X_Value\tVolt\tComment\n0,00\t1,25\n0,01\t1,30\n"
    assert read(text, "Volt") == ([1.25, 1.3], "")
    assert read(text) == ([[0, 1.25], [0.01, 1.3]], "")


def saved(*values):
    data = workbook([["t", "y"], *([t, f"=A2*{t}"] for t in range(len(values)))])
    empty = b"<v></v>" if b"<v></v>" in zipfile.ZipFile(io.BytesIO(data)).read(SHEET) else b"<v />"
    for value in values:
        data = edited(data, empty, b"<v>%d</v>" % value)
    return data


def test_zeros_that_stand_for_uncalculated_formulas():
    with pytest.raises(ModelError, match=r"row 2, column 2.*no saved value"):
        read(saved(0, 0), "y")
    assert read(saved(0, 0), "t") == ([0, 1], "")
    assert "row 3, column 2" in read(saved(4, 0), "y")[1]


class DictionaryColumn:
    """As pyarrow's, whose array has some other label in place of a null."""

    def __array__(self, dtype=None, copy=None):
        return np.array(["a", "b", "b"], object)

    def is_null(self):
        return [False, True, False]


def test_a_null_among_labels_is_a_gap():
    text = 'param g = labels("f.csv", "g")  var a  minimize a'
    model = lowered(text, params={"g": DictionaryColumn()})
    np.testing.assert_array_equal(model.data["g"], [1, np.nan, 2])


def test_threads_keep_their_own_warnings_and_leave_the_hosts(tmp_path, monkeypatch):
    barrier, numbers, filters = Barrier(2, timeout=30), DataFile.numbers, warnings.filters

    def in_step(file, column):
        barrier.wait()
        data = numbers(file, column)
        assert warnings.filters is filters
        with pytest.raises(UserWarning, match="the host's"):
            warnings.warn("the host's", stacklevel=1)
        barrier.wait()
        return data

    def told(name):
        (tmp_path / name).write_text("t,y\n0,1.5\n1,2.5\n\nslope,1\n")
        text = f'param y = load("{name}", "y")  var a  minimize a + sum(y)'
        return [str(one) for one in lowered(text, folders=[tmp_path]).warnings]

    monkeypatch.setattr(DataFile, "numbers", in_step)
    with ThreadPoolExecutor(2) as pool:
        (one,), (two,) = pool.map(told, ["one.csv", "two.csv"])
    assert "one.csv" in one and "two.csv" in two


@pytest.mark.parametrize(
    "extra",
    [
        b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst>',
        b"<headerFooter><oddHeader>plain</oddHeader></headerFooter>",
    ],
)
def test_openpyxl_is_given_nothing_to_warn_of(extra):
    data = edited(workbook([["y"], [1.5], [2]]), b"</worksheet>", extra + b"</worksheet>")
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb"<cellStyles.*</cellStyles>", b"", source.read(name)))
    assert read(file.getvalue(), "y") == ([1.5, 2], "")
