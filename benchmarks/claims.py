"""Checks the solver's claims on random models, against an independent evaluator.

Each model is solved as it is, and again rescaled or respelled. The exit status is 1 if a claim is
false.
"""

import argparse
import json
import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from benchmarks import harness
from tests.claims.families import FAMILIES
from tests.claims.trials import Outcome, report, trial

STATUSES = "optimal", "feasible", "infeasible", "unknown", "unbounded", "error"

Key = tuple[str, int]
"""A family and a seed."""


def load(path: Path | None) -> dict[Key, list[Outcome]]:
    """The journal has a line for each model. One that an interruption cut short is passed over."""
    known = {}
    for line in path.read_text().splitlines() if path and path.exists() else []:
        try:
            family, seed, outcomes = json.loads(line)
        except json.JSONDecodeError:
            continue
        known[family, seed] = [Outcome(**outcome) for outcome in outcomes]
    return known


def save(path: Path, key: Key, outcomes: list[Outcome]) -> None:
    """Appends in one write, so that shards can share the file."""
    with path.open("ab", buffering=0) as journal:
        journal.write(f"\n{json.dumps([*key, [asdict(one) for one in outcomes]])}".encode())


def summarise(results: dict[Key, list[Outcome]]) -> None:
    counts: dict[str, Counter[str]] = {}
    for (family, _), outcomes in results.items():
        count = counts.setdefault(family, Counter())
        count.update(["models", *(outcome.status for outcome in outcomes)])
        count["runs with a false claim"] += sum(bool(one.false_claims) for one in outcomes)
    counts["all"] = sum(counts.values(), Counter())
    columns = ["models", *STATUSES, "runs with a false claim"]
    rows = ([family, *(count[column] for column in columns)] for family, count in counts.items())
    harness.print_table(["family", *columns], rows)
    runs = (outcome for outcomes in results.values() for outcome in outcomes)
    if kinds := Counter(kind for outcome in runs for kind, _ in outcome.false_claims):
        harness.print_table(["false claim", "runs"], kinds.most_common())


def arguments() -> argparse.Namespace:
    options = harness.parser(__doc__, data=False)
    options.add_argument("--models", type=int, default=5000, help="over all the chosen families")
    options.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    options.add_argument(
        "--shard", nargs=2, type=int, default=(1, 1), metavar=("K", "N"), help="part K of N"
    )
    options.add_argument(
        "--seed", type=int, help="print and solve only this model of each chosen family"
    )
    args = options.parse_args()
    if not 1 <= args.shard[0] <= args.shard[1]:
        options.error("--shard K N needs 1 <= K <= N")
    if args.models < args.shard[1]:
        options.error("--models must give each shard a model")
    return args


def main() -> int:
    args = arguments()
    families, (shard, shards), single = args.families, args.shard, args.seed is not None
    if single:
        keys, journal = [(family, args.seed) for family in families], None
    else:
        numbers = range(shard - 1, args.models, shards)
        keys = [(families[n % len(families)], n // len(families)) for n in numbers]
        journal = args.keep
    known, results = load(journal), {}
    for key in keys:
        results[key] = outcomes = known.get(key) or trial(*key)
        if journal and key not in known:
            save(journal, key, outcomes)
        for outcome in outcomes:
            if single or outcome.false_claims:
                print(report(*key, outcome), end="\n\n", flush=True)
    summarise(results)
    return int(any(one.false_claims for outcomes in results.values() for one in outcomes))


if __name__ == "__main__":
    sys.exit(main())
