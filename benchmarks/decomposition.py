"""Groups that share variables, and exchangeable components: the time to the best known value.

The first table is of models that the solvers were not developed on. The second is of the cases.
"""

import math
import statistics
import warnings
from pathlib import Path
from typing import Any

import ccpa_dsl
from benchmarks import harness
from benchmarks.minlplib import import_everything

CASES = (
    ("linked/shared_damping", {}, 47.20437, 10),
    ("linked/overlap", {}, 1e-12, 2),
    ("linked/overlap", {"conflict": 0.5}, 471.25, 10),
    ("components/tones", {}, 1.06126, 10),
    ("components/centres", {}, 6644.21, 10),
    ("components/circles_in_square", {}, 19.70, 10),
    ("components/radii", {}, 2.635982, 60),
    ("components/cluster100", {}, -557.0398, 60),
)
"""Each with its params, the value to reach and the seconds allowed."""

DRAW = "def draw(k) = mod(43758.5453*sin(12.9898*k), 1)\n"
OTHERS = {
    "300 peaks of one width": (
        """param t = (0..79)/8 var m[300] in [0, 10] var h[300] in [0, 9] var s in [0.02, 3]
        def peak(h, m, s) = h*exp(-((t - m)/s)^2)
        minimize sum(sum((peak(h[g], m[g], s) - peak(1 + draw(g), 1 + 8*draw(g + 0.5), 0.3))^2)
            for g in 1..300)""",
        1e-8,
    ),
    "200 phases of one frequency": (
        """param t = (0..49)/5 var p[200] in [-4, 4] var w in [0.5, 15]
        minimize sum(sum((sin(w*t + p[g]) - sin(7.3*t + 6*draw(g) - 3))^2) for g in 1..200)""",
        1e-8,
    ),
    "12 Lorentzian lines": (
        """param t = (0..399)/4 var m[12] in [0, 100] var s[12] in [0.1, 5] var h[12] in [0, 9]
        param y = sum((1 + draw(k))/(1 + ((t - 8*k + 4*draw(k + 0.2))/(0.5 + draw(k + 0.4)))^2)
            for k in 1..12)
        minimize sum((sum(h[k]/(1 + ((t - m[k])/s[k])^2) for k in 1..12) - y)^2)""",
        1e-8,
    ),
    "Lennard-Jones, 55 atoms": (
        """var p[55, 3] in [-3, 3] def pair(r) = 4*(r^-12 - r^-6)
        minimize sum(pair(norm(p[i] - p[j])) for i in 1..55 for j in i+1..55)""",
        -279.2484,
    ),
    "19 circles in a circle": (
        """var c[19, 2] var R in [1, inf] minimize R subject to sum(c^2, 2) <= (R - 1)^2
        subject to sum((c[i] - c[j])^2) >= 4 for i in 1..19 for j in i+1..19""",
        1 + math.sqrt(2) + math.sqrt(6) + 1e-5,
    ),
}


def time_to(model: str, params: dict[str, Any], goal: float, seconds: float, seed: int) -> float:
    """From the model's text. `model` is a file, or a name in `OTHERS`."""
    import_everything()
    warnings.simplefilter("ignore", ccpa_dsl.ModelWarning)
    start = harness.clock()
    if model in OTHERS:
        problem = ccpa_dsl.compile_source(DRAW + OTHERS[model][0])
    else:
        problem = ccpa_dsl.compile_file(model, params)
    reached = []

    def watch(progress: Any) -> bool:
        if progress.maxcv <= 1e-6 and problem.sign * (progress.fun - goal) <= 0:
            reached.append(harness.clock() - start)
        return bool(reached) or harness.clock() - start > seconds

    limit = seconds if seconds >= 60 else None  # A limit also asks for a longer search.
    watch(ccpa_dsl.solve(problem, seed=seed, time_limit=limit, callback=watch, errors="none"))
    return min(reached, default=math.inf)


def main() -> None:
    options = harness.parser(__doc__, data=False)
    options.add_argument("--cases", type=Path, required=True, help="the folder of expected.csv")
    options.add_argument("--seeds", type=int, default=5)
    args = options.parse_args()
    journal = harness.Journal(args.keep)
    cases = {f"{n} {p or ''}": (str(args.cases / f"{n}.obj"), p, *rest) for n, p, *rest in CASES}
    others = {name: (name, {}, goal, 10) for name, (_, goal) in OTHERS.items()}
    for tasks in (others, cases):
        rows = []
        for name, task in tasks.items():
            times = [journal.measure(time_to, *task, seed) for seed in range(1, args.seeds + 1)]
            right = sum(time <= task[-1] for time in times)
            rows.append([name, task[-1], right, harness.duration(statistics.median(times))])
        harness.print_table(["model", "seconds allowed", "seeds right", "median time"], rows)


if __name__ == "__main__":
    main()
