"""Kernels from graphs: those of the compiler, and those that a solver makes during a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.analysis.smoothness import is_smooth
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import Costs
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.program import Backend, Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.form import Expressions, KernelForm, TermPrograms, gradient_program
from ccpa_dsl.runtime.kernel import Context, Kernel, kernel_of_form
from ccpa_dsl.runtime.structure import Change, Part, Routines, Structure, Sums
from ccpa_dsl.transforms.blocks import Block, Recognised, Regrouped, recognise

TYPICAL_CALLS = 10
"""For a kernel whose NumPy calls have not been counted."""


def kernel_of(
    objective: Operand,
    constraints: Operand | None,
    domain: Domain,
    constraint_lower: Floats | None = None,
    constraint_upper: Floats | None = None,
    backend: Backend | None = None,
) -> Kernel:
    """G groups with no known structure. `domain` is (G, k), and the constraints' bounds (G, c)."""
    expressions = Expressions(objective, constraints, domain.lower.shape[1])
    limits = _pair(constraint_lower, constraint_upper)
    return kernel_of_form(KernelForm(expressions, domain, limits, backend))


def _pair(lower: Floats | None, upper: Floats | None) -> tuple[Floats, Floats] | None:
    return None if lower is None or upper is None else (lower, upper)


class BlockForm(KernelForm):
    """The form of a block. Its structure is looked for when a solver first asks."""

    def __init__(
        self, block: Block, domain: Domain, backend: Backend | None, may_change: bool
    ) -> None:
        expressions = Expressions(block.objective, block.body, block.variables.shape[1])
        super().__init__(expressions, domain, _pair(block.lower, block.upper), backend)
        self.lower_bound = np.broadcast_to(block.lower_bound, len(domain.lower))
        box = Interval(domain.lower, domain.upper)
        self._block, self._recognise = (
            block,
            cache(lambda: recognise(block.objective, box, may_change)),
        )

    def on(self, backend: Backend) -> BlockForm:
        twin = BlockForm(self._block, self.domain, backend, False)
        twin._recognise = self._recognise
        return twin

    @lazy
    def structure(self) -> Structure:
        found = Recognised() if self.limits else self._recognise()
        sums = None
        if found.sums:
            outer, count = found.sums.outer, found.sums.count
            sums = Sums(
                tuple(map(self._summands, found.sums.parts)),
                self.compile(Program((outer,), scalar=True), reorder=False),
                self.compile(gradient_program(outer, count)),
                count,
            )
        change = found.change and self._change(found.change)
        return replace(self._with_routines(TermPrograms(found)), sums=sums, change=change)

    def _values(self, graph: Operand) -> Routine:
        return self.compile(Program((graph,)), reorder=False)

    def _summands(self, part: Form) -> Part:
        domain = columns_of(Domain.box(self.domain.lower, self.domain.upper), part.variables)
        shared = Routines(self._values(part.output), smooth=is_smooth([part.output]))
        variables = np.tile(part.variables, (len(self.domain.lower), 1))
        return Part(part.variables, Kernel(variables, domain.lower, domain.upper, shared))

    def _change(self, found: Regrouped) -> Change:
        substitution = found.substitution
        shape = len(self.domain.lower), substitution.forward.size
        hull = Domain.box(*(np.broadcast_to(end, shape) for end in found.hull))
        parts = tuple(
            Part(block.variables, block_kernel(block, hull, self.backend, may_change=False))
            for block in found.parts
        )
        forward = self._values(substitution.forward)
        return Change(forward, substitution.inverse, parts, substitution.exact)


def block_kernel(
    block: Block, outer: Domain, backend: Backend | None = None, may_change: bool = True
) -> Kernel:
    """`outer`, (c, n), is the domain of the c outer groups that the block's lie in."""
    form = BlockForm(block, columns_of(outer, block.variables), backend, may_change)
    return kernel_of_form(form, np.tile(block.variables, (len(outer.lower), 1)))


def columns_of(outer: Domain, columns: Ints) -> Domain:
    """(c * n, k): the variables `columns` (n, k) of each of the c rows of `outer`."""
    shape = len(outer.lower) * len(columns), columns.shape[1]

    def own(array: NDArray[Any]) -> NDArray[Any]:
        return array[:, columns].reshape(shape)

    plain = Domain.box(own(outer.lower), own(outer.upper))
    integer = own(outer.integer) if outer.integer.any() else plain.integer
    start = plain.start if np.isnan(outer.start).all() else own(outer.start)
    return Domain(plain.lower, plain.upper, integer, start)


def group_kernel(form: Form, outer: Domain, backend: Backend | None) -> Kernel:
    """For the published method. Groups that share an inner sum read the rest of it as a number."""
    domain, shares = columns_of(outer, form.variables), bool(form.context.size)
    graphs = KernelForm(
        Expressions(form.output, None, form.variables.shape[1]), domain, None, backend
    )
    program = Program((form.output,), ("x", "context") if shares else ("x",), scalar=True)
    shared = Routines(graphs.compile(program, reorder=False))
    if shares:
        shared.binder = context_binder(shared.objective, form.context)
    return Kernel(form.variables, domain.lower, domain.upper, shared)


def context_binder(objective: Routine, index: Ints) -> Routine:
    """`Routines.binder` for an objective whose second input is the context's values `index`."""

    def bind(context: Context, index: Ints, *data: Any) -> Routine:
        return replace(objective, data=(context.values[index][:, None], *data))

    return Routine(bind, objective.costs, (index, *objective.data))


def column_kernel(
    objective: Callable[[Floats], Floats], variables: Ints, lower: Floats, upper: Floats
) -> Kernel:
    """A kernel for any sets of variables, which evaluates the whole objective for each."""
    rows, costs = max(1, 200_000 // len(lower)), Costs(20 * len(lower), TYPICAL_CALLS)

    def evaluate(x: Floats, candidates: Floats, sets: Ints) -> Floats:
        values = np.empty(candidates.shape[:2])
        for group, columns in enumerate(sets):
            for start in range(0, candidates.shape[1], rows):
                block = candidates[group, start : start + rows]
                points = np.repeat(x[None], len(block), 0)
                points[:, columns] = block
                values[group, start : start + rows] = objective(points)
        return values

    def bind(context: Context, sets: Ints) -> Routine:
        return Routine(partial(evaluate, context.x), costs, (sets,))

    binder = Routine(bind, costs, (variables,))
    low, high = Domain.box(lower, upper).region
    middle = bind(Context(low / 2 + high / 2, np.zeros(0)), variables)
    shared = Routines(middle, binder=binder)
    return Kernel(variables, lower[variables], upper[variables], shared)
