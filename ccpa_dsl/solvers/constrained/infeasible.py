"""The least violating point of groups in which no feasible one has been found.

The interior-point method ends at a minimum of a weighted sum of squared violations. Points are
ranked by their largest violation, so that is minimised from there, as an objective with kinks.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import Const
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.constrained.local import solve_local
from ccpa_dsl.solvers.constrained.standard_form import ENDLESS
from ccpa_dsl.solvers.subproblem import Subproblem


def reduce_violation(subproblem: Subproblem, rows: Ints) -> None:
    rows = rows[subproblem.violation[rows] > subproblem.feasibility_tol]
    if not len(rows):
        return
    x, violation = subproblem.x[rows], subproblem.violation[rows]
    kernel = _violation_kernel(subproblem.kernel.take(rows))
    minimax = Subproblem(kernel, x, violation, subproblem.effort, subproblem.rng)
    found = solve_local(minimax, np.arange(len(rows)), x)
    subproblem.evaluator(rows).propose(found.x[:, None])


def _violation_kernel(kernel: Kernel) -> Kernel:
    assert kernel.form is not None and kernel.constraints is not None
    graph = kernel.form.expressions.constraints
    assert graph is not None
    builder, (body,) = Builder(), take_groups([graph], kernel.form_rows)
    excesses = []
    for values, bounds in (
        (body, kernel.constraints.upper),
        (builder.map("neg", body), -kernel.constraints.lower),
    ):
        if len(bounded := np.flatnonzero((bounds < np.inf).any(axis=0))):
            limits = Const.of(np.minimum(bounds[:, bounded], ENDLESS), len(bounded))
            excesses.append(builder.map("sub", values.take(bounded), limits))
    pieces = builder.join([Const.of(0, 1), *excesses])
    largest = builder.reduce("max", pieces, np.array([pieces.size]))
    return kernel_of(largest, None, kernel.domain, backend=kernel.form.backend)
