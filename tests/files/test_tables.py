import io

import numpy as np
import pytest

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.tables import body
from ccpa_dsl.tables.data import DataFile
from ccpa_dsl.tables.table import parse_table

pytestmark = pytest.mark.filterwarnings("error")

MATRIX = [[0.5, 1500.0], [-1.25, 0.003], [2.0, 4.0]]
Y = [1500.0, 0.003, 4.0]

SPELLINGS = {
    "commas": "t,y\n0.5,1500\n-1.25,0.003\n2,4\n",
    "no final line end": "t,y\n0.5,1500\n-1.25,0.003\n2,4",
    "semicolons": "t;y\n0.5;1500\n-1.25;0.003\n2;4\n",
    "tabs": "t\ty\n0.5\t1500\n-1.25\t0.003\n2\t4\n",
    "aligned with spaces": "    t      y\n  0.5   1500\n-1.25  0.003\n    2      4\n",
    "aligned with tabs": "t\t\ty\n0.5\t\t1500\n-1.25\t0.003\n2\t\t4\n",
    "aligned long names": "time (s)  y\n0.5    1500\n-1.25  0.003\n2      4\n",
    "names in curly quotes": "“t”,“y”\n0.5,1500\n-1.25,0.003\n2,4\n",
    "spaces and tabs": "t y\n0.5\t1500\n-1.25 0.003\n2 \t 4\n",
    "non-breaking spaces": "t\u00a0y\n0.5\u00a01500\n-1.25\u00a00.003\n2\u00a04\n",
    "padded cells": "t , y\n0.5 ,\t1500\n-1.25 ,\u00a00.003 \n2 , 4\n",
    "decimal commas": "t;y\n0,5;1500\n-1,25;0,003\n2;4\n",
    "decimal commas and tabs": "t\ty\n0,5\t1500\n-1,25\t0,003\n2\t4\n",
    "decimal commas and spaces": "t y\n0,5 1500\n-1,25 0,003\n2 4\n",
    "quoted decimal commas": 't,y\n"0,5",1500\n"-1,25","0,003"\n2,4\n',
    "all quoted": '"t","y"\n"0.5","1500"\n"-1.25","0.003"\n"2","4"\n',
    "thousands commas": 't,y\n0.5,"1,500.0"\n-1.25,0.003\n2,4\n',
    "thousands points": "t;y\n0,5;1.500,0\n-1,25;0,003\n2;4\n",
    "thousands spaces": "t;y\n0,5;1\u202f500\n-1,25;0,003\n2;4\n",
    "title": "Run 3, 12 May 2024\n\nt,y\n0.5,1500\n-1.25,0.003\n2,4\n",
    "title in a sheet": "Readings,\n,\nt,y\n0.5,1500\n-1.25,0.003\n2,4\n",
    "title over spaces": "Run 3\nt y\n0.5 1500\n-1.25 0.003\n2 4\n",
    "title with the column's name": "y\nt,y\n0.5,1500\n-1.25,0.003\n2,4\n",
    "settings": "samples,3\nt,y\n0.5,1500\n-1.25,0.003\n2,4\n",
    "comments": "# a; b; c\n% 1,2\nt,y\n0.5,1500\n## 7,8\n-1.25,0.003 # odd\n2,4\n",
    "header in a comment": "# t y\n0.5 1500\n-1.25 0.003\n2 4\n",
    "units": "t,y\n[s],[m]\n0.5,1500\n-1.25,0.003\n2,4\n",
    "units without brackets": "t,y\n1/s,mV\n0.5,1500\n-1.25,0.003\n2,4\n",
    "one unit": "t\ty\n-\tkg/m^3\n0.5\t1500\n-1.25\t0.003\n2\t4\n",
    "no units": "t,y\n-,-\n0.5,1500\n-1.25,0.003\n2,4\n",
    "quotes after spaces": 't, y\n0.5, "1500"\n-1.25, "0.003"\n2, "4"\n',
    "caption": "Data: 3 observations\n\nData:  t    y\n0.5 1500\n-1.25 0.003\n2 4\n",
    "row names from R": '"t" "y"\n"1" 0.5 1500\n"5" -1.25 0.003\n"3" 2 4\n',
    "row names from R, with commas": '"t","y"\n"a",0.5,1500\n"b",-1.25,0.003\n"c",2,4\n',
    "numbered labels": "id,t,y\n#1,0.5,1500\nblank,-1.25,0.003\n#ff8800,2,4\n",
    "numbered labels alone": "id;t;y\n#1;0,5;1500\n#2;-1,25;0,003\n#3;2;4\n",
    "labels like comments alone": "id,t,y\n% fat,0.5,1500\n% ash,-1.25,0.003\n#c,2,4\n",
    "labels like statistics": "state,t,y\nND,0.5,1500\nMN,-1.25,0.003\nSD,2,4\n",
    "percentages": "t,y\n50%,1500\n-125 %,0.003\n200%,4\n",
    "markdown": "| t | y |\n|---|---|\n| 0.5 | 1500 |\n| -1.25 | 0.003 |\n| 2 | 4 |\n",
    "declared separator": "sep=;\nt;y\n0.5;1500\n-1.25;0.003\n2;4\n",
    "blank rows": "\nt,y\n\n0.5,1500\n  \n-1.25,0.003\n,\n2,4\n\n",
    "trailing separators": "t,y,\n0.5,1500,\n-1.25,0.003,,\n2,4\n",
    "empty margin": ",t,y\n,0.5,1500\n,-1.25,0.003\n,2,4\n",
    "row numbers": ",t,y\n0,0.5,1500\n1,-1.25,0.003\n2,2,4\n",
    "labels": 'site,t,y\nPlant 1,0.5,1500\n"B, north",-1.25,0.003\nNA,2,4\n',
    "label over two lines": 'site,t,y\n"A\n7",0.5,1500\nB,-1.25,0.003\n5" pipe,2,4\n',
    "dates": "day,t,y\n2024-01-05,0.5,1500\n05.02.2024,-1.25,0.003\n3/5/2024,2,4\n",
    "sparse notes": "t,y,note\n0.5,1500,\n-1.25,0.003,checked\n2,4,\n",
    "name in another case": "T, Y \n0.5,1500\n-1.25,0.003\n2,4\n",
    "Fortran": "t y\n5.0D-01 1.5D+03\n-1.25d0 3.D-3\n+2 .4E1\n",
    "typographic minus": "t,y\n0.5,1500\n−1.25,3e−3\n2,4\n",
}


