"""What both methods promise, whatever the model."""

import signal
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from ccpa_dsl import ModelError, solve
from ccpa_dsl.codegen.routine import Routine
from tests.support.models import compiled
from tests.support.solving import MODELS, model, outcome

pytestmark = pytest.mark.parametrize("method", ["auto", "ccpa"])
each_model = pytest.mark.parametrize("name", MODELS)


@each_model
@pytest.mark.parametrize("budget", [1, 2, 7, 61, 503, 20_011])
def test_the_budget_is_kept_and_the_result_is_true(method, name, budget):
    problem = model(name)
    start = np.clip(1.5, problem.lower, problem.upper)
    result = solve(problem, method, seed=2, max_evals=budget, x0=start)
    assert result.nfev == budget if method == "ccpa" else result.nfev <= budget
    assert result.fun == problem.objective(result.x)
    assert ((problem.lower <= result.x) & (result.x <= problem.upper)).all()
    assert problem.sign * result.fun <= problem.sign * problem.objective(start)


def test_every_candidate_is_counted_and_lies_in_the_box(method, monkeypatch):
    problem, seen = model("separable"), []
    call = Routine.__call__

    def spy(routine, points, *others):
        seen.append(np.abs(points).max(axis=2).ravel())
        return call(routine, points, *others)

    monkeypatch.setattr(Routine, "__call__", spy)
    calls = []  # The checks of the final point, after the last round, are no candidates.
    result = solve(problem, method, 1, 5000, callback=lambda _: calls.append(len(seen)))
    candidates = np.concatenate(seen[: calls[-1]])
    # A box that a proof encloses counts as an evaluation too.
    assert len(candidates) == result.nfev if method == "ccpa" else len(candidates) <= result.nfev
    assert np.abs(candidates).max() <= 5


@each_model
def test_the_best_value_never_worsens(method, name):
    problem, values = model(name), []
    result = solve(problem, method, 1, 30_000, callback=lambda now: values.append(now.fun))
    assert len(values) > 1 and values[-1] == result.fun
    for series in (values, result.history[:, 1]):
        assert all(problem.sign * b <= problem.sign * a for a, b in pairwise(series))


@each_model
def test_a_seed_fixes_the_result(method, name):
    first, again, other = (outcome(solve(model(name), method, s, 8000)) for s in (5, 5, 6))
    assert first == again != other


def test_a_nan_never_wins(method):
    result = solve(model("undefined in parts"), method, seed=1, max_evals=30_000, x0=[0, 0, -1])
    assert result.fun == pytest.approx(-2.875, abs=1e-4)


def test_nan_everywhere_is_an_error(method):
    problem = compiled("var x, y in [1, 2] minimize sqrt(-x*y)")
    with pytest.raises(ModelError, match="NaN or infinite at every point"):
        solve(problem, method, seed=1, max_evals=2000)


def test_a_target_ends_the_run_or_is_reported_missed(method):
    met = solve(model("separable"), method, seed=1, max_evals=1e6, target=50)
    assert met.success and met.fun <= 50 and met.nfev < 1e6
    missed = solve(model("separable"), method, seed=1, max_evals=3000, target=-1)
    assert not missed.success and "target was not reached" in missed.message


def test_the_time_limit_ends_the_run(method, monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr("ccpa_dsl.engine.halting.time.monotonic", lambda: next(ticks) / 100)
    result = solve(model("mixed"), method, seed=1, max_evals=1e12, time_limit=5)
    assert result.message == "reached the time limit"
    assert 5 <= result.elapsed < 6


def test_ctrl_c_returns_the_best_point(method):
    def interrupt(progress):
        if progress.nfev > 1:
            signal.raise_signal(signal.SIGINT)

    problem = model("mixed")
    result = solve(problem, method, seed=1, callback=interrupt)
    assert (result.interrupted, result.success) == (signal.SIGINT, False)
    assert result.fun == problem.objective(result.x)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_sigterm_still_ends_a_program_that_solves(method, tmp_path):
    program = f"""
import signal, sys, ccpa_dsl
problem = ccpa_dsl.compile_source("var x, y in [0, 1] minimize sin(9*x*y)")
stop = lambda _: signal.raise_signal(signal.SIGTERM)
ccpa_dsl.solve(problem, {method!r}, callback=stop, checkpoint=sys.argv[1])
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "run.ckpt"])
    assert done.returncode == -signal.SIGTERM
    assert (tmp_path / "run.ckpt").exists()


@pytest.mark.parametrize(
    ("argument", "value", "words"),
    [
        ("seed", -1, "seed must be a whole number"),
        ("max_evals", 0.5, "max_evals must be a whole number"),
        ("time_limit", 0, "positive number of seconds"),
        ("target", np.nan, "finite number"),
        ("x0", [1, 2], r"shape \(2,\)"),
        ("x0", [1, 2, 9], "c = 9.0, outside its box"),
        ("workers", 0, "workers must be a whole number"),
        ("callback", 3, "must be a function"),
    ],
)
def test_a_bad_argument_is_explained(method, argument, value, words):
    with pytest.raises(ModelError, match=words):
        solve(model("undefined in parts"), method, **{argument: value})
