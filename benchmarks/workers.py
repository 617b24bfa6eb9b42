"""One worker beside several: a whole ccpa-bench command, and one CCPA run on CEC'2013 f8."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import ccpa_dsl
from benchmarks.harness import Journal, duration, parser, print_table
from ccpa_dsl.bench.instances import build_instance
from ccpa_dsl.bench.suites import FUNCTIONS

Turns = list[list[tuple[float, object]]]
"""For each turn: the seconds and the outcome, with one worker and with several."""

TURNS = 9


def wall_timed(work: Callable[[int], object], workers: int) -> tuple[float, object]:
    start = time.perf_counter()
    outcome = work(workers)
    return time.perf_counter() - start, outcome


def in_turns(work: Callable[[int], object], workers: int) -> Turns:
    return [[wall_timed(work, count) for count in (1, workers)] for _ in range(TURNS)]


def many_runs(data: Path, workers: int, runs: int, evaluations: int) -> Turns:
    def table(count: int) -> str:
        command = [sys.executable, "-c", "from ccpa_dsl.cli.bench import main; main()"]
        command += f"cec2013 --functions 2 --method ccpa --runs {runs} --json".split()
        command += [f"--max-evals={evaluations}", f"--workers={count}", f"--data={data}"]
        with TemporaryDirectory() as out:
            done = subprocess.run([*command, f"--out={out}"], check=True, capture_output=True)
        return done.stdout.decode()

    return in_turns(table, workers)


def one_run(data: Path, workers: int, evaluations: int) -> Turns:
    problem = build_instance(FUNCTIONS["cec2013/f08"], [data]).problem

    def best_point(count: int) -> list[float]:
        return ccpa_dsl.solve(problem, "ccpa", 1, evaluations, workers=count).x.tolist()

    return in_turns(best_point, workers)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--workers", type=int, default=2)
    options.add_argument("--runs", type=int, default=40, help="of ccpa-bench")
    options.add_argument("--evaluations", type=int, default=3_000_000, help="of each run")
    args = options.parse_args()
    journal = Journal(args.keep, one_core=False)

    def row(label: str, turns: Turns) -> list[str]:
        times = [duration(median(turn[side][0] for turn in turns)) for side in (0, 1)]
        ratios = [alone[0] / shared[0] for alone, shared in turns]
        spread = f"{median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"
        same = all(alone[1] == shared[1] for alone, shared in turns)
        return [label, *times, spread, "yes" if same else "NO"]

    many = journal.measure(many_runs, args.data, args.workers, args.runs, args.evaluations)
    one = journal.measure(one_run, args.data, args.workers, args.evaluations)
    print_table(
        ["work", "1 worker", f"{args.workers} workers", "speed-up (range)", "same result"],
        [
            row(f"ccpa-bench, {args.runs} CCPA runs on cec2013/f02", many),
            row("one CCPA run on cec2013/f08", one),
        ],
    )


if __name__ == "__main__":
    main()
