"""The HTML report: one page with no script and no outside file, bounded in size."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ccpa_dsl.arrays import Floats, Ints
from ccpa_dsl.errors import printable
from ccpa_dsl.files.atomic import write_atomic
from ccpa_dsl.report import charts, groups, matrix, outcome, wording
from ccpa_dsl.resources import resource

if TYPE_CHECKING:
    from ccpa_dsl.engine.result import Result
    from ccpa_dsl.runtime.problem import Problem

SUFFIXES = (".html", ".htm")

_MATRIX_SIDE = 200
_ROWS = 1000
_CHARTED_FROM = 30
_SOURCE_LINES = 400
_SOURCE_WIDTH = 500


class Value(NamedTuple):
    """One row of the solution."""

    name: str
    value: float
    lower: float
    upper: float
    share: float
    place: str


def write_report(path: Path, problem: Problem, result: Result, facts: Mapping[str, Any]) -> None:
    """Write the page for a run; `facts` are those of its result file."""
    environment = Environment(
        loader=FileSystemLoader(resource("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    page = environment.get_template("report.html.j2").render(
        problem=problem,
        result=result,
        facts=facts,
        wording=wording,
        charts=charts,
        solvers=outcome.solver_rows(problem, result),
        convergence=charts.convergence(result.history, problem.sign),
        **_grouping(problem),
        **_solution(problem, result.x),
        **_listing(problem.source.text),
    )
    write_atomic(path, page)


def _grouping(problem: Problem) -> dict[str, Any]:
    panels = matrix.panels(problem, _MATRIX_SIDE)
    return {
        "classes": groups.size_classes(problem),
        "difference": groups.difference(problem),
        "panels": panels,
        "shades": matrix.SHADES,
        "legend": matrix.shades_used(panels),
    }


def _solution(problem: Problem, x: Floats) -> dict[str, Any]:
    lower, upper, places = problem.lower, problem.upper, outcome.places(problem, x)
    widths = upper / 2 - lower / 2
    shares = np.divide(x / 2 - lower / 2, widths, out=np.full(len(x), 0.5), where=widths > 0)
    at_bound = np.flatnonzero((places == 1) | (places == 2))
    values = [
        Value(problem.name(i), x[i], lower[i], upper[i], shares[i], outcome.PLACES[places[i]])
        for i in _listed(problem, at_bound).tolist()
    ]
    chart = charts.positions(shares, places) if problem.size >= _CHARTED_FROM else None
    return {"values": values, "at_bound": len(at_bound), "positions": chart}


def _listed(problem: Problem, at_bound: Ints) -> Ints:
    """All of a small model; else the start of each declaration, and the first at a bound."""
    if problem.size <= _ROWS:
        return np.arange(problem.size)
    starts = np.array([variable.start for variable in problem.variables])
    offsets = np.arange(problem.size) - np.repeat(starts, np.diff(starts, append=problem.size))
    return np.union1d(np.argsort(offsets, kind="stable")[: _ROWS // 2], at_bound[: _ROWS // 2])


def _listing(text: str) -> dict[str, Any]:
    lines = text.rstrip().split("\n")
    shown = [
        line[:_SOURCE_WIDTH].expandtabs(4).replace("\u00a0", " ")
        + " ..." * (len(line) > _SOURCE_WIDTH)
        for line in lines[:_SOURCE_LINES]
    ]
    return {"lines": shown, "lines_left": len(lines) - len(shown)}
