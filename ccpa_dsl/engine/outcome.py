"""What a run reports, on its way and at its end."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from ccpa_dsl.base.arrays import Floats, Ints

if TYPE_CHECKING:
    pass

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
    """As in `Outcome`; None while the method has proved nothing."""
    maxcv: float = 0.0
    proved: tuple[int, int] = (0, 0)

    @property
    def gap(self) -> float:
        known = self.bound is not None and math.isfinite(self.bound)
        return abs(self.fun - (self.bound or 0.0)) if known else math.inf


@dataclass(frozen=True, repr=False)
class Outcome:
    """The best point of a run. The first five fields are those of `scipy.optimize`."""

    x: Floats
    fun: float
    """The whole objective at `x`, as it was written, also under `maximize`."""
    nfev: int
    success: bool
    """False if the run was stopped from outside, missed its target, or has no answer to give."""
    message: str
    seed: int
    method: str
    elapsed: float
    """Seconds, with those before a resumed checkpoint."""
    interrupted: int
    """The number of the signal that ended the run, or 0."""
    history: Floats
    """(n, 2): evaluations used, and the best `fun` by then."""
    solvers: tuple[SolverNote, ...]
    status: Status = "feasible"
    bound: float = -math.inf
    """No feasible point is better than this. Infinite if nothing is proved."""
    gap: float = math.inf
    """`abs(fun - bound)`."""
    maxcv: float = 0.0
    """The largest constraint violation."""
    proved: tuple[int, int] = (0, 0)
    """How many independent groups are proved optimal, and out of how many."""
    backend: str = "numpy"
    """The back end that the run ended on."""
    warnings: tuple[str, ...] = ()
    """Doubts about the best point."""
    interior_point: Floats | None = None
    """Where the objective is infinite at `x`: the best finite local optimum that was found."""

    @property
    def feasible(self) -> bool:
        """Whether `x` meets the constraints."""
        return self.status not in ("infeasible", "unknown")
