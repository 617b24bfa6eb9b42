"""Labels along the first axis, from the model's text to results and back."""

import json

import pytest

import ccpa_dsl
from ccpa_dsl.files.start import read_start
from ccpa_dsl.ir.variables import Variable
from ccpa_dsl.output.results import run_facts, write_result
from ccpa_dsl.runtime.storage import load_module, save_module

MODEL = """param plant = labels("routes.csv", "plant")
param market = labels("routes.csv", "market")
param cost = load("routes.csv", "cost")
var ship[len(cost)] in [0, 9] by plant, market
let spent = cost * ship
minimize sum(spent)
subject to least: ship[r] >= r for r in 1..2 by market[1..2]
"""
NAMES = ["ship[Seattle,New York]", "ship[Seattle,=Chicago]", "ship[Reno,New York]"]


@pytest.fixture
def problem(tmp_path):
    rows = "plant,market,cost\nSeattle,New York,2\nSeattle,=Chicago,3\nReno,New York,4\n"
    (tmp_path / "routes.csv").write_text(rows)
    (tmp_path / "m.obj").write_text(MODEL)
    return ccpa_dsl.compile_file(tmp_path / "m.obj")


def test_names_are_shown_and_taken(problem):
    assert problem.names == NAMES
    result = ccpa_dsl.solve(problem, seed=1, fix={"ship[Reno, New York]": 5, "ship[1]": 4})
    assert result.x == pytest.approx([4, 2, 5])
    assert NAMES[0] in repr(result) and "least[=Chicago]" in repr(result)
    with pytest.raises(ccpa_dsl.ModelError, match="not one element"):
        problem.position("ship[Reno,Paris]")


def test_labels_survive_modules_and_new_params(problem, tmp_path):
    save_module(problem, tmp_path / "m.py")
    assert load_module(tmp_path / "m.py").names == NAMES
    assert problem.with_params({"cost": [1, 1, 1]}).names == NAMES
    for plant in ("a", "b"):
        changed = problem.with_params({"cost": [1, 1, 1], "plant": [plant, plant, "c"]})
        assert changed.names[0] == f"ship[{plant},New York]"


@pytest.mark.parametrize("name", ["best.csv", "best.json"])
def test_result_files_start_a_run(problem, tmp_path, name):
    result, path = ccpa_dsl.solve(problem, seed=1), tmp_path / name
    write_result(path, problem, result, run_facts(problem, result, {}))
    assert (read_start(path, problem) == result.x).all()
    if name == "best.csv":
        assert "least[New York]" in path.read_text() and ",=" not in path.read_text()
    else:
        by = json.loads(path.read_text())["by"]["variables"]["ship"]
        assert by["columns"] == ["plant", "market"] and by["labels"][2] == ["Reno", "New York"]


def test_a_start_file_may_guard_a_name_against_spreadsheets(tmp_path):
    problem = ccpa_dsl.compile_source("var a in [0, 9]\nminimize a")
    problem.variables = (Variable("=a", (), 0),)
    (tmp_path / "start.csv").write_text("name,value\n'=a,3\n")
    assert read_start(tmp_path / "start.csv", problem).tolist() == [3]


def test_an_id_wins_over_a_position_and_by_is_still_a_name():
    text = "param by = [30, 1]\nvar v[2, 2] in [0, 1] by by\nminimize sum(v) + abs(2j)"
    problem = ccpa_dsl.compile_source(text + "\nsubject to by: v[1] <= by by by")
    assert problem.names == ["v[30,1]", "v[30,2]", "v[1,1]", "v[1,2]"]
    assert [problem.position(name) for name in ("v[30,2]", "v[1,2]", "v[2,1]")] == [1, 3, 2]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("var y[2] by [7, 7]", "rows 1 and 2 of `y` are both `7`"),
        ("var y[3] by [1, 2]", "has length 3"),
        ("var y by [1]", "is a scalar"),
        ("var y[2] by x", "must be constant"),
        ("var y[2] by [1, inf]", "not a finite number"),
        ("var y[2] by town", "comma or a square bracket"),
        ("var y[2] by nothing", "unknown name"),
        ("subject to x <= 1 by [1, 2]", "needs a named constraint"),
    ],
)
def test_bad_labels(line, cause):
    text = f'param town = labels("t.csv", "town")\nvar x[2]\n{line}\nminimize sum(x^2)'
    with pytest.raises(ccpa_dsl.ModelError, match=cause) as caught:
        ccpa_dsl.compile_source(text, params={"town": ["Paris, TX", "Rome"]})
    assert caught.value.line == 3


def test_frames(problem):
    pytest.importorskip("pandas")
    result = ccpa_dsl.solve(problem, seed=1)
    ship = result.to_frame("ship")
    assert ship.index.names == ["plant", "market"]
    assert ship["value"]["Seattle", "=Chicago"] == pytest.approx(2)
    assert result.to_frame("least")["multiplier"]["New York"] == pytest.approx(2)
    assert result.to_frame("spent")["value"][2] == pytest.approx(6)
    assert list(result.to_frame().index) == NAMES
    with pytest.raises(ccpa_dsl.ModelError, match="no variable, `let` or constraint"):
        result.to_frame("shp")


def test_a_fit_has_errors_in_its_frames_and_still_predicts():
    pytest.importorskip("pandas")
    text = """param t = 1..4
    param ids = [10, 20]
    var c[2] by ids
    let line = c[1] + c[2]*t
    minimize sum((line - [1, 2.1, 2.9, 4.2])^2)"""
    result = ccpa_dsl.solve(ccpa_dsl.compile_source(text), seed=1)
    assert result.to_frame("c")["stderr"][20] == result.stderr["c"][1]
    assert result.to_frame("line")["stderr"].tolist() == result.stderr["line"].tolist()
    assert result.predict("line", {"t": [0.0], "ids": [1]}).value == pytest.approx(result.x[:1])
