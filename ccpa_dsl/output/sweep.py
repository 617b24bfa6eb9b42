"""The results of `--sweep`, with a row for each case: as a table to read, as CSV and as JSON."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from ccpa_dsl.output.results import inert, plain

FORMAT = "ccpa-dsl sweep"
VERSION = 1
_ROWS, _COLUMNS = 20, 8
"""What a summary shows."""

Columns = Mapping[str, Any]


def sweep_document(
    columns: Columns, messages: list[str], options: Mapping[str, Any]
) -> dict[str, Any]:
    cells = {name: _cells(values) for name, values in columns.items()}
    head = {"format": FORMAT, "version": VERSION, "options": dict(sorted(options.items()))}
    return head | {"columns": cells, "messages": messages}


def sweep_csv(columns: Columns) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, columns))
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))
    writer.writerows((("# format", FORMAT), ("# version", VERSION)))
    return text.getvalue()


def sweep_summary(columns: Columns, failures: Mapping[int, str], count: int) -> str:
    """`failures` has the message of each case that has no success."""
    shown = {"case": np.arange(1, count + 1)} | dict(list(columns.items())[:_COLUMNS])
    table = [
        [name, *(f"{v:.8g}" if isinstance(v, float) else str(v) for v in values[:_ROWS].tolist())]
        for name, values in shown.items()
    ]
    widths = [max(map(len, column)) for column in table]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*table, strict=True)]
    if count > _ROWS or len(columns) > _COLUMNS:
        lines.append("-o FILE.csv has every row and column.")
    lines += [f"case {case + 1}: {message}" for case, message in list(failures.items())[:_ROWS]]
    return "\n".join([*lines, f"{count - len(failures):,} of {count:,} cases succeeded"])


def _cells(values: np.ndarray) -> list[Any]:
    return plain(values) if values.dtype.kind == "f" else values.tolist()
