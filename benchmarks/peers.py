"""The default method on the 35 CEC functions, beside SciPy with JAX's gradients, on one core.

Neither side's compilation is timed. Needs the `peers` extra.
"""

import math
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

from benchmarks import harness
from benchmarks.harness import Trace, duration, print_table
from ccpa_dsl.bench.instances import build_instance
from ccpa_dsl.bench.suites import FUNCTIONS
from ccpa_dsl.bench.tables import scientific

GOAL, EVALUATIONS, OUR_SECONDS = 1e-8, 3_000_000, 60
GLOBAL_PEERS = ("differential_evolution", "dual_annealing")
FEW = ("cec2010/f02", "cec2010/f11", "cec2013/f04")


class Side(NamedTuple):
    """One optimiser's runs on one function. Each figure is the median of the runs."""

    traces: list[Trace]

    @property
    def time(self) -> float:
        return median(harness.time_to(GOAL, trace) for trace in self.traces)

    def error(self, moment: float = math.inf) -> float:
        return median(harness.value_at(moment, trace) for trace in self.traces)


class Contest(NamedTuple):
    name: str
    ours: Side
    theirs: Side
    cap: float

    @property
    def errors_at_equal_time(self) -> tuple[float, float]:
        """When the first of the two reaches the goal, or else when the peer's time is up."""
        moment = min(self.ours.time, self.theirs.time, self.cap)
        return self.ours.error(moment), self.theirs.error(moment)


def run_all(
    name: str, data: Path, seeds: int, peer_seeds: int, peer_seconds: float
) -> dict[str, list[Trace]]:
    """Each optimiser's traces on one function."""
    from benchmarks.rivals import Rival

    function = FUNCTIONS[name]

    def ours(seed: int) -> Trace:
        problem = build_instance(function, [data]).problem  # afresh, so that nothing is cached
        return harness.race(problem, GOAL, OUR_SECONDS, seed, EVALUATIONS)[0]

    traces = {"auto": [ours(seed + 1) for seed in range(seeds)]}
    rival = Rival(function, data, GOAL, peer_seconds)
    for method in ("lbfgsb", *GLOBAL_PEERS * (name in FEW)):
        traces[method] = [rival.race(method, seed + 1) for seed in range(peer_seeds)]
    return traces


def print_contests(peer: str, contests: list[Contest]) -> None:
    def row(contest: Contest) -> list[str]:
        sides = contest.ours, contest.theirs
        finals = [cell for s in sides for cell in (duration(s.time), scientific(s.error()))]
        return [contest.name, *finals, *map(scientific, contest.errors_at_equal_time)]

    finals = ["auto to 1e-8", "its last error", f"{peer} to 1e-8", "its last error"]
    header = ["function", *finals, "auto at equal time", f"{peer} at equal time"]
    print_table(header, map(row, contests))


def print_summary(contests: list[Contest]) -> None:
    known = [contest for contest in contests if not FUNCTIONS[contest.name].conflicting]
    ours, theirs = ([contest[side].time for contest in known] for side in (1, 2))
    ratios = [b / a for a, b in zip(ours, theirs, strict=True) if max(a, b) < math.inf]
    errors = {contest.name: contest.errors_at_equal_time for contest in contests}
    behind = [name for name, (mine, other) in errors.items() if mine > max(other, GOAL)]
    rows = [
        [f"{who} reaches 1e-8 on", f"{sum(time < math.inf for time in times)} of {len(known)}"]
        for who, times in (("auto", ours), ("L-BFGS-B", theirs))
    ]
    if known:
        rows += [["median time of auto", duration(median(ours))]]
        rows += [["longest time of auto", duration(max(ours))]]
    if ratios:
        label = f"speed-up on the {len(ratios)} that both solve, geometric mean"
        rows += [[label, f"{geometric_mean(ratios):.1f}x"]]
    rows += [["auto is behind at equal time on", ", ".join(behind) or "none"]]
    print_table(["measure", "result"], rows)


def main() -> None:
    options = harness.parser(__doc__)
    options.add_argument(
        "--functions", nargs="+", choices=FUNCTIONS, default=FUNCTIONS, metavar="cec2013/f04"
    )
    options.add_argument("--seeds", type=int, default=3, help="runs of auto")
    options.add_argument("--peer-seeds", type=int, default=1, help="runs of each peer")
    options.add_argument("--peer-seconds", type=float, default=10, help="the cap on a peer's run")
    args = options.parse_args()
    journal = harness.Journal(args.keep)
    settings = args.data, args.seeds, args.peer_seeds, args.peer_seconds
    results = {name: journal.measure(run_all, name, *settings) for name in args.functions}

    def contests(peer: str) -> list[Contest]:
        return [
            Contest(name, Side(traces["auto"]), Side(traces[peer]), args.peer_seconds)
            for name, traces in results.items()
            if peer in traces
        ]

    print_summary(contests("lbfgsb"))
    print_contests("L-BFGS-B", contests("lbfgsb"))
    for peer in filter(contests, GLOBAL_PEERS):
        print_contests(peer, contests(peer))


if __name__ == "__main__":
    main()
