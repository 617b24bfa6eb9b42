"""Standard errors at the best point, group by group, from the inverse of the information.

They are asymptotic: they assume independent noise and a model that is nearly linear within them.
For a sum of squares, each group's noise is estimated from its own residuals, as
`scipy.optimize.curve_fit` does. Bounds and active constraints are held, so the errors of the other
variables are conditional on them. Under equalities the variables move along the constraints (Seber
and Wild, Nonlinear Regression, 1989, section 5.3). Where a number would mislead, a flag takes its
place.
"""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.ir.model import ConstantSquares
from ccpa_dsl.solvers.constrained.multipliers import KktPoint
from ccpa_dsl.statistics import information
from ccpa_dsl.statistics.differences import MOST_PARTS, weighted_differences
from ccpa_dsl.statistics.estimates import CovarianceBlock, Estimates, Flag, Noise
from ccpa_dsl.statistics.groups import FloatMatrix, LinkedGroups
from ccpa_dsl.statistics.information import Information
from ccpa_dsl.statistics.inversion import Inverse, invert_hessian, invert_jacobian
from ccpa_dsl.statistics.kinks import at_kinks, may_have_kinks
from ccpa_dsl.statistics.residuals import MOST_REPEATS, Residuals, find_residuals

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

WIDEST = 4000
"""The most variables in one group: factoring its matrix takes some tens of seconds."""
_DENSE_JACOBIAN = 1 << 25
"""Entries of one group. A larger Jacobian is multiplied out while it is sparse."""
_NEAR = 1e-6
"""A distance that a solver may leave to the optimum, relative to max(1, |x|)."""
_FAR = 0.5
"""A Newton step of this many standard errors shows that the point is no optimum."""
_MEANINGLESS = 1e4
"""An error this many times a variable's size and range says only that the data leaves it open."""
_LAYERS = 50
"""The constraints through which a scale is passed on from variable to variable."""
_OF_SQUARES = ("squares", "chi2")


def check_errors(problem: Problem, kind: str) -> None:
    """Refuse, before the run, to take errors in a way that the model does not allow."""
    if problem.whole is None:
        fault, cure = "this module is of format 1", "compile its model again"
    elif kind in _OF_SQUARES and find_residuals(problem, rooted=True) is None:
        fault = "the objective is not a sum of squares"
        cure = "for a negative log-likelihood, ask for errors `likelihood`"
    else:
        return
    message = f"standard errors cannot be taken from the {kind}: {fault}"
    raise ModelError(message, file=problem.source.name, help=cure)


def fit_residuals(problem: Problem, kind: str | None) -> Residuals | None:
    """The residuals, if errors of this `kind` come from a sum of squares."""
    if kind in _OF_SQUARES:
        return find_residuals(problem, rooted=True)
    residuals = find_residuals(problem) if kind is None else None
    if residuals and (residuals.count > problem.size or _is_implicit_fit(problem, residuals)):
        return residuals
    return None


def _is_implicit_fit(problem: Problem, residuals: Residuals) -> bool:
    """Equalities leave fewer than half as many variables as residuals, which all have data.

    A projection or a problem of control has squares and equalities too, but no noise.
    """
    if not 0 < 2 * (problem.size - problem.equality_count) < residuals.count:
        return False
    parts = islice(weighted_differences(residuals), MOST_PARTS)
    return sum(part.residuals.size for part in parts) == residuals.values.size


def has_errors(problem: Problem, kind: str | None) -> bool:
    return kind == "likelihood" or fit_residuals(problem, kind) is not None


@np.errstate(all="ignore")
def estimate(problem: Problem, x: Floats, kind: str | None, point: KktPoint) -> Estimates:
    """For a problem that `has_errors`. Raises MemoryError if a group is too large."""
    if residuals := fit_residuals(problem, kind):
        found = information.of_squares(problem, residuals, x)
    else:
        found = information.of_likelihood(problem, x, point.multipliers)
    if found is None:
        raise MemoryError("the derivatives have too many entries")
    equal = problem.constraint_lower == problem.constraint_upper
    active = np.flatnonzero(point.active | equal)
    normals = information.normals(problem, x, active)
    limited = np.bincount(normals.columns[~equal[active][normals.rows]], minlength=len(x)) > 0
    groups = LinkedGroups(problem.size, found.matrix, normals)
    if groups.widths.max() > WIDEST:
        raise MemoryError(f"a group has over {WIDEST} variables")
    held = point.at_bound, limited
    return _Estimator(problem, x, found, normals, groups, held, kind == "chi2").estimates(residuals)


