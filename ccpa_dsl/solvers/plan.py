"""Which solvers a group gets, and in what order: the cheapest likely winner first.

A row is a solver, the kind of group that it is for, and a further condition. A solver takes the
place of its first row that applies.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

from ccpa_dsl.numerics.cache import per_object
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.runtime.problem import Problem
from ccpa_dsl.solvers import catalogue as c
from ccpa_dsl.solvers.bounding.branch import WIDEST
from ccpa_dsl.solvers.local.hessian import suits_dense_newton, suits_newton
from ccpa_dsl.solvers.local.refit import suits_refit
from ccpa_dsl.solvers.local.roots import suits_roots
from ccpa_dsl.solvers.solver import Solver
from ccpa_dsl.solvers.stochastic.cma import FULL_WIDTH
from ccpa_dsl.solvers.structured.chains import suits_chains
from ccpa_dsl.solvers.traits import Traits

PlanRow = tuple[Solver, Callable[[Traits], bool]]

_ELEMENTS_PER_BATCH = 1 << 17
_WIDEST_BESIDE_COMPONENTS = 200
"""Among more variables, moves that know nothing of the components hardly ever gain."""
_LONG_CHAIN = 100
"""In a shorter one, basin hopping finds each defect soon enough."""
_FEWEST_FOR_NEIGHBOURHOODS, _MOST_FOR_STEPS = 9, 40
"""Integers. Each step in one of them takes a local solve."""
_WIDEST_BESIDE_TREE = 6
"""Up to here, branch and bound can finish what min-sum cannot, such as a minimum of 0."""
_WIDEST_ASKED = 100
"""For methods that know no structure, and that only start on such a group if they are asked to."""
_MOST_ONE_BY_ONE = 8
"""More groups than this are solved sooner in step."""
_MOST_ROWS_EACH, _FEW_ROWS = 5, 200
"""Constraints for each variable. With more, Uno factorises a far larger system than we do."""
_LARGEST_FOR_UNO = 260_000
"""Variables and constraints. Its factorisation holds up Python, and so would delay a halt."""
_NARROWEST_LINEARISED = 500
"""On a narrower group, hundreds of interior-point steps are still quick."""
_WIDEST_SIMPLEX = 2000
"""On a wider linear programme an interior-point method is often far quicker."""


def _suits_linearising(t: Traits) -> bool:
    return t.constrained and t.width >= _NARROWEST_LINEARISED and t.bounded and t.bilinear


def _suits_uno(t: Traits) -> bool:
    """Our own method crosses any number of kinks in one step, and eliminates the inequalities."""
    if not t.constrained or t.count > _MOST_ONE_BY_ONE or (t.kinks and not t.kernel.smooth):
        return False
    rows = t.kernel.constraints.count if t.kernel.constraints else 0
    return rows <= max(_MOST_ROWS_EACH * t.width, _FEW_ROWS) and rows + t.width <= _LARGEST_FOR_UNO


def _is_searched_otherwise(t: Traits) -> bool:
    return (t.squares and t.narrow) or t.exchangeable


SEARCHES: tuple[PlanRow, ...] = (
    (c.DECOMPOSITION, lambda t: t.decomposes_first),
    (c.INTEGER_DESCENT, lambda t: t.linear and t.integers == t.width > _WIDEST_SIMPLEX),
    (c.LINEAR, lambda t: t.linear),
    # Integers.
    (c.ENUMERATION, lambda t: t.enumerable),
    (c.TABU, lambda t: t.mixed and t.combinatorial),
    (c.DIVING, lambda t: t.mixed and t.count > 1),
    (c.OUTER, lambda t: (t.mixed and t.apart) or (t.enumerable and t.count == 1)),
    (c.REAL_PART, lambda t: t.mixed and t.integers < t.width),
    (
        c.NEIGHBOURHOODS,
        lambda t: t.mixed and t.apart and not t.free and t.integers >= _FEWEST_FOR_NEIGHBOURHOODS,
    ),
    (c.DIVING, lambda t: t.mixed),
    (c.STEPS, lambda t: t.mixed and t.width > t.integers <= _MOST_FOR_STEPS),
    # Constraints.
    (c.LINEARISED, _suits_linearising),
    (c.UNO, lambda t: _suits_uno(t) and not _suits_linearising(t)),
    (c.INTERIOR, lambda t: t.constrained),
    (c.LINKED, lambda t: (t.constrained or t.mixed) and t.linked),
    (c.COMPONENTS, lambda t: t.constrained and t.exchangeable),
    (c.INTERIOR_HOPPING, lambda t: t.constrained),
    (c.DECOMPOSITION, lambda t: t.decomposes),
    # No constraints: first the solvers that turn the group into an easier problem.
    (c.LINES, lambda t: t.scalar),
    (c.SQUARES, lambda t: t.dynamic and t.squares),
    (c.QUASI_NEWTON, lambda t: t.dynamic and not t.squares),
    (c.LINKED, lambda t: t.dynamic and t.linked),
    (c.RATES, lambda t: t.dynamic),
    (c.LINEAR_SQUARES, lambda t: t.linear_squares),
    (c.QUASI_NEWTON, lambda t: t.scalar or t.linear_squares),
    (c.FORMAT1_KINKS, lambda t: t.general and t.format1_kinks),
    (c.KINKS, lambda t: t.general and t.kinks_first),
    (c.KINKS_HOPPING, lambda t: t.general and t.kinks_first),
    (c.CHANGE, lambda t: t.general and t.change_splits),
    (c.WEIGHTS, lambda t: t.general and t.sums),
    (c.BALANCE, lambda t: t.general and t.sums),
    (c.BEAM, lambda t: t.general and t.sums),
    (c.KINKS, lambda t: t.general and t.kinks),
    (c.KINKS_HOPPING, lambda t: t.general and t.kinks),
    # Then descents. The Jacobian of a sum is dense, and its gradient cheap. If a narrow fit
    # fails, other starts help more than BFGS.
    (c.NEWTON, lambda t: t.general and not t.squares and suits_newton(t.kernel)),
    (c.QUASI_NEWTON, lambda t: t.general and (not t.squares or (t.sums and not t.narrow))),
    (c.DENSE_NEWTON, lambda t: t.general and not t.squares and _only_dense_newton(t.kernel)),
    (c.ROOTS, lambda t: t.general and suits_roots(t.kernel)),
    (c.SQUARES, lambda t: t.general and t.squares),
    (c.LINKED, lambda t: t.general and t.linked),
    (c.COMPONENTS, lambda t: t.general and t.exchangeable),
    (c.SWEEPS, lambda t: t.general and t.meshed),
    (c.QUASI_NEWTON, lambda t: t.general and not t.narrow),
    # Then global searches.
    (c.DIAGONAL, lambda t: t.general and t.meshed),
    (c.REPAIR, lambda t: t.general and t.meshed and t.width > _LONG_CHAIN),
    (c.CHAINS, lambda t: t.general and not t.linked and suits_chains(t.kernel)),
    (c.CHANGE, lambda t: t.general and t.change),
    (
        c.HOPPING,
        lambda t: t.general and not (t.exchangeable and t.width > _WIDEST_BESIDE_COMPONENTS),
    ),
    (c.QUASI_NEWTON, lambda t: t.general),
    (c.CMA, lambda t: t.general and not (t.kernel.smooth or t.exchangeable)),
    (c.SCANS, lambda t: t.general and not (t.sparse or t.exchangeable)),
    (c.CMA, lambda t: t.general and t.width <= FULL_WIDTH and not _is_searched_otherwise(t)),
)

PROOFS: tuple[PlanRow, ...] = (
    (c.LAGRANGIAN, lambda t: t.decomposes),
    (c.TANGENT, lambda t: not (t.integers or _suits_intervals(t))),
    (c.BOUNDS_IN_Y, lambda t: t.free and not t.small and t.change),
    (c.BOUNDS_ON_SUMS, lambda t: t.free and not t.small and t.sums),
    (c.LINKED_BOUND, lambda t: t.linked),
    (c.MIN_SUM, lambda t: t.tree),
    (c.INTERVALS, lambda t: t.small),
    (c.SPATIAL, lambda t: _is_relaxed(t) and not t.boxed),
    (c.SPATIAL_IF_ASKED, lambda t: _is_relaxed(t) and t.boxed),
    (c.INTERVALS, lambda t: t.width <= _widest_for_intervals(t)),
)

DESCENTS: tuple[PlanRow, ...] = (
    (c.REFIT, lambda t: t.free and t.narrow and not t.integers and suits_refit(t.kernel)),
    (c.INTEGER_DESCENT, lambda t: t.integers > 0),
    (c.UNO, lambda t: t.linear and not t.integers and t.width > _WIDEST_SIMPLEX),
    (c.LINEAR, lambda t: t.linear and not t.integers),
    (c.LINEARISED, _suits_linearising),
    (c.UNO, _suits_uno),
    (c.INTERIOR, lambda t: t.constrained),
    (c.PATIENT_UNO, lambda t: t.constrained),
    (c.FORMAT1_KINKS, lambda t: t.unconstrained and t.format1_kinks),
    (c.SQUARES, lambda t: t.unconstrained and t.squares),
    (c.KINKS, lambda t: t.unconstrained and t.kinks and not t.kernel.smooth),
    (c.NEWTON, lambda t: t.unconstrained and not t.dynamic and suits_newton(t.kernel)),
    (c.FULL_DESCENT, lambda t: t.unconstrained),
)
"""Under `search="local"`, each takes the groups in which those before it have not converged."""


def plan_of(problem: Problem, block: int) -> tuple[Solver, ...]:
    """It rests on NumPy's costs alone, so that a run keeps it when it changes back ends."""
    return plan(problem.reference.independent_blocks[block])


