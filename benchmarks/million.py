"""The default method on a shifted Rastrigin of growing size: time and memory to reach 1e-6."""

import numpy as np

import ccpa_dsl
from benchmarks import harness

GOAL, SECONDS = 1e-6, 600

MODEL = """
param shift = [0]
var x[len(shift)] in [-5, 5]
let z = x - shift
minimize sum(z^2 - 10*cos(2*pi*z) + 10)
"""


def rastrigin(size: int) -> tuple[float, float, int, float]:
    """The seconds to compile and solve, the error, the evaluations and the peak memory."""
    shift = np.random.default_rng(0).uniform(-5, 5, size)
    compiling, problem = harness.timed(ccpa_dsl.compile_source, MODEL, params={"shift": shift})
    trace, evaluations = harness.race(problem, GOAL, SECONDS, seed=1)
    seconds = compiling + harness.time_to(GOAL, trace)
    return seconds, trace[-1][1], evaluations, harness.peak_megabytes()


def main() -> None:
    options = harness.parser(__doc__, data=False)
    options.add_argument("--sizes", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    args = options.parse_args()
    journal = harness.Journal(args.keep)
    runs = {size: journal.measure(rastrigin, size) for size in args.sizes}
    header = ["variables", "time", "a variable", "error", "evaluations a variable", "peak memory"]
    rows = [
        [
            f"{size:,}",
            harness.duration(seconds),
            f"{seconds / size * 1e6:.1f} µs",
            f"{error:.1e}",
            f"{evaluations / size:.0f}",
            f"{megabytes:.0f} MB",
        ]
        for size, (seconds, error, evaluations, megabytes) in runs.items()
    ]
    harness.print_table(header, rows)


if __name__ == "__main__":
    main()
