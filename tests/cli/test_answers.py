"""What the summary, the files and the report say of constraints, bounds and fits."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from ccpa_dsl.cli.progress import describe
from ccpa_dsl.engine.outcome import Progress

PLAN = """\
var a, b in [0, 30]
var crates in [0, 1e12] integer
let area = a * b
maximize area + crates
subject to fence: 2*a + b <= 40
subject to [a, b] >= 1
subject to room: crates <= 123456789012.5
"""
IMPOSSIBLE = """\
var x[2] in [0, 1]
minimize sum(x)
subject to easy: x[1] <= 2
subject to reach: x >= [1.5, 4]
"""
FIT = """\
param site = labels("d.csv", "site")
param y = load("d.csv", "y")
var level[2], idle in [0, 9]
minimize sum((level[site] - y)^2)
"""


def test_slacks_multipliers_and_whole_numbers(ccpa_run):
    Path("m.obj").write_text(PLAN)
    summary = ccpa_run("m.obj", "--seed", 1, "-o", "r.json", "--report", "r.html").stdout
    assert re.search(r"crates += +123456789012\n", summary)
    assert re.search(r"fence +0 +10 +active\n +line 6\[1\] +9 +0\n", summary)
    assert re.search(r"area += +200\b", summary) and "1 of 4 constraints active" in summary
    saved = json.loads(Path("r.json").read_text())
    assert saved["status"] in ("optimal", "feasible") and saved["maxcv"] <= 1e-6
    assert repr(saved["variables"]["crates"]) == "123456789012"
    assert saved["constraints"]["line 6"] == pytest.approx([9, 19], rel=1e-5)
    assert saved["multipliers"]["fence"] == pytest.approx(10, rel=1e-5)
    assert saved["values"]["area"] == pytest.approx(200, rel=1e-6)
    assert re.search(r"fence</code></td>\D*0</td>\D*10</td>", Path("r.html").read_text())


def test_a_csv_result_holds_the_constraints_and_can_be_started_from(ccpa_run):
    Path("m.obj").write_text(PLAN)
    Path("start.json").write_text("[10, 20, 7]")
    ccpa_run("m.obj", "--start", "start.json", "--max-evals", 1, "-o", "r.csv")
    rows = list(csv.reader(Path("r.csv").read_text().splitlines()))
    assert ["crates", "7"] in rows and ["# constraints", "line 6[2]", "19.0"] in rows
    assert ccpa_run.json("m.obj", "--start", "r.csv", "--max-evals", 1)["x"] == [10, 20, 7]


def test_no_feasible_point_is_said_first_with_the_worst_constraints(ccpa_run):
    Path("m.obj").write_text(IMPOSSIBLE)
    lines = ccpa_run("m.obj", "-o", "r.json", "--report", "r.html", status=3).stdout.splitlines()
    assert lines[0].startswith("No feasible point") and "(proved)" in lines[1]
    assert lines[2].split() == ["reach[2]", "line", "4"] and lines[3].split()[:2] == ["x[2]", "<="]
    assert "2 of 3 constraints violated" in lines[4]
    assert lines[5].split() == ["reach[2]", "(line", "4)", "by", "3"]
    saved = json.loads(Path("r.json").read_text())
    assert (saved["status"], saved["success"], saved["bound"]) == ("infeasible", False, None)
    assert saved["maxcv"] == pytest.approx(3) and saved["multipliers"]["easy"] is None
    page = Path("r.html").read_text()
    assert page.index("No feasible point") < page.index("reach[2]") < page.index("x[1]")


def test_a_proof_shows_its_bound_and_groups(ccpa_run):
    Path("m.obj").write_text("var x[3] in [-2, 2] maximize 5 - sum((x - 1)^2 + x^4)")
    found = ccpa_run.json("m.obj", "--gap", "1e-8")
    assert (found["status"], found["proved"]) == ("optimal", [3, 3])
    assert 0 <= found["bound"] - found["fun"] == found["gap"] <= 1e-8 * found["fun"]
    assert re.search(r"Status: optimal; bound 4\.13.*3 of 3 groups", ccpa_run("m.obj").stdout)


def test_a_fit_shows_errors_flags_and_labels(ccpa_run):
    Path("d.csv").write_text("site,y\n=north,1\n<b>,4\n=north,2\n<b>,8\n=north,3\n<b>,6\n")
    Path("m.obj").write_text(FIT)
    summary = ccpa_run("m.obj", "-o", "r.csv", "--report", "r.html").stdout
    assert re.search(r"level\[1\] += +2\.00 +± 0\.58\n +level\[2\] += +6\.0 +± 1\.2\n", summary)
    assert re.search("idle .* not determined by the data", summary)
    assert "1 = =north, 2 = <b>" in summary
    rows = list(csv.reader(Path("r.csv").read_text().splitlines()))
    assert float(rows[1][2]) == pytest.approx(3**-0.5) and rows[3][2] == ""
    assert "'=north" in {row[-1] for row in rows}
    page = Path("r.html").read_text()
    assert page.count('class="fitted"') == 2 and "<b>" not in page
    found = ccpa_run.json("m.obj", "--start", "r.csv")
    assert list(found["labels"].values()) == [["=north", "<b>"]]
    assert found["stderr"]["idle"] is None and found["dof"] == [2, 2]
    assert found["covariance"][1][:2] == pytest.approx([0, 4 / 3])


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("var a in [0, 1] minimize a subject to top: a <= 1", "has constraints (top)"),
        ("var a[2] in [0, 5] integer minimize sum(a)", "a[1] is an integer"),
        ("var a in [0, 1] var b in [0, inf] minimize a + b", "b has an infinite bound"),
    ],
)
def test_the_published_method_says_why_it_refuses(ccpa_run, no_solving, model, cause):
    Path("m.obj").write_text(model)
    assert cause in ccpa_run.refusal("m.obj", "--method", "ccpa")


def test_a_search_that_fails_still_saves_and_prints_what_it_had(ccpa_run, monkeypatch):
    def step(*_):
        raise MemoryError

    monkeypatch.setattr("ccpa_dsl.engine.ccpa.Ccpa.step", step)
    done = ccpa_run("paper.obj", "--method", "ccpa", "-o", "r.json", status=1)
    assert "out of memory" in done.stderr and "Stopped: failed: MemoryError" in done.stdout
    assert json.loads(Path("r.json").read_text())["success"] is False


def test_the_progress_bar_shows_the_bound():
    progress = Progress(np.zeros(1), 2.5, 1234, 0.1, None, bound=2.0, proved=(3, 8))
    shown = "best 2.5, bound 2, gap 0.5, 3 of 8 groups proved, 1,234 evaluations"
    assert describe(progress) == shown
