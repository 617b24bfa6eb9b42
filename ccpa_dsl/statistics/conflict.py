"""A small set of constraints and bounds that cannot hold together, by a deletion filter.

References: Chinneck and Dravnieks, Locating minimal infeasible constraint sets in linear programs,
1991; Guieu and Chinneck, Analyzing infeasible mixed-integer and integer linear programs, 1999.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Ints
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.flow import beneath
from ccpa_dsl.ir.nodes import Operand, Ref, ordered
from ccpa_dsl.ir.variables import Variable
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.statistics.refutation import Refuter

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.statistics.solution import Solution

_V = TypeVar("_V", bound=Variable)
_Test = Callable[[Ints, Domain], bool]

_MOST_TESTS = 150
"""Of one filter: a few seconds on a small model."""
_LARGEST_GRAPH = 500_000
"""Elements. One test of a graph this large takes about a second."""
_MOST_ELEMENTS = 12 * _LARGEST_GRAPH
"""In all the tests of one filter. Narrowing to a few rows costs about a dozen tests of all."""
_LEAST_SHARE = 1 / 32
"""What a test of few rows still costs, beside one of all: the graph is lifted whole."""
_MOST_SUSPECTS = 10
"""The rows named where no test succeeds: as many as one would read."""
_LOWER, _UPPER, _WHOLE = range(3)
"""The kinds of limit on a variable. A limit's number is `kind * size + position`."""


class Conflict(tuple[str, ...]):
    """The names of constraints, such as `ramp[17]`, and then of bounds, such as `s[17] <= 10`."""

    lines: tuple[int | None, ...]
    """The line of each, where it is known."""
    proved: bool
    """Whether bound propagation or a checked ray shows that these alone cannot hold together."""


@np.errstate(all="ignore")
def find_conflict(solution: Solution) -> Conflict | None:
    """Unless the model is known to be infeasible, only a proved conflict is given."""
    problem, is_infeasible = solution.problem, solution.status == "infeasible"
    expressions = problem.whole.expressions if problem.whole else None
    if expressions is None or (graph := expressions.constraints) is None:
        return None
    sides = Interval(problem.constraint_lower, problem.constraint_upper)
    refuter = Refuter(graph, sides, problem.domain, solution.feasibility_tol)
    for test, rows, size, proves in _attempts(refuter, solution):
        if len(rows) and (proves or is_infeasible) and test(rows, problem.domain):
            return _named(problem, *_reduced(test, rows, size, graph, problem.domain), proves)
    if not is_infeasible:
        return None
    rows = _violated(solution)[::-1][:_MOST_SUSPECTS]
    limits = _limits_of(graph, rows, problem.domain)
    pressed = np.concatenate(
        [solution.x <= problem.lower, solution.x >= problem.upper, problem.domain.integer]
    )
    return _named(problem, rows, limits[pressed[limits]], False)


def _attempts(refuter: Refuter, solution: Solution) -> Iterator[tuple[_Test, Ints, int, bool]]:
    """A test, the rows to start from, the elements that it reads, and whether it is a proof."""
    lengths, linear = refuter.forms.lengths, refuter.linear
    rows = refuter.farkas_rows(solution.slack)
    yield refuter.by_ray, rows, int(lengths[rows].sum()), True
    every, violated = np.argsort(-solution.slack, kind="stable"), _violated(solution)
    if refuter.size <= _LARGEST_GRAPH:
        yield refuter.by_relaxation, violated, refuter.size, True
        if len(violated) < len(every):
            yield refuter.by_relaxation, every, refuter.size, True
    if solution.problem.domain.integer.any():
        yield refuter.by_branching, every[linear[every]], int(lengths[linear].sum()), False


def _violated(solution: Solution) -> Ints:
    """At the least violating point, the worst last."""
    rows = np.argsort(-solution.slack, kind="stable")
    return rows[solution.slack[rows] < -solution.feasibility_tol]


def _reduced(
    test: _Test, rows: Ints, size: int, graph: Operand, domain: Domain
) -> tuple[Ints, Ints]:
    """The rows that `test` needs, and then the limits of their variables that it needs."""
    count = len(rows)

    def cost(kept: Ints) -> float:
        share = max(len(kept) / count, _LEAST_SHARE)
        return max(share * size / _MOST_ELEMENTS, 1 / _MOST_TESTS)

    rows = _deletion_filter(rows, lambda kept: len(kept) > 0 and test(kept, domain), cost)
    limits = _limits_of(graph, rows, domain)
    return rows, _deletion_filter(
        limits, lambda kept: test(rows, _only(domain, kept)), lambda _: cost(rows)
    )


def _deletion_filter(
    members: Ints, conflicts: Callable[[Ints], bool], cost: Callable[[Ints], float]
) -> Ints:
    """Drop blocks of halving length. What is left conflicts, even if the effort runs out.

    `cost` is the share of the effort that one test takes.
    """
    length, spent = len(members), 0.0
    while length:
        at = 0
        while at < len(members):
            rest = np.delete(members, np.s_[at : at + length])
            if (spent := spent + cost(rest)) > 1:
                return members
            if conflicts(rest):
                members = rest
            else:
                at += length
        length = (min(length, len(members)) + 1) // 2 if length > 1 else 0
    return members


def _limits_of(graph: Operand, rows: Ints, domain: Domain) -> Ints:
    """Those of the variables that the rows read."""
    used: Bools = np.zeros(len(domain.lower), bool)
    if len(rows) and isinstance(bodies := graph.take(rows), Ref):
        nodes = ordered([bodies])
        used = beneath(nodes, [bodies]).get(nodes[0], used)
    present = np.stack([np.isfinite(domain.lower), np.isfinite(domain.upper), domain.integer])
    return np.flatnonzero(present & used)


def _only(domain: Domain, limits: Ints) -> Domain:
    kept = np.zeros((3, len(domain.lower)), bool)
    kept.flat[limits] = True
    lower = np.where(kept[_LOWER], domain.lower, -np.inf)
    return Domain(lower, np.where(kept[_UPPER], domain.upper, np.inf), kept[_WHOLE], domain.start)


def _named(problem: Problem, rows: Ints, limits: Ints, proved: bool) -> Conflict:
    lines: dict[str, int | None] = {}
    for row in sorted(rows.tolist()):
        family = _owner(problem.families, row)
        lines[family.element(row - family.start)] = family.line or None
    source = problem.source
    declared = {
        v.name: source.place(v.span)[0] for v in problem.variables if v.span and source.text
    }
    for at, kind in sorted((limit % problem.size, limit // problem.size) for limit in limits):
        words = f">= {problem.lower[at]:.15g}", f"<= {problem.upper[at]:.15g}", "integer"
        line = declared.get(_owner(problem.variables, at).name)
        lines[f"{problem.name(at)} {words[kind]}"] = line
    conflict = Conflict(lines)
    conflict.lines, conflict.proved = tuple(lines.values()), proved
    return conflict


def _owner(declared: Sequence[_V], position: int) -> _V:
    return declared[bisect_right(declared, position, key=lambda one: one.start) - 1]
