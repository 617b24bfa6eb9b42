"""What a run found: the best value, the point, the solvers, and why it stopped."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.arrays import Floats, Ints
from ccpa_dsl.report.groups import difference, headline
from ccpa_dsl.report.wording import columns, counted, duration, figure, groups_text, short_name

if TYPE_CHECKING:
    from ccpa_dsl.engine.result import Result
    from ccpa_dsl.runtime.problem import Problem

PLACES = ("", "at lower bound", "at upper bound", "fixed")
_AT_BOUND = 1e-12
_ALL_SHOWN = 60
_FIRST_SHOWN = 5
_HEADS_SHOWN = 40
_SOLVERS_SHOWN = 8


class SolverRow(NamedTuple):
    """All the groups that were given one solver for one reason."""

    groups: str
    solver: str
    reason: str
    examples: str


def summary(problem: Problem, result: Result) -> str:
    """A screenful at most, however many variables there are."""
    sense = "minimize" if problem.sign > 0 else "maximize"
    head = f"{problem.source.name}: {headline(problem)}"
    cost = f"{counted(result.nfev, 'evaluation')} in {duration(result.elapsed)}"
    return "\n".join(
        [
            *filter(None, (head, difference(problem))),
            "",
            f"Solvers of method {result.method}:",
            *_solver_lines(solver_rows(problem, result)),
            "",
            f"Best value found ({sense}): {result.fun:.12g}",
            *_point_lines(problem, result.x),
            "",
            f"Stopped: {result.message}",
            f"{cost}, seed {result.seed}",
        ]
    )


def places(problem: Problem, x: Floats) -> Ints:
    """For each variable, the index in PLACES of where it lies in its box."""

    def is_at(bound: Floats) -> Ints:
        return np.isclose(x, bound, rtol=_AT_BOUND, atol=0).astype(np.intp)

    return is_at(problem.lower) + 2 * is_at(problem.upper)


def solver_rows(problem: Problem, result: Result) -> list[SolverRow]:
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


def _point_lines(problem: Problem, x: Floats) -> list[str]:
    shown, place = _positions_shown(problem), places(problem, x)
    rows = [(short_name(problem, i), f"= {x[i]: .10g}", PLACES[place[i]]) for i in shown]
    lines = columns(rows)
    if hidden := problem.size - len(shown):
        bound = np.count_nonzero((place == 1) | (place == 2))
        lines.append(
            f"  and {figure(hidden)} more; {figure(int(bound))} in all are at a bound. "
            "-o FILE or --json gives every value."
        )
    return lines


def _positions_shown(problem: Problem) -> list[int]:
    """Every variable of a small model; else the first elements of the first declarations."""
    if problem.size <= _ALL_SHOWN:
        return list(range(problem.size))
    heads = (
        variable.start + offset
        for variable in problem.variables[:_HEADS_SHOWN]
        for offset in range(min(_FIRST_SHOWN, variable.size))
    )
    return list(heads)[:_HEADS_SHOWN]
