"""A minimisation problem as flat graphs: what presolve transforms and the grouping reads."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.nodes import Operand, Ref
from ccpa_dsl.numerics.interval import Interval

PRESOLVE_MARGIN = 1e-5
"""Presolve loses no point that violates the constraints by less: ten default tolerances."""


@dataclass(frozen=True)
class System:
    """Minimise `objective` over `domain`, subject to `lower <= body <= upper`."""

    objective: Operand
    domain: Domain
    body: Ref | None
    """Every element depends on a variable."""
    lower: Floats
    upper: Floats
    substituted: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    """The variables that the graphs no longer use."""
    definitions: Operand | None = None
    """Their values, in terms of the others."""
    infeasible: bool = False
    """It is proved that no point meets the constraints, even within the margin."""

    @property
    def box(self) -> Interval:
        """The variables' bounds, as the one box that interval arithmetic starts from."""
        return Interval(self.domain.lower[None], self.domain.upper[None])

    @property
    def graphs(self) -> list[Operand]:
        return [self.objective] if self.body is None else [self.objective, self.body]
