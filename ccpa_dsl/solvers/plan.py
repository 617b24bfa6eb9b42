"""Which solvers a kind of group gets, and in what order, from what the compiler proved."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ccpa_dsl.numerics.cache import per_object
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.runtime.problem import Problem
from ccpa_dsl.runtime.structure import Change
from ccpa_dsl.solvers.bounding.plan import bounding_solvers
from ccpa_dsl.solvers.constrained.plan import constrained_solvers, has_affine_kinks
from ccpa_dsl.solvers.decomposition.plan import coupled_solvers
from ccpa_dsl.solvers.integer.plan import integer_solvers
from ccpa_dsl.solvers.local import descent_size
from ccpa_dsl.solvers.local.gauss_newton import suits_gauss_newton
from ccpa_dsl.solvers.local.hessian import suits_dense_newton, suits_newton
from ccpa_dsl.solvers.local.jacobian import NARROW
from ccpa_dsl.solvers.local.polish import polish, polish_dense, polish_squares, polish_terms
from ccpa_dsl.solvers.local.roots import find_roots, suits_roots
from ccpa_dsl.solvers.stochastic.cma import FULL_WIDTH, adapt_covariance
from ccpa_dsl.solvers.stochastic.hopping import hop
from ccpa_dsl.solvers.stochastic.scans import scan_coordinates
from ccpa_dsl.solvers.structured.balance import balance_sums
from ccpa_dsl.solvers.structured.beam import search_choices
from ccpa_dsl.solvers.structured.chains import combine_choices, suits_chains
from ccpa_dsl.solvers.structured.change import change_variables
from ccpa_dsl.solvers.structured.diagonal import start_on_diagonal
from ccpa_dsl.solvers.structured.repair import repair_defects
from ccpa_dsl.solvers.structured.single import search_lines
from ccpa_dsl.solvers.structured.sweeps import sparse_pattern, sweep_colours
from ccpa_dsl.solvers.structured.weights import search_weights
from ccpa_dsl.solvers.subproblem import Role, Solver

_LONG_CHAIN = 100
"""In a shorter one, basin hopping finds each defect soon enough."""


def plan_of(problem: Problem, block: int) -> tuple[Solver, ...]:
    """It rests on NumPy's costs alone, so that a run keeps it when it changes back ends."""
    return plan(problem.reference.independent_blocks[block])


@per_object
def plan(kernel: Kernel) -> tuple[Solver, ...]:
    """The solvers for a kernel's groups: the cheapest likely winner first, and the bounds last."""
    searches = integer_solvers(kernel)
    if not searches:
        searches = (
            _box_solvers(kernel) if kernel.constraints is None else constrained_solvers(kernel)
        )
    first, last = coupled_solvers(kernel)
    return (*first, *searches, *last, *bounding_solvers(kernel))


def _box_solvers(kernel: Kernel) -> tuple[Solver, ...]:
    """For real variables with no constraints but their bounds."""
    if kernel.width == 1:
        return LINES, QUASI_NEWTON
    if (
        kernel.structure.squares is not None
        and kernel.structure.squares.linear
        and suits_gauss_newton(kernel)
    ):
        solvers = [LINEAR_SQUARES, QUASI_NEWTON]  # convex: a global search could add nothing
    else:
        solvers = [*_reductions(kernel), *_descents(kernel), *_global_searches(kernel)]
        if kernel.structure.change is not None and CHANGE not in solvers:
            solvers.insert(solvers.index(HOPPING), CHANGE)
        if QUASI_NEWTON not in solvers:
            solvers.insert(solvers.index(HOPPING) + 1, QUASI_NEWTON)
    size = 2 * descent_size(kernel)
    return tuple(replace(solver, footprint=max(solver.footprint, size)) for solver in solvers)


