"""Files that were saved in each released format still open, and give what they gave then."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from ccpa_dsl import ModelWarning, compile_file, solve
from ccpa_dsl.bench.records import Archive
from ccpa_dsl.files.start import read_start
from ccpa_dsl.runtime.storage import load_module

FOLDERS = sorted(Path(__file__).parent.glob("format*"))
BUDGET = 100_000


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name, autouse=True)
def saved(request, tmp_path, monkeypatch):
    """Works in a copy of the folder, and returns its result file."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "saved"))
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        yield json.loads(Path("result.json").read_text())


@pytest.mark.parametrize("name", ["model.obj", "model_compiled.py"])
def test_the_model_and_its_module(saved, name):
    problem = (compile_file if name.endswith(".obj") else load_module)(name)
    assert problem.objective(np.array(saved["x"])) == pytest.approx(saved["fun"], rel=1e-12)
    for method in ("auto", "ccpa"):
        assert solve(problem, method, 1, BUDGET).fun < saved["fun"]


def test_a_module_with_kinks():
    result = solve(load_module("kinked_compiled.py"), seed=1)
    assert result.fun == pytest.approx(0.5, abs=1e-10)
    assert result.solvers[0].solver == "interior-point method"


@pytest.mark.parametrize("name", ["result.json", "result.csv"])
def test_the_results(saved, name):
    assert read_start(Path(name), compile_file("model.obj")).tolist() == saved["x"]


@pytest.mark.parametrize("method", ["auto", "ccpa"])
@pytest.mark.parametrize("name", ["model.obj", "model_compiled.py"])
def test_the_checkpoints(method, name):
    problem, seen = (compile_file if name.endswith(".obj") else load_module)(name), []
    path = f"{method}.ckpt"
    result = solve(problem, method, max_evals=BUDGET, callback=seen.append, checkpoint=path)
    assert result.seed == 7 and 1 < seen[0].nfev < result.nfev
    assert result.fun <= seen[0].fun


def test_the_benchmark_record():
    [record] = Archive(Path("bench"), "cec2010").load()
    assert (record.function, record.method, record.nfev) == ("cec2010/f01", "ccpa", 2000)
