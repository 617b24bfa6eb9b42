"""The arguments of `curve_fit` as a sum of squares, and the covariance of its estimates."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import Bounds

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tracing.arguments import in_box, numbers
from ccpa_dsl.tracing.model import Functions, Part, like


def of_curve_fit(
    f: Any, xdata: Any, ydata: Any, p0: Any, sigma: Any, bounds: Any, traced_data: bool
) -> tuple[Functions, Functions]:
    """The sum of squares, and a model whose constraints are the weighted predictions."""
    y = _finite(ydata, "ydata")
    if isinstance(xdata, list | tuple | np.ndarray) or getattr(xdata, "ndim", 0) == 1:
        xdata = _finite(xdata, "xdata")
    whiten = _whitening(sigma, y.size)

    def predictions(function: Any, p: Any) -> Any:
        data = xdata.copy() if isinstance(xdata, np.ndarray) else xdata
        values = function(like(p, data) if traced_data and data is not xdata else data, *p)
        return np.ravel(np.broadcast_to(like(p, values), y.shape))

    squares = Part(f, lambda g, p: np.sum(whiten(predictions(g, p) - y.ravel()) ** 2))
    weighted = Part(f, lambda g, p: whiten(predictions(g, p)), 0.0, np.inf)
    ends = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    if len(ends) != 2:
        raise ModelError("bounds must be a `Bounds`, or a pair (lower, upper)")
    fit = in_box([squares], _count(f) if p0 is None else np.size(p0), ends, p0, None)
    return fit, replace(fit, parts=[Part(f, lambda _, p: np.sum(p)), weighted])


def _finite(value: Any, name: str) -> Floats:
    array = numbers(value, name)
    if not array.size or not np.isfinite(array).all() or np.ma.is_masked(value):
        raise ModelError(f"{name} must hold finite numbers, and no gaps")
    return array


def _count(f: Any) -> int:
    parameters = inspect.signature(f).parameters.values()
    count = sum(p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters) - 1
    if count < 1:
        raise ModelError("the number of parameters is unknown", help="give `p0`")
    return count


def _whitening(sigma: Any, size: int) -> Any:
    if sigma is None:
        return lambda r: r
    sigma = _finite(sigma, "sigma")
    if sigma.size == 1 or sigma.shape == (size,):
        if not sigma.all():
            raise ModelError("sigma must not be 0")
        return lambda r: r / sigma.ravel()
    if sigma.shape != (size, size):
        raise ModelError(f"sigma has shape {sigma.shape}, but there are {size} observations")
    try:
        inverse = linalg.solve_triangular(np.linalg.cholesky(sigma), np.eye(size), lower=True)
    except np.linalg.LinAlgError:
        raise ModelError("a matrix sigma must be positive definite") from None
    return lambda r: inverse @ r


def covariance(jacobian: Floats) -> Floats | None:
    """The inverse of JᵀJ, or None if J, with unit columns, is singular to within rounding."""
    scale = np.linalg.norm(jacobian, axis=0)
    if len(jacobian) < len(scale) or not np.all(np.isfinite(scale) & (scale > 0)):
        return None
    _, singular, rows = np.linalg.svd(jacobian / scale, full_matrices=False)
    if singular[-1] <= np.finfo(float).eps * max(jacobian.shape) * singular[0]:
        return None
    factor = rows / singular[:, None] / scale
    return factor.T @ factor
