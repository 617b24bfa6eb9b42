"""Local solves of a subproblem's groups by the interior-point method, from any starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates, Status
from ccpa_dsl.solvers.constrained.interior.method import FirstParameters, InteriorPoint
from ccpa_dsl.solvers.constrained.interior.parameters import Tolerances
from ccpa_dsl.solvers.constrained.kernel_functions import KernelFunctions
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.incumbent import SENSITIVITY_MARGIN, is_fair
from ccpa_dsl.solvers.subproblem import Subproblem

_MOST_STEPS = 250
_FEASIBILITY, _MARGIN = 1e-9, 1e-3
"""A solve aims at this violation, and at this share of the tolerance if that is less."""
_GAP, _GAP_OF_KINKS = 1e-11, 1e-13
"""The relative precision of a minimum. Without constraints, no violation limits it."""
_SLOW = 1.0
"""Seconds for one factorisation."""
_LEAST_SHARE, _NO_BOUND = 0.01, 1e12
"""A variable's scale is at least this share of its range, unless that is so wide as to be none."""
_AUXILIARY_SHARE = 0.1
_ON_BOUND = 1e-7
"""A variable this near to a bound, in its own scale, is tried on the bound."""
_HARMLESS_RISE = 1e-12
"""The share by which that may raise the objective."""


COLD = FirstParameters(mu=0.1, delta=1e-2)
WARM = FirstParameters(mu=1e-4, delta=1e-4)
"""For a start that is near a solution."""


class LocalSolution(NamedTuple):
    x: Floats
    """(B, k), within the bounds."""
    f: Floats
    violation: Floats
    """(B,), on the kernel as it is. +inf for NaN."""
    multipliers: Floats
    """(B, c): the rate at which `f` changes as both bounds of each constraint grow."""
    converged: Bools


@np.errstate(all="ignore")
def solve_local(
    subproblem: Subproblem,
    rows: Ints,
    starts: Floats,
    lower: Floats | None = None,
    upper: Floats | None = None,
    settings: FirstParameters = COLD,
    most_steps: int = _MOST_STEPS,
) -> LocalSolution:
    """Local minima from `starts` (B, k), one in each of the groups `rows`, with integers relaxed.

    `lower` and `upper` (B, k) replace the kernel's bounds; equal ones fix a variable. A solve that
    finds no feasible point ends near a local minimum of the violation. Nothing is offered.
    """
    solver, ended = LocalSolver(subproblem, most_steps), []
    state = solver.start(rows, starts, settings, lower, upper)
    while len(state):
        state, over = solver.advance(state)
        ended += [over] * bool(len(over))
    state = Iterates.joined(ended)
    return solver.solution(state.take(np.argsort(state.labels)))


def accuracy(subproblem: Subproblem) -> float:
    """The violation that a solve aims at."""
    return min(_FEASIBILITY, _MARGIN * subproblem.feasibility_tol)


def onto_bounds(
    evaluator: Evaluator, x: Floats, bounds: tuple[Floats, Floats], scale: Floats, gap: Floats
) -> tuple[Floats, Floats, Floats]:
    """The points, with the variables that have all but reached a bound on it if that pays.

    Also their values and violations. `gap` is how far each value should be from a minimum.
    """
    (lower, upper), near = bounds, _ON_BOUND * scale
    bounded = np.where(x - lower < near, lower, np.where(upper - x < near, upper, x))
    points = x[:, None] if (bounded == x).all() else np.stack([x, bounded], axis=1)
    f, violation = evaluator.objective(points), evaluator.violation(points)
    harmless = violation[:, -1] <= np.maximum(violation[:, 0], accuracy(evaluator.subproblem))
    harmless &= f[:, -1] <= f[:, 0] + _HARMLESS_RISE * np.abs(f[:, 0])
    # A gain beyond the gap comes from breaking a constraint whose terms are all tiny.
    harmless &= f[:, -1] >= f[:, 0] - SENSITIVITY_MARGIN * gap
    chosen = np.arange(len(x)), np.where(harmless, -1, 0)
    return points[chosen], f[chosen], violation[chosen]


def offer_solutions(
    subproblem: Subproblem, rows: Ints, found: LocalSolution, final: Bools | bool = True
) -> None:
    """Offer the points, but for those that would win only by using up the tolerance."""
    fair = is_fair(subproblem, rows, found.f, found.violation, found.multipliers, final)
    kept = found.converged | fair
    subproblem.offer(rows[kept], found.x[kept], found.f[kept], found.violation[kept])


