"""All that follows from the best point. Each part is computed when first asked for."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.arrays import Bools, Floats
from ccpa_dsl.errors import ModelWarning

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.statistics.estimates import Estimates

_ACTIVE = 1e-6
"""A constraint with no more slack than this, or than the feasibility tolerance, is active."""
_QUICK = 3e8
"""The sum over groups of the cube of their widths: about a second of factoring."""
_LEAST_CUBE = 1000
"""What a narrow group costs in the same measure."""


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    x: Floats
    feasibility_tol: float
    errors: str | None
    """As in `Settings`."""
    usable: bool
    """The point is feasible and its value finite, so rates and errors mean something there."""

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

    @property
    def active(self) -> Bools:
        return self.slack <= max(self.feasibility_tol, _ACTIVE)

    @cached_property
    def multipliers(self) -> Floats:
        if self.usable and len(self.constraints):
            from ccpa_dsl.solvers.constrained.multipliers import multipliers

            with _dispensable("multipliers"):
                return multipliers(self.problem, self.x) + 0.0
        return np.full(len(self.constraints), np.nan)

    @cached_property
    def estimates(self) -> Estimates | None:
        if self.usable and self.errors != "none":
            from ccpa_dsl.statistics.errors import estimate

            active = np.flatnonzero(self.active)
            rates = self.multipliers if self.errors == "likelihood" else np.zeros(0)
            with _dispensable("standard errors"):
                return estimate(self.problem, self.x, self.errors, active, rates)
        return None

    @property
    def shown_estimates(self) -> Estimates | None:
        """`estimates` for a summary or a file, if they were asked for or are quickly taken."""
        blocks = self.problem.independent_blocks
        quick = sum(block.count * (block.width**3 + _LEAST_CUBE) for block in blocks) <= _QUICK
        return self.estimates if quick or self.errors else None

    def derive(self) -> tuple[Floats, Estimates | None]:
        """Take now the parts of a summary that can be slow."""
        return self.multipliers, self.shown_estimates

    def forgo(self, cause: str) -> None:
        """Leave out those of them that have not been taken, with a warning."""
        vars(self).setdefault("multipliers", np.full(len(self.problem.constraint_lower), np.nan))
        vars(self).setdefault("estimates", None)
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
