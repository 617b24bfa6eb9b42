"""Solving one model again and again, on one core."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import ccpa_dsl
from benchmarks import harness

CALLS = 1000
FIT = """
param t = (0..49)/10
param y = 0*t
var a in [0, 20] start 1
var k in [0, 10] start 1
var c in [-5, 5] start 0
minimize sum((a*exp(-k*t) + c - y)^2)
"""
TIMES = np.arange(50) / 10


def samples(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    a, k, c = rng.uniform((2, 0.5, -1), (6, 2, 1), (count, 3)).T[..., None]
    return a * np.exp(-k * TIMES) + c + rng.normal(0, 0.05, (count, len(TIMES)))


def median_seconds(call: Callable[[int], Any], count: int) -> float:
    """The first call is left out."""
    times = []
    for number in range(count):
        start = time.perf_counter()
        call(number)
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def new_values(model: str) -> list[float]:
    """The seconds of a fresh compilation and of `with_params`, and the bytes that calls leave."""
    text, name, values = FIT, "y", samples(CALLS)
    if model != "fit":
        text, name, values = Path(model).read_text(), "now", samples(CALLS)[:, -2:]
    problem = ccpa_dsl.compile_source(text)
    fresh = median_seconds(lambda i: ccpa_dsl.compile_source(text, {name: values[i]}), 30)
    again = median_seconds(lambda i: problem.with_params({name: values[i]}), CALLS)
    tracemalloc.start()
    for row in values:
        problem = problem.with_params({name: row})
    return [fresh, again, tracemalloc.get_traced_memory()[0]]


def main() -> None:
    options = harness.parser(__doc__, data=False)
    options.add_argument("--cases", type=Path, required=True, help="the folder of expected.csv")
    args = options.parse_args()
    journal, mpc = harness.Journal(args.keep), str(args.cases / "repeat" / "mpc.obj")
    rows = []
    for name, model in (("a fit of 3 variables", "fit"), ("mpc", mpc)):
        fresh, again, kept = journal.measure(new_values, model)
        rows.append(
            [name, f"{1e3 * fresh:.3g} ms", f"{1e3 * again:.3g} ms", f"{kept / 1e3:.0f} kB"]
        )
    harness.print_table(["model", "compiling", "with_params", f"kept by {CALLS} calls"], rows)


if __name__ == "__main__":
    main()
