"""A run that is stopped and resumed, and the files that must not be resumed."""

import shutil
import signal
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pytest

from ccpa_dsl import ModelError, ModelWarning, compile_file, solve
from ccpa_dsl.engine import checkpoint
from ccpa_dsl.runtime.storage import load_module
from tests.docs.pages import ROOT
from tests.support.models import compiled
from tests.support.solving import model, outcome

each_method = pytest.mark.parametrize("method", ["auto", "ccpa"])
BUDGET = 250_000

KILLED = """
import os, signal, sys
from ccpa_dsl import solve
from ccpa_dsl.engine import checkpoint
from tests.support.solving import model

checkpoint._INTERVAL, checkpoint._WRITING_SHARE = 0, 1e9
rounds = iter(range(2, 0, -1))
die = lambda _: next(rounds, 0) == 0 and os.kill(os.getpid(), signal.SIGKILL)
solve(model("mixed"), sys.argv[1], 3, int(sys.argv[2]), callback=die, checkpoint=sys.argv[3])
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def after(rounds):
    """A callback that stops a run after so many rounds."""
    count = iter(range(10**9))
    return lambda _: next(count) >= rounds


@each_method
def test_a_run_killed_twice_ends_as_one_left_alone(method, path):
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", KILLED, method, str(BUDGET), path], cwd=ROOT)
        assert done.returncode == -signal.SIGKILL
    counts = []
    resumed = solve(
        model("mixed"), method, 3, BUDGET, callback=lambda p: counts.append(p.nfev), checkpoint=path
    )
    assert 1 < counts[0] < resumed.nfev
    assert outcome(resumed) == outcome(solve(model("mixed"), method, 3, BUDGET))


@each_method
@pytest.mark.parametrize("name", ["mixed", "coupled", "kinked", "undefined in parts"])
def test_the_state_survives_being_saved_after_every_round(method, name, path):
    problem = model(name)
    run = partial(solve, problem, method, 1, 40_000, x0=np.full(len(problem.lower), 1.5))
    while not (result := run(callback=after(1), checkpoint=path)).success:
        assert result.message == "stopped by the callback"
    assert outcome(result) == outcome(run())


@each_method
def test_a_time_limit_in_mid_round_changes_nothing(method, path, monkeypatch):
    problem, ticks = model("mixed"), iter(range(10**9))
    with monkeypatch.context() as patch:
        patch.setattr("ccpa_dsl.engine.halting.time.monotonic", lambda: next(ticks) / 100)
        cut = solve(problem, method, 1, BUDGET, time_limit=3, checkpoint=path)
    assert cut.message == "reached the time limit"
    resumed = solve(problem, method, None, BUDGET, checkpoint=path)
    assert outcome(resumed) == outcome(solve(problem, method, 1, BUDGET))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"problem": compiled("var x[40] in [-5, 5] minimize sum(x^2)")}, "another model"),
        ({"method": "ccpa"}, "another method: auto then, ccpa now"),
        ({"seed": 2}, "another seed"),
        ({"max_evals": 99}, "another evaluation budget"),
        ({"gap": 1e-3}, "another gap: none then, 0.001 now"),
        ({"target": 0.0}, "another target"),
        ({"x0": np.zeros(40)}, "another starting point"),
    ],
)
def test_another_run_is_refused_and_the_file_is_kept(path, change, words):
    run = {"problem": model("separable"), "seed": 1, "max_evals": 500, "checkpoint": path}
    solve(**run)
    saved = path.read_bytes()
    with pytest.raises(ModelError, match=words):
        solve(**run | change)
    assert path.read_bytes() == saved


def test_damage_anywhere_is_refused_or_harmless(path):
    problem = model("separable")
    expected = outcome(solve(problem, seed=1, max_evals=500, checkpoint=path))
    whole, refusals = path.read_bytes(), 0
    places = range(0, len(whole), len(whole) // 60)
    flipped = [whole[:i] + bytes([whole[i] ^ 0x10]) + whole[i + 1 :] for i in places]
    for damaged in flipped + [whole[:i] for i in places]:
        path.write_bytes(damaged)
        try:
            assert outcome(solve(problem, seed=1, max_evals=500, checkpoint=path)) == expected
        except ModelError as error:
            refusals += 1
            assert "damaged" in error.message and path.read_bytes() == damaged
    assert refusals > len(places)


def test_a_pickled_array_is_never_loaded(path):
    class Trap:
        def __reduce__(self):
            return pytest.fail, ("unpickled",)

    with path.open("wb") as file:
        np.savez(file, header=np.array([Trap()], object))
    with pytest.raises(ModelError, match="not a checkpoint"):
        solve(model("separable"), checkpoint=path)


def test_a_newer_format_is_refused(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("ccpa_dsl.engine.checkpoint.VERSION", 99)
        solve(model("separable"), max_evals=50, checkpoint=path)
    with pytest.raises(ModelError, match="has format 99"):
        solve(model("separable"), max_evals=50, checkpoint=path)


@pytest.mark.parametrize(
    ("method", "other"),
    [("auto", "code"), ("auto", "solvers"), ("ccpa", "kernels"), ("ccpa", "solvers")],
)
def test_another_release_goes_on_from_the_best_point(method, other, path, monkeypatch):
    problem, seen = model("mixed"), []
    before = solve(problem, method, 1, 40_000, callback=after(1), checkpoint=path)
    if other == "solvers":
        monkeypatch.setitem(checkpoint.STATE_LAYOUTS, method, 0)
    else:
        monkeypatch.setattr(problem, "fingerprint", "other")
    if other == "kernels":
        monkeypatch.setattr(problem, "group_kernels", problem.group_kernels[::-1])
    with pytest.warns(ModelWarning, match="going on from its best point"):
        result = solve(problem, method, None, 40_000, callback=seen.append, checkpoint=path)
    assert (seen[0].fun, seen[0].nfev, result.seed) == (before.fun, before.nfev, 1)
    assert result.fun < before.fun and result.nfev <= 40_000


def test_a_format_1_checkpoint_of_ccpa_resumes_with_its_whole_state(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/released/format1", tmp_path / "saved"))
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        problem, released = compile_file("model.obj"), load_module("model_compiled.py")
    problem.fingerprint = "other"
    shutil.copy("ccpa.ckpt", "copy.ckpt")
    with warnings.catch_warnings(action="error"):
        run = partial(solve, method="ccpa", max_evals=100_000)
        resumed = run(problem, callback=after(3), checkpoint="ccpa.ckpt")
        as_released = run(released, callback=after(3), checkpoint="copy.ckpt")
    assert resumed.nfev == as_released.nfev
    assert resumed.fun == pytest.approx(as_released.fun, rel=1e-6, abs=1e-9)


def test_a_checkpoint_that_cannot_be_written_costs_only_a_warning(path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(27, "File too large")

    monkeypatch.setattr(np, "savez", refuse)
    with pytest.warns(ModelWarning, match=r"run\.ckpt.*too large; the run goes on") as caught:
        result = solve(model("mixed"), "ccpa", 1, 20_000, checkpoint=path)
    assert len(caught) == 1 and not list(path.parent.iterdir())
    assert outcome(result) == outcome(solve(model("mixed"), "ccpa", 1, 20_000))
