"""Any work can be stopped, and what it had found is kept."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from ccpa_dsl import solve
from ccpa_dsl.base.halting import cancellable
from ccpa_dsl.engine import driver, supervisor
from ccpa_dsl.engine.backend import problem_for
from ccpa_dsl.engine.supervisor import Abandoned, Supervisor
from ccpa_dsl.solvers.plan import plan
from ccpa_dsl.solvers.polyhedral.highs import Highs
from ccpa_dsl.solvers.solver import Solver
from tests.support.models import compiled

BOWL = "var x[2] in [-9, 9] minimize (x[1] - 1)^2 + (x[1]*x[2] - 2)^2 + 5"
KNAPSACK = """
param n = 250
param A = [[mod(floor(1e4*abs(sin(i*j + j))), 100) + 1 for j in 1..n] for i in 1..30]
var k[n] binary
maximize (sum(A, 1) + mod(37*(1..n), 100)) @ k
subject to A @ k <= sum(A, 2)/4
"""


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(supervisor, "HEARTBEAT_SECONDS", 0.01)


def spin():
    while True:
        pass


@pytest.fixture
def deaf_solver(monkeypatch):
    """The only solver finds the minimum of `BOWL`, and then never returns or looks for a halt."""

    def attempt(subproblem):
        subproblem.propose(np.array([1.0, 2.0])[subproblem.kernel.variables])
        spin()

    for target in ("ccpa_dsl.engine.scheduler.plan", "ccpa_dsl.solvers.plan.plan"):
        monkeypatch.setattr(target, lambda _: (Solver("deaf", "a test", attempt),))


def searches():
    return [thread for thread in threading.enumerate() if thread.name == "ccpa"]


@pytest.mark.parametrize("way", ["callback", "signal", "time limit"])
def test_a_loop_that_never_looks_is_stopped_with_its_point(deaf_solver, way):
    def callback(progress):
        if progress.fun == 5 and way == "signal":
            signal.raise_signal(signal.SIGINT)
        return progress.fun == 5 and way == "callback"

    limit = 1 if way == "time limit" else None
    result = solve(compiled(BOWL), seed=1, time_limit=limit, callback=callback)
    words = {"callback": "callback", "signal": "interrupted", "time limit": "time limit"}[way]
    assert words in result.message and result.success == (way == "time limit")
    assert (result.x.tolist(), result.fun, result.status) == ([1, 2], 5, "feasible")
    for thread in searches():
        thread.join()


def test_a_set_up_that_never_ends_is_stopped_at_the_start(monkeypatch):
    monkeypatch.setattr(driver, "open_pool", lambda *_, **__: spin())
    result = solve(compiled(BOWL), x0=[0, 0], time_limit=0.01)
    assert (result.fun, result.message) == (10, "reached the time limit")


def test_a_slow_compiler_is_stopped_by_the_time_limit(tmp_path, monkeypatch):
    compiler = tmp_path / "cc"
    compiler.write_text("#!/bin/sh\nsleep 3600\n")
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    result = solve(compiled(BOWL), x0=[0, 0], time_limit=0.2, backend="native")
    assert (result.fun, result.backend) == (10, "numpy")


def test_a_library_call_is_cancelled():
    watcher, released = Supervisor(time_limit=1e-3), threading.Event()

    def work():
        with cancellable(released.set):
            return released.wait()

    assert watcher.run(work, grace=3600)


def test_abandoned_work_cannot_catch_its_end():
    def work():
        while True:
            try:
                spin()
            except Exception:
                continue

    with pytest.raises(Abandoned):
        Supervisor(time_limit=1e-3).run(work, grace=0)
    for thread in searches():
        thread.join()


def test_the_callback_runs_on_the_calling_thread():
    threads = set()
    solve(compiled(BOWL), seed=1, callback=lambda _: threads.add(threading.current_thread()))
    assert threads == {threading.current_thread()}


def test_the_points_of_a_long_branch_and_cut_are_seen_and_saved(tmp_path, monkeypatch):
    monkeypatch.setattr("ccpa_dsl.solvers.integer.linear._FIRST_NODES", 10**9)
    run = partial(solve, compiled(KNAPSACK), seed=1, checkpoint=tmp_path / "run.ckpt")
    first = run(callback=lambda progress: progress.maxcv == 0 and progress.fun > 0)
    assert first.feasible and first.fun > 0 and not first.success
    resumed = run(callback=lambda _: True)
    assert resumed.fun == first.fun and np.array_equal(resumed.x, first.x)


def test_a_kill_in_mid_round_loses_no_point(tmp_path):
    program = f"""
