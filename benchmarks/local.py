"""The CUTE problems, from the file to the stop, beside IPOPT's whole process.

`--with pounce uno` adds those libraries, called on our kernels, and `default` our global search.
"""

import csv
import re
import shutil
import statistics
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import ccpa_dsl
from benchmarks import harness, nlp_libraries
from benchmarks.minlplib import FEASIBLE, REACHED, allowance, import_everything


def run(path: Path, best: float, method: str, seconds: float) -> tuple[bool, bool, float]:
    """Whether it has converged, whether it has reached `best`, and its seconds."""
    import_everything()
    warnings.simplefilter("ignore")
    ccpa_dsl.solve(ccpa_dsl.compile_source("var x, y minimize x subject to x^2 + y^2 <= 1"))
    start, problem = harness.clock(), ccpa_dsl.compile_file(path)
    if method == "local":
        result = ccpa_dsl.solve(problem, search="local", time_limit=seconds)
        x, converged = result.x, result.success
    elif method == "default":
        goal = problem.sign * allowance(problem.sign * best, REACHED)
        x = ccpa_dsl.solve(problem, seed=1, target=goal, callback=lambda p: p.elapsed > seconds).x
        converged = False
    else:
        x, converged = getattr(nlp_libraries, method)(problem, seconds)
    elapsed, value = harness.clock() - start, problem.sign * problem.objective(x)
    reached = problem.violation(x) <= FEASIBLE and value <= allowance(problem.sign * best, REACHED)
    return bool(converged), bool(reached), elapsed


def ipopt(path: Path, program: str) -> tuple[bool, bool, float]:
    """The values to reach are its own."""
    with TemporaryDirectory() as folder:
        words = [program, shutil.copyfile(path, Path(folder, path.name)), "bound_relax_factor=0"]
        seconds, output = harness.timed(subprocess.check_output, words, text=True)
    return bool(re.search("Optimal Solution|Acceptable Level", output)), True, seconds


def main() -> None:
    options = harness.parser(__doc__)
    options.add_argument("--ipopt", default="ipopt", help="its executable, which reads .nl files")
    options.add_argument(
        "--with", dest="others", nargs="+", default=[], choices=("default", "pounce", "uno")
    )
    options.add_argument("--seconds", type=float, default=20, help="the cap on a run")
    args = options.parse_args()
    journal, folder, methods = (
        harness.Journal(args.keep),
        args.data / "cute",
        ["local", *args.others],
    )
    with (folder / "index.csv").open() as file:
        bests = {row["name"]: float(row["ipopt_value"]) for row in csv.DictReader(file)}
    runs = {}
    for name, best in bests.items():
        path = folder / f"{name}.nl"
        runs[name] = [journal.measure(ipopt, path, args.ipopt)]
        runs[name] += [journal.measure(run, path, best, one, args.seconds) for one in methods]
    cells = {
        name: [harness.duration(t) + " (missed)" * (not ok) for _, ok, t in row]
        for name, row in runs.items()
    }
    harness.print_table(
        ["problem", "IPOPT", *methods], ([name, *row] for name, row in cells.items())
    )
    rows = []
    for place, method in enumerate(["IPOPT", *methods]):
        converged, reached, _ = map(sum, zip(*[row[place] for row in runs.values()], strict=True))
        ratio = statistics.geometric_mean(row[place][2] / row[0][2] for row in runs.values())
        rows.append([method, "" if method == "default" else converged, reached, f"{ratio:.3g}"])
    harness.print_table([f"of {len(runs)}", "converged", "reached", "time over IPOPT's"], rows)


if __name__ == "__main__":
    main()
