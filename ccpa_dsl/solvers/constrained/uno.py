"""One local solve by Uno's interior-point method with a filter line search, on our kernels.

It is the method of Wächter and Biegler, Mathematical Programming 106 (2006), as the preset `ipopt`
builds it (github.com/cvanaret/Uno). It pivots, and takes Newton's full steps on equations, so it
converges where our own method does not. But it takes one group at a time, and cannot pause.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
import unopy

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.meter import Exhausted
from ccpa_dsl.solvers.constrained.kernel_functions import KernelFunctions
from ccpa_dsl.solvers.constrained.local import LocalSolution, accuracy, onto_bounds
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

_STATIONARY, _FINEST, _GAP = 1e-8, 1e-11, 1e-6
"""The dual tolerance: the first, or down to the second if all the barriers together would otherwise
leave a gap of over the third."""
_ACCEPTABLE, _ACCEPTABLE_STEPS = 1e-7, 8
"""A solve whose residuals stay this small for so many steps has converged: rounding limits it."""
_SMALL_OBJECTIVE, _MOST_SCALING = 1e-3, 1e20
"""The library only scales down, so an objective that is smaller than the first is scaled up."""
_WARM = {
    "max_iterations": 50,
    "barrier_initial_parameter": 1e-6,
    "barrier_push_variable_to_interior_k1": 1e-4,
}
"""For a start that comes with multipliers, and so is near a solution."""
_NO_OBJECTIVE = 1e-100
"""Stands for a weight of 0, since the Hessian's routine gives the objective a weight of 1."""


def solve_with_uno(
    subproblem: Subproblem, start: Floats, most_steps: int, multipliers: Floats | None = None
) -> LocalSolution:
    """For a subproblem of one group, from `start` (1, k). Nothing is offered."""
    kernel, effort = subproblem.kernel, subproblem.effort
    functions = KernelFunctions(kernel, effort, penalties=False)
    x, standard = functions.extend(ONLY, start), functions.standard
    (lower,), (upper,) = functions.extend_bounds(kernel.lower, kernel.upper)
    functions.definitions = 0  # The library meets their equations as it does any other.
    barriers = np.isfinite([lower, upper]).sum() + functions.counts.inequalities
    tolerance = min(max(_GAP / max(barriers, 1), _FINEST), _STATIONARY)
    options = {"dual_tolerance": tolerance, "primal_tolerance": max(accuracy(subproblem), _FINEST)}
    run = _LibraryRun(functions, x[0])
    with effort.holding(2):
        if multipliers is not None:
            run.y = standard.duals(multipliers)[0]
            run.rescale()
            run.solve(lower, upper, options | _WARM)
        if not run.converged:
            run = _LibraryRun(functions, x[0])
            run.solve(lower, upper, options | {"max_iterations": most_steps})
            # Far from a solution, the size of the objective says nothing of that at the end.
            if run.converged and (sharper := copy(run)).rescale():
                sharper.solve(lower, upper, options | _WARM)
                run = sharper if sharper.converged else run
    evaluator, gap = subproblem.evaluator(), np.array([barriers * tolerance / run.scale])
    x = evaluator.clip(run.x[None, : kernel.width])
    scale = np.maximum(np.abs(x), np.minimum(evaluator.span, 1.0))
    x, f, violation = onto_bounds(evaluator, x, (kernel.lower, kernel.upper), scale, gap)
    rates = standard.multipliers(run.y[None], kernel.constraints.count if kernel.constraints else 0)
    converged = run.converged & (violation <= subproblem.feasibility_tol) & np.isfinite(f)
    return LocalSolution(x, f, violation, rates, converged)


