import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

import ccpa_dsl

BEST = [0.25, 0, 1 / 3, 2, 0.1, 0.2, 0.3, 0.4]
LARGE = "var x[3000] in [-2, 2] minimize sum((x - sin(1..3000) * {})^2)"


@pytest.mark.parametrize("method", ["auto", "ccpa"])
def test_json_holds_the_point_and_its_true_value(ccpa_run, method):
    found = ccpa_run.json("mixed.obj", "--method", method, "--seed", 7, "--max-evals", "2e4")
    assert found["x"] == pytest.approx(BEST, abs=1e-4)
    assert found["fun"] == ccpa_dsl.compile_file("mixed.obj").objective(np.array(found["x"]))
    assert (found["seed"], found["success"], found["method"]) == (7, True, method)
    assert 0 < found["nfev"] <= 20_000 and found["message"]
    assert found["variables"]["p"] == [found["x"][4:6], found["x"][6:]]


def test_the_summary_names_values_bounds_solvers_and_the_ending(ccpa_run):
    done = ccpa_run("mixed.obj", "--seed", 1)
    found = ccpa_run.json("mixed.obj", "--seed", 1)
    assert "Best value found (minimize): 10\n" in done.stdout
    assert re.search(r"x\[1\] += +0 +at lower bound", done.stdout)
    assert re.search(r"x\[3\] += +2 +at upper bound", done.stdout)
    assert f"Stopped: {found['message']}" in done.stdout
    for note in found["solvers"]:
        assert f"{note['solver']}\n    why: {note['reason']}" in done.stdout
    assert done.stderr == ""


def test_the_summary_of_a_large_model_stays_short(ccpa_run):
    Path("m.obj").write_text(LARGE.format(1))
    summary = ccpa_run("m.obj", "--max-evals", 10).stdout
    assert "and 2995 more" in summary and len(summary.splitlines()) < 24


def test_maximize_and_target(ccpa_run):
    Path("m.obj").write_text("var x in [0, 3] maximize 5 - (x - 1)^2")
    found = ccpa_run.json("m.obj", "--target", "4.99")
    assert 4.99 <= found["fun"] <= 5 and "target" in found["message"]


def test_a_drawn_seed_repeats_the_run(ccpa_run):
    first = ccpa_run.json("paper.obj", "--max-evals", 300)
    again = ccpa_run.json("paper.obj", "--max-evals", 300, "--seed", first["seed"])
    assert (again["x"], again["nfev"]) == (first["x"], first["nfev"])


def test_an_objective_that_is_nan_everywhere_is_an_error(ccpa_run):
    Path("m.obj").write_text("var x in [-2, -1] minimize sqrt(x)")
    assert "NaN" in ccpa_run.refusal("m.obj", "--max-evals", 500, "-o", "out.json")
    assert not Path("out.json").exists()


def test_an_infinite_value_is_still_strict_json(ccpa_run):
    Path("m.obj").write_text("var x in [0, 1] minimize log(x)")
    assert ccpa_run.json("m.obj")["fun"] is None


def test_explain_and_graph_work_here_too(ccpa_run):
    found = ccpa_run.json(
        "paper.obj", "--explain", "x1", "x2", "--graph", "g.dot", "--max-evals", 9
    )
    assert found["explain"]["linked"] and Path("g.dot").is_file()


