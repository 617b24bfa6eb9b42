"""All that follows from the best point. Each part is computed when first asked for."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning

if TYPE_CHECKING:
    from ccpa_dsl.engine.minima import MetMinima
    from ccpa_dsl.engine.outcome import Status
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.solvers.constrained.multipliers import KktPoint
    from ccpa_dsl.statistics.conflict import Conflict
    from ccpa_dsl.statistics.estimates import Estimates
    from ccpa_dsl.statistics.profile import Profile

_QUICK = 3e8
"""The sum over groups of the cube of their widths: about a second of factoring."""
_LEAST_CUBE = 1000
"""What a narrow group costs in the same measure."""
_MOST_VALUES, _LARGEST_VALUE = 40, 1000
"""The `let` values whose errors a summary or a file has, and the elements of each."""


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    x: Floats
    feasibility_tol: float
    errors: str | None
    """As in `Settings`."""
    usable: bool
    """The point is feasible and its value finite, so rates and errors mean something there."""
    duals: Floats | None = None
    """(1, c): the multipliers that a local search ended with, for the objective to minimise."""
    minima: tuple[MetMinima, ...] = ()
    profiles: list[Profile] = field(default_factory=list)
    """Those that a command has taken, for its summary and its files."""
    status: Status = "feasible"

    @cached_property
    def constraints(self) -> Floats:
        return self.problem.constraint_values(self.x)

    @cached_property
    def slack(self) -> Floats:
        """Each constraint's distance to its nearer limit; negative if it is violated."""
        problem, values = self.problem, self.constraints
        with np.errstate(invalid="ignore"):
            slack = np.fmin(values - problem.constraint_lower, problem.constraint_upper - values)
        return np.where(np.isnan(slack), -np.inf, slack) + 0.0

    @cached_property
    def kkt_point(self) -> KktPoint | None:
        if self.usable:
            from ccpa_dsl.solvers.constrained.multipliers import kkt_point

            with _dispensable("multipliers"):
                return kkt_point(self.problem, self.x)
        return None

    @property
    def active(self) -> Bools:
        point = self.kkt_point if len(self.constraints) else None
        return point.active if point else self.slack <= 0

    @cached_property
    def multipliers(self) -> Floats:
        point = self.kkt_point if len(self.constraints) else None
        return point.multipliers if point else np.full(len(self.constraints), np.nan)

    @cached_property
    def conflict(self) -> Conflict | None:
        if self.status in ("infeasible", "unknown") and self.problem.families:
            from ccpa_dsl.statistics.conflict import find_conflict

            with _dispensable("conflicting constraints"):
                return find_conflict(self)
        return None

    @cached_property
    def estimates(self) -> Estimates | None:
        if self.usable and self.errors != "none":
            from ccpa_dsl.statistics.errors import estimate, has_errors

            if has_errors(self.problem, self.errors) and (point := self.kkt_point):
                with _dispensable("standard errors"):
                    return estimate(self.problem, self.x, self.errors, point)
        return None

    @property
    def shown_estimates(self) -> Estimates | None:
        """`estimates` for a summary or a file, if they were asked for or are quickly taken."""
        blocks = self.problem.independent_blocks
        quick = sum(block.count * (block.width**3 + _LEAST_CUBE) for block in blocks) <= _QUICK
        return self.estimates if quick or self.errors else None

    @cached_property
    def shown_value_errors(self) -> dict[str, Any]:
        """The standard errors of the smallest `let` values, for a summary or a file."""
        sizes = {name: math.prod(shape) for name, shape in self.problem.value_shapes.items()}
        if not sizes or self.shown_estimates is None:
            return {}
        small = sorted(sizes, key=sizes.__getitem__)[:_MOST_VALUES]
        return {name: self.value_stderr(name) for name in small if sizes[name] <= _LARGEST_VALUE}

    def required_estimates(self, purpose: str) -> Estimates:
        if self.estimates is not None:
            return self.estimates
        cure = None
        if not self.usable:
            fault = "the result has no feasible point with a finite value"
        elif self.errors == "none":
            fault, cure = "errors are `none`", "leave that option out"
        elif self.errors is None and self.problem.has_graphs:
            fault = "the objective is not taken for a fit"
            cure = "ask for errors `squares`, `chi2` or `likelihood`"
        else:
            fault = "they cannot be taken for this model"
        raise ModelError(f"{purpose} needs standard errors, and {fault}", help=cure or "")

    def value_stderr(self, name: str) -> Any:
        """The standard error of a `let`, in its shape. There must be `estimates`."""
        if name not in self._value_errors:
            from ccpa_dsl.statistics.derived import linearised_let, propagate, unless_stationary

            assert self.estimates is not None
            shape = self.problem.value_shapes[name]
            errors = np.full(math.prod(shape), np.nan)
            with _dispensable(f"standard errors of `{name}`"):
                jacobian = linearised_let(self.problem, name, self.x)[1]
                errors = propagate(jacobian, self.estimates).stderr
                errors = unless_stationary(
                    errors, self.problem, name, self.x, self.estimates.stderr
                )
            self._value_errors[name] = errors.reshape(shape) if shape else float(errors[0])
        return self._value_errors[name]

    @cached_property
    def _value_errors(self) -> dict[str, Any]:
        return {}

    def derive(self) -> tuple[Floats, Estimates | None, dict[str, Any]]:
        """Take now the parts of a summary that can be slow."""
        _ = self.conflict
        return self.multipliers, self.shown_estimates, self.shown_value_errors

    def forgo(self, cause: str) -> None:
        """Leave out those of them that have not been taken, with a warning."""
        vars(self).setdefault("kkt_point", None)
        vars(self).setdefault("estimates", None)
        vars(self).setdefault("conflict", None)
        vars(self).setdefault("shown_value_errors", {})
        message = f"multipliers or standard errors are left out, to stop in time ({cause})"
        warnings.warn(ModelWarning(message), stacklevel=2)

    def by_family(self, flat: Floats) -> dict[str, Any]:
        """A number for each constraint, by name and in the declared shapes."""
        return {
            f.name: flat[f.start : f.start + math.prod(f.shape)].reshape(f.shape)
            if f.shape
            else float(flat[f.start])
            for f in self.problem.families
        }

    # What `Named` calls.
    def named_constraints(self, _name: str) -> dict[str, Any]:
        return self.by_family(self.constraints)

    def named_multipliers(self, _name: str) -> dict[str, Any]:
        return self.by_family(self.multipliers)

    def named_value(self, name: str) -> dict[str, Any]:
        return {name: self.problem.value(name, self.x)}


@contextmanager
def _dispensable(what: str) -> Iterator[None]:
    """Turn a numerical failure into a warning, so that the point itself still reaches the user."""
    try:
        yield
    except (MemoryError, np.linalg.LinAlgError) as error:
        cause = str(error) or "out of memory"
        warnings.warn(ModelWarning(f"the {what} are left out: {cause}"), stacklevel=3)
