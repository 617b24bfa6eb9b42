"""What a run found: the best value, the point, the solvers, and why it stopped."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.output.report.groups import difference, headline
from ccpa_dsl.output.report.summary import Summary
from ccpa_dsl.output.report.wording import columns, counted, duration, figure, groups_text

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.statistics.answer import Answer

_CONSTRAINTS_SHOWN = 20
_VIOLATIONS_SHOWN = 5
_SOLVERS_SHOWN = 8


class SolverRow(NamedTuple):
    """All the groups that were given one solver for one reason."""

    groups: str
    solver: str
    reason: str
    examples: str


def summary(problem: Problem, result: Answer) -> str:
    """A screenful or two, however many variables there are."""
    answer = Summary(result)
    cost = f"{counted(result.nfev, 'evaluation')} in {duration(result.elapsed)}"
    paragraphs = [
        [answer.alarm, *([] if result.feasible else constraint_lines(answer))],
        [f"{problem.source.name}: {headline(problem)}", difference(problem)],
        [f"Solvers of method {result.method}:", *_solver_lines(solver_rows(problem, result))]
        * bool(result.solvers),
        [f"{answer.title}: {result.fun:.12g}", *point_lines(answer)],
        constraint_lines(answer) if result.feasible else [],
        interior_lines(result),
        [
            f"Status: {answer.status}",
            f"Stopped: {result.message}",
            f"{cost}, seed {result.seed}, {result.backend} back end",
        ],
    ]
    return "\n\n".join(filter(None, ("\n".join(filter(None, lines)) for lines in paragraphs)))


def point_lines(answer: Summary, rest: str = "-o FILE or --json gives every value.") -> list[str]:
    """The variables with their errors, and the scalar `let` values. `rest` says where all are."""
    variables, values = answer.variables(), answer.values()
    rows = [(v.name, _equals(v.value), v.error and f"± {v.error}", v.note) for v in variables]
    lines = columns(rows)
    if hidden := answer.problem.size - len(rows):
        bound = np.count_nonzero(answer.at_bound)
        lines.append(
            f"  and {figure(hidden)} more; {figure(int(bound))} in all are at a bound. {rest}"
        )
    strong = answer.correlations()
    lines += [answer.noise(), answer.criteria(), strong and f"Strong correlations: {strong}"]
    lines += answer.doubts()
    if intervals := answer.intervals():
        lines += [
            f"{answer.solution.profiles[0].level:.0%} profile intervals:",
            *columns(intervals),
        ]
    if values:
        lines += ["Values there:", *columns([(name, _equals(text)) for name, text in values])]
    lines += [f"Labels of {name}: {key}" for name, key in answer.labels()]
    return [line for line in lines if line]


def constraint_lines(answer: Summary) -> list[str]:
    if not answer.problem.families:
        return []
    count = answer.constraint_count()
    if not answer.result.feasible:
        worst = [(row.name, f"by {row.slack}") for row in answer.constraints(_VIOLATIONS_SHOWN)]
        conflict = [answer.conflict_title, *columns(answer.conflict())]
        return [*conflict, f"At the least violating point, {count}. The worst:", *columns(worst)]
    rows = answer.constraints(_CONSTRAINTS_SHOWN)
    cut = "; those with the largest multipliers" * (len(rows) < len(answer.solution.slack))
    return [f"{count}{cut}:", *columns([("", "slack", "multiplier", ""), *rows])]


def interior_lines(result: Answer) -> list[str]:
    if result.interior is None:
        return []
    title = f"Best interior optimum found: {result.interior.fun:.12g}"
    return [title, *point_lines(Summary(result.interior))]


def solver_rows(problem: Problem, result: Answer) -> list[SolverRow]:
    """One row for each solver and reason, the one with most variables first."""
    kinds: dict[tuple[str, str], list[Ints]] = {}
    for note in sorted(result.solvers, key=lambda note: -note.size):
        kinds.setdefault((note.solver, note.reason), []).append(note.variables)
    rows = []
    for (solver, reason), blocks in sorted(kinds.items(), key=lambda k: -sum(b.size for b in k[1])):
        count, most, least = sum(map(len, blocks)), blocks[0].shape[1], blocks[-1].shape[1]
        size = f"{figure(least)} to " * (least < most) + counted(most, "variable")
        examples = groups_text(problem, (row for block in blocks for row in block), count)
        rows.append(SolverRow(f"{counted(count, 'group')} of {size}", solver, reason, examples))
    return rows


def _solver_lines(rows: list[SolverRow]) -> Iterator[str]:
    for row in rows[:_SOLVERS_SHOWN]:
        yield f"  {row.groups}: {row.solver}"
        yield f"    why: {row.reason}"
    if len(rows) > _SOLVERS_SHOWN:
        yield f"  and {counted(len(rows) - _SOLVERS_SHOWN, 'more kind')} of group"


def _equals(number: str) -> str:
    """Leaves room for a sign, so that digits line up."""
    return f"= {number}" if number.startswith("-") else f"=  {number}"
