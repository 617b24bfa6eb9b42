"""Kernels that a solver makes during a run, from graphs of its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ccpa_dsl.analysis.smoothness import is_smooth
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.codegen.numpy.tune import costs
from ccpa_dsl.codegen.program import Backend, Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.runtime.form import Expressions, KernelForm
from ccpa_dsl.runtime.kernel import Constraints, Kernel


def kernel_of(
    objective: Operand,
    constraints: Operand | None,
    domain: Domain,
    constraint_lower: Floats | None = None,
    constraint_upper: Floats | None = None,
    backend: Backend | None = None,
) -> Kernel:
    """G groups with no known structure. `domain` is (G, k), and the constraints' bounds (G, c).

    Each routine is compiled when it is first called.
    """
    count, width = domain.lower.shape
    form = KernelForm(lambda: Expressions(objective, constraints, width), backend)
    rows, graphs = np.arange(count), [objective]

    def deferred(program: Program) -> Routine:
        return Routine(_Deferred(lambda: form.compile(program)), (rows,))

    restrictions = None
    if constraints is not None:
        assert constraint_lower is not None and constraint_upper is not None
        shape = count, constraints.size
        lower, upper = (np.broadcast_to(b, shape) for b in (constraint_lower, constraint_upper))
        restrictions = Constraints(deferred(Program((constraints,))), lower, upper)
        graphs.append(constraints)
    elements, calls = costs(graphs)
    return Kernel(
        np.broadcast_to(np.arange(width), (count, width)),
        domain.lower,
        domain.upper,
        deferred(Program((objective,), scalar=True)),
        backend.cost(elements) if backend else elements,
        calls=1 if backend else calls,
        gradient=deferred(
            Program((objective,), scalar=True, kind="value and gradient", width=width)
        ),
        smooth=is_smooth(graphs),
        constraints=restrictions,
        integer=domain.integer,
        start=domain.start,
        form=form,
        rows=rows,
    )


class _Deferred:
    """The code of a routine whose only constant is the form's row of each group."""

    def __init__(self, make: Callable[[], Routine]) -> None:
        self._make = make
        self._last: tuple[Any, Routine] | None = None

    @cached_property
    def _whole(self) -> Routine:
        return self._make()

    def __call__(self, *arguments: Any) -> Any:
        *points, rows = arguments
        if self._last is None or self._last[0] is not rows:
            self._last = rows, self._whole.take(rows)
        return self._last[1](*points)
