"""What a run reports, on its way and at its end."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.engine.minima import MetMinima

Status = Literal["optimal", "feasible", "infeasible", "unknown", "unbounded"]


@dataclass(frozen=True)
class SolverNote:
    """The solver that `groups` groups of `size` variables each were given, and why."""

    groups: int
    size: int
    solver: str
    reason: str
    variables: Ints = field(repr=False)
    """(groups, size): their flat positions."""


@dataclass(frozen=True)
class Progress:
    """The best point so far, as a callback sees it. `x` is read-only."""

    x: Floats
    fun: float
    nfev: int
    elapsed: float
    fraction: float | None
    """The used share of the evaluation budget or the time limit; None if there is neither."""
    bound: float | None = None
    """As in the result; None while the method has proved nothing."""
    maxcv: float = 0.0
    proved: tuple[int, int] = (0, 0)

    @property
    def gap(self) -> float:
        known = self.bound is not None and math.isfinite(self.bound)
        return abs(self.fun - (self.bound or 0.0)) if known else math.inf


class Outcome(NamedTuple):
    """What the engine knows at the end. `statistics.answer.Answer` describes the fields."""

    x: Floats
    fun: float
    nfev: int
    success: bool
    message: str
    seed: int
    method: str
    elapsed: float
    interrupted: int
    history: Floats
    solvers: tuple[SolverNote, ...]
    status: Status
    bound: float
    gap: float
    maxcv: float
    proved: tuple[int, int]
    backend: str
    warnings: tuple[str, ...]
    interior: Floats | None
    duals: Floats | None
    """`RunState.multipliers`."""
    minima: tuple[MetMinima, ...] = ()