@pytest.mark.parametrize(
    "arguments",
    [
        "--max-evals 0",
        "--max-evals 2.5",
        "--max-evals 1e999999",
        "--max-evals nan",
        "--max-evals many",
        "--seed -1",
        "--time-limit 0",
        "--time-limit 5s",
        "--target inf",
        "--workers 0",
        "--method best",
        "--gap -1",
        "--feasibility-tol tight",
        "--errors all",
        "--backend gpu",
    ],
)
def test_a_bad_value_names_its_flag(ccpa_run, no_solving, arguments):
    assert arguments.split()[0] in ccpa_run.refusal("paper.obj", *arguments.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o absent/out.json", "no folder absent"),
        ("--report absent/out.html", "no folder absent"),
        ("--checkpoint absent/run", "no folder absent"),
        ("--graph absent/g.dot", "no folder absent"),
        ("-o folder.json", "is a folder"),
        ("-o out.xlsx", "ends in .json or .csv"),
        ("--report out.pdf", "ends in .html"),
        ("-o data.csv", "overwrite the model or its data"),
        ("-o link.csv", "overwrite the model or its data"),
        ("--checkpoint fit.obj", "overwrite the model or its data"),
        ("-o out.json --checkpoint ./out.json", "overwrite the file of -o"),
        ("--start absent.csv", "no such file"),
    ],
)
def test_a_bad_path_is_refused_before_the_run(ccpa_run, no_solving, arguments, message):
    Path("fit.obj").write_text('var a in [0, 9] minimize sum((a - load("data.csv"))^2)')
    Path("data.csv").write_text("1\n2\n")
    Path("link.csv").symlink_to("data.csv")
    Path("folder.json").mkdir()
    before = sorted(os.listdir())
    assert message in ccpa_run.refusal("fit.obj", *arguments.split())
    assert sorted(os.listdir()) == before


def test_a_result_is_printed_even_if_the_disk_is_full(ccpa_run, monkeypatch):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    done = ccpa_run("paper.obj", "--max-evals", 50, "-o", "out.json", "--json", status=1)
    assert len(json.loads(done.stdout)["x"]) == 6
    assert "out.json: error: cannot write the file: no space left" in done.stderr
    assert sorted(os.listdir()) == ["mixed.obj", "paper.obj"]


def test_a_damaged_or_foreign_checkpoint_is_refused_and_kept(ccpa_run):
    ccpa_run("paper.obj", "--max-evals", 200, "--checkpoint", "run.ckpt")
    saved = Path("run.ckpt").read_bytes()
    Path("cut.ckpt").write_bytes(saved[:-30])
    assert "another model" in ccpa_run.refusal("mixed.obj", "--checkpoint", "run.ckpt")
    assert "damaged" in ccpa_run.refusal("paper.obj", "--checkpoint", "cut.ckpt")
    assert (Path("run.ckpt").read_bytes(), Path("cut.ckpt").read_bytes()) == (saved, saved[:-30])


class TestCompiledModule:
    def test_it_runs_as_its_model_does(self, ccpa_compile, ccpa_run):
        ccpa_compile("mixed.obj", "-D", "centre=0.5", "-o", "out.py")
        options = ("--seed", 3, "--max-evals", 2000)
        from_model = ccpa_run.json("mixed.obj", "-D", "centre=0.5", *options)
        Path("mixed.obj").unlink()
        from_module = ccpa_run.json("out.py", *options, "--rules", "paper", "--report", "r.html")
        for key in ("x", "fun", "nfev", "fingerprint"):
            assert from_module[key] == from_model[key]

    @pytest.mark.parametrize("option", ["-D centre=1", "--data .", "--rules safe"])
    def test_compile_options_get_a_clear_answer(self, ccpa_compile, ccpa_run, option):
        ccpa_compile("mixed.obj")
        message = ccpa_run.refusal("mixed_compiled.py", *option.split())
        assert "cannot apply" in message and "ccpa-compile" in message

    def test_a_missing_or_foreign_npz_is_refused_with_the_cure(self, ccpa_compile, ccpa_run):
        for name, scale in (("a", 1), ("b", 2)):
            Path(f"{name}.obj").write_text(LARGE.format(scale))
            ccpa_compile(f"{name}.obj", "-o", f"{name}.py")
        Path("b.npz").replace("a.npz")
        for name in "ab":
            message = ccpa_run.refusal(f"{name}.py")
            assert f"{name}.npz" in message and "ccpa-compile" in message

    def test_one_older_than_its_source_gets_a_warning(self, ccpa_compile, ccpa_run):
        ccpa_compile("paper.obj")
        assert ccpa_run("paper_compiled.py", "--max-evals", 9).stderr == ""
        Path("paper.obj").write_text("var y in [0, 1] minimize y")
        os.utime("paper_compiled.py", (0, 0))
        assert "warning" in ccpa_run("paper_compiled.py", "--max-evals", 9).stderr

    def test_other_python_is_refused_without_being_run(self, ccpa_run):
        Path("script.py").write_text("open('ran', 'w')")
        assert "script.py" in ccpa_run.refusal("script.py")
        assert not Path("ran").exists()
