"""Standard errors of any function of the variables, by the delta method.

The variance is g'Cg, for the exact gradient g and the covariance C (Seber and Wild, Nonlinear
Regression, 1989, section 5.1). Where a function reads several separate fits, its degrees of freedom
are those of Welch and Satterthwaite (JCGM 100:2008, G.4).
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.ir.nodes import Operand, Ref
from ccpa_dsl.numerics.sparse import SparseMatrix, sparse_matrix
from ccpa_dsl.runtime.derivatives import MOST_ENTRIES
from ccpa_dsl.statistics.estimates import CovarianceBlock, Estimates, Flag
from ccpa_dsl.statistics.groups import FloatMatrix
from ccpa_dsl.statistics.residuals import evaluate

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_CHUNK = 1 << 21
"""Numbers in a working array."""
_CANCELLED = 1e-13
"""A variance that is this share of the terms that add up to it has lost its digits to rounding."""
_PROBE, _ROUNDING = 1e-3, 1e-13
"""A step, in standard errors, and the share of a value that its second difference may be noise."""


class Spread(NamedTuple):
    stderr: Floats
    """NaN where it depends on a variable that has no error, unless that is fixed."""
    dof: Floats
    """Infinite where the noise is not estimated."""


@np.errstate(all="ignore")
def linearised(problem: Problem, graph: Operand, x: Floats) -> tuple[Floats, FloatMatrix]:
    """The value of a graph at `x`, and its Jacobian. Raises MemoryError if that is too large."""
    if not isinstance(graph, Ref):
        none = np.zeros(0, np.intp)
        return graph.full[0].copy(), sparse_matrix(
            none, none, np.zeros(0), graph.size, problem.size
        )
    if (entries := sparse_jacobian(graph, problem.size, MOST_ENTRIES)) is None:
        raise MemoryError("the derivatives have too many entries")
    values, slopes = evaluate(problem, [graph, entries.values], x)
    # No slope counts where there is no value.
    slopes = np.where(np.isfinite(values)[entries.rows], slopes, np.nan)
    return values.copy(), SparseMatrix(entries.pattern, slopes)


def linearised_let(problem: Problem, name: str, x: Floats) -> tuple[Floats, FloatMatrix]:
    return linearised(problem, problem.compiled.formulation.lets[name][1], x)


@np.errstate(all="ignore")
def propagate(jacobian: FloatMatrix, estimates: Estimates) -> Spread:
    """The error of each row of a Jacobian in all the variables."""
    height, flags = jacobian.pattern.height, estimates.flags[jacobian.columns]
    moving = (jacobian.values != 0) & (flags != Flag.FIXED)
    lost = moving & ((flags != Flag.NONE) | ~np.isfinite(jacobian.values))
    used = jacobian.select(moving & ~lost)
    variance, spread = np.zeros((2, height))
    for block in estimates.blocks:
        rows, variables, parts = _variances(used, block, len(estimates.flags))
        variance += np.bincount(rows, parts, height)
        spread += np.bincount(rows, parts**2 / estimates.noise.dof[variables], height)
    terms = np.bincount(used.rows, (used.values * estimates.stderr[used.columns]) ** 2, height)
    variance[variance < _CANCELLED * terms] = np.nan
    variance[jacobian.rows[lost]] = np.nan
    return Spread(np.sqrt(variance), np.where(spread > 0, variance**2 / spread, np.inf))


@np.errstate(all="ignore")
def unless_stationary(
    stderr: Floats, problem: Problem, name: str, x: Floats, errors: Floats
) -> Floats:
    """The errors of a `let`, with NaN where it bends far more than it slopes.

    So it is with the sum of squares itself, whose slope at the optimum is only rounding.
    `errors` are those of the variables.
    """
    step = _PROBE * np.nan_to_num(errors) * np.random.default_rng(0).uniform(0.5, 1, len(x))
    below, here, above = (np.ravel(problem.value(name, x + side * step)) for side in (-1, 0, 1))
    bent = np.abs(below - 2 * here + above) > stderr + _ROUNDING * np.abs(here)
    return np.where(bent & (stderr > 0), np.nan, stderr)


def critical_value(level: float, dof: Floats | float) -> Floats:
    """The standard errors on each side of an interval: Student's t, or the normal at infinity."""
    from scipy.special import ndtri, stdtrit

    share = (1 + level) / 2
    return np.where(np.isinf(dof), ndtri(share), stdtrit(dof, share))


def check_level(level: object) -> float:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ModelError(f"level must lie between 0 and 1, and not be {level!r}", help="say 0.95")
    return float(level)


def _variances(
    jacobian: FloatMatrix, block: CovarianceBlock, size: int
) -> tuple[Ints, Ints, Floats]:
    """For each row and each group that it reads: the row, a variable there, and the variance."""
    count, width = block.variables.shape
    places = np.full(size, -1)
    places[block.variables.ravel()] = np.arange(block.variables.size)
    inside = jacobian.select(places[jacobian.columns] >= 0)
    groups, columns = np.divmod(places[inside.columns], width)
    pairs, owners = np.unique(inside.rows * count + groups, return_inverse=True)
    order = np.argsort(owners, kind="stable")
    owners, columns, values = owners[order], columns[order], inside.values[order]
    rows, groups = np.divmod(pairs, count)
    covariance, parts = np.nan_to_num(block.covariance), np.empty(len(pairs))
    step = max(1, _CHUNK // (width if count == 1 else width**2))
    for first in range(0, len(pairs), step):
        chunk, at = slice(first, first + step), slice(*owners.searchsorted([first, first + step]))
        slopes = np.zeros((len(parts[chunk]), width))
        slopes[owners[at] - first, columns[at]] = values[at]
        if count == 1:
            moved = slopes @ covariance[0]
        else:
            moved = np.einsum("pi,pij->pj", slopes, covariance[groups[chunk]])
        parts[chunk] = (moved * slopes).sum(axis=1)
    return rows, block.variables[groups, 0], parts
