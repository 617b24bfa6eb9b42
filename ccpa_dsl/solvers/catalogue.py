"""Every solver of the default method. `plan.py` says which groups get it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module

from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.local import descent_size
from ccpa_dsl.solvers.local.refit import refit
from ccpa_dsl.solvers.solver import FINISHED, Report, Role, Solver
from ccpa_dsl.solvers.subproblem import Subproblem

_DENSE_WIDTH = 50
"""For the size of a batch, wider groups are taken to be sparse."""


def _in(module: str, name: str) -> Callable[[Subproblem], Report]:
    """A function that is imported when first called, since a run needs few of them."""
    return lambda subproblem: getattr(import_module(f"ccpa_dsl.solvers.{module}"), name)(subproblem)


def _each_in(module: str, name: str) -> Callable[[Subproblem], Report]:
    """The same for a function that works on one group at a time."""

    def attempt(subproblem: Subproblem) -> Report:
        from ccpa_dsl.solvers.polyhedral.groups import one_by_one

        return one_by_one(_in(module, name), subproblem)

    return attempt


def _interior_size(kernel: Kernel) -> int:
    return kernel.width * min(kernel.width, _DENSE_WIDTH) + kernel.cost // 4


_descending = partial(Solver, footprint=lambda kernel: 2 * descent_size(kernel))
_local = partial(_descending, role=Role.LOCAL, trials=2)
_interior = partial(Solver, footprint=_interior_size)
_bounding = partial(Solver, role=Role.BOUNDING)

# Real variables in a box.
_PLAIN = "no structure was found"
_SUMS = "a function of a few separable sums"
_SPARSE = "a sum of terms of a few variables each"
_CHANGE = "the variables are used only through y = A x + b"
LINES = Solver(
    "grid and parabolic search",
    "each variable stands alone",
    _in("structured.single", "search_lines"),
    trials=4,
    footprint=lambda _: 64,
)
CHANGE = _descending(
    "change of variables", _CHANGE, _in("structured.change", "change_variables"), trials=4
)
WEIGHTS = _descending("weighted sums", _SUMS, _in("structured.weights", "search_weights"), trials=4)
BALANCE = _descending("balanced sums", _SUMS, _in("structured.balance", "balance_sums"), trials=2)
BEAM = _descending(
    "dynamic programme over local minima", _SUMS, _in("structured.beam", "search_choices"), trials=2
)
LINEAR_SQUARES = _local(
    "linear least squares",
    "a sum of squares of affine residuals",
    _in("local.polish", "polish_squares"),
)
ROOTS = _descending(
    "Newton's method",
    "a sum of as many squares as variables",
    _in("local.roots", "find_roots"),
    trials=2,
)
SQUARES = _local("Levenberg-Marquardt", "a sum of squares", _in("local.polish", "polish_squares"))
NEWTON = _local("sparse Newton", _SPARSE, _in("local.polish", "polish_terms"))
SWEEPS = _local("coordinate sweeps", _SPARSE, _in("structured.sweeps", "sweep_colours"))
DIAGONAL = _descending(
    "descent from the diagonal", _SPARSE, _in("structured.diagonal", "start_on_diagonal"), trials=2
)
REPAIR = _descending(
    "repair of local defects",
    _SPARSE,
    _in("structured.repair", "repair_defects"),
    trials=24,
    patience=0.2,
)
CHAINS = _descending(
    "dynamic programme along chains",
    _SPARSE,
    _in("structured.chains", "combine_choices"),
    trials=12,
    patience=0.4,
)
QUASI_NEWTON = _local("quasi-Newton descent", _PLAIN, _in("local.polish", "polish"))
DENSE_NEWTON = _local("dense Newton", _PLAIN, _in("local.polish", "polish_dense"))
FULL_DESCENT = _local(QUASI_NEWTON.name, _PLAIN, _in("local.polish", "polish_fully"))
REFIT = Solver("Gauss-Newton", SQUARES.reason, refit, footprint=lambda kernel: kernel.cost // 8)
HOPPING = _descending("basin hopping", _PLAIN, _in("stochastic.hopping", "hop"), patience=1)
RATES = _descending(
    "basin hopping in logarithms",
    "it integrates a differential equation",
    _in("structured.rates", "hop_in_logarithms"),
    trials=16,
)
SCANS = _local("coordinate scans", _PLAIN, _in("stochastic.scans", "scan_coordinates"), patience=1)
CMA = _descending(
    "CMA-ES", _PLAIN, _in("stochastic.cma", "adapt_covariance"), trials=3, patience=0.3
)

# Constraints and kinks.
_CONSTRAINTS, _KINKS = "it has constraints", "a sum with convex kinks or heavy penalties"
_descend, _hop = _in("constrained.descent", "descend"), _in("constrained.hopping", "hop")
INTERIOR = _interior("interior-point method", _CONSTRAINTS, _descend, Role.LOCAL)
INTERIOR_HOPPING = _interior("interior-point basin hopping", _CONSTRAINTS, _hop, patience=1)
UNO = Solver(
    "filter interior-point method", _CONSTRAINTS, _each_in("constrained.single", "solve_one")
)
LINEARISED = Solver(
    "successive linear programming",
    "a large model that is linear but for products",
    _each_in("constrained.linearised", "solve_linearised"),
)
PATIENT_UNO = Solver(UNO.name, _CONSTRAINTS, _each_in("constrained.single", "solve_patiently"))
KINKS = _interior(INTERIOR.name, _KINKS, _descend, Role.LOCAL)
KINKS_HOPPING = _interior(INTERIOR_HOPPING.name, _KINKS, _hop, patience=1)
FORMAT1_KINKS = _interior(INTERIOR.name, _KINKS, _in("constrained.format1", "solve_pieces"))
_COUPLED = "a few constraints tie separate subgroups together"
DECOMPOSITION = Solver(
    "Lagrangian decomposition", _COUPLED, _each_in("decomposition.search", "search_core"), trials=2
)

# Subproblems with the other variables held.
_LINKED = "a few linking variables tie separate parts together"
LINKED = Solver(
    "search by parts", _LINKED, _each_in("decomposition.linked", "search_parts"), trials=2
)
COMPONENTS = Solver(
    "search by components",
    "its components can be exchanged",
    _each_in("decomposition.exchange", "search_components"),
    patience=1,
)

# Integers, and linear models.
_INTEGERS = "some variables are integers"
LINEAR = Solver(
    "HiGHS", "a linear model", _in("integer.linear", "solve_linear"), footprint=lambda _: 16
)
ENUMERATION = Solver(
    "enumeration",
    "few integer points",
    _in("integer.enumeration", "enumerate_points"),
    footprint=lambda _: 16,
)
TABU = Solver(
    "tabu search",
    "all variables are integers",
    _in("integer.tabu", "search_tabu"),
    trials=40,
    patience=1,
    footprint=lambda _: 256,
)
DIVING = Solver(
    "rounding and diving",
    _INTEGERS,
    _in("integer.diving", "dive"),
    trials=2,
    patience=0.05,
    footprint=lambda _: 128,
)
REAL_PART = Solver("local solve", _INTEGERS, _in("integer.diving", "polish"), Role.LOCAL)
STEPS = Solver("integer steps", _INTEGERS, _in("integer.diving", "step_integers"), trials=8)
INTEGER_DESCENT = Solver(
    "descent by unit steps",
    _INTEGERS,
    _in("integer.descent", "descend_integers"),
    Role.LOCAL,
    footprint=lambda kernel: 64 * kernel.width,
)
OUTER = Solver(
    "outer approximation", _INTEGERS, _each_in("integer.outer", "approximate"), patience=1
)
NEIGHBOURHOODS = Solver(
    "neighbourhood search",
    _INTEGERS,
    _each_in("integer.neighbourhoods", "search_neighbourhoods"),
    Role.LOCAL,
    patience=1,
)

# Bounds.
TANGENT = _bounding("tangent plane", "it may be convex", _in("bounding.convex", "bound_if_convex"))
BOUNDS_IN_Y = _bounding("bounds in y", _CHANGE, _in("bounding.relaxations", "bound_through_change"))
BOUNDS_ON_SUMS = _bounding(
    "bounds on the sums", _SUMS, _in("bounding.relaxations", "bound_through_sums")
)
MIN_SUM = _bounding(
    "min-sum over cells",
    "its terms link the variables along a tree",
    _in("bounding.chains", "bound_along_tree"),
)
INTERVALS = _bounding(
    "interval branch and bound", "few variables", _in("bounding.branch", "branch_and_bound")
)
SPATIAL = _bounding(
    "spatial branch and bound",
    "a factorable formula",
    _each_in("polyhedral.spatial", "branch_spatially"),
)
SPATIAL_IF_ASKED = _bounding(
    SPATIAL.name, SPATIAL.reason, lambda one: SPATIAL.attempt(one) if one.proof_wanted else FINISHED
)
LAGRANGIAN = _bounding(
    "Lagrangian branch and bound", _COUPLED, _each_in("decomposition.search", "prove")
)
LINKED_BOUND = _bounding(
    "branching on the linking variables",
    _LINKED,
    _each_in("decomposition.linked_bound", "bound_parts"),
)
