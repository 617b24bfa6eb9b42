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
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.numerics.sparse import SparsityPattern
from ccpa_dsl.runtime.form import Expressions, KernelForm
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
    form = _form(kernel)

    def make(expressions: Expressions) -> CompiledMatrix:
        assert expressions.constraints is not None
        entries = sparse_jacobian(expressions.constraints, expressions.width)
        assert entries is not None
        return CompiledMatrix(entries.pattern, form.compile(Program((entries.values,))))

    return form.cached("jacobian", make).take(kernel.form_rows)


def hessian(kernel: Kernel, limit: int = MOST_ENTRIES) -> CompiledMatrix | None:
    """The lower triangle of the Hessian of `objective + y @ constraints`.

    None if the kernel has no graphs, or if it would take over `limit` entries.
    """
    if (form := kernel.form) is None:
        return None

    def make(_: Expressions) -> CompiledMatrix | None:
        if (lower := sparse_hessian(_gradient(form), limit)) is None:
            return None
        return CompiledMatrix(lower.pattern, form.compile(Program((lower.values,), ("x", "y"))))

    found = form.cached(("hessian", limit), make)
    return found and found.take(kernel.form_rows)


def hessian_product(kernel: Kernel) -> Routine:
    """x (G, 1, k), y (G, 1, c) and directions (G or 1, d, k) -> (G or 1, d, k)."""
    form = _form(kernel)
    return kernel.derive(
        "hessian product", lambda _: Program((tangents(_gradient(form)),), ("x", "y", "dx"))
    )


def _form(kernel: Kernel) -> KernelForm:
    assert kernel.form is not None, "a module of format 1 keeps no graphs"
    return kernel.form


def _gradient(form: KernelForm) -> Operand:
    return form.cached("gradient of the Lagrangian", lambda e: lagrangian_gradient(*e))