@per_object
def plan(kernel: Kernel) -> tuple[Solver, ...]:
    traits = Traits(kernel)
    return searches(traits) + (_chosen(PROOFS, traits) if traits.needs_proof else ())


def searches(traits: Traits) -> tuple[Solver, ...]:
    return _chosen(SEARCHES, traits)


def batch_size(kernel: Kernel, solvers: Iterable[Solver]) -> int:
    """Few enough groups that the solvers' working arrays stay in the cache."""
    footprint = max([kernel.width, *(solver.footprint(kernel) for solver in solvers)])
    return max(1, _ELEMENTS_PER_BATCH // footprint)


def _chosen(rows: Iterable[PlanRow], traits: Traits) -> tuple[Solver, ...]:
    return tuple(dict.fromkeys(solver for solver, applies in rows if applies(traits)))


def _only_dense_newton(kernel: Kernel) -> bool:
    return not suits_newton(kernel) and suits_dense_newton(kernel)


def _suits_intervals(t: Traits) -> bool:
    """Interval branch and bound converges quickly."""
    return t.small and t.boxed and (t.kernel.smooth or t.width == 1)


def _is_relaxed(t: Traits) -> bool:
    if t.free and not t.integers:
        return t.boxed and not (t.small or t.tree) and t.width <= _WIDEST_ASKED and t.relaxable
    return t.relaxable


def _widest_for_intervals(t: Traits) -> int:
    return _WIDEST_BESIDE_TREE if t.tree else WIDEST if _is_relaxed(t) else _WIDEST_ASKED
