"""What a run reports, on its way and at its end."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ccpa_dsl.arrays import Floats, Ints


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


@dataclass(frozen=True)
class Result:
    """The best point of a run. The first five fields are those of `scipy.optimize`."""

    x: Floats
    fun: float
    """The whole objective at `x`, as it was written, also under `maximize`."""
    nfev: int
    success: bool
    """False if the run was stopped from outside, missed its target or found no finite bound."""
    message: str
    variables: dict[str, Any] = field(repr=False)
    """`x` by name, in the declared shapes."""
    seed: int
    method: str
    elapsed: float
    """Seconds, with those before a resumed checkpoint."""
    interrupted: int
    """The number of the signal that ended the run, or 0."""
    history: Floats = field(repr=False)
    """(n, 2): evaluations used, and the best `fun` by then."""
    solvers: tuple[SolverNote, ...] = field(repr=False)
