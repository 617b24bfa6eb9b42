"""The HTML report: one page with no script and no outside file, bounded in size."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.atomic import write_atomic
from ccpa_dsl.output.report import charts, fits, groups, matrix, outcome, profiles
from ccpa_dsl.output.report.rendering import render
from ccpa_dsl.output.report.summary import Summary
from ccpa_dsl.output.report.wording import short_name

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.statistics.answer import Answer

SUFFIXES = (".html", ".htm")

_MATRIX_SIDE = 200
_ROWS = 1000
_CORRELATED = 12
_CHARTED_FROM = 30
_SOURCE_LINES = 400
_SOURCE_WIDTH = 500


def write_report(path: Path, problem: Problem, result: Answer, facts: Mapping[str, Any]) -> None:
    """Write the page for a run; `facts` are those of its result file."""
    answer = Summary(result)
    usable = answer.solution.usable
    drawn, chosen = fits.panels(problem, result.x, answer.estimates) if usable else ([], "")
    page = render(
        "report.html.j2",
        problem=problem,
        result=result,
        answer=answer,
        interior=result.interior and Summary(result.interior),
        facts=facts,
        charts=charts,
        fits=drawn,
        fits_chosen=chosen,
        profiles=[profiles.chart(one, result.fun) for one in answer.solution.profiles],
        correlations=_correlations(answer),
        most_constraints=_ROWS // 2,
        solvers=outcome.solver_rows(problem, result),
        convergence=charts.convergence(result.history, problem.sign),
        **_grouping(problem),
        **_solution(answer),
        **_listing(problem.source.text),
    )
    write_atomic(path, page)


def _grouping(problem: Problem) -> dict[str, Any]:
    panels = matrix.panels(problem, _MATRIX_SIDE)
    return {
        "classes": groups.size_classes(problem),
        "difference": groups.difference(problem),
        "separators": groups.separators(problem),
        "panels": panels if matrix.informative(problem, panels) else [],
        "shades": matrix.SHADES,
        "legend": matrix.shades_used(panels),
    }


def _correlations(answer: Summary) -> list[tuple[str, Floats]]:
    """The lower triangle, by rows, over the variables of a small model that have an error."""
    if answer.estimates is None or answer.problem.size > _CORRELATED:
        return []
    kept = np.flatnonzero(answer.estimates.stderr > 0)
    values = answer.result.correlation[np.ix_(kept, kept)]
    rows = [(short_name(answer.problem, i), values[n, :n]) for n, i in enumerate(kept.tolist())]
    return rows if len(rows) > 1 else []


@np.errstate(invalid="ignore")
def _solution(answer: Summary) -> dict[str, Any]:
    problem, x, places = answer.problem, answer.result.x, answer.places
    lower, upper, bounded = problem.lower, problem.upper, problem.domain.bounded
    widths = upper / 2 - lower / 2
    shares = np.divide(x / 2 - lower / 2, widths, out=np.full(len(x), 0.5), where=widths > 0)
    shares[~bounded] = np.nan
    at_bound = np.flatnonzero(answer.at_bound)
    listed = _listed(problem, at_bound)
    texts = answer.variables(listed.tolist())
    charted = problem.size >= _CHARTED_FROM and bounded.all()
    return {
        "rows": list(zip(texts, lower[listed], upper[listed], shares[listed], strict=True)),
        "boxed": bool(bounded.any()),
        "at_bound": len(at_bound),
        "positions": charts.positions(shares, places) if charted else None,
    }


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
