"""What is proved about the objective of a form, with the routines that make use of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.codegen.routine import Routine, Rows
from ccpa_dsl.numerics.colouring import ColouredPattern

if TYPE_CHECKING:
    from ccpa_dsl.runtime.kernel import Kernel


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
    pattern: ColouredPattern | None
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
    pattern: ColouredPattern | None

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
class SparseSum:
    """A group whose objective is a constant plus t terms, each over a few of its variables."""

    values: Routine
    """x -> (G, m, t)."""
    pattern: ColouredPattern

    def take(self, rows: Rows) -> SparseSum:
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
class Structure:
    """None for whatever does not apply."""

    squares: Squares | None = None
    terms: SparseSum | None = None
    sums: Sums | None = None
    change: Change | None = None
    pieces: Pieces | None = None
    """Only in a module of format 1. Kinks are otherwise found from the graphs."""

    def take(self, rows: Rows) -> Structure:
        return Structure(**{name: part and part.take(rows) for name, part in vars(self).items()})


@dataclass(frozen=True)
class KernelConstraints:
    """`lower <= values(x) <= upper`, with c constraints in each group."""

    values: Routine
    """x -> (G, m, c)."""
    lower: Floats
    upper: Floats
    """(G, c). The groups of a compiled kernel agree in which are equations."""

    @property
    def count(self) -> int:
        return self.lower.shape[1]

    def take(self, rows: Rows) -> KernelConstraints:
        return KernelConstraints(self.values.take(rows), self.lower[rows], self.upper[rows])


@dataclass
class Routines:
    """What all the groups of one form share, with a row of constants for each."""

    objective: Routine
    """x -> (G, m): the objective, less a constant for each group."""
    gradient: Routine | None = None
    """x -> the objective (G, m) and its gradient (G, m, k)."""
    smooth: bool = False
    """No operation has a kink or a jump."""
    structure: Structure = Structure()
    binder: Routine | None = None
    """Context -> the `objective` that holds there. None where the other groups do not matter."""
