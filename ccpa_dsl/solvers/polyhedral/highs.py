"""Linear and mixed-integer linear programs, solved by HiGHS on one thread.

HiGHS's tolerances are absolute, so a program is first scaled by powers of two until they are small
beside its numbers, and relaxed where a number is too small or too large for HiGHS to keep. The
bound of a linear program is then computed here from the multipliers, by weak duality, and holds
however inexact they are. That of a mixed-integer one is HiGHS's own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.halting import cancellable
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram, dual_bound
from ccpa_dsl.solvers.polyhedral.scaling import WIDE_SPREAD, ScaledProgram, scaled

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_abs_gap": 0.0,
    "mip_improving_solution_save": True,
    "mip_heuristic_run_feasibility_jump": False,
}
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_WITHOUT_HEURISTICS = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
}
_LENGTHS = (
    (
        100,
        _WITHOUT_HEURISTICS
        | {
            "mip_pscost_minreliable": 0,
            "mip_pool_soft_limit": 1,
            "mip_lp_age_limit": 2,
            "mip_pool_age_limit": 2,
        },
    ),
    (2000, _WITHOUT_HEURISTICS | {"mip_pscost_minreliable": 2}),
)
"""Options for searches of fewer than so many nodes, in which the usual preparations do not pay.
A version of HiGHS that lacks an option ignores it."""
_QUICK_NONZEROS = 20_000
"""A smaller linear program is over too soon to need an interruption."""
_LONGEST_PRESOLVED = 5000
"""Entries of a row or a column. HiGHS's presolve takes time in their square, or worse."""
_UNRELIABLE = 1e9
"""On programs whose numbers spread wider than `WIDE_SPREAD`, HiGHS's branch and cut can prove what
is false, so its bound counts only as far as a second search with no presolve confirms it. Beyond
this spread it does not count."""
_MODEST = 1e5
"""Numbers below this leave room for a tolerance tighter than HiGHS's own, which gaps need."""
_MIP_MARGIN = 1e-9
"""The share by which HiGHS's own bounds are lowered, for its rounding."""
_ORDERLY_STOPS = ("kSolutionLimit", "kInterrupt")
_ROWWISE, _MINIMIZE = 2, 1


