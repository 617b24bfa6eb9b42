"""Fits of differential equations and the cases in `science/`, from the text to the run's own stop.

Builds are included. Also the value and gradient of one model beside CasADi with CVODES.
"""

import csv
import math
import re
import statistics
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import ccpa_dsl
from benchmarks import harness
from benchmarks.again import median_seconds
from benchmarks.minlplib import import_everything
from ccpa_dsl.engine.backend import problem_for

ALLOWED = {"ode/boehm": (0.1, 30), "ode/sneyd": (2, 120), "ode/zheng": (2, 120)}
"""How near is right, and the seconds after which a run is cut off. Others get 1e-4 and 10 s."""
RTOL = 1e-7


def fit(path: str, goal: float, seconds: float, seed: int) -> list[float]:
    """The times to the value and to the stop."""
    import_everything()
    warnings.simplefilter("ignore", ccpa_dsl.ModelWarning)
    start, reached = harness.clock(), [math.inf]

    def watch(progress: Any) -> bool:
        if progress.maxcv <= 1e-6 and progress.fun <= goal:
            reached.append(harness.clock() - start)
        return harness.clock() - start > seconds

    watch(ccpa_dsl.solve(ccpa_dsl.compile_file(path), seed=seed, callback=watch))
    return [min(reached), harness.clock() - start]


def gradients(folder: str) -> list[float]:
    """Seconds for us and for CVODES, which only integrates the states and their sensitivities."""
    import casadi

    path = Path(folder, "boehm.obj")
    problem, text = ccpa_dsl.compile_file(path), path.read_text()
    with Path(folder, "boehm_best.csv").open() as file:
        best = {name: float(value) for name, value in list(csv.reader(file))[1:]}
    (kernel,) = problem_for(problem, "native").independent_blocks
    x = np.array([best[name] for name in problem.names])
    kernel.gradient(point := x[kernel.variables][:, None])
    ours = median_seconds(lambda i: kernel.gradient(point * (1 + 1e-6 * i)), 50)

    (states, pulse, rates), (times,) = (
        re.findall(r"rate\(t, \[(.*?)\]\) =.*?= (.*?)\n\s*in (\[.*?\])", text, re.DOTALL)[0],
        re.findall(r"param times = (\[.*?\])", text),
    )
    u, p, t = casadi.SX.sym("u", 8), casadi.SX.sym("p", 6), casadi.SX.sym("t")
    names = dict(zip(states.split(", "), casadi.vertsplit(u), strict=True))
    names |= dict(zip(problem.names, casadi.vertsplit(p), strict=False))
    names |= {"t": t, "exp": casadi.exp}
    names["BaF3_Epo"] = eval(pulse, names)
    equation = {
        "x": u,
        "p": p,
        "t": t,
        "ode": casadi.vertcat(*eval(rates.replace("^", "**"), names)),
    }
    options = {"reltol": RTOL, "abstol": RTOL * 1e-3}
    integrator = casadi.integrator("u", "cvodes", equation, 0, eval(times), options)
    given = casadi.MX.sym("p", 6)
    found = integrator(x0=[207.6 * 0.693, 207.6 * 0.307, *[0] * 6], p=given)["xf"]
    peer = casadi.Function("s", [given], [found, casadi.jacobian(found, given)])
    return [ours, median_seconds(lambda i: peer(x[:6] * (1 + 1e-6 * i)), 20)]


def main() -> None:
    options = harness.parser(__doc__, data=False)
    options.add_argument("names", nargs="*", help="parts of the cases' names; all by default")
    options.add_argument("--cases", type=Path, required=True, help="the folder of expected.csv")
    options.add_argument("--seeds", type=int, default=5)
    args = options.parse_args()
    journal, rows = harness.Journal(args.keep), []
    ours, peer = journal.measure(gradients, str(args.cases / "ode"))
    print(f"boehm's gradient takes {ours / peer:.2f} of the time of CVODES")
    with (args.cases / "expected.csv").open() as file:
        cases = [
            row for row in csv.DictReader(file) if row["case"].startswith(("ode/", "science/"))
        ]
    for case, best in ((row["case"], float(row["best"])) for row in cases):
        if any(part in case for part in args.names or [""]):
            near, seconds = ALLOWED.get(case, (1e-4 * abs(best), 10))
            task = str(args.cases / f"{case}.obj"), best + near, seconds
            runs = [journal.measure(fit, *task, seed) for seed in range(1, args.seeds + 1)]
            times = (
                harness.duration(statistics.median(column)) for column in zip(*runs, strict=True)
            )
            rows.append([case, sum(reached <= seconds for reached, _ in runs), *times])
    harness.print_table(["case", "seeds right", "to the value", "to the stop"], rows)


if __name__ == "__main__":
    main()
