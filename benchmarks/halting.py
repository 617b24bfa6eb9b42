"""How soon `ccpa-run` ends after a signal or its time limit, and how long a callback goes uncalled.

Each figure is wall time in a process of its own. A run counts only if it has saved its result.
"""

import json
import signal
import subprocess
import sys
import time
import warnings
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import ccpa_dsl
from benchmarks import harness

PROMISED = 2.0
_POLL = 0.02


class Case(NamedTuple):
    model: str
    params: dict[str, int]
    options: dict[str, float]

    def command(self, folder: Path) -> list[str]:
        words = [sys.executable, "-c", "from ccpa_dsl.cli.run import main; main()"]
        words += [str(folder / self.model), "--seed=1", "-o", "r.json", "--checkpoint", "r.ckpt"]
        words += [f"-D{name}={value}" for name, value in self.params.items()]
        return words + [f"--{k.replace('_', '-')}={v}" for k, v in self.options.items()]


CASES = (
    Case("halting/cache_timers.obj", {}, {"gap": 1e-9}),
    Case("halting/small_budget.obj", {"n": 100_000}, {"max_evals": 4e5}),
    Case("halting/small_budget.obj", {"n": 300_000}, {}),
    Case("halting/knapsack.obj", {"n": 250}, {}),
    Case("halting/knapsack.obj", {}, {}),
    Case("halting/gap_ignored.obj", {}, {"gap": 1e-9}),
    Case("halting/changed_plan.obj", {}, {}),
    Case("local/pooling.nl", {}, {}),
)


def overrun(case: Case, folder: Path, seconds: float, number: int) -> float | None:
    """From the signal, or for 0 the time limit, to the process's end. None if it ended before."""
    with TemporaryDirectory() as place:
        limit = [] if number else [f"--time-limit={seconds}"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(case.command(folder) + limit, cwd=place, **quiet) as process:
            while process.poll() is None and not Path(place, "r.ckpt").exists():
                time.sleep(_POLL)
            due = time.monotonic() + seconds - _saved_seconds(Path(place, "r.ckpt"))
            while process.poll() is None and time.monotonic() < due:
                time.sleep(_POLL)
            early = process.poll() is not None
            if number:
                process.send_signal(number)
        late = time.monotonic() - due
        if not Path(place, "r.json").exists():
            raise RuntimeError(f"{case.model} saved no result")
    return None if early else late


def _saved_seconds(checkpoint: Path) -> float:
    """How long the search had run when it wrote this file."""
    with np.load(checkpoint) as archive:
        run_state = json.loads(archive["header"].tobytes())["state"]["tuple"][0]
    return run_state["fields"]["dict"]["elapsed"]


def with_callback(case: Case, folder: Path, seconds: float) -> tuple[float, float | None]:
    """The longest silence, and the time from the callback's first wish to stop to the return."""
    warnings.simplefilter("ignore")
    problem = ccpa_dsl.compile_file(folder / case.model, case.params or None)
    times = [time.monotonic()]

    def watch(_: Any) -> bool:
        times.append(time.monotonic())
        return times[-1] > times[0] + seconds

    ccpa_dsl.solve(problem, seed=1, callback=watch, **case.options)
    asked = [time.monotonic() - moment for moment in times if moment > times[0] + seconds]
    return max(b - a for a, b in pairwise(times)), max(asked, default=None)


def main() -> None:
    options = harness.parser(__doc__, data=False)
    options.add_argument("--cases", type=Path, required=True, help="the folder of expected.csv")
    options.add_argument("--seconds", type=float, default=3, help="when each run is stopped")
    args = options.parse_args()
    journal, rows, worst = harness.Journal(args.keep), [], 0.0
    for case in CASES:
        task = case, args.cases.resolve(), args.seconds
        figures = [journal.measure(overrun, *task, n) for n in (signal.SIGINT, signal.SIGTERM, 0)]
        figures += reversed(journal.measure(with_callback, *task))
        worst = max(worst, *filter(None, figures))
        name = " ".join(
            [case.model, *(f"{k}={v}" for k, v in (case.params | case.options).items())]
        )
        rows.append([name, *("over" if s is None else harness.duration(s) for s in figures)])
    header = "model", "Ctrl-C", "SIGTERM", "time limit", "callback", "longest silence"
    harness.print_table(header, rows)
    if worst > PROMISED:
        sys.exit(f"{harness.duration(worst)} is over the promised {PROMISED:g} s")


if __name__ == "__main__":
    main()