class _LibraryRun:
    """The library's view of the standard form. `x` and `y` are its start, and then its end."""

    def __init__(self, functions: KernelFunctions, x: Floats) -> None:
        self._functions = functions
        self.x, self.y = x, np.zeros(functions.counts.total)
        self.scale, self.converged, self._acceptable_steps = 1.0, False, 0
        self._values: tuple[bytes, Floats, Floats] = b"", x, x
        self._slopes = self._values
        self._error: BaseException | None = None
        entries = len(functions.compiled.pattern.rows) + len(functions.compiled.hessian.rows)
        self._step_seconds = seconds(calls=100, steps=entries + 4 * (len(x) + len(self.y)))

    def rescale(self) -> bool:
        """Scale the objective up if it is small at `x`. Returns whether it is."""
        slopes = np.abs(self._derivatives(self.x)[0]) * np.maximum(np.abs(self.x), 1.0)
        size = float(max(abs(self._evaluate(self.x)[0]), slopes.max()))
        self.scale = min(1 / size, _MOST_SCALING) if 0 < size < _SMALL_OBJECTIVE else 1.0
        return self.scale > 1

    def solve(self, lower: Floats, upper: Floats, options: dict[str, float]) -> None:
        solver = unopy.UnoSolver()
        solver.set_preset("ipopt")
        solver.set_option("logger", "SILENT")
        solver.set_option("bound_relaxation_factor", 0.0)
        for name, value in options.items():
            solver.set_option(name, value)
        self._acceptable_steps, self.converged = 0, False
        solver.set_termination_callback(self._after_step)
        result = solver.optimize(self._model(lower, upper))
        if self._error is not None:
            raise self._error
        self.x = np.array(result.primal_solution)
        self.y = np.array(result.constraint_dual_solution)[: len(self.y)] / self.scale
        exact = int(result.solution_status) == int(unopy.FEASIBLE_KKT_POINT)
        self.converged = exact or self._acceptable_steps > 0

    def _model(self, lower: Floats, upper: Floats) -> Any:
        counts, compiled = self._functions.counts, self._functions.compiled
        jacobian, hessian = (
            (len(one.rows), one.rows.tolist(), one.columns.tolist())
            for one in (compiled.pattern, compiled.hessian)
        )
        bounds = lower.tolist(), upper.tolist()
        model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(lower), *bounds, unopy.ZERO_BASED_INDEXING)
        gradient = self._into(lambda x: self.scale * self._derivatives(x)[0])
        model.set_objective(unopy.MINIMIZE, self._guarded(self._objective), gradient)
        if counts.total:
            limits = (
                [0.0] * counts.equalities + [-np.inf] * counts.inequalities,
                [0.0] * counts.total,
            )
            slopes = self._into(lambda x: self._derivatives(x)[1])
            rows = self._into(lambda x: self._evaluate(x)[1])
            model.set_constraints(counts.total, rows, *limits, *jacobian, slopes)
            model.set_initial_dual_iterate((self.scale * self.y).tolist())
        curvature = self._into(self._hessian)
        model.set_lagrangian_hessian(hessian[0], unopy.LOWER_TRIANGLE, *hessian[1:], curvature)
        model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
        model.set_initial_primal_iterate(self.x.tolist())
        return model

    def _guarded(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The library takes any exception for a point with no value, so it is kept for later."""

        def call(*arguments: Any) -> Any:
            if self._error is not None:
                raise Exhausted
            try:
                return function(*arguments)
            except BaseException as error:
                self._error = error
                raise

        return call

    def _into(self, function: Callable[..., Floats]) -> Callable[..., None]:
        return self._guarded(lambda *given: np.copyto(given[-1], function(*given[:-1])))

    def _after_step(self, x: Floats, *others: Any) -> bool:
        """Whether to stop. The weight of the objective is 0 while feasibility is being restored."""
        weight, *residuals = others[-4:]
        acceptable = weight > 0 and max(residuals) <= _ACCEPTABLE
        self._acceptable_steps = (self._acceptable_steps + 1) * acceptable
        self._functions.note(self._step_seconds)
        self.x = x[: len(self.x)].copy()
        return self._error is not None or self._acceptable_steps >= _ACCEPTABLE_STEPS

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        if (key := x.tobytes()) != self._values[0]:
            f, c = self._functions.values(ONLY, x[None, None])
            self._values = key, f[0, 0], c[0, 0]
        return self._values[1:]

    def _objective(self, x: Floats) -> float:
        return self.scale * float(self._evaluate(x)[0])

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        if (key := x.tobytes()) != self._slopes[0]:
            gradient, jacobians = self._functions.first_derivatives(ONLY, x[None])
            self._slopes = key, gradient[0], jacobians.values[0]
        return self._slopes[1:]

    def _hessian(self, x: Floats, weight: float, y: Floats) -> Floats:
        weight = self.scale * weight or _NO_OBJECTIVE
        return weight * self._functions.hessians(ONLY, x[None], y[None] / weight)[0]