import os, signal, sys, ccpa_dsl
from ccpa_dsl.engine import checkpoint, supervisor
from ccpa_dsl.solvers.integer import linear
checkpoint._INTERVAL, checkpoint._WRITING_SHARE, supervisor.HEARTBEAT_SECONDS = 0, 1e9, 0.01
linear._FIRST_NODES = 10**9
def die(progress):
    if progress.maxcv == 0 and progress.fun > 0:
        print(progress.fun, flush=True)
        os.kill(os.getpid(), signal.SIGKILL)
ccpa_dsl.solve(ccpa_dsl.compile_source({KNAPSACK!r}), seed=1, callback=die, checkpoint=sys.argv[1])
"""
    path = tmp_path / "run.ckpt"
    done = subprocess.run([sys.executable, "-c", program, path], capture_output=True)
    resumed = solve(compiled(KNAPSACK), checkpoint=path, callback=lambda _: True)
    assert resumed.fun == float(done.stdout) > 0


@pytest.mark.parametrize("stage", ["examine", "conclude"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_as_the_run_ends_is_not_lost(stage, number, monkeypatch):
    original, received = getattr(driver, stage), []

    def late(*arguments):
        result = original(*arguments)
        os.kill(os.getpid(), number)
        return result

    monkeypatch.setattr(driver, stage, late)
    previous = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        result = solve(compiled(BOWL), seed=1)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert result.interrupted == number
    assert received == [signal.SIGTERM] * (number == signal.SIGTERM)


def test_evaluations_too_few_for_a_gradient_are_not_all_spent_on_samples():
    text = """param n = 20000 var x[n] in [-2, 2] minimize sum((x - sin(1..n))^2)
        subject to x[i]^2 + x[i+1]^2 <= 1 for i in 1..n-1"""
    result = solve(compiled(text), seed=1, max_evals=19_000, backend="numpy")
    assert result.message == "used up the evaluation budget" and result.nfev < 5000


def test_the_gap_reaches_branch_and_cut_before_any_point_is_feasible(monkeypatch):
    search, gaps = Highs.search, []

    def spy(self, program, integer, limits):
        gaps.append(limits.gap)
        return search(self, program, integer, limits)

    monkeypatch.setattr(Highs, "search", spy)
    text = """var k[20] binary minimize (5 + sin(1..20)) @ k
        subject to floor(30 + 20*cos(1..20)) @ k == 201"""
    result = solve(compiled(text), seed=1, gap=0.05)
    assert result.status == "optimal" and gaps[0] == 0.025


def test_a_run_keeps_its_solvers_when_it_changes_back_ends(monkeypatch):
    text = """param n = 300 var p[20] in [0, 1]
        def step(u) = u + 0.01*(p[9..16]*tanh(u[[2, 3, 4, 5, 6, 7, 8, 1]]) - p[17]*u^3)
        let u = [where(t == 1, p[1..8], step(u[t-1])) for t in 1..n]
        minimize sum(((u[:, 1] + p[19] - p[18])/(p[20] + 0.01))^2 + log(p[20] + 0.01))"""
    problem = compiled(text)
    monkeypatch.setattr("ccpa_dsl.solvers.local.hessian._LONGEST_HESSIAN", 1e-2)
    native = solve(problem, seed=1, max_evals=300, backend="native")
    twin = problem_for(problem, "native")
    (ours,), (theirs,) = problem.independent_blocks, twin.independent_blocks
    assert len(plan(ours)) != len(plan(theirs))
    assert native.solvers and np.isfinite(native.fun)
