"""Kernels: generated functions that serve all the groups of one form at once.

Throughout, G counts groups, m candidates and k the variables of one group. Every function takes
points of shape (G, m, k), is to be minimised (`maximize` is already negated), raises no NumPy
warning and may return NaN. None counts evaluations; that is the engine's job.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.codegen.routine import Routine, Rows
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.numerics.patterns import Pattern
from ccpa_dsl.runtime.form import Expressions, KernelForm

if TYPE_CHECKING:
    from ccpa_dsl.codegen.program import Program

T = TypeVar("T")

TYPICAL_CALLS = 10
"""For the kernels of format 1, which did not count theirs."""


@dataclass(frozen=True)
class Squares:
    """A group whose objective rises and falls with the sum of its r squared residuals."""

    residuals: Routine
    """x -> (G, m, r), with the weights folded in."""
    tangents: Routine
    """x (G, 1, k), directions (G or 1, c, k) -> (G or 1, c, r): the Jacobian times each one."""
    count: int
    linear: bool
    """The residuals are affine, so the problem is convex."""
    pattern: Pattern | None
    """None where the Jacobian is dense."""

    def take(self, rows: Rows) -> Squares:
        return replace(self, residuals=self.residuals.take(rows), tangents=self.tangents.take(rows))


@dataclass(frozen=True)
class Pieces:
    """A group whose objective is a constant plus a convex function, with kinks, of r values p.

    The function is `slopes` @ p, plus some squares, plus some maxima. The maxima take the last of
    the values, and the squares those just before.
    """

    values: Routine
    """x -> (G, m, r), with the weights folded in."""
    tangents: Routine
    """As for `Squares`."""
    slopes: Floats
    squares: int
    lengths: Ints
    """For each maximum: the number of its values."""
    floored: Ints
    squared: Ints
    """For each maximum, 1 if 0 is a candidate too, and 1 if the result is then squared."""
    linear: bool
    """The values are affine, so the problem is convex."""
    pattern: Pattern | None

    @property
    def count(self) -> int:
        return len(self.slopes)

    @property
    def first(self) -> int:
        """The first value that belongs to a maximum."""
        return self.count - int(self.lengths.sum())

    def take(self, rows: Rows) -> Pieces:
        return replace(self, values=self.values.take(rows), tangents=self.tangents.take(rows))


@dataclass(frozen=True)
class Terms:
    """A group whose objective is a constant plus t terms, each over a few of its variables."""

    values: Routine
    """x -> (G, m, t)."""
    pattern: Pattern

    def take(self, rows: Rows) -> Terms:
        return replace(self, values=self.values.take(rows))


@dataclass(frozen=True)
class Part:
    """The n subgroups of one form that each group falls into.

    `kernel` has G * n rows, and row g * n + i is subgroup i of group g.
    """

    columns: Ints
    """(n, k'): the columns of the enclosing group that each subgroup takes."""
    kernel: Kernel

    def take(self, rows: Rows) -> Part:
        n = len(self.columns)
        groups = np.arange(self.kernel.count // n)[rows]
        return Part(self.columns, self.kernel.take((groups[:, None] * n + np.arange(n)).ravel()))


@dataclass(frozen=True)
class Sums:
    """A group whose objective is a function of q sums, each with one summand a variable."""

    parts: tuple[Part, ...]
    """One-variable subgroups. Their `objective` gives the summands, (G * n, m, q)."""
    outer: Routine
    """The sums (G, m, q) -> the objective (G, m)."""
    outer_gradient: Routine
    """The sums (G, m, q) -> the objective (G, m) and its gradient (G, m, q)."""
    count: int

    def take(self, rows: Rows) -> Sums:
        parts = tuple(part.take(rows) for part in self.parts)
        return Sums(parts, self.outer.take(rows), self.outer_gradient.take(rows), self.count)


@dataclass(frozen=True)
class Change:
    """A group used only through y = A x + b, where y has r elements."""

    forward: Routine
    """x -> y, (G, m, r), rounded just as the objective rounds it."""
    inverse: Floats
    """(G or 1, k, r): the inverse of A or, unless `exact`, its pseudo-inverse."""
    parts: tuple[Part, ...]
    """The independent groups of y. Their boxes are the interval hull of the box in x."""
    exact: bool = True
    """A is square and well conditioned, so every y comes from an x."""

    def take(self, rows: Rows) -> Change:
        inverse = self.inverse if len(self.inverse) == 1 else self.inverse[rows]
        parts = tuple(part.take(rows) for part in self.parts)
        return Change(self.forward.take(rows), inverse, parts, self.exact)


@dataclass(frozen=True)
class Constraints:
    """`lower <= values(x) <= upper`, with c constraints in each group."""

    values: Routine
    """x -> (G, m, c)."""
    lower: Floats
    upper: Floats
    """(G, c). The groups of a compiled kernel agree in which are equations."""

    @property
    def count(self) -> int:
        return self.lower.shape[1]

    def take(self, rows: Rows) -> Constraints:
        return Constraints(self.values.take(rows), self.lower[rows], self.upper[rows])


class Context(NamedTuple):
    """A whole point, and what each group's kernel needs to know of the other groups there."""

    x: Floats
    values: Floats


_PARTS = (
    *("objective", "gradient", "binder", "constraints"),
    *("change", "sums", "squares", "pieces", "terms"),
)
_ARRAYS = "variables", "lower", "upper", "lower_bound", "integer", "start", "rows"


@dataclass(frozen=True)
class Kernel:
    """G groups of one form, and what the compiler proved about them."""

    variables: Ints
    """(G, k): the flat position of each column. Columns are in order of use, not sorted."""
    lower: Floats
    upper: Floats
    """(G, k). The two may be equal, and either may be infinite."""
    objective: Routine
    """x -> (G, m): the objective, less a constant for each group."""
    cost: int
    """The cheap operations on one element that one candidate of one group is worth."""
    gradient: Routine | None = None
    """x -> the objective (G, m) and its gradient (G, m, k)."""
    smooth: bool = False
    """No operation in the objective has a kink or a jump."""
    lower_bound: Floats | None = None
    """(G,): a proved lower bound of the objective over the box; -inf if none."""
    binder: Routine | None = None
    """Context -> the `objective` that holds there. None where the other groups do not matter."""
    change: Change | None = None
    sums: Sums | None = None
    squares: Squares | None = None
    pieces: Pieces | None = None
    """Only in a module of format 1. Kinks are otherwise found from `expressions`."""
    terms: Terms | None = None
    calls: int = TYPICAL_CALLS
    """The NumPy calls in one evaluation, of any number of candidates."""
    constraints: Constraints | None = None
    integer: Bools | None = None
    start: Floats | None = None
    """(G, k), as in `domain`; None where the model has none."""
    form: KernelForm | None = None
    """None in a module of format 1, which keeps no graphs."""
    rows: Ints | None = None
    """(G,): each group's row in the constants of `expressions`."""

    @cached_property
    def domain(self) -> Domain:
        plain = Domain.box(self.lower, self.upper)
        integer = plain.integer if self.integer is None else self.integer
        return replace(
            plain, integer=integer, start=plain.start if self.start is None else self.start
        )

    @property
    def structure(self) -> Kernel:
        return self

    @property
    def expressions(self) -> Expressions | None:
        return self.form.expressions if self.form else None

    @property
    def form_rows(self) -> Ints:
        """`rows`, of a kernel that is known to have graphs."""
        assert self.rows is not None
        return self.rows

    def cached(self, key: Hashable, make: Callable[[Expressions], T]) -> T:
        """`make(expressions)`, which is called once for the form and the `key`."""
        assert self.form is not None
        return self.form.cached(key, make)

    def derive(self, key: Hashable, make: Callable[[Expressions], Program]) -> Routine:
        """The routine of the program `make(expressions)`, which is compiled once for the form."""
        form = self.form
        assert form is not None
        return form.cached(key, lambda graphs: form.compile(make(graphs))).take(self.form_rows)

    @property
    def count(self) -> int:
        return self.variables.shape[0]

    @property
    def width(self) -> int:
        return self.variables.shape[1]

    def take(self, rows: Rows) -> Kernel:
        """The kernel of some of the groups, in that order; rows may repeat."""
        fields: dict[str, Any] = {
            name: field.take(rows) for name in _PARTS if (field := getattr(self, name)) is not None
        }
        fields |= {
            name: array[rows] for name in _ARRAYS if (array := getattr(self, name)) is not None
        }
        return replace(self, **fields)

    def at(self, context: Context) -> Kernel:
        """This kernel with the other groups held at `context`. Needed when `binder` is set."""
        if self.binder is None:
            return self
        return replace(self, objective=self.binder.code(context, *self.binder.data), binder=None)
