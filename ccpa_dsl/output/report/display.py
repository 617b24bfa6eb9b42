"""How a `Result` shows itself in Python: as text, and as tables in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ccpa_dsl.base.errors import printable
from ccpa_dsl.output.report.outcome import constraint_lines, interior_lines, point_lines
from ccpa_dsl.output.report.rendering import render
from ccpa_dsl.output.report.summary import Summary

if TYPE_CHECKING:
    from ccpa_dsl.statistics.answer import Answer


def as_text(result: Answer) -> str:
    head = (
        f"Result(fun={result.fun!r}, status={result.status!r}, success={result.success}, "
        f"nfev={result.nfev}, message={result.message!r})"
    )
    if result.solution is None:
        return head
    answer = Summary(result)
    point = point_lines(answer, rest="`variables` has every value.")
    lines = [head, answer.alarm, *point, *constraint_lines(answer), *interior_lines(result)]
    return printable("\n".join(filter(None, lines)))


def as_html(result: Answer) -> str | None:
    if result.solution is None:
        return None
    interior = result.interior and Summary(result.interior)
    return render("report_notebook.html.j2", answer=Summary(result), interior=interior)