def parse(text, column=None):
    return DataFile(text.encode(), "data.csv").numbers(column).values.tolist()


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_an_ordinary_file_gives_the_numbers_of_a_clean_one(text):
    assert parse(text) == MATRIX
    assert parse(text, "y") == Y


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    path = tmp_path / "data.csv"
    path.write_bytes("t;Höhe €\n0,5;1500\n-1,25;0,003\n".replace("\n", ending).encode(encoding))
    assert DataFile.open(path).numbers("höhe €").values.tolist() == Y[:2]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\n2\n", [1.5, 2]),
        ("1,2,3\n", [1, 2, 3]),
        ("7\n", [7]),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("1,2,3;\n4,5,6;\n", [[1, 2, 3], [4, 5, 6]]),
        ("1, 5\n2, 5\n", [[1, 5], [2, 5]]),
        ("a,b\n1,5\n2,5\n", [[1, 5], [2, 5]]),
        ("1,5\n2,-5\n", [[1, 5], [2, -5]]),
        ("Results 2024\n\n1 2\n3 4\n", [[1, 2], [3, 4]]),
        ("day,y\n5 May 2024,1.5\n6 May 2024,2\n", [1.5, 2]),
        ("1,5\n2\n3,05\n", [1.5, 2, 3.05]),
        ("1,5\n-0,25\n", [1.5, -0.25]),
        ("1,5;\n2,5;\n", [1.5, 2.5]),
        ('"1,5"\n"2,5"\n', [1.5, 2.5]),
        ("1,234;2,500\n", [1.234, 2.5]),
        ("a,1.5\nb,2.5\n", [1.5, 2.5]),
        ("a,5\nb,25\n", [5, 25]),
        ("name,n\nPlant 1,5\nPlant 2,25\n", [5, 25]),
        ("Weights, in kg\n1.5\n2.5\n", [1.5, 2.5]),
        ("Run 3, 12 May\nt;y\n1,5;2\n", [1.5, 2]),
        ("Run 3, 12 May\nsite y\nA 1.5\nB 2\n", [1.5, 2]),
        ("A rotation\n1,0,0\n0,1,0\n", [[1, 0, 0], [0, 1, 0]]),
        ("Measured on 5 May\n1.5 2\n3 4\n", [[1.5, 2], [3, 4]]),
    ],
)
def test_tables_without_a_column_name(text, expected):
    assert parse(text) == expected


