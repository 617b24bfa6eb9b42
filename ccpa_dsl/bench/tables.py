"""Statistics of the records at each milestone, as CSV and Markdown beside the published means."""

from __future__ import annotations

import csv
import io
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ccpa_dsl.bench.published import EVALUATIONS, SOURCES, best_published, published_means
from ccpa_dsl.bench.records import Conditions, RunRecord
from ccpa_dsl.bench.suites import FUNCTIONS

_GENERATED = (
    "**These are generated instances, not the official data.** They have the structure of the "
    "official functions, with other shifts, rotations and weights, so the published means are a "
    "rough guide only."
)
_FORMULA = (
    "The methods run here see the formula; the published ones, apart from CCPA, do not. "
    "One candidate scored for one group counts as one evaluation, and a gradient over k variables "
    "as k more."
)


class ResultRow(NamedTuple):
    """The errors of one method on one function, after some number of evaluations."""

    function: str
    data: str
    method: str
    evaluations: int
    runs: int
    best: float
    median: float
    worst: float
    mean: float
    std: float | None
    """The sample standard deviation; None for a single run."""
    paper_mean: float | None = None
    """The paper's mean for CCR beside CCR, and for CCPA beside the others."""
    best_published: float | None = None
    best_published_by: str | None = None


def series(records: Iterable[RunRecord]) -> dict[str, dict[str, list[RunRecord]]]:
    """The records by function, then by method."""
    found: dict[str, dict[str, list[RunRecord]]] = {}
    for record in records:
        found.setdefault(record.function, {}).setdefault(record.method, []).append(record)
    return found


def summarise(records: Iterable[RunRecord]) -> list[ResultRow]:
    """A row for each function, method and milestone."""
    return [
        _row(runs, evaluations)
        for methods in series(records).values()
        for runs in methods.values()
        for evaluations in runs[0].conditions.milestones
    ]


def _row(runs: Sequence[RunRecord], evaluations: int) -> ResultRow:
    function, method = runs[0].function, runs[0].method
    errors = [run.error_at(evaluations) for run in runs]
    row = ResultRow(
        function,
        runs[0].conditions.data,
        method,
        evaluations,
        runs=len(errors),
        best=min(errors),
        median=statistics.median(errors),
        worst=max(errors),
        mean=statistics.mean(errors),
        std=statistics.stdev(errors) if len(errors) > 1 else None,
    )
    if evaluations != EVALUATIONS:
        return row
    algorithm, best = best_published(function)
    paper = published_means(function).get("CCR" if method == "ccr" else "CCPA")
    return row._replace(paper_mean=paper, best_published=best, best_published_by=algorithm)


def as_csv(rows: Iterable[ResultRow]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([ResultRow._fields, *rows])
    return text.getvalue()


def as_markdown(suite: str, conditions: Conditions, rows: Sequence[ResultRow]) -> str:
    """A page with a table for each milestone that `rows` hold, the latest first."""
    parts = [f"# {suite}, {conditions.label}"]
    parts += [_GENERATED] * (conditions.data != "official")
    parts += [f"{_describe(conditions)} {_FORMULA}"]
    for evaluations in sorted({row.evaluations for row in rows}, reverse=True):
        parts += [f"## Errors after {evaluations:,} evaluations"]
        parts += [_table([row for row in rows if row.evaluations == evaluations])]
    if any(row.best_published_by for row in rows):
        parts += [f"The paper's mean is that of CCR beside `ccr`, else of CCPA. {SOURCES}"]
    for name in sorted({row.function for row in rows if FUNCTIONS[row.function].conflicting}):
        parts += [f"The minimum of {name} is unknown, so its figures are values, not errors."]
    return "\n\n".join(parts) + "\n"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table with its columns lined up, so that it also reads well as plain text."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells)


def scientific(value: float | None) -> str:
    return "" if value is None else "0" if value == 0 else f"{value:.2e}"


def _describe(conditions: Conditions) -> str:
    settings = [f"--rules {conditions.rules}", f"--max-evals {conditions.max_evals}"]
    if conditions.time_limit is not None:
        settings += [f"--time-limit {conditions.time_limit:g}"]
    if conditions.target is not None:
        settings += [f"--target {conditions.target:g}"]
    return f"Made by ccpa-dsl {conditions.package} with `{' '.join(settings)}`."


def _table(rows: Sequence[ResultRow]) -> str:
    header = ["function", "method", "runs", "best", "median", "worst", "mean", "std"]
    if rows[0].best_published_by:
        header += ["paper's mean", "best published mean"]
    return markdown_table(header, [_cells(row)[: len(header)] for row in rows])


def _cells(row: ResultRow) -> list[object]:
    figures = row.best, row.median, row.worst, row.mean, row.std, row.paper_mean
    best = f"{scientific(row.best_published)} ({row.best_published_by})"
    return [row.function.split("/")[1], row.method, row.runs, *map(scientific, figures), best]
