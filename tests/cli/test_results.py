"""-o writes a result, and --start reads that or a plain table."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.version import __version__
from ccpa_dsl.files.start import read_start

NAMES = ["a", "x[1]", "x[2]", "x[3]", "p[1,1]", "p[1,2]", "p[2,1]", "p[2,2]"]
SMALL = "var a, x[2] in [-9, 9] minimize a + sum(x)"


def start(text, model=SMALL):
    Path("start").write_text(text, encoding="utf-8")
    return read_start("start", ccpa_dsl.compile_source(model)).tolist()


def test_a_json_file_holds_what_it_takes_to_repeat_the_run(ccpa_run):
    printed = ccpa_run.json("mixed.obj", "-D", "centre=0.5", "--max-evals", 99, "-o", "r.json")
    saved = json.loads(Path("r.json").read_text())
    assert saved == printed
    assert (saved["format"], saved["version"]) == ("ccpa-dsl result", 2)
    assert saved["versions"]["ccpa-dsl"] == __version__
    assert saved["versions"]["numpy"] == np.__version__
    options = saved["options"]
    again = ccpa_run.json(
        *(options["model"], "-D", *options["definitions"], "--max-evals", options["max_evals"]),
        *("--seed", saved["seed"], "--method", saved["method"], "--rules", saved["rules"]),
    )
    assert again["x"] == saved["x"]


def test_a_csv_file_holds_every_digit_by_name(ccpa_run):
    printed = ccpa_run.json("mixed.obj", "--max-evals", 5, "--seed", 4, "-o", "r.csv")
    with open("r.csv", newline="") as file:
        cells = {row["name"]: row["value"] for row in csv.DictReader(file)}
    assert [float(cells[name]) for name in NAMES] == printed["x"]
    assert float(cells["# fun"]) == printed["fun"]
    assert (cells["# seed"], cells["# max_evals"], cells["# ccpa-dsl"]) == ("4", "5", __version__)


@pytest.mark.parametrize("name", ["r.json", "r.csv"])
def test_start_reads_a_result_back_exactly(ccpa_run, name):
    first = ccpa_run.json("mixed.obj", "--max-evals", 5, "-o", name)
    again = ccpa_run.json("mixed.obj", "--max-evals", 1, "--start", name, "-o", name)
    assert (again["x"], again["fun"]) == (first["x"], first["fun"])


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_result_survives_a_spreadsheet(ccpa_run, quoting):
    first = ccpa_run.json("mixed.obj", "--max-evals", 5, "-o", "r.csv")
    with open("r.csv", newline="") as file:
        header, *rows = [[name, value.replace(".", ",")] for name, value in csv.reader(file)]
    with open("r.csv", "w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter=";", quoting=quoting).writerows([header, *sorted(rows)])
    assert ccpa_run.json("mixed.obj", "--max-evals", 1, "--start", "r.csv")["x"] == first["x"]


@pytest.mark.parametrize("name", ["r.json", "r.csv"])
def test_a_newer_format_is_refused(ccpa_run, name):
    ccpa_run("paper.obj", "--max-evals", 5, "-o", name)
    text = Path(name).read_text()
    Path(name).write_text(text.replace('"version": 2', '"version": 3').replace("on,2", "on,3"))
    assert "upgrade ccpa-dsl" in ccpa_run.refusal("paper.obj", "--start", name)


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2 -3",
        "1.5\n2\n-3\n",
        "1,5\n2\n-3\n",
        "1,5;2;-3",
        "guess\n1.5D0\n2\n-3\n",
        "x\n1.5\n2\n-3\n",
        "i,value\n1,1.5\n2,2\n3,-3\n",
        "x[2],-3\na,1.5\nx[1],2\n",
        "Variable;Start\n a ;1,5\nx[ 1 ];2\nx[2];-3\n",
        "name lower value\na -9 1.5\nx[1] -9 2\nx[2] -9 -3\n",
        "x[2],a,x[1]\n-3,1.5,2\n",
        "[1.5, 2, -3]",
        '{"x": [2, -3], "a": 1.5}',
        '{"x[2]": -3, "x[1]": 2, "a": 1.5}',
        '{"x": [1.5, 2, -3], "fun": 0}',
        '{"variables": {"x": [2, -3], "a": 1.5}, "x": [2, -3, 1.5]}',
    ],
)
def test_the_forms_of_a_starting_point(text):
    assert start(text) == [1.5, 2, -3]


def test_tables_in_the_shape_of_the_variables():
    assert start("1 2 3\n4 5 6", "var p[2, 3] in [0, 9] minimize sum(p)") == [1, 2, 3, 4, 5, 6]
    assert start("y,x\n1,3\n2,4", "var x[2], y[2] in [0, 9] minimize x @ y") == [3, 4, 1, 2]
    np.save("start.npy", [1.5, 2, -3])
    assert read_start("start.npy", ccpa_dsl.compile_source(SMALL)).tolist() == [1.5, 2, -3]


def test_variables_may_be_named_like_missing_values():
    assert start("name,value\nnan,2\ninf,1\n", "var inf, nan in [0, 9] minimize inf + nan") == [
        1,
        2,
    ]


def test_a_rounded_bound_is_still_inside():
    assert start("0.666666666666667", "var a in [0, 2/3] minimize a") == [2 / 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2", "has 2 numbers, and the model 3 variables"),
        ("1 2 10", r"x\[2\] = 10.0 is outside its box"),
        ("a,1\nx[1],2\n", r"no value for x\[2\]"),
        ("a,1\nx[1],2\nx[2],3\nx[1],4\n", r"start:4: error: x\[1\] is given twice"),
        ("a,1\nx[1],2\nx[2],3\nb,4\n", "start:4: error: .*b"),
        ("a,1\nx[1],\nx[2],3\n", "start:2:2: error: .* is empty"),
        ("a,1,0\nx[1],2,0\nx[2],3,0\n", "2 columns of numbers"),
        ('{"a": 1, "x": [1, 2, 3]}', r"x has shape \[3\] here, and \[2\]"),
        ('{"a": NaN, "x": [1, 2]}', "finite numbers"),
        ('{"a": "1", "x": [1, 2]}', "finite numbers"),
        ('{"a": 1, "x": [1, [2]]}', "differ in length"),
        ('{"variables": {"a": 1, "x": [2, 4]}, "x": [1, 2, 3]}', "different points"),
        ('{"a": 1,\n', "start:2:1: error: the JSON is damaged"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_bad_starting_point_is_explained(text, message):
    with pytest.raises(ModelError, match=message):
        start(text)


def test_a_transposed_table_is_not_flattened():
    with pytest.raises(ModelError, match="3 x 2 numbers"):
        start("1 2\n3 4\n5 6", "var p[2, 3] in [0, 9] minimize sum(p)")
