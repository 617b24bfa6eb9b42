"""Result files: the best point by name, at full precision, with what it takes to repeat the run."""

from __future__ import annotations

import csv
import io
import json
import math
import platform
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ccpa_dsl.base.atomic import write_atomic
from ccpa_dsl.base.errors import ModelError, printable
from ccpa_dsl.base.version import __version__
from ccpa_dsl.ir.variables import Variable
from ccpa_dsl.statistics.criteria import chi2_probability

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.statistics.answer import Answer
    from ccpa_dsl.statistics.estimates import Estimates
    from ccpa_dsl.statistics.profile import Profile

FORMAT = "ccpa-dsl result"
VERSION = 2
SUFFIXES = (".json", ".csv")

_VALUES = 1_000_000
"""The most numbers of `let` values in a file. The largest values are left out first."""
_MATRIX_SIDE = 500
"""Past this many variables, JSON holds the covariances as one matrix for each group."""
_EXACT_INTEGERS = 2.0**53

# A spreadsheet may split a line at any of these separators, whatever the quotes say.
_FORMULA_START = re.compile(r"""(^|[,;])([\s"]*[=+\-@])""")


def run_facts(problem: Problem, result: Answer, options: Mapping[str, Any]) -> dict[str, Any]:
    """All that a result file holds but the point. `options` are those of the command."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "fun": plain(result.fun),
        "status": result.status,
        "bound": plain(result.bound),
        "gap": plain(result.gap),
        "proved": result.proved,
        "maxcv": plain(result.maxcv),
        "success": result.success,
        "message": result.message,
        "warnings": result.warnings,
        "nfev": result.nfev,
        "elapsed": result.elapsed,
        "seed": result.seed,
        "method": result.method,
        "backend": result.backend,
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


def result_document(result: Answer, facts: Mapping[str, Any]) -> dict[str, Any]:
    """The `facts` of a run, its solvers, and its point with all that follows from it."""
    solvers = [
        {"groups": note.groups, "size": note.size, "solver": note.solver, "reason": note.reason}
        for note in result.solvers
    ]
    interior = result.interior and {"fun": result.interior.fun, **_point(result.interior)}
    return {**facts, "solvers": solvers, **_point(result), "interior": interior}


def to_json(document: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, with one line for each top-level key."""
    encode = json.JSONEncoder(allow_nan=False, default=str).encode
    return "{\n" + ",\n".join(f"  {encode(k)}: {encode(v)}" for k, v in document.items()) + "\n}"


def write_result(path: Path, problem: Problem, result: Answer, facts: Mapping[str, Any]) -> None:
    """Write CSV or JSON, as the name of the file says."""
    if path.suffix.lower() == ".csv":
        write_atomic(path, _to_csv(problem, result, facts))
    else:
        write_atomic(path, to_json(result_document(result, facts)) + "\n")


def check_version(version: Any, name: str) -> None:
    """Refuse a result file from a later release."""
    if str(version) not in map(str, range(1, VERSION + 1)):
        raise ModelError(
            f"this result file has format {version}, and this ccpa-dsl reads format {VERSION}",
            file=name,
            help="upgrade ccpa-dsl",
        )


def _point(result: Answer) -> dict[str, Any]:
    assert result.solution is not None
    problem = result.solution.problem
    whole = {v.name for v in problem.variables if problem.domain.integer[v.start :][: v.size].all()}
    return {
        "variables": {k: plain(v, whole=k in whole) for k, v in result.variables.items()},
        "x": result.x.tolist(),
        **{key: {k: plain(v) for k, v in named.items()} for key, named in _named(result).items()},
        "labels": problem.label_keys,
        "by": {"variables": _by(problem.variables), "constraints": _by(problem.families)},
        "conflict": _conflict(result),
        **_errors(result, result.solution.shown_estimates),
    }


def _by(declared: Sequence[Variable]) -> dict[str, Any]:
    return {
        one.name: {"columns": one.label_titles, "labels": [t.split(",") for t in one.labels]}
        for one in declared
        if one.labels
    }


def _conflict(result: Answer) -> dict[str, Any] | None:
    if (conflict := result.conflict) is None:
        return None
    return {"names": list(conflict), "lines": conflict.lines, "proved": conflict.proved}


def _named(result: Answer) -> dict[str, Mapping[str, Any]]:
    """The constraints, the multipliers and as many `let` values as a file has room for."""
    assert result.solution is not None
    shapes, values, room = result.solution.problem.value_shapes, {}, _VALUES
    for name in sorted(shapes, key=lambda name: math.prod(shapes[name])):
        room -= math.prod(shapes[name])
        values[name] = result.values[name] if room >= 0 else None
    ordered = {name: values[name] for name in shapes}
    return {"constraints": result.constraints, "multipliers": result.multipliers, "values": ordered}


