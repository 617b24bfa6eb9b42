"""The generated code beside hand-vectorised NumPy: the whole objective, and a whole CCPA run."""

import statistics
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ccpa_dsl
from benchmarks import reference
from benchmarks.harness import Journal, duration, parser, peak_megabytes, print_table, timed
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.bench.instances import build_instance
from ccpa_dsl.bench.suites import FUNCTIONS

BATCH = 50


def seconds_a_point(name: str, data: Path, rounds: int) -> tuple[float, float]:
    """The median for the generated objective and for NumPy, which take turns on the same points."""
    # Once it has freed a large block, malloc keeps its memory: no side then pays for page faults.
    np.empty(1 << 21)
    function = FUNCTIONS[name]
    generated = build_instance(function, [data]).problem.objective
    by_hand = reference.objective(function, data / function.suite)
    points = np.random.default_rng(0).uniform(-1, 1, (BATCH, function.size)) * function.bound
    np.testing.assert_allclose(generated(points), by_hand(points), rtol=1e-9)

    def turn(objective: Callable[[Floats], object]) -> float:
        return statistics.median(timed(objective, points)[0] for _ in range(5)) / BATCH

    ours, theirs = zip(*((turn(generated), turn(by_hand)) for _ in range(rounds)), strict=True)
    return statistics.median(ours), statistics.median(theirs)


def whole_run(name: str, data: Path, evaluations: int, rounds: int) -> list[float]:
    """The seconds of a CCPA run and of as many NumPy evaluations, its peak memory and its error."""
    problem = build_instance(FUNCTIONS[name], [data]).problem
    seconds, result = timed(
        ccpa_dsl.solve, problem, "ccpa", seed=1, max_evals=evaluations, backend="numpy"
    )
    megabytes = peak_megabytes()
    return [seconds, seconds_a_point(name, data, rounds)[1] * result.nfev, megabytes, result.fun]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--evaluations", type=int, default=3_000_000, help="of a CCPA run")
    options.add_argument("--rounds", type=int, default=30, help="of five batches each")
    args = options.parse_args()
    journal = Journal(args.keep)

    def objective_row(name: str) -> list[str]:
        ours, theirs = journal.measure(seconds_a_point, name, args.data, args.rounds)
        return [name, f"{ours * 1e6:.1f} µs", f"{theirs * 1e6:.1f} µs", f"{ours / theirs:.2f}"]

    def run_row(name: str) -> list[str]:
        figures = journal.measure(whole_run, name, args.data, args.evaluations, args.rounds)
        ours, theirs, megabytes, error = figures
        ratio, memory = f"{theirs / ours:.1f}x", f"{megabytes:.0f} MB"
        return [name, duration(ours), duration(theirs), ratio, memory, f"{error:.2e}"]

    print_table(
        ["function", "generated, a point", "NumPy, a point", "generated / NumPy"],
        [objective_row(f"cec2013/f{number:02d}") for number in (2, 4, 8, 12)],
    )
    numpy_column = f"{args.evaluations:,} NumPy evaluations, extrapolated"
    print_table(
        ["function", "CCPA run", numpy_column, "speed-up", "peak memory", "error"],
        [run_row(name) for name in ("cec2013/f02", "cec2013/f08")],
    )


if __name__ == "__main__":
    main()
