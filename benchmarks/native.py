"""The native back end: its kernels beside C, JAX and Numba, and whole runs beside NumPy's.

Every measurement has a process and an empty build cache of its own. Times are CPU seconds, with
those of the C compiler.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import ccpa_dsl
from benchmarks import harness, million, native_kernels
from benchmarks.harness import Journal, clock, duration, print_table
from ccpa_dsl.base.resources import resource
from ccpa_dsl.runtime.problem import Problem

PARTS = ("kernels", "rates", "cluster", "million", "fits", "short")
RATES = {"cluster": 6, "Thomson": 3, "epidemic": 10, "cec2013/f08": 2, "cec2013/f12": 2}
"""The least wanted ratio of evaluations a second."""
CLUSTER_GOAL, CLUSTER_SECONDS = -173.928427 + 1e-6, 30
_BOTH = ("numpy", "native")
SHORT = ("paper", "curve_fit", "styblinski_tang", "lennard_jones", "michalewicz")


@contextmanager
def empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CCPA_CACHE"] = folder
        yield


def _problem(name: str, data: Path) -> Problem:
    if name == "epidemic":
        days = np.arange(1000)
        noise = np.random.default_rng(0).normal(0, 300, len(days))
        cases = 3e4 * np.exp(-(((days - 400) / 120) ** 2)) + noise
        return ccpa_dsl.compile_file(data.parent / "cases/fits/epidemic.obj", {"y": cases})
    examples = {"cluster": ("lennard_jones", {"n": 38}), "Thomson": ("thomson", {"n": 100})}
    file, params = examples.get(name, (name, {}))
    return ccpa_dsl.compile_file(resource("examples", f"{file}.obj"), params, data=data / "cec2013")


def _run(problem: Problem, seconds: float, goal: float = -np.inf, **options: Any) -> Any:
    end = clock() + seconds
    return ccpa_dsl.solve(problem, callback=lambda p: p.fun <= goal or clock() > end, **options)


def rate(name: str, data: Path, backend: str, seconds: float) -> float:
    """Evaluations a second, over as many runs as fill the time."""
    problem, method = _problem(name, data), "ccpa" if name.startswith("cec") else "auto"
    start, evaluations, seed = clock(), 0, 0
    while (left := start + seconds - clock()) > 0:
        seed += 1
        evaluations += _run(problem, left, method=method, seed=seed, backend=backend).nfev
    return evaluations / (clock() - start)


def cluster(data: Path, seed: int) -> tuple[float, float]:
    start = clock()
    options = {"seed": seed, "time_limit": CLUSTER_SECONDS}  # Without a limit, it may stop sooner.
    result = _run(_problem("cluster", data), CLUSTER_SECONDS, CLUSTER_GOAL, **options)
    return clock() - start, result.fun


def many_fits(data: Path, backend: str | None) -> list[float]:
    """The seconds of a first run, with its imports and builds, and of a second one."""
    marks = [clock()]
    for _ in range(2):
        if backend is None:
            _curve_fit_loop()
        else:
            problem = ccpa_dsl.compile_file(data.parent / "cases/stopping/many_fits.obj")
            ccpa_dsl.solve(problem, seed=1, backend=backend)
        marks.append(clock())
    return np.diff(marks).tolist()


def _curve_fit_loop() -> None:
    from scipy.optimize import curve_fit

    def cooling(t: Any, start: Any, tau: Any) -> Any:
        return 21 + (start - 21) * np.exp(-t / tau)

    t, i = np.array([0, 2, 5, 10, 15, 20, 30, 45, 60.0]), np.arange(1, 1001)[:, None]
    for row in cooling(t, 88, 10 + i / 100) + 0.3 * np.sin(1.7 * i + 13 * t):
        curve_fit(cooling, t, row, (75, 50))


_FROM_TEXT = """
import os, sys, time, numpy as np, ccpa_dsl
from ccpa_dsl import compile_source, compile_file, solve
start = time.process_time()
{}
print(time.process_time() - start + sum(os.times()[2:4]))
"""
_MILLION = f"""
shift = np.random.default_rng(0).uniform(-5, 5, 10**6)
result = solve(compile_source({million.MODEL!r}, {{"shift": shift}}), seed=1, **{{options}})
assert result.fun < {million.GOAL}
"""


@empty_cache()
def from_text(checkout: Path, name: str, backend: str | None) -> float:
    """The seconds to compile and solve with the package in `checkout`, in a new interpreter."""
    options = {"backend": backend} if backend else {}
    path = str(resource("examples", f"{name}.obj"))
    code = f"solve(compile_file({path!r}), seed=1, **{{options}})"
    code = (_MILLION if name == "million" else code).replace("{options}", repr(options))
    command = [sys.executable, "-c", _FROM_TEXT.format(code)]
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    return float(subprocess.check_output(command, cwd=checkout, env=environment))


class Tables:
    def __init__(self, args: Any) -> None:
        self._args, self._journal, self._here = args, Journal(args.keep), Path(__file__).parents[1]

    def _measure(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with empty_cache():
            return self._journal.measure(function, *arguments)

    def kernels(self) -> None:
        rivals, rows = native_kernels.RIVALS, []
        for name, case in native_kernels.CASES.items():
            times = self._measure(native_kernels.seconds_a_point, name, rivals, 10)
            figures = [
                np.format_float_positional(times[rival] * 1e6, 3, fractional=False, trim="-")
                for rival in rivals
            ]
            rows.append([name, case.batch, *figures, f"{times['native'] / times['C']:.2f}"])
        print_table(["µs for a gradient", "batch", *rivals, "native / C"], rows)

    def rates(self) -> None:
        rows, args = [], self._args
        for name, wanted in RATES.items():
            slow, fast = (self._measure(rate, name, args.data, b, args.seconds) for b in _BOTH)
            rows.append([name, f"{slow:.3g}", f"{fast:.3g}", f"{fast / slow:.1f}", wanted])
        print_table(["evaluations a second", *_BOTH, "ratio", "wanted"], rows)

    def cluster(self) -> None:
        runs = [self._measure(cluster, self._args.data, seed) for seed in range(1, 6)]
        rows = [[seed, duration(time), f"{fun:.6f}"] for seed, (time, fun) in enumerate(runs, 1)]
        print_table(["38 atoms, seed", "time", "energy"], rows)

    def million(self) -> None:
        self._beside_release(["million"], ("auto", *_BOTH), 1)

    def short(self) -> None:
        self._beside_release(SHORT, ("auto", "numpy"), 3)

    def fits(self) -> None:
        rows = [
            [b or "curve_fit loop", *map(duration, self._measure(many_fits, self._args.data, b))]
            for b in ("auto", *_BOTH, None)
        ]
        print_table(["many_fits", "first run", "second run"], rows)

    def _beside_release(self, names: Any, backends: tuple[str, ...], repeats: int) -> None:
        sides = {backend: (self._here, backend) for backend in backends}
        if self._args.release:
            sides["release"] = self._args.release.resolve(), None
        rows = [
            [name]
            + [duration(self._measure(median, f, name, b, repeats)) for f, b in sides.values()]
            for name in names
        ]
        print_table(["text to stop", *sides], rows)


def median(checkout: Path, name: str, backend: str | None, repeats: int) -> float:
    return statistics.median(from_text(checkout, name, backend) for _ in range(repeats))


def main() -> None:
    options = harness.parser(__doc__)
    options.add_argument("--release", type=Path, help="a checkout of the release to compare with")
    options.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options.add_argument(
        "--seconds", type=float, default=10, help="of each run whose rate is taken"
    )
    args = options.parse_args()
    tables = Tables(args)
    for part in args.parts:
        getattr(tables, part)()


if __name__ == "__main__":
    main()
