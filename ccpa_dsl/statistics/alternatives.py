"""Other local optima that the search has met, and whether one fits as well as the best."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.engine.descent import descend_each
from ccpa_dsl.engine.minima import MetMinima, alike, ties
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.statistics.estimates import Flag

if TYPE_CHECKING:
    from ccpa_dsl.statistics.solution import Solution

_MOST, _MOST_REFINED = 20, 100
"""The optima that are listed, and the rough ends from which they are taken."""
_DISTINCT = 0.1
"""Standard errors. Rough ends of one flat optimum lie closer together."""
_NAMED = 4


class Alternative(NamedTuple):
    """It differs from the best point in one independent group."""

    x: Floats
    variables: dict[str, Any]
    fun: float


class _Rivals(NamedTuple):
    """Minima other than the best, each with its own group of a kernel."""

    met: MetMinima
    kernel: Kernel
    best_f: Floats


@np.errstate(all="ignore")
def alternatives(solution: Solution) -> tuple[Alternative, ...]:
    problem, rivals = solution.problem, list(_rivals(solution))
    if not rivals:
        return ()
    rises = np.concatenate([one.met.f - one.best_f for one in rivals])
    wanted = np.argsort(np.argsort(rises, kind="stable")) < _MOST_REFINED
    cuts, found = np.cumsum([len(one.best_f) for one in rivals]), []
    for one, chosen in zip(rivals, np.split(wanted, cuts[:-1]), strict=True):
        if chosen.any():
            found += _refined(solution, one.kernel.take(chosen.nonzero()[0]), one.met.take(chosen))
    found.sort(key=lambda pair: pair[0])
    points = [problem.complete(x) for _, x in found[:_MOST]]
    listed = [
        Alternative(x, problem.unpack(x.copy()), float(problem.objective(x)))
        for x in points
        if problem.violation(x) <= solution.feasibility_tol
    ]
    finite = (one for one in listed if np.isfinite(one.fun))
    return tuple(sorted(finite, key=lambda one: problem.sign * one.fun))


@np.errstate(all="ignore")
def tie(solution: Solution) -> str | None:
    """The warning for a fit whose data cannot tell its optimum from another.

    A variable that can move at no cost has a flag instead.
    """
    tied = [(one, ties(one.met.f, one.best_f)) for one in _rivals(solution)]
    if not any(rows.any() for _, rows in tied):
        return None
    estimates = solution.shown_estimates
    if estimates is None or not estimates.informative(solution.x):
        return None
    count, example = 0, ""
    for one, rows in tied:
        variables, x = one.kernel.variables[rows], one.met.x[rows]
        moved = np.abs(x - solution.x[variables]) > _DISTINCT * estimates.stderr[variables]
        distinct = moved.any(axis=1) & (estimates.flags[variables] <= Flag.ON_CONSTRAINT).all(1)
        count += len(np.unique(one.met.groups[rows][distinct]))
        if distinct.any() and not example:
            row = distinct.argmax()
            changes = sorted(zip(variables[row, moved[row]], x[row, moved[row]], strict=True))
            example = ", ".join(
                f"{solution.problem.name(int(i))} = {value:.4g} for {solution.x[i]:.4g}"
                for i, value in changes[:_NAMED]
            )
    if not count:
        return None
    where = f" in {count:,} separate fits, such as" if count > 1 else ":"
    return f"another optimum fits equally well{where} {example}"


def _rivals(solution: Solution) -> Iterator[_Rivals]:
    for met in solution.minima:
        block = solution.problem.independent_blocks[met.block]
        best = solution.x[block.variables[met.groups]]
        other = ~alike(met.x, best, block.domain.scale[met.groups])
        if other.any():
            kernel = block.take(met.groups[other])
            yield _Rivals(met.take(other), kernel, kernel.objective(best[other, None])[:, 0])


def _refined(solution: Solution, kernel: Kernel, met: MetMinima) -> list[tuple[float, Floats]]:
    """The distinct optima to which rough ends descend: the rise to each, and its whole point."""
    ends = descend_each(kernel, met.x, solution.feasibility_tol)
    best, scale = solution.x[kernel.variables], kernel.domain.scale
    rises = ends.f - kernel.objective(best[:, None])[:, 0]
    left, found = ends.converged & ends.feasible & ~alike(ends.x, best, scale), []
    for row in np.argsort(rises, kind="stable"):
        if left[row]:
            same = alike(ends.x, np.broadcast_to(ends.x[row], ends.x.shape), scale)
            left &= ~(same & (met.groups == met.groups[row]))
            x = solution.x.copy()
            x[kernel.variables[row]] = ends.x[row]
            found.append((float(rises[row]), x))
    return found[:_MOST]