def _reductions(kernel: Kernel) -> list[Solver]:
    """The solvers that turn the group into an easier problem."""
    change, for_kinks = kernel.structure.change, constrained_solvers(kernel)
    solvers = [CHANGE] if change is not None and _splits(change) else []
    if kernel.structure.sums is not None:
        solvers += [WEIGHTS, BALANCE, BEAM]
    kinks_first = has_affine_kinks(kernel) or (change is not None and not change.exact)
    return [*for_kinks, *solvers] if kinks_first else [*solvers, *for_kinks]


def _descents(kernel: Kernel) -> list[Solver]:
    """The solvers that work from the best point."""
    squares, sparse = suits_gauss_newton(kernel), sparse_pattern(kernel) is not None
    narrow = kernel.width <= NARROW  # If a small fit fails, other starts help more than BFGS.
    dense = (
        kernel.structure.sums is not None
    )  # The Jacobian of a sum is dense, and its gradient cheap.
    offers = (
        (NEWTON, not squares and suits_newton(kernel)),
        (QUASI_NEWTON, not squares or (dense and not narrow)),
        (DENSE_NEWTON, not squares and not suits_newton(kernel) and suits_dense_newton(kernel)),
        (ROOTS, suits_roots(kernel)),
        (SQUARES, squares),
        (SWEEPS, sparse),
        (QUASI_NEWTON, squares and not dense and not narrow),
    )
    return [solver for solver, suits in offers if suits]


def _global_searches(kernel: Kernel) -> list[Solver]:
    sparse = sparse_pattern(kernel) is not None
    offers = (
        (DIAGONAL, sparse),
        (REPAIR, sparse and kernel.width > _LONG_CHAIN),
        (CHAINS, suits_chains(kernel)),
        (HOPPING, True),
        (CMA, not kernel.smooth),
        (SCANS, not sparse),
        (CMA, kernel.smooth and kernel.width <= FULL_WIDTH),
    )
    return [solver for solver, suits in offers if suits]


def _splits(change: Change) -> bool:
    """Whether the change of variables leaves smaller groups, or a few sums."""
    parts = change.parts
    return len(parts) > 1 or len(parts[0].columns) > 1 or parts[0].kernel.structure.sums is not None


LINES = Solver(
    "grid and parabolic search", "each variable stands alone", search_lines, footprint=64
)
CHANGE = Solver(
    "change of variables",
    "the variables are used only through y = A x + b",
    partial(change_variables, _box_solvers),
)
_SUMS = "a function of a few separable sums"
WEIGHTS = Solver("weighted sums", _SUMS, search_weights)
BALANCE = Solver("balanced sums", _SUMS, balance_sums)
BEAM = Solver("dynamic programme over local minima", _SUMS, search_choices)
LINEAR_SQUARES = Solver(
    "linear least squares", "a sum of squares of affine residuals", polish_squares, Role.LOCAL
)
ROOTS = Solver("Newton's method", "a sum of as many squares as variables", find_roots)
SQUARES = Solver("Levenberg-Marquardt", "a sum of squares", polish_squares, Role.LOCAL)
_SPARSE = "a sum of terms of a few variables each"
NEWTON = Solver("sparse Newton", _SPARSE, polish_terms, Role.LOCAL)
SWEEPS = Solver("coordinate sweeps", _SPARSE, sweep_colours, Role.LOCAL)
DIAGONAL = Solver("descent from the diagonal", _SPARSE, start_on_diagonal)
REPAIR = Solver("repair of local defects", _SPARSE, repair_defects)
CHAINS = Solver("dynamic programme along chains", _SPARSE, combine_choices)
_PLAIN = "no structure was found"
QUASI_NEWTON = Solver("quasi-Newton descent", _PLAIN, polish, Role.LOCAL)
DENSE_NEWTON = Solver("dense Newton", _PLAIN, polish_dense, Role.LOCAL)
HOPPING = Solver("basin hopping", _PLAIN, hop)
SCANS = Solver("coordinate scans", _PLAIN, scan_coordinates, Role.LOCAL)
CMA = Solver("CMA-ES", _PLAIN, adapt_covariance)