class HighsStatus(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    """Or nothing is better than the cutoff."""
    UNBOUNDED = "unbounded"
    """There is a direction of descent. There may be no feasible point."""
    STOPPED = "stopped"


class Limits(NamedTuple):
    """Of a branch and cut."""

    nodes: int
    gap: float = 0.0
    """Relative."""
    cutoff: float = np.inf
    start: Floats | None = None
    seed: int = 0
    proof: bool = True
    """Its bound is wanted, and not only its points."""
    on_point: Callable[[Floats], None] | None = None
    """Called with each better point as soon as it is found."""
    solutions: int = 2**31 - 1
    """It ends once it has found so many better points."""


class Relaxed(NamedTuple):
    """What a linear program came to."""

    status: HighsStatus
    bound: float = -np.inf
    z: Floats | None = None
    multipliers: Floats | None = None
    reduced_costs: Floats | None = None


@dataclass
class Searched:
    """What a mixed-integer program came to."""

    status: HighsStatus
    bound: float = -np.inf
    points: list[Floats] = field(default_factory=list)
    """The best first."""


def _suits_presolve(program: LinearProgram) -> bool:
    rows = program.rows
    return max(rows.lengths.max(), np.bincount(rows.columns).max()) <= _LONGEST_PRESOLVED


class Highs:
    """One instance of the library, which starts each linear program from the last one's basis."""

    def __init__(self, effort: Effort) -> None:
        import highspy

        self._library: Any = highspy
        self._effort, self._highs = effort, self._library._Highs()
        self._bases: dict[tuple[int, int], Any] = {}
        self._loaded: ScaledProgram | None = None
        self._set(_OPTIONS | _TIGHT)

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _load(self, program: LinearProgram, integer: Bools, balance: bool) -> ScaledProgram:
        self._loaded = ready = scaled(program, integer, balance)
        p, forms = ready.program, ready.program.rows
        self._highs.passModel(
            *(len(p.cost), len(forms), forms.nnz, _ROWWISE, _MINIMIZE, 0.0),
            *(p.cost, p.lower, p.upper, p.row_lower, p.row_upper),
            *(forms.pattern.starts.astype(np.int32), forms.columns.astype(np.int32), forms.values),
            integer.astype(np.int32),
        )
        return ready

    def _run(self, *watched: str, on_point: Callable[[Floats], None] | None = None) -> HighsStatus:
        """A halt reaches the library through the callbacks that are `watched`.

        Its presolve calls none, but does read the time limit, which the supervisor then cuts.
        """
        highs, halted = self._highs, self._effort.meter.halted
        names = self._library.cb.HighsCallbackType

        def answer(kind: Any, _message: Any, given: Any, wanted: Any, _data: Any) -> None:
            if on_point and int(kind) == int(names.kCallbackMipImprovingSolution):
                on_point(np.array(given.mip_solution))
            else:
                wanted.user_interrupt = halted()

        kinds = [getattr(names, name) for name in watched]
        kinds += [names.kCallbackMipImprovingSolution] if on_point else []
        if kinds:
            highs.setCallback(answer, None)
        for kind in kinds:
            highs.startCallback(kind)
        with cancellable(lambda: highs.setOptionValue("time_limit", 0.0)):
            if highs.run() == self._library.HighsStatus.kError and self._has_other_threads():
                highs.run()
        for kind in kinds:
            highs.stopCallback(kind)
        return {
            "kOptimal": HighsStatus.OPTIMAL,
            "kInfeasible": HighsStatus.INFEASIBLE,
            "kUnbounded": HighsStatus.UNBOUNDED,
            "kUnboundedOrInfeasible": HighsStatus.UNBOUNDED,
        }.get(highs.getModelStatus().name, HighsStatus.STOPPED)

    def _has_other_threads(self) -> bool:
        """HiGHS has one pool of threads a process. If the caller has sized it, go along."""
        self._set({"threads": 0})
        return bool(self._highs.getModelStatus().name == "kNotset")

    def relax(self, program: LinearProgram, balance: bool = False) -> Relaxed:
        """Solve with no variable held to whole values. `balance` is as in `scaled`."""
        self._effort.charge(1, seconds(calls=350, steps=3 * program.rows.nnz))
        shape = len(program.rows), len(program.cost)
        large = program.rows.nnz > _QUICK_NONZEROS
        self._set({"presolve": "on" if large and _suits_presolve(program) else "off"})
        basis = self._bases.get(shape) or self._longer_basis(shape)
        ready = self._load(program, np.zeros(len(program.cost), bool), balance)
        if basis:
            self._highs.setBasis(basis)
        found = self._relaxed(ready, large)
        if found.status is HighsStatus.OPTIMAL:
            self._bases = dict(list(self._bases.items())[:1]) | {shape: self._highs.getBasis()}
        return found

    def _longer_basis(self, shape: tuple[int, int]) -> Any:
        """The last basis, if the program may be the last one with more rows."""
        added = shape[0] - self._highs.getNumRow()
        if shape[1] != self._highs.getNumCol() or added < 0:
            return None
        starts, nothing = np.zeros(added, np.int32), np.zeros(0, np.int32)
        free = np.full(added, np.inf)
        self._highs.addRows(added, -free, free, 0, starts, nothing, np.zeros(0))
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def with_cost(self, cost: Floats) -> Relaxed:
        """Solve the last linear program again, for another objective with no constant."""
        assert self._loaded is not None
        self._effort.charge(1, seconds(calls=150, steps=self._loaded.program.rows.nnz))
        cost = cost * self._loaded.columns
        factor = 1 / np.abs(cost).max()
        program = replace(self._loaded.program, cost=cost * factor, offset=0.0)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), program.cost)
        return self._relaxed(self._loaded._replace(program=program, objective=factor), False)

    def _relaxed(self, ready: ScaledProgram, large: bool) -> Relaxed:
        highs, program = self._highs, ready.program
        self._set({"simplex_iteration_limit": 1000 + 20 * (len(program.rows) + len(program.cost))})
        status = self._run(*["kCallbackSimplexInterrupt"] * large)
        self._count_iterations(program, 1.0)
        if status is HighsStatus.INFEASIBLE:
            return Relaxed(status, np.inf) if self._has_ray(program) else Relaxed(status)
        if status is not HighsStatus.OPTIMAL:
            return Relaxed(status if ready.exact else HighsStatus.STOPPED)
        solution = highs.getSolution()
        z, y = np.array(solution.col_value), np.array(solution.row_dual)
        bound, y, reduced = dual_bound(program, y, z)
        factor = ready.objective
        return Relaxed(
            status,
            bound / factor,
            z * ready.columns,
            y * ready.rows / factor,
            reduced / (ready.columns * factor),
        )

    def _has_ray(self, program: LinearProgram) -> bool:
        """Whether HiGHS has multipliers that prove the rows to contradict each other."""
        if (program.lower > program.upper).any() or program.has_false_row:
            return True
        _, found, ray = self._highs.getDualRay()
        zero = np.zeros(len(program.cost))
        plain = replace(program, cost=zero, offset=0.0)
        return bool(found) and any(dual_bound(plain, y, zero)[0] > 0 for y in (ray, -ray))

    def _count_iterations(self, program: LinearProgram, weight: float) -> None:
        iterations = max(self._highs.getInfo().simplex_iteration_count, 0)
        each = 50 + 0.1 * min(len(program.rows) + len(program.cost), 5000)
        self._effort.note(seconds(steps=weight * iterations * each))

    def search(self, program: LinearProgram, integer: Bools, limits: Limits) -> Searched:
        """Branch and cut."""
        if not integer.any():
            relaxed = self.relax(program, balance=True)
            points = [] if relaxed.z is None else [relaxed.z]
            return Searched(relaxed.status, min(relaxed.bound, limits.cutoff), points)
        found, spread = self._branch(program, integer, limits)
        if spread <= WIDE_SPREAD:
            return found
        ended = found.status in (HighsStatus.OPTIMAL, HighsStatus.INFEASIBLE)
        if not (limits.proof and ended and spread <= _UNRELIABLE) or self._effort.meter.halted():
            return replace(found, bound=-np.inf)
        second = self._branch(program, integer, limits._replace(seed=limits.seed + 1), True)[0]
        points = sorted(found.points + second.points, key=lambda z: float(program.cost @ z))
        status = found.status if second.status is HighsStatus.INFEASIBLE else second.status
        return Searched(status, min(found.bound, second.bound), points)

    def _branch(
        self, program: LinearProgram, integer: Bools, limits: Limits, again: bool = False
    ) -> tuple[Searched, float]:
        """What HiGHS says, and the spread of the numbers. `again` takes another course."""
        self._effort.charge(1, seconds(calls=1500, steps=10 * program.rows.nnz))
        self._highs, self._bases = self._library._Highs(), {}
        self._set(_OPTIONS | next((given for most, given in _LENGTHS if limits.nodes < most), {}))
        highs, ready = self._highs, self._load(program, integer, balance=not again)
        highs.changeObjectiveOffset(ready.program.offset)
        self._set(
            {
                "mip_max_nodes": min(limits.nodes, 2**31 - 1),
                "mip_max_improving_sols": limits.solutions,
                "mip_rel_gap": limits.gap,
                "objective_bound": float(limits.cutoff * ready.objective),
                "random_seed": limits.seed,
                "presolve": "off" if again else "choose",
                "mip_feasibility_tolerance": 1e-7 if ready.program.magnitude < _MODEST else 1e-6,
            }
        )
        if limits.start is not None:
            every = np.arange(len(integer), dtype=np.int32)
            highs.setSolution(len(every), every, limits.start / ready.columns)
        tell = limits.on_point
        status = self._run(
            "kCallbackMipInterrupt", on_point=tell and (lambda z: tell(z * ready.columns))
        )
        info = highs.getInfo()
        self._count_iterations(program, 4.0)
        self._effort.note(
            seconds(calls=(3000 + 150 * info.mip_node_count) * (info.mip_node_count > 0))
        )
        if status is HighsStatus.UNBOUNDED:
            return Searched(status if ready.exact else HighsStatus.STOPPED), ready.spread
        points = [saved.col_value for saved in highs.getSavedMipSolutions()][::-1]
        if info.primal_solution_status == self._library.kSolutionStatusFeasible:
            best = highs.getSolution().col_value  # The saved ones can lack it.
            points = [best, *(z for z in points if z != best)]
        bound = (
            np.inf if status is HighsStatus.INFEASIBLE else info.mip_dual_bound / ready.objective
        )
        if status is HighsStatus.STOPPED and highs.getModelStatus().name not in _ORDERLY_STOPS:
            bound = -np.inf
        bound = min(bound, limits.cutoff)
        bound *= 1 - _MIP_MARGIN * np.sign(bound)
        return Searched(status, bound, [np.array(z) * ready.columns for z in points]), ready.spread
