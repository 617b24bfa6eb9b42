"""Kernels: generated functions that serve all the groups of one form at once.

Throughout, G counts groups, m candidates and k the variables of one group. Every function takes
points of shape (G, m, k), is to be minimised (`maximize` is already negated), raises no NumPy
warning and may return NaN. None counts evaluations; that is the engine's job.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.program import Backend, Program
from ccpa_dsl.codegen.routine import Routine, Rows
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.runtime.form import Expressions, KernelForm
from ccpa_dsl.runtime.structure import KernelConstraints, Routines, Structure

T = TypeVar("T")


class Context(NamedTuple):
    """A whole point, and what each group's kernel needs to know of the other groups there."""

    x: Floats
    values: Floats


@dataclass(frozen=True)
class Kernel:
    """Some groups of one form. Its routines are cut to those groups when they are first used."""

    variables: Ints
    """(G, k): the flat position of each column. Columns are in order of use, not sorted."""
    lower: Floats
    upper: Floats
    """(G, k). The two may be equal, and either may be infinite."""
    shared: KernelForm | Routines
    """The second has no graphs: it is of a module of format 1, or serves the published method."""
    rows: Rows = field(default_factory=lambda: slice(0, None))
    """Which of the form's groups these are."""

    @property
    def count(self) -> int:
        return self.variables.shape[0]

    @property
    def width(self) -> int:
        return self.variables.shape[1]

    @lazy
    def objective(self) -> Routine:
        """x -> (G, m): the objective, less a constant for each group."""
        return self.shared.objective.take(self.rows)

    @lazy
    def gradient(self) -> Routine | None:
        """x -> the objective (G, m) and its gradient (G, m, k)."""
        return self.shared.gradient and self.shared.gradient.take(self.rows)

    @lazy
    def constraints(self) -> KernelConstraints | None:
        return (
            self.form.constraints.take(self.rows) if self.form and self.form.constraints else None
        )

    @lazy
    def structure(self) -> Structure:
        return self.shared.structure.take(self.rows)

    @lazy
    def lower_bound(self) -> Floats | None:
        """(G,): a proved lower bound of the objective over the box, or -inf."""
        bounds = self.form.lower_bound if self.form else None
        return None if bounds is None else bounds[self.rows]

    @lazy
    def cost(self) -> int:
        """The cheap operations on one element that one candidate of one group is worth."""
        return sum(routine.costs.elements for routine in self._evaluation)

    @lazy
    def calls(self) -> int:
        """The NumPy calls in one evaluation, of any number of candidates."""
        return sum(routine.costs.calls for routine in self._evaluation)

    def seconds(self, points: int) -> float:
        """The estimated time of evaluating so many points at once."""
        return sum(routine.seconds(points, self.width) for routine in self._evaluation)

    @lazy
    def _evaluation(self) -> list[Routine]:
        constraints = self.form and self.form.constraints
        return [self.shared.objective, *([constraints.values] if constraints else [])]

    @property
    def smooth(self) -> bool:
        return self.shared.smooth

    @lazy
    def domain(self) -> Domain:
        if self.form is None or self.form.is_plain:
            return Domain.box(self.lower, self.upper)
        whole = self.form.domain
        return Domain(self.lower, self.upper, whole.integer[self.rows], whole.start[self.rows])

    @lazy
    def form(self) -> KernelForm | None:
        return self.shared if isinstance(self.shared, KernelForm) else None

    @property
    def expressions(self) -> Expressions | None:
        return self.form.expressions if self.form else None

    @lazy
    def form_rows(self) -> Ints:
        """(G,): each group's row in the constants of `expressions`."""
        rows = self.rows
        return np.arange(rows.start, rows.start + self.count) if isinstance(rows, slice) else rows

    def cached(self, key: Hashable, make: Callable[[Expressions], T]) -> T:
        """`make(expressions)`, which is called once for the form and the `key`."""
        assert self.form is not None
        return self.form.cached(key, make)

    def invariant(self, key: Hashable, make: Callable[[Expressions], T]) -> T:
        """As `KernelForm.invariant`."""
        assert self.form is not None
        return self.form.invariant(key, make)

    def derive(self, key: Hashable, make: Callable[[Expressions], Program]) -> Routine:
        """The routine of the program `make(expressions)`, which is compiled once for the form."""
        assert self.form is not None
        return self.form.derive(key, make).take(self.rows)

    def on(self, backend: Backend) -> Kernel:
        assert self.form is not None
        return replace(self, shared=self.form.on(backend))

    def take(self, rows: Rows) -> Kernel:
        """The kernel of some of the groups, in that order; rows may repeat."""
        if isinstance(rows, slice) and isinstance(self.rows, slice) and rows.step is None:
            chosen = range(self.rows.start, self.rows.start + self.count)[rows]
            own: Rows = slice(chosen.start, chosen.stop)
        else:
            own = self.form_rows[rows]
        return Kernel(self.variables[rows], self.lower[rows], self.upper[rows], self.shared, own)

    @property
    def needs_context(self) -> bool:
        """Its objective depends on the other groups, so it must be taken `at` a point."""
        return isinstance(self.shared, Routines) and self.shared.binder is not None

    def at(self, context: Context) -> Kernel:
        """This kernel with the other groups held at `context`."""
        if not isinstance(self.shared, Routines) or self.shared.binder is None:
            return self
        binder = self.shared.binder.take(self.rows)
        shared = replace(self.shared, objective=binder.code(context, *binder.data), binder=None)
        return Kernel(self.variables, self.lower, self.upper, shared)


def kernel_of_form(form: KernelForm, variables: Ints | None = None) -> Kernel:
    """All the form's groups. By default each has the variables 0, 1 and so on."""
    lower, upper = form.domain.lower, form.domain.upper
    if variables is None:
        variables = np.broadcast_to(np.arange(lower.shape[1]), lower.shape)
    return Kernel(variables, lower, upper, form)
