"""The facts about a kernel that its plan depends on. Each is found when first asked for."""

from __future__ import annotations

from math import prod

from ccpa_dsl.analysis.penalties import Penalties, find_penalties
from ccpa_dsl.analysis.squares import operation
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.ir.equations import integrates
from ccpa_dsl.ir.linear import is_affine
from ccpa_dsl.ir.nodes import Input, Ref, ordered
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.runtime.separators import separator_of
from ccpa_dsl.solvers.bounding.chains import is_tree
from ccpa_dsl.solvers.bounding.enclosures import is_variable
from ccpa_dsl.solvers.decomposition.component import components_of
from ccpa_dsl.solvers.decomposition.structure import structure_of
from ccpa_dsl.solvers.integer.enumeration import lattice_shape
from ccpa_dsl.solvers.local.gauss_newton import suits_gauss_newton
from ccpa_dsl.solvers.local.jacobian import NARROW
from ccpa_dsl.solvers.structured.sweeps import sparse_pattern

_SMALL = 5
"""With fewer variables, plain branch and bound is as quick as any use of structure."""
_MOST_APART = 2000
"""Groups of one form, for solvers that take one at a time."""
_MOST_IN_TURN = 32
"""Groups of one form, for searches that take long over each. More are searched sooner in step."""
_WIDEST_LATTICE, _MOST_OPERATIONS = 31, 2_000_000
"""Of a group whose points are all evaluated."""
_NARROWEST_KNAPSACK = 500
"""HiGHS is as quick on a smaller linear group, and takes over where the dual leaves a gap."""
_LEAST_RATIO, _LEAST_RATIO_FIRST = 2, 4
"""Of subgroups to coupling constraints, each of which leaves a subgroup's duality gap: for a group
to be decomposed at all, and before any other search."""
_MOST_DECOMPOSED_FIRST = 100
_WIDEST_TREE = 5000
"""Min-sum takes a step of Python for each edge."""
_FEW_INTEGERS, _WIDEST_RELAXED = 6, 2500
"""So few variables, if most are integers, are bounded sooner by intervals in large batches."""


def penalties_of(kernel: Kernel) -> Penalties:
    return kernel.invariant("penalties", lambda expressions: find_penalties(expressions.objective))