def test_a_header_settles_a_column_of_decimal_commas():
    assert parse("mass\n1,5\n2\n2,25\n", "mass") == [1.5, 2, 2.25]
    assert parse("wet mass\n1,5\n2,5\n", "Wet Mass") == [1.5, 2.5]
    assert parse("Mass, wet\nmass\n1,5\n2,5\n", "mass") == [1.5, 2.5]


def test_an_expected_size_settles_a_column_of_decimal_commas():
    assert parse_table(b"1,5\n2,5\n", "start", size=2).tolist() == [1.5, 2.5]
    assert parse_table(b"1,5\n", "start", size=2).tolist() == [1, 5]


@pytest.mark.parametrize(
    ("text", "reading", "expected"),
    [
        ("1,2\n3,4\n", "two columns", [[1, 2], [3, 4]]),
        ("1,7\n2,10\n", "two columns", [[1, 7], [2, 10]]),
        ("mass\n1,5\n2\n", "one number", [1.5, 2]),
    ],
)
def test_a_likely_reading_of_a_comma_comes_with_a_warning(text, reading, expected):
    with pytest.warns(ModelWarning, match=f"as {reading}"):
        assert parse(text) == expected


@pytest.mark.parametrize("text", ["0,1,2\n0.5,0.25,4\n", "site,2023,2024\na,1.5,7\n"])
def test_a_header_of_numbers_is_not_taken_for_data_in_silence(text):
    with pytest.warns(ModelWarning, match="is read as data"):
        assert len(parse(text)) == 2


@pytest.mark.parametrize(
    ("text", "column", "doubt", "expected"),
    [
        ("id,y\na,1.5\n% fat,2\nb,3\n", "y", "row 3 has the shape of data", [1.5, 3]),
        ("x y\n1 1.5\n#2 2\n# 3 2\n4 3\n", "y", "skipped as a comment, and so are 1", [1.5, 3]),
        ("1.234;2.500\n", None, "ambiguous: it could be 1.234 or 1234", [1.234, 2.5]),
        ("y\n1.234\n987\n", "y", "is read as 1.234", [1.234, 987]),
        ("id,y\na,2\nb,4\nc,9\nSD,3.6\n", "y", "row 5 may sum up", [2, 4, 9, 3.6]),
        ("id,y\na,2\nb,4\n,6\n", "y", "row 4 may sum up", [2, 4, 6]),
        ("name,y\nlow,1\nhigh,2\nmean,7\n", "y", "row 4 may sum up", [1, 2, 7]),
        ("x,y\nelapsed,signal\n1,2.5\n", "y", "as a row of units", [2.5]),
        ("x y\n1 4 2.5\n2 5 3.5\n", "y", "read as row numbers", [2.5, 3.5]),
        (",y\n3,2.5\n7,3.5\n", None, "may number the rows", [[3, 2.5], [7, 3.5]]),
        ("y\n1.5\n\n2\n3\n", "y", "row 3 is blank", [1.5, 2, 3]),
        ("id,x,y\na,,\nb,1.5,2\n", None, "row 2 holds no number", [1.5, 2]),
        ("1.5\n\n2\n3\n", None, "row 2 is blank", [1.5, 2, 3]),
    ],
)
def test_a_doubtful_reading_comes_with_a_warning(text, column, doubt, expected):
    with pytest.warns(ModelWarning, match=doubt):
        assert parse(text, column) == expected


