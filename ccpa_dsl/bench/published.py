"""The mean errors that others have published for the suites."""

import csv
from functools import cache
from pathlib import Path

EVALUATIONS = 3_000_000
"""The budget behind every published mean."""

SOURCES = (
    "Published means are from Wei, Li and Xue (2017), and for SHADE-ILS from Molina, LaTorre and "
    "Herrera (2018)."
)


@cache
def _table() -> dict[str, dict[str, float]]:
    lines = Path(__file__).with_suffix(".csv").read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    names = [row.pop("function") for row in rows]
    return {
        name: {algorithm: float(mean) for algorithm, mean in row.items() if mean}
        for name, row in zip(names, rows, strict=True)
    }


def published_means(function: str) -> dict[str, float]:
    """Each algorithm's mean error on a function such as "cec2013/f04"."""
    return dict(_table()[function])


def best_published(function: str) -> tuple[str, float]:
    """The algorithm with the lowest mean error on a function, and that mean."""
    return min(published_means(function).items(), key=lambda entry: entry[1])