class LocalSolver:
    """Starts, advances and ends solves, so that a caller can pause them or add more."""

    def __init__(self, subproblem: Subproblem, most_steps: int = _MOST_STEPS) -> None:
        self.subproblem, self._width = subproblem, subproblem.kernel.width
        self.functions = KernelFunctions(subproblem.kernel, subproblem.effort)
        gap = _GAP if subproblem.kernel.constraints else _GAP_OF_KINKS
        self.method = InteriorPoint(
            self.functions, Tolerances(accuracy(subproblem), gap, most_steps)
        )

    @property
    def suits(self) -> bool:
        """False for unconstrained groups that are too large to factorise: others do better."""
        cheap = self.functions.compiled.exact and self.functions.kkt.factor_seconds < _SLOW
        return cheap or self.subproblem.kernel.constraints is not None

    def step_seconds(self, solves: int) -> float:
        """The estimated time of a typical step of so many solves."""
        compiled, form = self.functions.compiled, self.functions.form
        evaluations = compiled.derivatives.seconds(form, solves)
        evaluations += 2 * compiled.values.seconds(form, solves)
        return self.method.step_seconds(solves) + evaluations + solves * compiled.kkt.factor_seconds

    def start(
        self,
        rows: Ints,
        x: Floats,
        settings: FirstParameters,
        lower: Floats | None = None,
        upper: Floats | None = None,
    ) -> Iterates:
        kernel, functions = self.subproblem.kernel, self.functions
        lower = kernel.lower[rows] if lower is None else np.broadcast_to(lower, x.shape)
        upper = kernel.upper[rows] if upper is None else np.broadcast_to(upper, x.shape)
        x, least = np.clip(x, lower, upper), self._least_scale(rows, lower, upper)
        if functions.standard.stages:
            x, (lower, upper) = functions.extend(rows, x), functions.extend_bounds(lower, upper)
            least = self._auxiliary_scales(rows, x, least)
        return self.method.start(rows, x, (lower, upper), least, settings)

    def advance(self, state: Iterates) -> tuple[Iterates, Iterates]:
        """One step of every solve. Returns those that go on, and those that have ended."""
        self.method.step(state)
        running = state.status == Status.RUNNING
        return state if running.all() else state.take(running), state.take(~running)

    def solution(self, state: Iterates) -> LocalSolution:
        evaluator, columns = self.subproblem.evaluator(state.groups), np.s_[:, : self._width]
        bounds = state.lower[columns], state.upper[columns]
        found = onto_bounds(evaluator, state.x[columns], bounds, state.x_scale[columns], state.gap)
        constraints = self.subproblem.kernel.constraints
        rates = self.functions.standard.multipliers(
            state.y, constraints.count if constraints else 0
        )
        converged = state.status == Status.CONVERGED
        return LocalSolution(*found, rates, converged)

    def offer(self, state: Iterates) -> LocalSolution:
        found, ending = self.solution(state), state.status != Status.RUNNING
        offer_solutions(self.subproblem, state.groups, found, ending | self.subproblem.effort.cut)
        return found

    def _least_scale(self, rows: Ints, lower: Floats, upper: Floats) -> Floats:
        """The size that a variable is taken to have while it is near 0."""
        span = upper - lower
        free = 0.5 * self.subproblem.kernel.domain.scale[rows]
        free = np.where(free > 0, np.minimum(free, 1.0), 1.0)
        return np.where(
            span < _NO_BOUND, np.maximum(np.minimum(span, 1.0), _LEAST_SHARE * span), free
        ) + (span == 0)

    def _auxiliary_scales(self, rows: Ints, x: Floats, least: Floats) -> Floats:
        """`least` and, for each auxiliary variable, how much its definition changes with x."""
        standard, scales = self.functions.standard, np.zeros(x.shape)
        scales[:, : self._width] = np.maximum(np.abs(x[:, : self._width]), least)
        y = np.zeros((len(x), standard.counts.total))
        changes = np.sqrt(self.functions.derivatives(rows, x, y)[1].squared.jvp(scales**2))
        scales = np.zeros(x.shape)
        np.maximum.at(scales.T, standard.defined_columns, changes[:, standard.defining_rows].T)
        scales = np.where((scales > 0) & (scales < np.inf), _AUXILIARY_SHARE * scales, 1.0)
        return np.hstack([least, scales[:, self._width :]])
