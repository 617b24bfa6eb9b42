"""Which bounding solvers a kind of group gets."""

from __future__ import annotations

from dataclasses import replace

from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.bounding.branch import WIDEST, branch_and_bound
from ccpa_dsl.solvers.bounding.chains import bound_along_tree, is_tree
from ccpa_dsl.solvers.bounding.convex import bound_if_convex
from ccpa_dsl.solvers.bounding.enclosures import is_variable
from ccpa_dsl.solvers.bounding.relaxations import bound_through_change, bound_through_sums
from ccpa_dsl.solvers.integer.plan import is_linear, polyhedral_solvers
from ccpa_dsl.solvers.subproblem import Confidence, Role, Solver, Subproblem

_NARROWEST_STRUCTURE = 5
"""With fewer variables, plain branch and bound is as quick, and always converges."""
_WIDEST_BESIDE_TREE = 6
"""Up to here, branch and bound can finish what min-sum cannot, such as a minimum of 0."""
_WIDEST_ASKED = 100
"""For methods that know no structure, and that only start on such a group if they are asked to."""
_WIDEST_TREE = 5000
"""Min-sum takes a step of Python for each edge."""


def bounding_solvers(kernel: Kernel) -> tuple[Solver, ...]:
    """The cheapest likely proof first."""
    if not is_variable(kernel):
        return ()
    width, free, real = kernel.width, kernel.constraints is None, not kernel.domain.integer.any()
    boxed, small = free and real and kernel.domain.bounded.all(), width < _NARROWEST_STRUCTURE
    if not boxed and is_linear(kernel):
        return ()  # The linear solver proves its own answer.
    structured = free and not small
    tree = structured and width <= _WIDEST_TREE and is_tree(kernel)
    relaxations = polyhedral_solvers(kernel)
    if free and real:
        suits = boxed and not small and not tree and width <= _WIDEST_ASKED
        relaxations = tuple(_if_asked(solver) for solver in relaxations if suits)
    widest = _WIDEST_BESIDE_TREE if tree else WIDEST if relaxations else _WIDEST_ASKED
    offers = (
        (CONVEX, real and not (small and boxed and (kernel.smooth or width == 1))),
        (CHANGE, structured and kernel.structure.change is not None),
        (SUMS, structured and kernel.structure.sums is not None),
        (TREE, tree),
        (BRANCH, small),
        *((solver, True) for solver in relaxations),
        (BRANCH, not small and width <= widest),
    )
    return tuple(solver for solver, suits in offers if suits)


def _if_asked(solver: Solver) -> Solver:
    """The solver, but only where the user wants a proof."""

    def attempt(subproblem: Subproblem) -> Confidence:
        return solver.attempt(subproblem) if subproblem.proof_wanted else 1.0

    return replace(solver, attempt=attempt)


CONVEX = Solver("tangent plane", "it may be convex", bound_if_convex, Role.BOUNDING)
CHANGE = Solver(
    "bounds in y",
    "the variables are used only through y = A x + b",
    bound_through_change,
    Role.BOUNDING,
)
SUMS = Solver(
    "bounds on the sums", "a function of a few separable sums", bound_through_sums, Role.BOUNDING
)
TREE = Solver(
    "min-sum over cells",
    "its terms link the variables along a tree",
    bound_along_tree,
    Role.BOUNDING,
)
BRANCH = Solver("interval branch and bound", "few variables", branch_and_bound, Role.BOUNDING)
