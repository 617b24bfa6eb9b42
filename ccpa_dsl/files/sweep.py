"""The table of `--sweep`: a row for each case, and a column for each scalar param."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.tables.data import DataFile


def read_sweep(path: Path, params: list[str]) -> tuple[dict[str, Floats], list[ModelWarning]]:
    """The columns that name one of `params`, and a warning for each other."""
    file, faults = DataFile.open(path), list[ModelError]()
    for name in filter(file.mentions, params):
        try:
            header = file.header(name)
        except ModelError as fault:
            faults.append(fault)
            continue
        columns = {n: np.atleast_1d(file.numbers(n).values) for n in header if n in params}
        unused = (n for n in header if n and n not in params)
        return columns, [
            ModelWarning(f"the column `{n[:40]}` sets no param", file=str(path)) for n in unused
        ]
    cure = f"begin the table with a header of some of {', '.join(params[:20]) or 'the params'}"
    raise faults[0] if faults else ModelError("no column names a param", file=str(path), help=cure)
