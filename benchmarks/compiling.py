"""The compiler's time and memory: on the CEC suites, by size, on awkward formulas and on tables.

A time runs from the model's text to a problem that is ready to solve, derivatives included.
"""

import ast
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.harness import Journal, duration, parser, peak_megabytes, print_table, timed
from ccpa_dsl.bench.suites import FUNCTIONS
from ccpa_dsl.compiler import RULES, build_file, compile_source
from ccpa_dsl.tables.data import DataFile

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
QUADRATIC = """
param n = 0  param Q = exp(-abs(transpose([1..n]) - (1..n))/n)  var x[n] in [-5, 5]  minimize
"""
LARGE = {
    "constraints": """
        param n = 0  var x[n + 1] in [-5, 5]
        minimize sum((x - sin(0..n))^2)
        subject to ramp: x[i+1] - x[i]^2 <= 0.1 for i in 1..n
    """,
    "nodes, with three arcs each": """
        param n = 0  param L = 3*n
        param tail = mod(1..L, n) + 1  param head = mod(floor(n*sin(1..L)^2), n) + 1
        var x[L] in [0, 1]
        minimize (2 + cos(1..L)) @ x
        subject to balance: sum(x[l] for l in 1..L if tail[l] == i)
            - sum(x[l] for l in 1..L if head[l] == i) == (i == 1) - (i == n) for i in 1..n
    """,
    "GARCH rows": """
        param n = 0  param y = 1.1 + sin((1..n)^2)
        var omega in [1e-4, 10]  var alpha, beta in [1e-4, 0.999]
        let m = [where(t == 1, mean(y), omega + alpha*y[t-1] + beta*m[t-1]) for t in 1..n]
        minimize sum(log(m) + y/m)
    """,
    "variables in x @ (Q @ x)": f"{QUADRATIC} x @ (Q @ x)",
    "variables in a double sum": f"{QUADRATIC} sum(Q[i,j]*x[i]*x[j] for i in 1..n for j in 1..n)",
}
LARGE_SIZES = {
    "constraints": [10**5, 10**6],
    "nodes, with three arcs each": [10**4, 10**5],
    "GARCH rows": [10**4, 10**5],
    "variables in x @ (Q @ x)": [5000],
    "variables in a double sum": [5000],
}
TABLES = {
    "numbers": ("x,y", "{1:.6f},{2:.6f}"),
    "labels and numbers": ("id,x,y", '"s{0}",{1:.6f},{2:.6f}'),
}
"""The header of each CSV file, and the form of its rows."""
FIT = """
param x = load("t.csv", "x")  param y = load("t.csv", "y")
var a, b  minimize sum((a*x + b - y)^2)
"""
PARTS = ("suites", "scaling", "formulas", "large", "tables")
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


def large(name: str, size: int) -> tuple[float, float]:
    """The seconds and the peak memory."""
    compile_source(LARGE[name], {"n": 100})
    return timed(compile_source, LARGE[name], {"n": size})[0], peak_megabytes()


def table(kind: str, megabytes: float) -> list[Any]:
    """The seconds to read two columns, with `numpy.loadtxt` and with ours, and to compile a fit."""
    header, row = TABLES[kind]
    count = int(megabytes * 1e6 / len(row.format(25, -1, 1) + "\n"))
    values = np.random.default_rng(0).standard_normal((count, 2))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "t.csv")
        with path.open("w") as file:
            print(header, file=file)
            file.writelines(row.format(i % 50, x, y) + "\n" for i, (x, y) in enumerate(values))
        peer, expected = timed(np.loadtxt, path, delimiter=",", skiprows=1, usecols=(-2, -1))
        ours, found = timed(_two_columns, path)
        assert np.array_equal(found, expected)
        whole = timed(compile_source, FIT, data=folder)[0]
    times = map(duration, (peer, ours, whole))
    return [f"{count:,}", *times, f"{ours / peer:.1f}", f"{peak_megabytes():.0f} MB"]


def _two_columns(path: Path) -> Any:
    file = DataFile.open(path)
    return np.column_stack([file.numbers(name).values for name in "xy"])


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
    options.add_argument("--megabytes", type=float, default=20, help="of each CSV file")
    options.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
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

    def large_row(name: str, size: int) -> list[str]:
        seconds, megabytes = journal.measure(large, name, size)
        return [f"{size:,} {name}", duration(seconds), f"{megabytes:.0f} MB"]

    if "suites" in args.parts:
        print_table(["rules", "median of the 35 CEC functions", "slowest"], map(suites_row, RULES))
    if "scaling" in args.parts:
        print_table(
            ["form", "variables", "groups", "time", "a variable", "peak memory", "lines generated"],
            [scaling_row(form, size) for form in FORMS for size in args.sizes],
        )
    if "formulas" in args.parts:
        print_table(
            [
                "formula",
                "time",
                "peak memory",
                "array operations",
                "relative difference from NumPy",
            ],
            [
                [f"{args.terms:,} terms, written out", *journal.measure(written_out, args.terms)],
                ["all pairs of 300 points", *journal.measure(all_pairs, 300)],
            ],
        )
    if "large" in args.parts:
        rows = [large_row(name, size) for name, sizes in LARGE_SIZES.items() for size in sizes]
        print_table(["model", "time", "peak memory"], rows)
    if "tables" in args.parts:
        times = ["numpy.loadtxt", "our reading", "compiling a fit", "ours / loadtxt"]
        print_table(
            [f"CSV of {args.megabytes:g} MB", "rows", *times, "peak memory"],
            [[kind, *journal.measure(table, kind, args.megabytes)] for kind in TABLES],
        )


if __name__ == "__main__":
    main()
