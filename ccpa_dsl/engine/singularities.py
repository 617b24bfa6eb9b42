"""What to tell the user about a best point at or beside one where the objective is not finite."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Exhausted, Meter
from ccpa_dsl.solvers.divergence import keeps_falling

if TYPE_CHECKING:
    from numpy.random import Generator

    from ccpa_dsl.engine.run import Run
    from ccpa_dsl.ir.domain import Domain
    from ccpa_dsl.runtime.kernel import Kernel
    from ccpa_dsl.runtime.problem import Problem

_REACH = 1e-4
"""How far, relative to each value, to look: solvers stop about this near to an edge."""
_TOUCHING = 1e-8
"""A distance from a bound, as a share of the variable's range."""
_FAR_OUT = 1e3
"""In widths of the region of starts. A local solver can stall there on a slope that never ends."""
_RUNAWAY = 1e17
"""A free variable that ends a descent further out has not met an optimum."""
_STARTS = 32
_EVALUATIONS = 200_000
"""For each variable, in the search for an interior optimum."""
_SECONDS, _CALLS = 0.2, 1000
"""The estimated work of that search: the longer of a time and so many calls of the objective."""


def edge_variable(problem: Problem, x: Floats) -> int | None:
    """A variable that a small feasible step takes to where the objective is not finite.

    All the variables step at once, in four patterns of signs, and bisection then finds one.
    """
    allowed = problem.violation(x)

    def fails(point: Floats) -> bool:
        return not np.isfinite(problem.objective(point)) and problem.violation(point) <= allowed

    steps = np.where(problem.domain.integer, 0, _REACH * x)
    mixed = np.where(np.arange(len(x)) % 2, steps, -steps)
    for step in (steps, -steps, mixed, -mixed)[: 2 * len(x)]:
        with np.errstate(over="ignore"):
            moved = x + step
        moved = np.where((problem.lower < moved) & (moved < problem.upper), moved, x)
        if fails(moved):
            safe, unsafe = 0, len(x)  # numbers of leading variables to move
            while unsafe - safe > 1:
                count = (safe + unsafe) // 2
                failed = fails(np.concatenate([moved[:count], x[count:]]))
                safe, unsafe = (safe, count) if failed else (count, unsafe)
            return safe
    return None


def runaway_variable(problem: Problem, x: Floats) -> int | None:
    """The variable that lies furthest out on a side that has no bound, if that is far."""
    (low, high), domain = problem.domain.region, problem.domain
    distance = np.maximum((low - x) * np.isinf(domain.lower), (x - high) * np.isinf(domain.upper))
    widths = distance / np.maximum(domain.scale, 1.0)
    return int(widths.argmax()) if widths.max() > _FAR_OUT else None


def diverges(problem: Problem, x: Floats) -> bool:
    """Whether the objective falls like a logarithm, or faster, into a bound that `x` all but has.

    A likelihood does so as a scale shrinks around one observation. It is NaN on the bound itself.
    """
    if problem.families:
        return False
    bounds = _snapped(problem.domain, x)
    if np.array_equal(bounds, x) or np.isfinite(problem.objective(bounds)):
        return False
    points = bounds + (x - bounds) * np.array([[1 / 4], [1], [4], [16]])
    nearer, here, far, farther = problem.sign * problem.objective(points)
    falling = not nearer >= here or np.array_equal(points[0], x)
    return bool(falling and np.isfinite(here) and keeps_falling(farther, far, here))


@np.errstate(all="ignore")
def interior_optimum(run: Run) -> Floats | None:
    """The best of the finite local optima that descents from random starts end on, if any."""
    problem, x, rng = run.problem, run.x.copy(), run.rng()
    if problem.families or problem.domain.integer.any():
        return None
    meter = Meter(min(run.budget - run.nfev, _EVALUATIONS * problem.size), run.halted)
    try:
        for kernel in problem.independent_blocks:
            best = _best_descents(kernel, x[kernel.variables], meter, rng)
            if best is None:
                return None
            x[kernel.variables] = best
    except Exhausted:
        return None
    finally:
        run.state.nfev += meter.used
    return x if np.isfinite(problem.objective(x)) and not diverges(problem, x) else None


def _best_descents(kernel: Kernel, x: Floats, meter: Meter, rng: Generator) -> Floats | None:
    """For each group, the lowest end of a descent that is clear of every singularity.

    `Multistart` will not do: it moves on from the best point, which here is the singularity.
    """
    from ccpa_dsl.solvers.local import descend
    from ccpa_dsl.solvers.stochastic.starts import fresh_starts
    from ccpa_dsl.solvers.subproblem import Subproblem

    groups = np.arange(kernel.count)
    effort = Effort(meter, max(_SECONDS, _CALLS * kernel.seconds(kernel.count * _STARTS)))
    subproblem = Subproblem(kernel, x.copy(), np.full(len(x), np.inf), effort, rng)
    evaluator = subproblem.evaluator(groups.repeat(_STARTS))
    starts = fresh_starts(evaluator)
    starts[::_STARTS] = x
    ends = descend(evaluator, starts, rough=False)
    beside = evaluator.objective(_snapped(kernel.domain[evaluator.rows], ends.x)[:, None])[:, 0]
    clear = ends.converged & np.isfinite(beside) & np.isfinite(ends.f)
    clear &= (kernel.domain.bounded[evaluator.rows] | (np.abs(ends.x) < _RUNAWAY)).all(axis=1)
    values = np.where(clear, ends.f, np.inf).reshape(-1, _STARTS)
    if not np.isfinite(values.min(axis=1)).all():
        return None
    return ends.x[groups * _STARTS + values.argmin(axis=1)]


def _snapped(domain: Domain, x: Floats) -> Floats:
    """`x`, with each value that all but touches a bound put on it."""
    reach = _TOUCHING * domain.scale
    x = np.where(x - domain.lower <= reach, domain.lower, x)
    return np.where(domain.upper - x <= reach, domain.upper, x)
