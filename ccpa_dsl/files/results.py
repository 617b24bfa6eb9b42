"""Result files: the best point by name, at full precision, with what it takes to repeat the run."""

from __future__ import annotations

import csv
import io
import json
import math
import platform
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ccpa_dsl.errors import ModelError, printable
from ccpa_dsl.files.atomic import write_atomic
from ccpa_dsl.version import __version__

if TYPE_CHECKING:
    from ccpa_dsl.engine.result import Result
    from ccpa_dsl.runtime.problem import Problem

FORMAT = "ccpa-dsl result"
VERSION = 1
SUFFIXES = (".json", ".csv")

# A spreadsheet may split a line at any of these separators, whatever the quotes say.
_FORMULA_START = re.compile(r"""(^|[,;])([\s"]*[=+\-@])""")


def run_facts(problem: Problem, result: Result, options: Mapping[str, Any]) -> dict[str, Any]:
    """All that a result file holds but the point. `options` are those of the command."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "fun": result.fun if math.isfinite(result.fun) else None,
        "success": result.success,
        "message": result.message,
        "nfev": result.nfev,
        "elapsed": result.elapsed,
        "seed": result.seed,
        "method": result.method,
        "rules": problem.rules,
        "sense": "minimize" if problem.sign > 0 else "maximize",
        "fingerprint": problem.fingerprint,
        "options": {name: options[name] for name in sorted(options.keys() - {"seed", "method"})},
        "versions": {
            "ccpa-dsl": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
    }


def result_document(result: Result, facts: Mapping[str, Any]) -> dict[str, Any]:
    """The `facts` of a run, its solvers, and its point both by name and flat."""
    solvers = [
        {"groups": note.groups, "size": note.size, "solver": note.solver, "reason": note.reason}
        for note in result.solvers
    ]
    variables = {name: np.asarray(value).tolist() for name, value in result.variables.items()}
    return {**facts, "solvers": solvers, "variables": variables, "x": result.x.tolist()}


def to_json(document: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, with one line for each top-level key."""
    encode = json.JSONEncoder(allow_nan=False, default=str).encode
    return "{\n" + ",\n".join(f"  {encode(k)}: {encode(v)}" for k, v in document.items()) + "\n}"


def write_result(path: Path, problem: Problem, result: Result, facts: Mapping[str, Any]) -> None:
    """Write CSV or JSON, as the name of the file says."""
    if path.suffix.lower() == ".csv":
        write_atomic(path, _to_csv(problem, result, facts))
    else:
        write_atomic(path, to_json(result_document(result, facts)) + "\n")


def check_version(version: Any, name: str) -> None:
    """Refuse a result file from a later release."""
    if str(version) != str(VERSION):
        raise ModelError(
            f"this result file has format {version}, and this ccpa-dsl reads format {VERSION}",
            file=name,
            help="upgrade ccpa-dsl",
        )


def _to_csv(problem: Problem, result: Result, facts: Mapping[str, Any]) -> str:
    """The variables under a header, then the facts in rows that start with #."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("name", "value"))
    writer.writerows(zip(problem.names, result.x.tolist(), strict=True))
    for key, value in facts.items():
        for label, entry in value.items() if isinstance(value, Mapping) else [(key, value)]:
            for item in entry if isinstance(entry, list | tuple) else [entry]:
                writer.writerow((f"# {label}", _inert(item)))
    return text.getvalue()


def _inert(value: Any) -> Any:
    """A cell on one line that no spreadsheet takes for a formula."""
    if value is None or isinstance(value, int | float):
        return value
    return _FORMULA_START.sub(r"\1'\2", printable(str(value).replace("\n", " ")))