@pytest.mark.parametrize(
    ("text", "column", "line", "position"),
    [
        ("a,b\n1,2\n3,\n", None, 3, 2),
        ("a,b,c\n1,,3\n4,5,6\n", "b", 2, 2),
        (",2.5\n3,4.5\n5,6.5\n", None, 1, 1),
        ("1.5,,3\n", None, 1, 2),
        ("1\t\t3\n4\t5\t6\n", None, 1, 2),
        ("a\tb\tc\n1\t\t3\n4\t\t6\n", None, 2, 2),
        ('v\n""\n2.5\n', "v", 2, 1),
        ("a,b\n1,2\n3,NaN\n", None, 3, 2),
        ("a,b\n1,nan\n3,nan\n", None, 2, 2),
        ("nan\n1\n2\n", None, 1, 1),
        ("1.5,N/A\n3,4\n5,6\n", None, 1, 2),
        ("a,b\n#N/A,2\n3,4\n", None, 2, 1),
        ("a,b\nNA,NA\n3,4\n", "b", 2, 2),
        ("a,b\n" + "1.5,2\n\n" * 900 + "1.5,\n1.5,2\n", "b", 1802, 2),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_gap_is_nan_and_knows_its_cell(text, column, line, position):
    data = DataFile(text.encode(), "data.csv").numbers(column)
    place = data.place(int(np.flatnonzero(np.isnan(data.values))[0]))
    assert (place.file, place.line, place.column) == ("data.csv", line, position)
    with pytest.raises(ModelError, match=r"is empty|not a finite number"):
        parse_table(text.encode(), "start.csv")


@pytest.mark.parametrize(
    ("text", "codes", "key"),
    [
        ("s,y\nlow,1\nnone,2\nlow,3\n,4\nNA,5\n", [1, 2, 1, np.nan, np.nan], ("low", "none")),
        ("y;s\n1,5;007\n2;7\n3;007\n", [1, 2, 1], ("007", "7")),
        ("s,y\n\u00e9,1\ne\u0301,2\n", [1, 1], ("\u00e9",)),
        ("s,t\nb,c\na,c\nb,c\n", [1, 2, 1], ("b", "a")),
        ("s\nNew York\nRome\n", [1, 2], ("New York", "Rome")),
    ],
)
def test_labels_are_numbered_in_order_of_appearance(text, codes, key):
    data = DataFile(text.encode(), "data.csv").labels("s")
    np.testing.assert_array_equal(data.values, codes)
    assert data.key == key


@pytest.mark.parametrize("kind", [kind for kind in SPELLINGS if kind != "row numbers"])
def test_a_long_table_reads_as_a_short_one_does(kind):
    lines = SPELLINGS[kind].splitlines()
    last = next(line for line in reversed(lines) if "4" in line)
    rows = [last.replace('"3"', f'"r{i}"').replace('"c"', f'"r{i}"') for i in range(600)]
    text = "\n".join([*lines, *rows])
    assert parse(text) == MATRIX + MATRIX[-1:] * 600
    assert parse(text, "y") == Y + Y[-1:] * 600


def test_labels_that_almost_agree_come_with_a_warning():
    with pytest.warns(ModelWarning, match=r"`ctrl` and `Ctrl.` are counted as different"):
        assert len(DataFile(b"s,y\nctrl,1\nCtrl.,2\n", "data.csv").labels("s").key) == 2


def test_the_files_of_nist_load_by_name(official_data):
    paths = sorted(official_data.glob("nist/strd/*.dat"))
    assert len(paths) == 27
    for path in paths:
        expected, file = np.loadtxt(path, skiprows=60), DataFile.open(path)
        assert np.array_equal(file.numbers("y").values, expected[:, 0]), path.name
        assert np.array_equal(file.numbers().values, expected), path.name


def test_the_exact_spelling_of_a_column_wins():
    assert parse("t,T\n1,2\n", "T") == [2]


def test_a_column_may_be_named_by_a_number():
    assert parse("site,2023,2024\na,1.5,2.5\nb,3.5,4.5\n", "2024") == [2.5, 4.5]


@pytest.mark.parametrize(
    ("text", "column", "line", "position", "cause"),
    [
        ("a,b\n1,2\n3\n", "a", 3, 2, "ragged"),
        ("a,b\n1,2\n3,4,5\n", "a", 3, 3, "ragged"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", None, 2, 3, "ragged"),
        ("1 2 3\n4 5\n6 7 8\n", None, 2, 3, "ragged"),
        ("1 2\n3 4 5\n6 7 8\n", None, 1, 3, "ragged"),
        ("3\n1.5 2\n3 4\n5 6\n", None, 1, 2, "ragged"),
        ("1,2\n3\n4,5\n", None, 1, 1, "row 2 is ragged"),
        ("1\n-inf\n", None, 2, 1, "not a finite number"),
        ("1\n1e999\n", None, 2, 1, "too large"),
        ("a,b\n1,$5\n2,$6\n", None, 2, 2, "not a plain number"),
        ("1O.5\n2\n3\n", None, 1, 1, "not a plain number"),
        ("about 1.5\n2\n3\n", None, 1, 2, "ragged"),
        ("1\n1_000\n", None, 2, 1, "not a"),
        ("a,b\n1,2\n3,oops\n", None, 3, 2, "not a number"),
        ("a\noops\n1\n2\n", "a", 2, 1, "not a number"),
        ("a,b\n1,2\na,b\n3,4\n", "b", 3, 2, "not a number"),
        ("site,b\nx,2\n", "site", 2, 1, "not a number"),
        ("1,5\n2,5\n", None, 1, 1, "ambiguous"),
        ("1,5\n2,0\n3,25\n", None, 1, 1, "ambiguous"),
        ("1,5, 2,5, 3,5\n", None, 1, 1, "ambiguous"),
        ("a,b\n1,5 metres\n2,7 metres\n", None, 2, 2, "not a number"),
        ("12,3\n14,7\n", None, 1, 1, "ambiguous"),
        ("1,234\n5,678\n", None, 1, 1, "ambiguous"),
        ("mass\n1,234\n5,678\n", "mass", 2, 1, "1.234 or 1234"),
        ('a,b\n1,"1,234"\n', None, 2, 2, "1.234 or 1234"),
        ("a;b\n1,5;2.5\n", None, 2, 2, "ambiguous"),
        ("a;b\n1,5;2.500\n", "b", 2, 2, "ambiguous"),
        ("a\tb\n2.5\t1\n1,5\t2\n", "a", 3, 1, "ambiguous"),
        ("b,b\n1,2\n", "b", 1, 2, "columns 1 and 2"),
        ("site,b\nx,2\ny,3\nTotal,5\n", "b", 4, 1, "totals"),
        ("a,b\n1,2\n2,3\nTotal,5\n", "b", 4, 1, "totals"),
        ("id,x,y\na,1,2.5\nb,2,3.5\nc,4,4.5\nMean,2.33,3.5\nSD,1.5,1\n", "y", 5, 1, "statistics"),
        ("a,id,y\n1,a,2.5\n2,b,3.5\n,Average:,3\n", "y", 4, 2, "statistics"),
        ("x;y\n1;1.234\n2;2.345\n3;987\n", "y", 2, 2, "1.234 or 1234"),
        ("x;y\n1;1.234\n2;2.345\n3;987\n", None, 2, 2, "1.234 or 1234"),
        ("a,b\n1,5%\n2,6\n", None, 3, 2, "percentages"),
        ("a,b\n1,2\n3,#DIV/0!\n", None, 3, 2, "not a finite number"),
    ],
)
def test_a_doubtful_cell_is_refused_with_its_place(text, column, line, position, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        parse(text, column)
    assert (caught.value.line, caught.value.column) == (line, position)
    assert str(caught.value).startswith(f"data.csv:{line}:{position}: error: ")
    assert caught.value.help


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("", None, "holds no numbers"),
        ("a,b\n", "a", "holds no numbers"),
        ("time,signal\n1,2\n", "singal", "did you mean 'signal'"),
        ("time,signal\n1,2\n", "q", "the columns are 'time', 'signal'"),
        ("t,y,\n1,2,\n3,4\n", "", "no column ''"),
        ("1.5,2\n", "q", "has no header"),
        ('a,b\n1,2\n"x,3\n', None, "never closes"),
        ("PK\x03\x04", None, "workbook"),
    ],
)
def test_other_faults_name_their_cause(text, column, message):
    with pytest.raises(ModelError, match=message):
        parse(text, column)


@pytest.mark.parametrize("separator", [",", " ", ";", "\t"])
@pytest.mark.parametrize("header", ["", "a,b,c"])
def test_a_clean_file_takes_the_fast_path_at_full_precision(monkeypatch, separator, header):
    values = np.random.default_rng(0).normal(size=(1000, 3)) ** 9
    file = io.StringIO()
    np.savetxt(file, values, "%.17g", separator, header=header.replace(",", separator), comments="")
    monkeypatch.setattr(body.BulkBody, "cells", None)
    monkeypatch.setattr(body.TableBody, "__init__", None)
    assert parse(file.getvalue()) == values.tolist()
    if header:
        assert parse(file.getvalue(), "b") == values[:, 1].tolist()


def test_a_fault_far_down_a_long_file_is_found():
    with pytest.raises(ModelError, match=r"row 5002, column 2 \(b\)"):
        parse("a,b\n" + "1.5,2\n" * 5000 + "1.5,x\n" + "1.5,2\n" * 10)


def test_a_table_with_too_many_cells_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "ARRAY_ELEMENTS", 10)
    for text in ("1\n" * 11, "1 " * 11, "1,2,3\n" * 4):
        with pytest.raises(ModelError, match="more than 10 cells"):
            parse(text)


def test_the_official_files_read_as_numpy_reads_them(official_data):
    paths = sorted(official_data.glob("cec201[03]/*.txt"))
    assert paths
    for path in paths:
        expected = np.loadtxt(path, delimiter="," if path.parent.name == "cec2013" else None)
        assert np.array_equal(DataFile.open(path).numbers().values, expected), path.name