class Traits:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.width, self.count = kernel, kernel.width, kernel.count
        self.free = kernel.constraints is None
        self.integers = int(kernel.domain.integer[0].sum())
        self.bounded = bool(kernel.domain.bounded.all())
        self.boxed = self.free and self.bounded and not self.integers
        self.small, self.apart = self.width < _SMALL, self.count <= _MOST_APART
        self.narrow = self.width <= NARROW

    # Each group is of exactly one of the next eight kinds.

    @lazy
    def linear(self) -> bool:
        """A linear programme that is more than a box."""
        if self.boxed or self.kernel.form is None:
            return False
        return self.kernel.invariant(
            "linear", lambda e: is_affine([graph for graph in e.graphs if isinstance(graph, Ref)])
        )

    @lazy
    def enumerable(self) -> bool:
        if self.linear or not self.integers == self.width <= _WIDEST_LATTICE:
            return False
        shape = lattice_shape(self.kernel)
        return bool(shape and prod(shape) * (self.kernel.cost + self.width) <= _MOST_OPERATIONS)

    @lazy
    def mixed(self) -> bool:
        return self.integers > 0 and not (self.linear or self.enumerable)

    @lazy
    def constrained(self) -> bool:
        return not (self.free or self.integers or self.linear)

    @lazy
    def scalar(self) -> bool:
        return self.unconstrained and self.width == 1

    @lazy
    def linear_squares(self) -> bool:
        """It is convex, so a global search could add nothing."""
        squares = self.kernel.structure.squares if self.unconstrained else None
        return squares is not None and squares.linear and self.squares

    @lazy
    def general(self) -> bool:
        return self.unconstrained and not (self.scalar or self.dynamic or self.linear_squares)

    @lazy
    def dynamic(self) -> bool:
        """Each value takes an integration, and a second derivative far too many."""
        return self.unconstrained and not self.scalar and self._integrates

    @lazy
    def _integrates(self) -> bool:
        kernel = self.kernel
        return kernel.form is not None and kernel.invariant(
            "integrates", lambda e: integrates(e.graphs)
        )

    @lazy
    def unconstrained(self) -> bool:
        return self.free and not (self.integers or self.linear)

    # Structure.

    @lazy
    def squares(self) -> bool:
        return suits_gauss_newton(self.kernel)

    @lazy
    def sparse(self) -> bool:
        return sparse_pattern(self.kernel) is not None

    @lazy
    def meshed(self) -> bool:
        """Sparse, with no separator: a chain or a mesh."""
        return self.sparse and not self.linked

    @lazy
    def sums(self) -> bool:
        return self.kernel.structure.sums is not None

    @lazy
    def change(self) -> bool:
        return self.kernel.structure.change is not None

    @lazy
    def change_splits(self) -> bool:
        """The change of variables leaves smaller groups, or a few sums."""
        if (change := self.kernel.structure.change) is None:
            return False
        first, *others = change.parts
        return bool(others) or len(first.columns) > 1 or first.kernel.structure.sums is not None

    @lazy
    def kinks(self) -> bool:
        """Convex kinks or heavy penalties."""
        plain = self.kernel.form is None or self.kernel.structure.squares is not None
        return not plain and penalties_of(self.kernel).found

    @lazy
    def kinks_first(self) -> bool:
        """They are all that is nonlinear, or the change of variables is only a heuristic."""
        change = self.kernel.structure.change
        return self.kinks and (
            penalties_of(self.kernel).affine or bool(change and not change.exact)
        )

    @lazy
    def format1_kinks(self) -> bool:
        pieces = self.kernel.structure.pieces
        return pieces is not None and pieces.linear

    @lazy
    def bilinear(self) -> bool:
        """The objective is linear, and the constraints are but for products of two variables."""

        def holds(graphs: Expressions) -> bool:
            nodes = ordered(graphs.graphs)
            products = [node for node in nodes if not (node.linear or isinstance(node, Input))]
            plain = all(operation(n.whole) == "mul" and is_affine(n.refs) for n in products)
            return plain and is_affine([g for g in graphs.graphs[:1] if isinstance(g, Ref)])

        return self.kernel.invariant("bilinear", holds)

    @lazy
    def combinatorial(self) -> bool:
        """Its variables are integers, but for a minority that lie between 0 and 1."""
        switches = (self.kernel.lower == 0) & (self.kernel.upper == 1)
        return 2 * self.integers > self.width and bool(
            (self.kernel.domain.integer | switches).all()
        )

    @lazy
    def linked(self) -> bool:
        return self.count <= _MOST_IN_TURN and separator_of(self.kernel) is not None

    @lazy
    def exchangeable(self) -> bool:
        """A function of a few sums over single variables has solvers of its own."""
        if self.count > _MOST_IN_TURN or self.linked or self.sums or not self.kernel.form:
            return False
        return components_of(self.kernel.take(slice(0, 1))) is not None

    @lazy
    def decomposes(self) -> bool:
        return self._subgroups_per_coupling >= _LEAST_RATIO

    @lazy
    def decomposes_first(self) -> bool:
        if self.linear:
            return self.decomposes
        plain = self.kernel.smooth and not self.integers
        few = self.count <= (1 if plain else _MOST_DECOMPOSED_FIRST)
        return few and self._subgroups_per_coupling >= _LEAST_RATIO_FIRST

    @lazy
    def _subgroups_per_coupling(self) -> float:
        if self.free or self.small or not (self.apart and self.bounded):
            return 0.0
        if self.linear and not self.integers == self.width >= _NARROWEST_KNAPSACK:
            return 0.0
        structure = structure_of(self.kernel)
        return (structure.labels.max() + 1) / len(structure.coupling) if structure else 0.0

    # Bounds.

    @lazy
    def needs_proof(self) -> bool:
        """The linear solver proves its own answer, and nothing is known of a trajectory."""
        return is_variable(self.kernel) and not (self.linear or self._integrates)

    @lazy
    def tree(self) -> bool:
        return self.free and not self.small and self.width <= _WIDEST_TREE and is_tree(self.kernel)

    @lazy
    def relaxable(self) -> bool:
        """Linear relaxations are affordable, and quicker than intervals."""
        few_integers = self.width <= _FEW_INTEGERS and 2 * self.integers > self.width
        return self.apart and self.width <= _WIDEST_RELAXED and not few_integers
