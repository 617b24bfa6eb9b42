"""Solving one model again and again, on one core."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

import ccpa_dsl
from benchmarks import harness

CALLS, STEPS, TURN = 1000, 100, 20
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


def decay(t: np.ndarray, a: float, k: float, c: float) -> np.ndarray:
    return a * np.exp(-k * t) + c


def in_turn(
    ours: Callable[[int], Any], peer: Callable[[int], Any], count: int
) -> list[list[float]]:
    """The seconds of each call of both, in short turns, so that both meet the same load."""
    times: list[list[float]] = [[], []]
    for first in range(0, count, TURN):
        for call, seconds in zip((ours, peer), times, strict=True):
            seconds += [harness.timed(call, i)[0] for i in range(first, min(first + TURN, count))]
    return times


def refits(search: str, count: int) -> list[float]:
    """Median seconds of a refit to new data, and of `curve_fit` from the same start."""
    values, problem = samples(count), ccpa_dsl.compile_source(FIT, inputs=["y"])
    first = ccpa_dsl.solve(problem.with_params({"y": values[0]}), seed=1)

    def ours(i: int) -> None:
        start = {"x0": first} if search == "local" else {"seed": i}
        result = ccpa_dsl.solve(problem.with_params({"y": values[i]}), search=search, **start)
        if not result.success:
            raise RuntimeError(result.message)

    times = in_turn(ours, lambda i: curve_fit(decay, TIMES, values[i], first.x), count)
    return list(map(statistics.median, times))


def many_fits(count: int) -> list[float]:
    """Seconds from the text to all the results, and of a loop over `curve_fit`."""
    values, start = samples(count), [1.0, 1.0, 0.0]
    ccpa_dsl.solve_many(ccpa_dsl.compile_source(FIT + " + 0*a"), {"y": values[:2]}, search="local")
    ours, results = harness.timed(
        lambda: ccpa_dsl.solve_many(ccpa_dsl.compile_source(FIT), {"y": values}, search="local")
    )
    peer, fits = harness.timed(lambda: [curve_fit(decay, TIMES, y, start)[0] for y in values])
    np.testing.assert_allclose(results.x, fits, atol=1e-4)
    return [ours, peer]


def control(model: str) -> list[float]:
    """Mean seconds of a step of a closed loop, and of IPOPT through CasADi from its last point."""
    import casadi

    a, b, u, now = (casadi.SX.sym(*one) for one in (("a", 31), ("b", 31), ("u", 30), ("now", 2)))
    p, q = a[:30] + 0.05 * b[:30], b[:30] + 0.05 * ((1 - a[:30] ** 2) * b[:30] - a[:30] + u)
    steps = a[1:] - a[:30] - 0.1 * q, b[1:] - b[:30] - 0.1 * ((1 - p**2) * q - p + u)
    x, rows = casadi.vertcat(a, b, u), casadi.vertcat(a[0] - now[0], b[0] - now[1], *steps)
    quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    ipopt = casadi.nlpsol(
        "mpc", "ipopt", {"x": x, "f": casadi.sumsqr(x), "g": rows, "p": now}, quiet
    )
    problem = ccpa_dsl.compile_file(model, inputs=["now"])
    results = [ccpa_dsl.solve(problem.with_params({"now": [1.5, 0]}), search="local")]
    points, limits = (
        [results[0].x],
        {"lbx": problem.lower, "ubx": problem.upper, "lbg": 0, "ubg": 0},
    )

    def ours(_: int) -> None:
        moved = problem.with_params({"now": results[-1].x[[1, 32]]})
        results.append(ccpa_dsl.solve(moved, x0=results[-1], search="local"))

    def peer(_: int) -> None:
        points.append(ipopt(x0=points[-1], p=points[-1][[1, 32]], **limits)["x"].full().ravel())

    times = in_turn(ours, peer, STEPS)
    np.testing.assert_allclose([result.x for result in results], points, atol=1e-4)
    return list(map(statistics.mean, times))


def main() -> None:
    options = harness.parser(__doc__, data=False)
    options.add_argument("--cases", type=Path, required=True, help="the folder of expected.csv")
    args = options.parse_args()
    journal, mpc = harness.Journal(args.keep), str(args.cases / "repeat" / "mpc.obj")
    rows = []
    for name, model in (("a fit of 3 variables", "fit"), ("mpc", mpc)):
        fresh, again, kept = journal.measure(new_values, model)
        rows.append([name, _milliseconds(fresh), _milliseconds(again), f"{kept / 1e3:.0f} kB"])
    harness.print_table(["model", "compiling", "with_params", f"kept by {CALLS} calls"], rows)
    races = {
        "a local refit, beside curve_fit": (refits, "local", CALLS),
        "a default fit, beside curve_fit": (refits, "global", 60),
        "10,000 fits, beside a loop over curve_fit": (many_fits, 10_000),
        "a step of mpc, beside IPOPT": (control, mpc),
    }
    rows = []
    for name, task in races.items():
        ours, peer = journal.measure(*task)
        rows.append([name, _milliseconds(ours), _milliseconds(peer), f"{ours / peer:.3g}"])
    harness.print_table(["work", "ours", "peer", "ratio"], rows)


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms"


if __name__ == "__main__":
    main()
