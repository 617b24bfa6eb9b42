"""What the interior-point method needs to know of the problems that it solves."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.sparse import SparseBatch
from ccpa_dsl.solvers.constrained.interior.kkt import Kkt


class RowCounts(NamedTuple):
    """How many of the rows c(x) are of each kind, in the order in which they come."""

    squares: int = 0
    """c^2 is added to the objective."""
    equalities: int = 0
    """c = 0."""
    inequalities: int = 0
    """c <= 0."""
    squared_hinges: int = 0
    """max(0, c)^2 is added to the objective."""
    hinges: int = 0
    """max(0, c) is added."""
    absolutes: int = 0
    """|c| is added."""

    @property
    def total(self) -> int:
        return sum(self)

    @property
    def constraints(self) -> slice:
        return slice(self.squares, self.squares + self.equalities + self.inequalities)

    @property
    def smooth(self) -> slice:
        """All but the kinks."""
        return slice(0, self.total - self.hinges - self.absolutes)

    @property
    def kinks(self) -> slice:
        """The hinges and the absolute values."""
        return slice(self.smooth.stop, self.total)

    @property
    def one_sided(self) -> slice:
        """The inequalities and the squared hinges."""
        return slice(self.squares + self.equalities, self.smooth.stop)


class Derivatives(NamedTuple):
    gradient: Floats
    """Of f, (B, k)."""
    jacobians: SparseBatch
    hessians: Floats
    """The entries of the Hessian of f + y'c."""


class Nlp(Protocol):
    """f(x) and c(x) for several groups. Each call is paid for, and may raise `Exhausted`."""

    counts: RowCounts
    linear_rows: bool
    definitions: int
    """So many of the last equalities define as many of the last variables."""

    @property
    def kkt(self) -> Kkt:
        """The pattern of Newton's equations."""

    def values(self, groups: Ints, x: Floats) -> tuple[Floats, Floats]:
        """f (B, t) and c (B, t, m) at `x` (B, t, k), whose defined variables are set first."""

    def derivatives(self, groups: Ints, x: Floats, y: Floats) -> Derivatives:
        """At `x` (B, k), with the multipliers `y` (B, m)."""

    def note(self, seconds: float) -> None:
        """Count work that evaluates nothing."""
