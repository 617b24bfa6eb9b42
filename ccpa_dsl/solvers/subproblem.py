"""The interface between the scheduler and the solvers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.halting import expose
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.admission import admitted, is_doubtful
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.incumbent import winners
from ccpa_dsl.solvers.solver import Hits

ONLY = np.zeros(1, np.intp)
"""The rows of a subproblem of one group."""


@dataclass
class Subproblem:
    """One solver's attempt on the G groups of a kernel, each with its best point so far.

    Points are compared by Deb's rule, which is in `incumbent`.
    """

    kernel: Kernel
    x: Floats
    """(G, k)."""
    f: Floats
    """(G,), with +inf for NaN."""
    effort: Effort
    rng: np.random.Generator
    attempts: int = 0
    """The attempts that this solver has made here before. Later ones should look harder."""
    patience: float = 1.0
    """The fruitless work, in seconds, after which the engine retires an open-ended solver."""
    hits_needed: Callable[[Hits, float], Floats | float] = lambda _hits, _patience: np.inf
    """The engine's rule for a multistart, which asks it between its steps."""
    memory: Any = None
    """A `Record` that the solver gets back at its next attempt, cut by its `take` to the groups
    that are still open. It comes back as None if groups have been reopened."""
    feasibility_tol: float = 1e-6
    proof_wanted: bool = False
    """The user has asked for the gap to be closed, whatever that takes."""
    share: float = 1.0
    """The share of the problem's variables that these groups' batch has."""
    gap: float | None = None
    """The relative gap that the user has asked for. `tolerance` follows once there is a value."""
    of_model: bool = False
    """The kernel's variables are the model's own, and not those of an auxiliary problem."""
    local: bool = False
    """The nearest minimum is wanted, or with integers any feasible point, and no proof."""
    only_starts: bool = False
    """Its points only start other solves, which check them, so none is checked here."""
    multipliers: Floats | None = None
    """(G, c), as in `LocalSolution`: those of `start`, and then those of a converged solve.
    NaN where they are not known."""
    start: Floats = field(init=False)
    """(G, k): where the first descent under constraints begins, though `x` may be feasible."""
    warm: Bools = field(init=False)
    """Where `start` is near a minimum."""
    violation: Floats = field(init=False)
    """(G,): the largest constraint violation at `x`."""
    bound: Floats = field(init=False)
    """(G,): a proved lower bound of the objective. +inf proves the group infeasible."""
    tolerance: Floats = field(init=False)
    """(G,): the gap `f - bound` that suffices."""
    noise: Floats = field(init=False)
    """(G,): how far rounding may have moved `f`, where that is known."""
    search_complete: Bools = field(init=False)
    """The solver sets this for the groups on which no other search is worth trying."""
    unbounded: Bools = field(init=False)
    """The solver sets this for feasible groups whose objective it knows to have no bound."""

    def __post_init__(self) -> None:
        count, bound = len(self.x), self.kernel.lower_bound
        self.violation, self.tolerance, self.noise = np.zeros((3, count))
        self.bound = np.full(count, -np.inf) if bound is None else bound.copy()
        self.search_complete, self.unbounded, self.warm = np.zeros((3, count), bool)
        self.start = self.x.copy()

    @property
    def feasible(self) -> Bools:
        """The groups whose best point has a value and meets the constraints."""
        return (self.violation <= self.feasibility_tol) & (self.f < np.inf)

    @property
    def closed(self) -> Bools:
        """The groups that are proved optimal within `tolerance`, or proved infeasible."""
        return (self.feasible & (self.f - self.bound <= self.tolerance)) | (self.bound == np.inf)

    def evaluator(self, rows: Ints | None = None) -> Evaluator:
        """An evaluator with a row for each of `rows`, which may repeat, or for each group."""
        return Evaluator(self, np.arange(len(self.x)) if rows is None else rows)

    def part(self, rows: Ints) -> Subproblem:
        """A subproblem of copies of some groups, on the same effort. Offer its results back."""
        part = Subproblem(self.kernel.take(rows), self.x[rows], self.f[rows], self.effort, self.rng)
        part.attempts, part.patience, part.share = self.attempts, self.patience, self.share
        part.hits_needed, part.local, part.start = self.hits_needed, self.local, self.start[rows]
        part.warm = self.warm[rows]
        if self.multipliers is not None and not np.isnan(self.multipliers[rows]).all():
            part.multipliers = self.multipliers[rows]
        part.feasibility_tol, part.proof_wanted = self.feasibility_tol, self.proof_wanted
        part.violation, part.bound = self.violation[rows], self.bound[rows]
        part.tolerance, part.gap, part.of_model = self.tolerance[rows], self.gap, self.of_model
        return part

    def on(self, kernel: Kernel, x: Floats) -> Subproblem:
        """An auxiliary problem on the same effort, at points that are not evaluated yet."""
        inner = Subproblem(kernel, x.copy(), np.full(len(x), np.inf), self.effort, self.rng)
        inner.feasibility_tol = self.feasibility_tol
        return inner

    def within(self, kernel: Kernel, x: Floats) -> Subproblem:
        """`on`, for groups that get solvers of their own: at `x`, which is evaluated."""
        inner = self.on(kernel, np.fmin(np.fmax(x, kernel.lower), kernel.upper))
        inner.attempts, inner.patience = self.attempts, self.patience
        inner.hits_needed, inner.violation[:] = (
            self.hits_needed,
            np.inf if kernel.constraints else 0,
        )
        inner.propose(inner.x)
        return inner

    def offer(self, rows: Ints, x: Floats, f: Floats, violation: Floats | None = None) -> None:
        """Keep those of the evaluated points (B, k) that are no worse. `rows` may repeat.

        They must lie within the bounds, with whole values for the integer variables. Leave out
        `violation` only if the groups have no constraints.
        """
        if not self.only_starts and is_doubtful(self.kernel, f):
            winning = (f <= self.f[rows]) & (x != self.x[rows]).any(1) | ~self.feasible[rows]
            if violation is not None:
                winning &= violation <= np.maximum(self.violation[rows], self.feasibility_tol)
                winning |= self.f[rows] == np.inf
            if len(at := np.flatnonzero(winning & (f < np.inf))):
                f = f.copy()
                f[at[~admitted(self.evaluator(rows[at]), x[at], f[at])]] = np.inf
        self.keep(rows, x, f, violation)

    def keep(self, rows: Ints, x: Floats, f: Floats, violation: Floats | None = None) -> None:
        """`offer`, for points that are known to be admissible."""
        if violation is None:
            np.fmin.at(self.f, rows, f)
            best = (f == self.f[rows]) & (f < np.inf)
            self.x[rows[best]] = x[best]
            return
        best = winners(self, rows, f, violation)
        kept = rows[best]
        self.x[kept], self.f[kept], self.violation[kept] = x[best], f[best], violation[best]

    def propose(self, x: Floats) -> Floats:
        """Move a point (G, k) for each group into the domain, evaluate it and offer it."""
        evaluator = self.evaluator()
        x = np.where(self.kernel.domain.integer, np.round(x), x)
        return evaluator.propose(evaluator.clip(x)[:, None])[:, 0]

    def expose(self, x: Floats) -> None:
        """Let a run that is stopped before this attempt returns try the points `x` (G, k)."""
        if self.of_model:
            expose(self.kernel.variables, x)

    def keep_multipliers(self, rows: Ints, multipliers: Floats) -> None:
        if self.multipliers is None:
            self.multipliers = np.full((len(self.x), multipliers.shape[1]), np.nan)
        self.multipliers[rows] = multipliers

    def raise_bound(self, rows: Ints, values: Floats) -> None:
        """Keep those of the proved lower bounds that are higher. `rows` may repeat."""
        np.fmax.at(self.bound, rows, values)
