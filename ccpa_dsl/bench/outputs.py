"""Write the tables and plots that a folder's records give."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from ccpa_dsl.base.atomic import write_atomic
from ccpa_dsl.bench.records import RunRecord, make_folder
from ccpa_dsl.bench.tables import ResultRow, as_csv, as_markdown, series, summarise


def write_tables(folder: Path, suite: str, records: Sequence[RunRecord]) -> list[ResultRow]:
    """Write SUITE.csv and SUITE.md, and return their rows."""
    rows = summarise(records)
    write_atomic(folder / f"{suite}.csv", as_csv(rows))
    write_atomic(folder / f"{suite}.md", as_markdown(suite, records[0].conditions, rows))
    return rows


def write_plots(folder: Path, records: Sequence[RunRecord]) -> bool:
    """Write a picture for each function under plots/. False if matplotlib is not installed."""
    if find_spec("matplotlib") is None:
        return False
    from ccpa_dsl.bench.plots import write_convergence

    make_folder(folder / "plots")
    for function, methods in series(records).items():
        write_convergence(folder / "plots" / f"{function.replace('/', '-')}.png", methods)
    return True
