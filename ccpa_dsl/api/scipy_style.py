"""Models given as Python functions, with the arguments and results of `scipy.optimize`."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ccpa_dsl.api.solving import solve
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.compiler import compile_source
from ccpa_dsl.runtime.derivatives import jacobian
from ccpa_dsl.runtime.problem import Problem
from ccpa_dsl.tracing import arguments, checking, fitting, places
from ccpa_dsl.tracing.model import Functions, traced

Function = Callable[..., Any]


def compile_function(
    fun: Function,
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    integrality: Any = None,
) -> Problem:
    """The problem that `minimize` solves. Its `text` is the model as `.obj` source."""
    return _Checked(arguments.of_minimize(fun, x0, args, bounds, constraints, integrality)).problem


def minimize(
    fun: Function,
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    integrality: Any = None,
    **options: Any,
) -> Any:
    """As `scipy.optimize.minimize`, but global. `options` are those of `solve`.

    It returns an `OptimizeResult`, which has our `Result` as its `result`.
    """
    model = _Checked(arguments.of_minimize(fun, x0, args, bounds, constraints, integrality))
    result = solve(model.problem, **options)
    model.confirm(result.x, result.fun)
    fields = {name: getattr(result, name) for name in ("x", "fun", "success", "message", "nfev")}
    fields |= {"status": int(not result.success), "maxcv": result.maxcv, "result": result}
    answer: Any = OptimizeResult()
    answer.update(fields, jac=model.problem.gradient(result.x))
    return answer


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    *,
    bounds: Any = (-np.inf, np.inf),
    **options: Any,
) -> tuple[Floats, Floats]:
    """As `scipy.optimize.curve_fit`, but global: `(popt, pcov)`. `options` are those of `solve`."""

    def models(*, traced_data: bool) -> list[_Checked]:
        pair = fitting.of_curve_fit(f, xdata, ydata, p0, sigma, bounds, traced_data)
        return [_Checked(functions) for functions in pair]

    try:
        fit, predictions = models(traced_data=False)
    except ModelError:  # Only traced data can take a mask that depends on the parameters.
        fit, predictions = models(traced_data=True)
    result = solve(fit.problem, **options)
    if not result.success or not np.isfinite(result.fun):
        raise RuntimeError(f"Optimal parameters not found: {result.message}")
    fit.confirm(result.x, result.fun)
    predictions.confirm(result.x, result.fun)
    slopes = _jacobian(predictions.problem, result.x)
    pcov, dof = fitting.covariance(slopes), len(slopes) - result.x.size
    if options.get("fix") or pcov is None or (dof <= 0 and not absolute_sigma):
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, 2)
        return result.x, np.full((result.x.size,) * 2, np.inf)
    return result.x, pcov if absolute_sigma else pcov * result.fun / dof


def _jacobian(problem: Problem, x: Floats) -> Floats:
    matrix = jacobian(problem.as_written)
    return matrix.pattern.to_scipy(matrix.values(x[None, None])[0, 0]).toarray()


class _Checked:
    """A compiled trace that agrees with its functions wherever they were compared."""

    def __init__(self, functions: Functions) -> None:
        self._functions = functions
        self._place = places.of_function(functions.parts[0].function)
        text, params, self._sizes = traced(functions)
        try:
            self.problem = compile_source(text, params)
        except ModelError as error:
            message = f"the function's trace is no valid model: {error.message}"
            raise places.error_at(self._place, message) from error
        if not self._agrees(checking.points(functions)):
            message = "the function is not finite at any point tried, so its trace is unchecked"
            raise places.error_at(
                self._place, message, "give bounds, or a start where it is finite"
            )

    def confirm(self, x: Floats, value: float) -> None:
        if np.isfinite(value) and not self._agrees([x]):
            message = f"the function is not finite at {x}, the best point of its trace"
            raise places.error_at(self._place, message, "give bounds within which it is defined")

    def _agrees(self, points: Iterable[Floats]) -> bool:
        """Whether each function was finite at some point. A disagreement is an error."""
        parts = self._functions.parts
        finite = np.zeros(len(parts), bool)
        for x in points:
            with np.errstate(all="ignore"):
                values = np.append(self.problem.objective(x), self.problem.constraint_values(x))
            pairs = zip(parts, np.split(values, np.cumsum(self._sizes)[:-1]), strict=True)
            finite |= [checking.compare(part, x, got) for part, got in pairs]
        return bool(finite.all())
