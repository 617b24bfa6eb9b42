"""Compiled modules on disk."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from ccpa_dsl import ModelError, compile_file
from ccpa_dsl.runtime.storage import load_module, save_module

TEXT = """param n = 90 var a, p[n, 2] in [-1, 2]
minimize a*p[1, 1] + sum((p[:, 2] - sin(1..n))^2 + p[:, 1])"""


@pytest.fixture
def saved(tmp_path):
    (tmp_path / "m.obj").write_text(TEXT)
    problem = compile_file(tmp_path / "m.obj")
    save_module(problem, tmp_path / "out.py")
    return problem, tmp_path / "out.py"


def run_alone(folder, code):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_a_saved_module_is_the_same_problem(saved):
    problem, path = saved
    x = np.linspace(-1, 2, problem.size)
    for copy in (load_module(path), pickle.loads(pickle.dumps(problem))):
        assert copy.warnings == ()
        assert (copy.fingerprint, copy.names) == (problem.fingerprint, problem.names)
        assert copy.objective(x) == problem.objective(x)
        assert list(copy.graph.edges) == [("a", "p[1,1]")]
        assert copy.source.text == TEXT


def test_the_module_needs_numpy_alone(saved):
    problem, path = saved
    code = """import sys
from out import *
print(names[2], groups[0].tolist(), objective(upper), gradient(lower)[0])
assert not {"ccpa_dsl", "scipy", "networkx"} & set(sys.modules)"""
    done = run_alone(path.parent, code)
    assert (done.stderr, done.stdout) == (
        "",
        f"p[1,2] [0, 1] {problem.objective(problem.upper)} -1.0\n",
    )


def test_missing_and_foreign_constants_are_refused(saved):
    _, path = saved
    save_module(compile_file(path.with_name("m.obj"), {"n": 91}), path.with_name("other.py"))
    path.with_suffix(".npz").unlink()
    for words in ("missing", "another build"):
        with pytest.raises(ModelError, match=words):
            load_module(path)
        assert words in run_alone(path.parent, "import out").stderr
        path.with_suffix(".npz").write_bytes(path.with_name("other.npz").read_bytes())


@pytest.mark.parametrize("suffix", [".py", ".npz"])
def test_a_file_cut_short_is_refused_and_compiling_again_cures_it(saved, suffix):
    problem, path = saved
    data = path.with_suffix(suffix).read_bytes()
    path.with_suffix(suffix).write_bytes(data[: len(data) // 2])
    with pytest.raises(ModelError, match="damaged"):
        load_module(path)
    save_module(problem, path)
    assert load_module(path).size == problem.size


@pytest.mark.parametrize("suffix", [".py", ".npz"])
def test_someone_elses_file_is_never_replaced(saved, suffix):
    problem, path = saved
    mine = path.with_name(f"mine{suffix}")
    mine.write_text("precious")
    with pytest.raises(ModelError, match="not written by ccpa-compile"):
        save_module(problem, mine.with_suffix(".py"))
    assert mine.read_text() == "precious"


def test_a_newer_format_is_refused(saved):
    _, path = saved
    path.write_text(path.read_text().replace("FORMAT = 3", "FORMAT = 4"))
    with pytest.raises(ModelError, match="has format 4"):
        load_module(path)


def test_a_module_older_than_its_source_warns(saved):
    problem, path = saved
    os.utime(path, (1, 1))
    assert not load_module(path).warnings  # The model was only touched.
    with open(problem.source.name, "a") as model:
        model.write("# changed")
    (warning,) = load_module(path).warnings
    assert "older than" in warning.message
