"""A `let` under other params, with its confidence and prediction intervals.

Both are pointwise, and rest on the delta method (Bates and Watts, Nonlinear Regression Analysis,
1988, section 2.3).
"""

from __future__ import annotations

import difflib
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.numerics.sparse import sparse_matrix
from ccpa_dsl.statistics.derived import (
    check_level,
    critical_value,
    linearised,
    linearised_let,
    propagate,
    unless_stationary,
)
from ccpa_dsl.statistics.differences import MOST_PARTS, weighted_differences
from ccpa_dsl.statistics.errors import fit_residuals
from ccpa_dsl.statistics.estimates import Estimates
from ccpa_dsl.statistics.groups import FloatMatrix

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.statistics.solution import Solution

_ROUNDING = 1e-10
"""Two gradients, or two weights, that agree to this share are the same."""


class Prediction(NamedTuple):
    """Each array has the shape of the `let`. A scalar has floats."""

    value: Any
    stderr: Any
    confidence: tuple[Any, Any]
    """The lower and upper limits of the true value."""
    prediction: tuple[Any, Any]
    """Those of one new observation. NaN where its noise is not known."""


@np.errstate(all="ignore")
def predict(solution: Solution, name: str, params: Any, level: float) -> Prediction:
    problem, level = solution.problem, check_level(level)
    _check_name(problem, name)
    estimates = solution.required_estimates("a prediction")
    other = problem if params is None else problem.for_value(name, params)
    positions = _positions(other, problem)
    value, own = linearised_let(other, name, solution.x[positions])
    jacobian = sparse_matrix(own.rows, positions[own.columns], own.values, len(value), problem.size)
    stderr, dof = propagate(jacobian, estimates)
    x, errors = solution.x[positions], estimates.stderr[positions]
    stderr = unless_stationary(stderr, other, name, x, errors)
    noise, noise_dof = _noise(solution, estimates, name, jacobian)
    shape = other.value_shapes[name]

    def shaped(flat: Floats) -> Any:
        return flat.reshape(shape) if shape else float(flat[0])

    def around(reach: Floats) -> tuple[Any, Any]:
        return shaped(value - reach), shaped(value + reach)

    return Prediction(
        shaped(value),
        shaped(stderr),
        around(critical_value(level, dof) * stderr),
        around(critical_value(level, noise_dof) * np.sqrt(stderr**2 + noise)),
    )


def _check_name(problem: Problem, name: object) -> None:
    if not isinstance(name, str) or name not in problem.value_shapes:
        close = difflib.get_close_matches(str(name), problem.value_names, 1)
        cure = f"did you mean `{close[0]}`?" if close else "name it, as in `let model = a*x + b`"
        raise ModelError(f"the model has no `let` named `{name}`", help=cure)


def _positions(other: Problem, fitted: Problem) -> Ints:
    """Where each variable of `other` lies among those of the fit."""
    parts = []
    for variable in other.variables:
        own = fitted.variable(variable.name)
        if own is None or own.shape != variable.shape:
            raise ModelError(
                f"these params change the shape of the variable `{variable.name}`",
                help="a prediction uses the fitted values, so keep the params that set its size",
            )
        parts.append(own.start + np.arange(own.size))
    return np.concatenate(parts)


def _noise(
    solution: Solution, estimates: Estimates, name: str, jacobian: FloatMatrix
) -> tuple[Floats, Floats]:
    """For each row, the variance of a new observation and its degrees of freedom."""
    noise, height = estimates.noise, jacobian.pattern.height
    weights = _observed_weights(solution, estimates, name)
    first, last = np.full(height, len(weights)), np.full(height, -1)
    np.minimum.at(first, jacobian.rows, noise.groups[jacobian.columns])
    np.maximum.at(last, jacobian.rows, noise.groups[jacobian.columns])
    if len(fits := np.unique(noise.groups[np.isfinite(noise.variance)])) == 1:
        first[last < 0] = last[last < 0] = fits[0]  # It also has the rows that read no variable.
    member = np.unique(noise.groups, return_index=True)[1][last]
    variance = np.where(first == last, noise.variance[member] / weights[last], np.nan)
    return variance, noise.dof[member]


def _observed_weights(solution: Solution, estimates: Estimates, name: str) -> Floats:
    """For each group, the one weight with which the `let` was compared with data; or else NaN.

    An element is compared with data if some residual has its gradient, but for the sign.
    """
    problem, x, groups = solution.problem, solution.x, estimates.noise.groups
    unknown = np.full(groups.max() + 1, np.nan)
    residuals = fit_residuals(problem, solution.errors)
    parts = list(islice(weighted_differences(residuals), MOST_PARTS)) if residuals else []
    if not parts:
        return unknown
    steps = np.random.default_rng(0).uniform(0.5, 1, len(x)) * np.nan_to_num(estimates.stderr)

    def signatures(jacobian: FloatMatrix) -> Floats:
        sizes = np.abs(jacobian.values) * steps[jacobian.columns]
        return np.bincount(jacobian.rows, sizes, jacobian.pattern.height).astype(np.float64)

    known = np.concatenate([signatures(linearised(problem, p.residuals, x)[1]) for p in parts])
    order = np.argsort(known)
    known, weights = known[order], np.concatenate([part.weights for part in parts])[order]
    changes = np.append(0, np.cumsum(np.abs(np.diff(weights)) > _ROUNDING * weights[1:]))
    own = linearised_let(problem, name, x)[1]
    wanted = signatures(own)
    low = known.searchsorted(wanted * (1 - _ROUNDING))
    high = known.searchsorted(wanted * (1 + _ROUNDING), "right") - 1
    matched = (low <= high) & (changes.take(low, mode="clip") == changes[high])
    found, own = np.where(matched, weights[high], np.nan), own.select(wanted[own.rows] > 0)
    least, most = np.full(len(unknown), np.inf), np.zeros(len(unknown))
    np.minimum.at(least, groups[own.columns], found[own.rows])
    np.maximum.at(most, groups[own.columns], found[own.rows])
    return np.where(np.abs(most - least) <= _ROUNDING * most, most, unknown)