def _scales(lengths: Floats, normals: FloatMatrix) -> Floats:
    """The length of each column of the information, which makes its variable free of units.

    A variable that only constraints read takes its length from the others in those, in turn.
    """
    scale = np.where(np.isfinite(lengths), lengths, 0.0)
    rows, columns, height = normals.rows, normals.columns, normals.pattern.height
    for _ in range(_LAYERS if len(rows) else 0):
        known = np.where(scale[columns] > 0, normals.values / scale[columns], 0.0)
        sizes = np.bincount(rows, known**2, height)[rows]
        shares = np.where(sizes > 0, normals.values**2 / sizes, 0.0)
        taken = np.nan_to_num(np.sqrt(np.bincount(columns, shares, len(scale))), posinf=0.0)
        if not taken[scale == 0].any():
            break
        scale = np.where(scale > 0, scale, taken)
    return np.where(scale > 0, scale, 1.0)


class _Estimator:
    def __init__(
        self,
        problem: Problem,
        x: Floats,
        found: Information,
        normals: FloatMatrix,
        groups: LinkedGroups,
        held: tuple[Bools, Bools],
        known_noise: bool,
    ) -> None:
        """`held` are the variables at a bound, and those in an active inequality."""
        self._known_noise = known_noise
        self._problem, self._x, self._normals, self._groups = problem, x, normals, groups
        self._matrix, self._gradient = found.matrix, found.gradient
        self._heights = groups.heights(found.matrix)
        self._squares = None if found.residuals is None else self._by_group(found.residuals**2)
        self._factored = self._squares is not None
        if self._factored and (self._heights * groups.widths).max() > _DENSE_JACOBIAN:
            self._matrix, self._factored = information.gram(found.matrix), False
        self._scale = _scales(np.sqrt(np.abs(found.diagonal)), normals)
        self._flags = self._held(*held, idle=(found.diagonal == 0) & (found.gradient == 0))
        self._dof = self._heights.copy()
        self._row_groups = groups.of_rows(found.matrix)
        self._uncounted = np.zeros(len(self._dof), bool)
        self._diagonal, self._at_kink = found.diagonal, np.zeros(len(x), bool)

    def estimates(self, residuals: Residuals | None) -> Estimates:
        if residuals:
            self._count(self._row_groups, residuals.counts, included=1)
            for part in residuals.folded:
                self._add_constants(part)
        if residuals is None or may_have_kinks(residuals.values):
            self._at_kink = self._kinks()
        count = None if self._uncounted.any() else int(self._dof.sum())
        blocks = tuple(self._block(batch) for batch in self._groups.batches(self._heights))
        labels = self._groups.labels
        if residuals is None or self._squares is None:
            unknown = np.full(len(labels), np.nan), np.full(len(labels), np.inf)
            return Estimates("likelihood", self._flags, blocks, Noise(labels, *unknown))
        # One weight for a whole group, as in a mean, is no part of its residuals.
        lightest, heaviest = np.full(len(self._dof) + 1, np.inf), np.zeros(len(self._dof) + 1)
        weights = residuals.weights / residuals.counts
        np.minimum.at(lightest, self._row_groups, weights)
        np.maximum.at(heaviest, self._row_groups, weights)
        common = np.where(lightest == heaviest, lightest, 1.0)[:-1]
        deviations = np.sqrt(self._squares / common / np.where(self._dof > 0, self._dof, np.nan))
        deviations[self._uncounted] = np.nan
        fitted = self._heights > 0
        kind, variance, dof = "squares", deviations**2 * common, self._dof.astype(float)
        if self._known_noise:
            kind, variance, dof = "chi2", np.where(fitted, 1.0, np.nan), np.full(len(dof), np.inf)
        noise = Noise(labels, variance[labels], dof[labels])
        totals = self._dof[fitted], deviations[fitted], float(self._squares.sum()), count
        return Estimates(kind, self._flags, blocks, noise, *totals)

    def _count(self, labels: Ints, counts: Floats, included: int = 0) -> None:
        """Add observations to their groups, of which `included` of each are there already."""
        known, placed = (counts >= 1) & (counts <= MOST_REPEATS), labels >= 0
        self._uncounted[labels[placed & ~known]] = True
        np.add.at(self._dof, labels[placed & known], counts[placed & known].astype(int) - included)

    def _add_constants(self, part: ConstantSquares) -> None:
        """Add constant residuals to the only fit, or else to the fit of their variables."""
        assert self._squares is not None
        fitted = self._heights > 0
        first, last = np.where(part.variables < 0, -1, self._groups.labels[part.variables])
        labels = np.where((first == last) & fitted[first], first, -1)
        if fitted.sum() == 1:
            labels[:] = fitted.argmax()
        if (labels < 0).any():
            self._uncounted |= fitted
        self._count(labels, part.counts)
        np.add.at(self._squares, labels[labels >= 0], part.squares[labels >= 0])

    def _kinks(self) -> Bools:
        variance = np.ones(len(self._x))
        if self._squares is not None and not self._known_noise:
            variance = (self._squares / self._heights)[self._groups.labels]
        errors = np.sqrt(variance / np.abs(self._diagonal))
        return at_kinks(self._problem, self._x, self._flags == Flag.NONE, errors, variance)

    def _by_group(self, values: Floats) -> Floats:
        labels = self._groups.of_rows(self._matrix) + 1
        return np.bincount(labels, values, len(self._heights) + 1)[1:].astype(np.float64)

    def _held(self, at_bound: Bools, limited: Bools, idle: Bools) -> Ints:
        """The flags of the variables that the model, and not the data, puts where they are."""
        domain = self._problem.domain
        tied = np.bincount(self._normals.columns, minlength=len(idle)) > 0
        causes = {
            Flag.FIXED: domain.lower == domain.upper,
            Flag.INTEGER: domain.integer,
            Flag.UNDETERMINED: at_bound & idle & ~tied,
            Flag.AT_BOUND: at_bound,
            Flag.ON_CONSTRAINT: limited,
        }
        return np.select([*causes.values()], [*causes])

    def _block(self, batch: Ints) -> CovarianceBlock:
        """The covariances of some groups. Also sets their flags and degrees of freedom."""
        variables = self._groups.variables(batch)
        held, x = self._flags[variables], self._x[variables]
        inverse, step, rough = self._invert(batch, variables)
        self._dof[batch] -= inverse.rank
        dof, variance = self._dof[batch], np.ones(len(batch))
        estimated = self._squares is not None and not self._known_noise
        if self._squares is not None and estimated:
            variance = self._squares[batch] / dof
        covariance = inverse.matrix * variance[:, None, None]
        stderr = CovarianceBlock(variables, covariance).stderr
        moving = np.abs(step) > np.maximum(_FAR * stderr, _NEAR * np.maximum(np.abs(x), 1))
        size = np.maximum(np.abs(x), self._problem.domain.scale[variables])
        causes = {
            Flag.NOT_SMOOTH: rough[:, None],
            Flag.ON_CONSTRAINT: inverse.pinned,
            Flag.AT_KINK: self._at_kink[variables].any(axis=1, keepdims=True),
            Flag.UNDETERMINED: inverse.loose,
            Flag.UNCOUNTED: self._uncounted[batch, None] & estimated,
            Flag.NO_FREEDOM: ((dof == 0) & estimated)[:, None],
            Flag.NOT_OPTIMAL: (inverse.indefinite | moving.any(axis=1))[:, None],
        }
        causes[Flag.UNDETERMINED] |= (stderr > _MEANINGLESS * size) & np.isfinite(variance)[:, None]
        causes[Flag.UNDETERMINED] &= ~inverse.indefinite[:, None]
        flags = np.select([held != Flag.NONE, *causes.values()], [held, *causes])
        self._flags[variables] = flags
        flagged = flags != Flag.NONE
        return CovarianceBlock(
            variables, np.where(flagged[:, None] | flagged[..., None], np.nan, covariance)
        )

    def _invert(self, batch: Ints, variables: Ints) -> tuple[Inverse, Floats, Bools]:
        """The inverse information, the Newton step, and the groups that have neither."""
        free = np.isin(self._flags[variables], (Flag.NONE, Flag.ON_CONSTRAINT))
        used = free[:, None] if self._factored else free[:, None] & free[..., None]
        matrix = np.where(used, self._groups.dense(self._matrix, batch, free.shape[1]), 0)
        normals = np.where(free[:, None], self._groups.dense(self._normals, batch), 0)
        gradient, scale = np.where(free, self._gradient[variables], 0), self._scale[variables]
        rough = ~np.isfinite((matrix**2).sum((1, 2)) + normals.sum((1, 2)) + gradient.sum(1))
        matrix[rough], normals[rough], gradient[rough] = 0, 0, 0
        if self._factored:
            inverse = invert_jacobian(matrix, scale, free, normals)
        else:
            inverse = invert_hessian(matrix, scale, free, normals, gradient)
        return inverse, (inverse.matrix @ gradient[..., None])[..., 0], rough
