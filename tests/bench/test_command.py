import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from distributed import LocalCluster

from ccpa_dsl.bench import outputs
from ccpa_dsl.bench.instances import build_instance, write_generated
from ccpa_dsl.bench.records import Archive
from ccpa_dsl.bench.suites import FUNCTIONS
from ccpa_dsl.cli.bench import main

QUICK = ["cec2010", "--functions", "1", "--runs", "2", "--method", "ccpa", "--max-evals", "2e4"]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Runs the command in this process, as if matplotlib were absent unless `plots` is set."""

    def run(*extra, out=tmp_path / "out", plots=False):
        with monkeypatch.context() as patch:
            if not plots:
                patch.setattr(outputs, "find_spec", lambda name: None)
            arguments = [*QUICK, "--out", str(out), *map(str, extra)]
            return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


def load(folder):
    return Archive(folder, "cec2010").load()


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "records").iterdir()}


def test_writes_true_records_and_labels_every_output(bench, tmp_path):
    result, out = bench("--method", "ccr", "--method", "auto", plots=True), tmp_path / "out"
    records = load(out)
    problem = build_instance(FUNCTIONS["cec2010/f01"], []).problem

    assert result.exit_code == 0
    assert [(r.method, r.seed) for r in records] == [
        (method, seed) for method in ("ccpa", "ccr", "auto") for seed in (1, 2)
    ]
    assert len({record.error for record in records}) == 6
    for record in records:
        assert record.error == record.error_at(20_000) == problem.objective(np.array(record.x))
        assert record.nfev <= 20_000
        assert record.conditions.data == "generated"
    texts = [(out / name).read_text() for name in ("cec2010.csv", "cec2010.md")]
    assert all("generated" in text for text in [*texts, result.stdout, result.stderr])
    assert (out / "plots" / "cec2010-f01.png").read_bytes().startswith(b"\x89PNG")


def test_json_and_tables_need_no_matplotlib(bench, tmp_path):
    result = bench("--json")
    [row] = json.loads(result.stdout)["rows"]
    assert row["best"] == min(record.error for record in load(tmp_path / "out"))
    assert "install matplotlib" in result.stderr


def test_resuming_makes_only_the_missing_runs(bench, tmp_path):
    bench()
    before = stamps(tmp_path / "out")
    result = bench("--runs", "3")
    after = stamps(tmp_path / "out")
    assert "2 of 3 runs recorded" in result.stderr
    assert len(after) == 3
    assert before.items() < after.items()


@pytest.mark.parametrize(
    ("flag", "value"),
    [("--max-evals", 30_000), ("--rules", "safe"), ("--target", 1), ("--time-limit", 9)],
)
def test_records_with_other_settings_are_never_mixed(bench, tmp_path, flag, value):
    bench("--runs", "1")
    before = stamps(tmp_path / "out")
    result = bench(flag, value)
    assert result.exit_code == 2
    assert f"other settings: {flag} was" in result.stderr
    assert stamps(tmp_path / "out") == before


def test_records_of_other_data_are_never_mixed(bench, tmp_path):
    write_generated(FUNCTIONS["cec2010/f01"], tmp_path)
    assert "official data" in bench("--data", tmp_path).stdout
    assert "--data was official, and is now generated" in bench().stderr
    np.savetxt(tmp_path / "f01_o.txt", np.ones(1000))
    assert "held other numbers" in bench("--data", tmp_path).stderr


def test_missing_data_is_reported_before_any_run(bench, tmp_path):
    write_generated(FUNCTIONS["cec2010/f01"], tmp_path)
    result = bench("--data", tmp_path, "--functions", "1-2")
    assert result.exit_code == 2
    assert "f02_o.txt" in result.stderr
    assert not (tmp_path / "out").exists()


def test_out_that_is_a_file_is_refused(bench, tmp_path):
    (tmp_path / "taken").write_text("mine")
    result = bench(out=tmp_path / "taken")
    assert result.exit_code == 2
    assert "choose another --out" in result.stderr


def test_local_and_dask_workers_change_no_result(bench, tmp_path):
    bench(out=tmp_path / "serial")
    bench("--workers", "2", out=tmp_path / "local")
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **loopback) as cluster:
        bench("--scheduler", cluster.scheduler_address, out=tmp_path / "dask")

    serial, local, dask = (
        [(record.seed, record.history, record.x) for record in load(tmp_path / name)]
        for name in ("serial", "local", "dask")
    )
    assert len(serial) == 2
    assert serial == local == dask


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_keeps_the_finished_runs_and_no_others(tmp_path, number, workers):
    command = [sys.executable, "-c", "from ccpa_dsl.cli.bench import main; main()", *QUICK]
    command += ["--runs", "5000", "--workers", str(workers), "--out", str(tmp_path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        next(line for line in process.stderr if line.startswith(b"[1/"))
        process.send_signal(number)
        _, errors = process.communicate(timeout=120)

    assert process.returncode == 128 + number
    assert b"the same command resumes" in errors
    assert {record.message for record in load(tmp_path)} == {"used up the evaluation budget"}
    assert (tmp_path / "cec2010.csv").exists()
