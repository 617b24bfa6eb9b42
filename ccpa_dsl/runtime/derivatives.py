"""A kernel's exact Jacobian, Hessian and Hessian-vector products, compiled on first use."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.autodiff.forward import tangents
from ccpa_dsl.autodiff.lagrangian import lagrangian_gradient, sparse_hessian
from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.codegen.routine import Routine, Rows
from ccpa_dsl.numerics.sparse import SparsityPattern
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel

MOST_ENTRIES = 30_000_000
"""Of a Hessian, or of any step on the way to it: each takes several words of memory."""


@dataclass(frozen=True)
class CompiledMatrix:
    """A sparse matrix for each group and point, on a canonical pattern."""

    pattern: SparsityPattern
    routine: Routine

    def values(self, x: Floats, *y: Floats) -> Floats:
        """The entries (G, m, e) at `x` (G, m, k). A Hessian also takes multipliers (G, m, c)."""
        entries = self.routine(x, *y)
        if entries.shape[:-1] == x.shape[:-1]:
            return entries
        return np.broadcast_to(entries, (*x.shape[:-1], len(self.pattern.rows))).copy()

    def take(self, rows: Rows) -> CompiledMatrix:
        return CompiledMatrix(self.pattern, self.routine.take(rows))


def jacobian(kernel: Kernel) -> CompiledMatrix:
    """The Jacobian of the constraints."""

    def make(expressions: Expressions) -> tuple[SparsityPattern, Program]:
        assert expressions.constraints is not None
        entries = sparse_jacobian(expressions.constraints, expressions.width)
        assert entries is not None
        return entries.pattern, Program((entries.values,))

    return _compiled(kernel, *kernel.invariant("jacobian", make))


def hessian(kernel: Kernel, limit: int = MOST_ENTRIES) -> CompiledMatrix | None:
    """The lower triangle of the Hessian of `objective + y @ constraints`.

    None if the kernel has no graphs, or if it would take over `limit` entries.
    """

    def make(expressions: Expressions) -> tuple[SparsityPattern, Program] | None:
        lower = sparse_hessian(lagrangian_gradient(*expressions), limit)
        return None if lower is None else (lower.pattern, Program((lower.values,), ("x", "y")))

    found = kernel.invariant(("hessian", limit), make) if kernel.form else None
    return found and _compiled(kernel, *found)


def hessian_product(kernel: Kernel) -> Routine:
    """x (G, 1, k), y (G, 1, c) and directions (G or 1, d, k) -> (G or 1, d, k)."""
    return kernel.derive(
        "hessian product", lambda e: Program((tangents(lagrangian_gradient(*e)),), ("x", "y", "dx"))
    )


def _compiled(kernel: Kernel, pattern: SparsityPattern, program: Program) -> CompiledMatrix:
    assert kernel.form is not None
    return CompiledMatrix(pattern, kernel.form.routine(program).take(kernel.form_rows))
