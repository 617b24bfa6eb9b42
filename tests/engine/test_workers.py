"""Local processes and a real Dask cluster on loopback."""

import os
import pickle
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from ccpa_dsl import ModelError, ModelWarning, __version__, solve
from ccpa_dsl.engine.pool import FallbackPool, LocalPool, open_pool
from ccpa_dsl.engine.pool.dask_worker import Parcel
from tests.docs.pages import ROOT
from tests.engine.worker_tasks import die_unless_in, interrupt_and_inspect
from tests.support.solving import model, outcome
from tests.support.tasks import blas_threads, die_once, fail

each_method = pytest.mark.parametrize("method", ["auto", "ccpa"])


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and the processes of its two workers."""
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with ExitStack() as stack:
        local = stack.enter_context(LocalCluster(n_workers=0, local_directory=tmp_path, **options))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        command += [f"--local-directory={tmp_path}"]
        environment = {**os.environ, "PYTHONPATH": str(ROOT)}
        workers = []
        for _ in range(2):
            worker = subprocess.Popen(command, cwd=tmp_path, env=environment)
            stack.callback(worker.wait)
            stack.callback(worker.kill)
            workers.append(worker)
        with Client(local, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield local.scheduler_address, workers


@each_method
@pytest.mark.parametrize(
    ("name", "workers"), [("mixed", 2), ("mixed", 3), ("coupled", 2), ("kinked", 2)]
)
def test_local_workers_change_no_bit(method, name, workers):
    alone, shared = (solve(model(name), method, 4, 30_000, workers=n) for n in (1, workers))
    assert outcome(shared) == outcome(alone)


def test_local_workers_are_other_processes_with_one_blas_thread():
    with open_pool(2, None, None) as pool:
        answers = dict(pool.run(blas_threads, range(2))).values()
    assert len({pid for pid, _ in answers} - {os.getpid()}) == 2
    assert {threads for _, threads in answers} == {1}


def test_the_item_of_a_local_worker_that_dies_is_done_again(tmp_path):
    with open_pool(2, None, tmp_path / "died") as pool:
        assert dict(pool.run(die_once, range(5))) == {item: item**2 for item in range(5)}
    assert (tmp_path / "died").exists()


def test_this_process_finishes_the_work_of_workers_that_keep_dying(monkeypatch):
    monkeypatch.setattr("ccpa_dsl.engine.pool.local._DEATHS_PER_ITEM", 2)
    with closing(FallbackPool(LocalPool(2, os.getpid()), os.getpid())) as pool:
        with pytest.warns(ModelWarning, match="died.*going on in this process"):
            answers = dict(pool.run(die_unless_in, [[n] for n in range(3)]))
        assert answers == {n: [n, "done"] for n in range(3)}
        assert dict(pool.run(die_unless_in, [[], []])) == {0: ["done"], 1: ["done"]}
    with open_pool(2, None, os.getpid()) as pool, pytest.raises(ModelError, match="died"):
        list(pool.run(die_unless_in, [[]]))


def test_a_run_goes_on_when_no_worker_can_be_started(monkeypatch):
    monkeypatch.setattr("sys.executable", "/absent/python")
    with pytest.warns(ModelWarning, match="could not be started"):
        shared = solve(model("mixed"), "ccpa", 4, 10_000, workers=2)
    assert outcome(shared) == outcome(solve(model("mixed"), "ccpa", 4, 10_000))


def test_a_local_worker_ignores_ctrl_c_and_reads_no_standard_input():
    with open_pool(2, None, None) as pool:
        assert list(pool.run(interrupt_and_inspect, [0])) == [(0, True)]


def test_a_dask_worker_gets_its_threads_back():
    parcel = Parcel(pickle.dumps(None), __version__)
    with threadpool_limits(2):
        before = blas_threads(None, None, None)
        during = pickle.loads(parcel(pickle.dumps((blas_threads, None, "halt"))))
        assert during[1] == 1 and blas_threads(None, None, None) == before


def test_a_joining_process_is_one_of_the_workers():
    with open_pool(2, None, None, joining=True) as pool:
        answers = dict(pool.run(blas_threads, range(2)))
    assert answers[0][0] == os.getpid() != answers[1][0]


@pytest.mark.parametrize("joining", [False, True])
def test_an_error_in_a_worker_reaches_the_caller(joining):
    with open_pool(2, None, None, joining=joining) as pool, pytest.raises(ModelError, match="item"):
        list(pool.run(fail, [0]))


def test_a_halt_among_workers_loses_nothing(tmp_path):
    problem, path = model("mixed"), tmp_path / "run.ckpt"
    cut = solve(problem, "ccpa", 4, 200_000, time_limit=0.3, workers=2, checkpoint=path)
    assert cut.fun == problem.objective(cut.x)
    resumed = solve(problem, "ccpa", 4, 200_000, checkpoint=path)
    assert outcome(resumed) == outcome(solve(problem, "ccpa", 4, 200_000))


def test_a_cluster_changes_no_bit_even_if_a_worker_dies(cluster):
    address, workers = cluster
    problem = model("mixed")
    for method in ("auto", "ccpa"):
        shared = solve(problem, method, 4, 30_000, scheduler=address)
        assert outcome(shared) == outcome(solve(problem, method, 4, 30_000))

    def kill(progress):
        if progress.nfev > 5000:
            workers[0].kill()

    survivor = solve(problem, "ccpa", 4, 30_000, callback=kill, scheduler=address)
    assert workers[0].wait() == -signal.SIGKILL
    assert outcome(survivor) == outcome(shared)


def test_the_item_of_a_dask_worker_that_dies_is_done_again(cluster, tmp_path):
    address, workers = cluster
    with open_pool(1, address, tmp_path / "died") as pool:
        assert dict(pool.run(die_once, range(5))) == {item: item**2 for item in range(5)}
    assert int((tmp_path / "died").read_text()) in [worker.pid for worker in workers]


def test_an_absent_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr("ccpa_dsl.engine.pool.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(ModelError, match=f"no Dask scheduler answers at {address}"):
            solve(model("separable"), scheduler=address)


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL])
def test_a_run_outlives_a_scheduler_that_freezes_or_dies(number, tmp_path, monkeypatch):
    monkeypatch.setattr("ccpa_dsl.engine.pool.cluster.SILENCE_SECONDS", 1)
    monkeypatch.setattr("ccpa_dsl.engine.pool.cluster.CONNECT_SECONDS", 1)
    problem, contact = model("mixed"), tmp_path / "scheduler.json"
    common = ["--host=127.0.0.1", "--no-dashboard", f"--scheduler-file={contact}"]
    commands = (
        ["distributed.cli.dask_scheduler", "--port=0", "--dashboard-address=127.0.0.1:0"],
        ["distributed.cli.dask_worker", "--nthreads=1", "--no-nanny"],
    )
    with ExitStack() as stack:
        processes = []
        for command in commands:
            process = subprocess.Popen(
                [sys.executable, "-m", *command, *common],
                cwd=tmp_path,
                env={**os.environ, "PYTHONPATH": str(ROOT)},
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            processes.append(process)
        with Client(scheduler_file=str(contact), set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
            address = client.scheduler.address

        def stop(progress):
            if progress.nfev > 5000:
                processes[0].send_signal(number)

        with pytest.warns(ModelWarning, match="lost the Dask scheduler.*going on in this process"):
            result = solve(problem, "ccpa", 4, 30_000, callback=stop, scheduler=address)
    assert outcome(result) == outcome(solve(problem, "ccpa", 4, 30_000))
