"""The compiler's time and memory: on the CEC suites, by size, and on two awkward formulas.

A time runs from the model's text to a problem that is ready to solve, derivatives included.
"""

import ast
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.harness import Journal, duration, parser, peak_megabytes, print_table, timed
from ccpa_dsl.bench.suites import FUNCTIONS
from ccpa_dsl.compiler import RULES, build_file, compile_source

FORMS = {
    "separable sum": "sum((x[i] - sin(i))^2 - 10*cos(2*pi*x[i]) for i in 1..n)",
    "chained Rosenbrock": "sum(100*(x[i+1] - x[i]^2)^2 + (x[i] - 1)^2 for i in 1..n-1)",
    "rotated blocks of 50": "sum(rastrigin(R @ x[50*k - 49 .. 50*k]) for k in 1..n/50)",
    "one term over all": "sin(sum(x[i] * cos(i) for i in 1..n))^2",
}
PREAMBLE = """
param n = 50
param R = [[1]]
var x[n] in [-5, 5]
def rastrigin(v) = sum(v^2 - 10*cos(2*pi*v) + 10)
"""
CLUSTER = Path(__file__).parents[1] / "examples" / "lennard_jones.obj"


def suites(data: Path, rules: str) -> dict[str, float]:
    return {
        name: timed(build_file, function.model, rules=rules, data=[data / function.suite])[0]
        for name, function in FUNCTIONS.items()
    }


def scaling(form: str, size: int) -> tuple[float, float, int, int]:
    """The seconds, the peak memory, the groups and the lines of generated code."""
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((50, 50)))[0]
    text, params = f"{PREAMBLE}minimize {FORMS[form]}", {"n": size, "R": rotation}
    compile_source(text, params | {"n": 100})  # The imports and the parser are paid for once.
    seconds, problem = timed(compile_source, text, params)
    return seconds, peak_megabytes(), problem.group_count, problem.module.source.count("\n")


def written_out(count: int) -> list[Any]:
    """A polynomial in 1000 variables, term by term."""
    rng = np.random.default_rng(0)
    c, x = rng.uniform(1, 9, count).round(6), rng.uniform(-1, 1, 1000)
    i, j, p = rng.integers(0, 1000, count), rng.integers(0, 1000, count), rng.integers(1, 4, count)
    terms = [f"{c[t]}*x{i[t]}**{p[t]}*x{j[t]}" for t in range(count)]
    names = ", ".join(f"x{k}" for k in range(1000))
    text = f"var {names} in [-1, 1]\nminimize {' + '.join(terms)}"
    seconds, problem = timed(compile_source, text)
    return _figures(seconds, problem, x, np.sum(c * x[i] ** p * x[j]))


def all_pairs(count: int) -> list[Any]:
    points = np.random.default_rng(0).uniform(-3, 3, (count, 3))
    i, j = np.triu_indices(count, 1)
    r = np.linalg.norm(points[i] - points[j], axis=1)
    seconds, problem = timed(build_file, CLUSTER, {"n": count})
    return _figures(seconds, problem, points.ravel(), np.sum(4 * (r**-12 - r**-6)))


def _figures(seconds: float, problem: Any, x: Any, expected: float) -> list[Any]:
    [objective] = [
        node
        for node in ast.parse(problem.module.source).body
        if isinstance(node, ast.FunctionDef) and node.name == "_objective"
    ]
    kinds = ast.BinOp, ast.Call, ast.Subscript, ast.AugAssign
    nodes = [node for statement in objective.body for node in ast.walk(statement)]
    operations = sum(isinstance(node, kinds) for node in nodes)
    error = abs(problem.objective(x) / expected - 1)
    return [duration(seconds), f"{peak_megabytes():.0f} MB", operations, f"{error:.0e}"]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--sizes", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    options.add_argument("--terms", type=int, default=100_000, help="of the written-out formula")
    args = options.parse_args()
    journal = Journal(args.keep)

    def suites_row(rules: str) -> list[str]:
        times = journal.measure(suites, args.data, rules)
        slowest = max(times, key=times.get)
        return [rules, duration(median(times.values())), f"{duration(times[slowest])}, {slowest}"]

    def scaling_row(form: str, size: int) -> list[Any]:
        seconds, megabytes, groups, lines = journal.measure(scaling, form, size)
        times = duration(seconds), f"{seconds / size * 1e6:.1f} µs"
        return [form, f"{size:,}", f"{groups:,}", *times, f"{megabytes:.0f} MB", lines]

    print_table(["rules", "median of the 35 CEC functions", "slowest"], map(suites_row, RULES))
    print_table(
        ["form", "variables", "groups", "time", "a variable", "peak memory", "lines generated"],
        [scaling_row(form, size) for form in FORMS for size in args.sizes],
    )
    print_table(
        ["formula", "time", "peak memory", "array operations", "relative difference from NumPy"],
        [
            [f"{args.terms:,} terms, written out", *journal.measure(written_out, args.terms)],
            ["all pairs of 300 points", *journal.measure(all_pairs, 300)],
        ],
    )


if __name__ == "__main__":
    main()
