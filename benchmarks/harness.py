"""What the benchmarks share: their options, a fresh process for each measurement, and races."""

import argparse
import json
import math
import os
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import ccpa_dsl
from ccpa_dsl.base.atomic import write_atomic
from ccpa_dsl.bench.tables import markdown_table
from ccpa_dsl.engine.settings import FEASIBILITY_TOL
from ccpa_dsl.runtime.problem import Problem

Trace = list[tuple[float, float]]
"""Seconds since the start, and the best value by then."""

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def clock() -> float:
    """CPU seconds, which other programs disturb less than the wall's, with the C compiler's."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def parser(description: str | None, *, data: bool = True) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    if data:
        options.add_argument(
            "--data", type=Path, required=True, help="the folder of cec2010/, cec2013/ and nist/"
        )
    options.add_argument(
        "--keep", type=Path, metavar="FILE", help="save measurements here, and reuse those it holds"
    )
    return options


class Journal:
    """Takes each measurement in a process of its own, and remembers it in a file if given one."""

    def __init__(self, path: Path | None, *, one_core: bool = True) -> None:
        self._path, self._one_core = path, one_core
        self._known = json.loads(path.read_text()) if path and path.exists() else {}
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))

    def measure(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"{function.__name__}({', '.join(map(str, arguments))})"
        if key not in self._known:
            print(key, file=sys.stderr)
            pin = _pin_to_one_core if self._one_core else None
            with TemporaryDirectory() as cache:
                os.environ["CCPA_CACHE"] = cache  # Each measurement builds its own native code.
                with ProcessPoolExecutor(1, get_context("spawn"), pin) as pool:
                    self._known[key] = pool.submit(function, *arguments).result()
            if self._path:
                write_atomic(self._path, json.dumps(self._known))
        return self._known[key]


def _pin_to_one_core() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def peak_megabytes() -> float:
    """The most memory that this process has held. Unlike getrusage, it leaves out the parent's."""
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    """The CPU seconds that a call takes, and its result."""
    start = clock()
    result = function(*arguments, **keywords)
    return clock() - start, result


def race(
    problem: Problem, goal: float, seconds: float, seed: int, max_evals: int | None = None
) -> tuple[Trace, int]:
    """The trace and the evaluations of the default method, which is told neither goal nor time."""
    trace: Trace = []
    start = clock()

    def watch(progress: Any) -> bool:
        value = progress.fun if progress.maxcv <= FEASIBILITY_TOL else math.inf
        trace.append((clock() - start, value))
        return value <= goal or trace[-1][0] >= seconds

    result = ccpa_dsl.solve(problem, seed=seed, max_evals=max_evals, callback=watch)
    return trace, result.nfev


def time_to(goal: float, trace: Trace) -> float:
    """When `trace` first met `goal`; infinite if it never did."""
    return next((seconds for seconds, value in trace if value <= goal), math.inf)


def value_at(moment: float, trace: Trace) -> float:
    return min((value for seconds, value in trace if seconds <= moment), default=math.inf)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < math.inf else "not reached"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(markdown_table(header, rows), end="\n\n", flush=True)
