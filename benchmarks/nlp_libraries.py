"""POUNCE and Uno on our kernels, for `benchmarks.local`. Each returns its point and its success."""

from typing import Any

import numpy as np

from ccpa_dsl.runtime.derivatives import hessian, jacobian
from ccpa_dsl.runtime.problem import Problem

TOLERANCE = 1e-8


class Callbacks:
    """The model as written, under the names that POUNCE asks for."""

    def __init__(self, problem: Problem) -> None:
        self.kernel, self.domain = problem.whole, problem.domain
        self.limits = problem.constraint_lower, problem.constraint_upper
        self.start = np.nan_to_num(problem.domain.start).clip(problem.lower, problem.upper)
        self._jacobian, self._hessian = jacobian(self.kernel), hessian(self.kernel)

    def objective(self, x: np.ndarray) -> float:
        return float(self.kernel.objective(x[None, None])[0, 0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.kernel.gradient(x[None, None])[1][0, 0]

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.kernel.constraints.values(x[None, None])[0, 0]

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._jacobian.pattern.rows, self._jacobian.pattern.columns

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._jacobian.values(x[None, None])[0, 0]

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._hessian.pattern.rows, self._hessian.pattern.columns

    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        weight = weight or 1e-100  # The routine gives the objective a weight of 1.
        return weight * self._hessian.values(x[None, None], y[None, None] / weight)[0, 0]


def pounce(problem: Problem, seconds: float) -> tuple[np.ndarray, bool]:
    import pounce

    model = Callbacks(problem)
    bounds = problem.lower, problem.upper, *model.limits
    solver = pounce.Problem(problem.size, len(model.limits[0]), model, *map(np.array, bounds))
    options = {"print_level": 0, "tol": TOLERANCE, "bound_relax_factor": 0.0}
    for name, value in (options | {"max_wall_time": float(seconds)}).items():
        solver.add_option(name, value)
    x, info = solver.solve(model.start)
    return x, info["status"] in (0, 1)


def uno(problem: Problem, seconds: float) -> tuple[np.ndarray, bool]:
    import unopy

    def into(function: Any) -> Any:
        return lambda *arguments: np.copyto(arguments[-1], function(*arguments[:-1]))

    given = Callbacks(problem)
    entries, second = given.jacobianstructure(), given.hessianstructure()
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, problem.size, unopy.ZERO_BASED_INDEXING)
    model.set_variables_lower_bounds(problem.lower)
    model.set_variables_upper_bounds(problem.upper)
    model.set_objective(unopy.MINIMIZE, given.objective, into(given.gradient))
    model.set_constraints(
        *(len(given.limits[0]), into(given.constraints), *given.limits),
        *(len(entries[0]), *entries, into(given.jacobian)),
    )
    curvature = into(lambda x, weight, y: given.hessian(x, y, weight))
    model.set_lagrangian_hessian(len(second[0]), unopy.LOWER_TRIANGLE, *second, curvature)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(given.start)
    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    solver.set_option("logger", "SILENT")
    solver.set_option("time_limit", float(seconds))
    result = solver.optimize(model)
    return np.array(result.primal_solution), int(result.solution_status) == int(
        unopy.FEASIBLE_KKT_POINT
    )
