"""MINLPLib instances from their .nl files, beside SCIP, with the same seconds each on one core.

Both are timed from reading the file, with their imports done. A value is reached if its point is
feasible and at most 1e-4 * max(1, |best|) worse than the library's best known value. Proved means
a relative gap of 1e-6 for both. `--no-gap` measures the default run, which may stop unproved.

Two processes can share the work: give each its own `--shard` and `--keep`, and then print the
whole table by naming one file with `--keep` and the other with `--merge`.
"""

import csv
import json
import math
import os
import pkgutil
import statistics
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import ccpa_dsl
from benchmarks import harness

GAP, REACHED, FEASIBLE = 1e-6, 1e-4, 1e-6
BOUND_SLACK = 1e-6
"""The library's values have ten digits, and their points may violate constraints a little."""

Outcome = dict[str, Any]


def allowance(best: float, share: float) -> float:
    return best + share * max(1.0, abs(best))


def import_everything() -> None:
    """What a run would import on its way, as SCIP's library is loaded before its clock starts."""
    libraries = "highspy", "networkx", "qdldl", "scipy.sparse.csgraph", "scipy.linalg", "unopy"
    for name in (*libraries, "ccpa_dsl.compiler"):
        import_module(name)
    for package in ("solvers", "analysis", "transforms", "numerics", "frontend.nl", "engine"):
        folders = import_module(f"ccpa_dsl.{package}").__path__
        for module in pkgutil.walk_packages(folders, f"ccpa_dsl.{package}."):
            if ".pool." not in module.name:
                import_module(module.name)


def ours(path: Path, sign: int, best: float, seconds: float, seed: int, prove: bool) -> Outcome:
    """`best`, and the values returned, are of the objective to minimise."""
    import_everything()
    warnings.simplefilter("ignore", ccpa_dsl.ModelWarning)
    trace: harness.Trace = []
    start = harness.clock()

    def watch(progress: Any) -> None:
        if progress.maxcv <= FEASIBLE:
            trace.append((harness.clock() - start, sign * progress.fun))

    problem = ccpa_dsl.compile_file(path)
    left = max(seconds - (harness.clock() - start), 1e-3)
    result = ccpa_dsl.solve(
        problem,
        seed=seed,
        time_limit=left,
        callback=watch,
        gap=GAP if prove else None,
        errors="none",
    )
    return {
        "value": sign * result.fun if problem.violation(result.x) <= FEASIBLE else math.inf,
        "bound": sign * result.bound,
        "proved": result.status == "optimal",
        "reached": harness.time_to(allowance(best, REACHED), trace),
        "seconds": harness.clock() - start,
    }


def scip(path: Path, sign: int, best: float, seconds: float) -> Outcome:
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    start = harness.clock()
    model.readProblem(str(path))
    reading = harness.clock() - start
    model.setParams({"timing/clocktype": 1, "limits/time": seconds - reading, "limits/gap": GAP})
    model.optimize()
    found = [(reading + model.getSolTime(s), sign * model.getSolObjVal(s)) for s in model.getSols()]
    return {
        "value": min((value for _, value in found), default=math.inf),
        "bound": sign * model.getDualbound(),
        "proved": model.getStatus() in ("optimal", "gaplimit"),
        "reached": harness.time_to(allowance(best, REACHED), sorted(found)),
        "seconds": harness.clock() - start,
    }


def cells(outcome: Outcome, sign: int) -> list[str]:
    return [
        f"{sign * outcome['value']:.7g}" if outcome["value"] < math.inf else "none",
        harness.duration(outcome["reached"]),
        harness.duration(outcome["seconds"]) if outcome["proved"] else "no",
    ]


def totals(name: str, outcomes: list[Outcome], both: list[int]) -> list[object]:
    times = [max(outcomes[i]["reached"], 1e-3) for i in both]
    return [
        name,
        sum(outcome["value"] < math.inf for outcome in outcomes),
        sum(outcome["reached"] < math.inf for outcome in outcomes),
        sum(outcome["proved"] for outcome in outcomes),
        harness.duration(statistics.geometric_mean(times)) if times else "",
    ]


def options() -> Any:
    parser = harness.parser(__doc__)
    parser.add_argument("names", nargs="*", help="the beginnings of names; all by default")
    parser.add_argument("--set", default="minlplib", help="the folder within --data")
    parser.add_argument("--kind", choices=("integer", "continuous"))
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--no-gap", action="store_true", help="do not ask for a proof")
    parser.add_argument("--shard", type=int, choices=(0, 1), help="every other instance")
    parser.add_argument("--merge", type=Path, metavar="FILE", help="add its measurements to --keep")
    return parser.parse_args()


def main() -> None:
    given = options()
    folder = given.data / given.set
    with (folder / "index.csv").open() as file:
        instances = [
            row
            for row in csv.DictReader(file)
            if row["name"].startswith(tuple(given.names) or "")
            and given.kind in (None, "integer" if int(row["integers"]) else "continuous")
        ]
    if given.shard is not None:
        instances, cores = instances[given.shard :: 2], sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[given.shard % len(cores)]})
    if given.merge:
        kept = [json.loads(path.read_text()) for path in (given.keep, given.merge)]
        given.keep.write_text(json.dumps(kept[0] | kept[1]))
    journal, rows, pairs, false = harness.Journal(given.keep), [], [], []
    for instance in instances:
        name, sign = instance["name"], 1 if instance["sense"] == "min" else -1
        best = sign * float(instance["best"])
        task = folder / f"{name}.nl", sign, best, given.seconds
        own = journal.measure(ours, *task, given.seed, not given.no_gap)
        peer = journal.measure(scip, *task)
        pairs.append((own, peer))
        bound = f"{sign * own['bound']:.7g}"
        rows.append([name, f"{sign * best:.7g}", *cells(own, sign), bound, *cells(peer, sign)])
        false += [name] * (own["bound"] > allowance(best, BOUND_SLACK))
    columns = ["value", "reached", "proved"]
    harness.print_table(
        ["instance", "best", *columns, "bound", *(f"SCIP {c}" for c in columns)], rows
    )
    both = [i for i, pair in enumerate(pairs) if all(o["reached"] < math.inf for o in pair)]
    harness.print_table(
        [
            f"of {len(pairs)}",
            "feasible",
            "reached",
            "proved",
            f"mean time to the {len(both)} both reach",
        ],
        [
            totals(name, [pair[i] for pair in pairs], both)
            for i, name in enumerate(("auto", "SCIP"))
        ],
    )
    if false:
        sys.exit(f"the bound passes the best known value on {', '.join(false)}")
    print("No bound passes a best known value.")


if __name__ == "__main__":
    main()
