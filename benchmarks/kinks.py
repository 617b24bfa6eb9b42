"""The default method on sums of kinks, beside the same problems as linear programmes in HiGHS."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import ccpa_dsl
from benchmarks.harness import Journal, duration, parser, print_table, timed
from ccpa_dsl.base.arrays import Floats

BOUND = 10
Case = tuple[str, dict[str, Any], Any, Floats, bool]
"""The objective and its params; and M, v and whether it is the largest of |M x - v|, or the sum."""


def fit(loss: str, rows: int, size: int) -> Case:
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((rows, size))
    wanted = matrix @ rng.standard_normal(size) + rng.standard_t(2, rows)
    return f"{loss}(abs(A @ x - b))", {"A": matrix, "b": wanted}, matrix, wanted, loss == "max"


def steps(size: int) -> Case:
    rng = np.random.default_rng(0)
    noisy = rng.standard_normal(size // 100).repeat(100) + 0.3 * rng.standard_normal(size)
    jumps = 3 * (sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size))
    matrix = sparse.vstack([sparse.eye_array(size), jumps])
    objective = "sum(abs(x - b)) + 3*sum(abs(x[i+1] - x[i]) for i in 1..n-1)"
    return objective, {"b": noisy}, matrix, np.r_[noisy, np.zeros(size - 1)], False


CASES: dict[str, Callable[[], Case]] = {
    "least absolute deviations, 1000 x 100": lambda: fit("sum", 1000, 100),
    "least absolute deviations, 1500 x 500": lambda: fit("sum", 1500, 500),
    "minimax fit, 1000 x 100": lambda: fit("max", 1000, 100),
    "minimax fit, 1500 x 500": lambda: fit("max", 1500, 500),
    "total variation of 20,000 samples": lambda: steps(20_000),
}


def highs(matrix: Any, wanted: Floats, largest: bool, method: str) -> float:
    rows, size = matrix.shape
    matrix = sparse.csr_array(matrix)
    if largest:
        level = -np.ones((rows, 1))
        system = sparse.block_array([[matrix, level], [-matrix, level]])
        constraints = {"A_ub": system, "b_ub": np.r_[wanted, -wanted]}
    else:
        system = sparse.hstack([matrix, sparse.eye_array(rows), -sparse.eye_array(rows)])
        constraints = {"A_eq": system, "b_eq": wanted}
    extra = system.shape[1] - size
    bounds = [(-BOUND, BOUND)] * size + [(0, None)] * extra
    costs = np.r_[np.zeros(size), np.ones(extra)]
    return float(linprog(costs, bounds=bounds, method=method, **constraints).fun)


def contest(name: str) -> list[float]:
    """Our seconds with compilation, those of HiGHS's faster method, and the relative difference."""
    _race(fit("sum", 10, 2))  # Neither side pays for its imports.
    return _race(CASES[name]())


def _race(case: Case) -> list[float]:
    objective, params, matrix, wanted, largest = case
    params |= {"n": matrix.shape[1]}
    text = "".join(f"param {key} = 1\n" for key in params)
    text += f"var x[n] in [-{BOUND}, {BOUND}]\nminimize {objective}"
    ours, result = timed(lambda: ccpa_dsl.solve(ccpa_dsl.compile_source(text, params), seed=1))
    theirs, value = min(timed(highs, matrix, wanted, largest, m) for m in ("highs-ds", "highs-ipm"))
    return [ours, theirs, result.fun / value - 1]


def main() -> None:
    journal = Journal(parser(__doc__, data=False).parse_args().keep)

    def row(name: str) -> list[str]:
        ours, theirs, difference = journal.measure(contest, name)
        return [
            name,
            duration(ours),
            duration(theirs),
            f"{theirs / ours:.1f}x",
            f"{difference:.0e}",
        ]

    print_table(["problem", "auto", "HiGHS", "speed-up", "relative difference"], map(row, CASES))


if __name__ == "__main__":
    main()