def _errors(result: Answer, estimates: Estimates | None) -> dict[str, Any]:
    if estimates is None or result.stderr is None or (solution := result.solution) is None:
        keys = "errors", "stderr", "flags", "dof", "residual_sd", "covariance", "correlation"
        return dict.fromkeys((*keys, "value_stderr", "aic", "bic", "chi2_probability", "profiles"))
    small = len(result.x) <= _MATRIX_SIDE
    blocks = [
        {"variables": variables, "matrix": matrix}
        for block in estimates.blocks * (not small)
        for variables, matrix in zip(block.variables.tolist(), plain(block.covariance), strict=True)
    ]
    return {
        "errors": estimates.kind,
        "stderr": {name: plain(value) for name, value in result.stderr.items()},
        "flags": result.flags,
        "dof": plain(result.dof),
        "residual_sd": plain(result.residual_sd),
        "covariance": plain(result.covariance) if small else {"blocks": blocks},
        "correlation": plain(result.correlation) if small else None,
        "value_stderr": {name: plain(value) for name, value in solution.shown_value_errors.items()},
        "aic": plain(result.aic),
        "bic": plain(result.bic),
        "chi2_probability": plain(chi2_probability(estimates)),
        "profiles": {profile.name: _profile(profile) for profile in solution.profiles},
    }


def _profile(profile: Profile) -> dict[str, Any]:
    numbers = "level", "interval", "at", "fun", "threshold", "better"
    return {key: plain(getattr(profile, key)) for key in numbers} | {"flags": profile.flags}


def plain(value: Any, *, whole: bool = False) -> Any:
    """A number or nested lists of them, with None for whatever JSON has no number for."""
    if value is None:
        return None
    array = np.asarray(value)
    finite = np.isfinite(array)
    if whole and (np.abs(array) < _EXACT_INTEGERS).all():
        return array.astype(np.int64).tolist()
    return np.ma.masked_array(array, ~finite).tolist() if not finite.all() else array.tolist()


def _to_csv(problem: Problem, result: Answer, facts: Mapping[str, Any]) -> str:
    """The variables under a header, then the facts in rows that start with #."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns = _columns(problem, result)
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    for key, value in facts.items():
        for label, entry in value.items() if isinstance(value, Mapping) else [(key, value)]:
            suffix = " option" * (key == "options" and label in facts)  # such as the gap asked for
            for item in entry if isinstance(entry, list | tuple) else [entry]:
                writer.writerow((f"# {label}{suffix}", inert(item)))
    families = {family.name: family for family in problem.families if family.labels}
    for key, named in (_named(result) | _notes(problem, result, columns)).items():
        for name, value in named.items():
            family = families.get(name) if key in ("constraints", "multipliers") else None
            element = (family or Variable(name, np.shape(value), 0)).element
            items = enumerate(np.ravel(value).tolist())
            writer.writerows((f"# {key}", inert(element(i)), inert(item)) for i, item in items)
    if conflict := result.conflict:
        writer.writerow(("# conflict proved", conflict.proved))
        members = zip(conflict, conflict.lines, strict=True)
        writer.writerows(("# conflict", inert(name), line) for name, line in members)
    return text.getvalue()


def _columns(problem: Problem, result: Answer) -> dict[str, list[Any]]:
    ordinary = all(v.name.isidentifier() and not v.labels for v in problem.variables)
    values = result.x.tolist()
    for i in np.flatnonzero(problem.domain.integer).tolist():
        values[i] = int(values[i])
    columns = {"name": problem.names if ordinary else [*map(inert, problem.names)], "value": values}
    if result.solution and (estimates := result.solution.shown_estimates):
        reasons = dict(estimates.reasons())
        columns["stderr"] = plain(estimates.stderr)
        columns["flag"] = [reasons.get(i) for i in range(problem.size)]
    return columns


def _notes(problem: Problem, result: Answer, columns: Mapping[str, Any]) -> dict[str, Any]:
    fit = {}
    if "stderr" in columns and result.dof is not None:
        fit = {"dof": result.dof, "residual_sd": result.residual_sd}
    profiles = result.solution.profiles if result.solution else []
    intervals = {profile.name: profile.interval for profile in profiles}
    return {"labels": problem.label_keys, "fit": fit, "profile": intervals}


def inert(value: Any) -> Any:
    """A cell on one line that no spreadsheet takes for a formula."""
    if value is None or isinstance(value, int | float):
        return value
    return _FORMULA_START.sub(r"\1'\2", printable(str(value).replace("\n", " ")))
