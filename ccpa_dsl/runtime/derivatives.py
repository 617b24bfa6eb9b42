"""A kernel's exact Jacobian, Hessian and Hessian-vector products, compiled on first use."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.autodiff.forward import tangents
from ccpa_dsl.autodiff.lagrangian import lagrangian_gradient
from ccpa_dsl.autodiff.sparse import Entries, sparse_jacobian
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.codegen.routine import Routine, Rows
from ccpa_dsl.ir.nodes import Input, Operand, ordered
from ccpa_dsl.runtime.form import Expressions, KernelForm
from ccpa_dsl.runtime.kernel import Kernel

MOST_ENTRIES = 30_000_000
"""Of a Hessian, or of any step on the way to it: each takes several words of memory."""


@dataclass(frozen=True)
class Sparse:
    """A matrix for each group and point. Entries are distinct, and sorted by row, then column."""

    rows: Ints
    columns: Ints
    routine: Routine
    constant: bool
    """The entries do not depend on x."""

    def values(self, x: Floats, *weights: Floats) -> Floats:
        """The entries (G, m, e) at `x` (G, m, k). A Hessian also takes weights (G, m, 1 + c)."""
        entries = self.routine(x, *weights)
        if entries.shape[:-1] == x.shape[:-1]:
            return entries
        return np.broadcast_to(entries, (*x.shape[:-1], len(self.rows))).copy()

    def take(self, rows: Rows) -> Sparse:
        return replace(self, routine=self.routine.take(rows))


def jacobian(kernel: Kernel) -> Sparse:
    """The Jacobian of the constraints."""
    form = _form(kernel)

    def make(expressions: Expressions) -> Sparse:
        assert expressions.constraints is not None
        entries = sparse_jacobian(expressions.constraints, expressions.width)
        assert entries is not None
        return _compiled(form, entries, ("x",))

    return form.cached("jacobian", make).take(kernel.form_rows)


def hessian(kernel: Kernel, limit: int = MOST_ENTRIES) -> Sparse | None:
    """The lower triangle of the Hessian of `weights @ [objective, *constraints]`.

    None if the kernel has no graphs, or if it would take over `limit` entries.
    """
    if (form := kernel.form) is None:
        return None

    def make(expressions: Expressions) -> Sparse | None:
        entries = sparse_jacobian(_gradient(form), expressions.width, limit)
        if entries is None:
            return None
        return _compiled(form, entries.where(entries.rows >= entries.columns), ("x", "weights"))

    found = form.cached(("hessian", limit), make)
    return found and found.take(kernel.form_rows)


def hessian_product(kernel: Kernel) -> Routine:
    """x (G, 1, k), weights (G, 1, 1 + c) and directions (G or 1, d, k) -> (G or 1, d, k)."""
    form = _form(kernel)
    return kernel.derive(
        "hessian product", lambda _: Program((tangents(_gradient(form)),), ("x", "weights", "dx"))
    )


def _form(kernel: Kernel) -> KernelForm:
    assert kernel.form is not None, "a module of format 1 keeps no graphs"
    return kernel.form


def _gradient(form: KernelForm) -> Operand:
    return form.cached("gradient of the Lagrangian", lambda e: lagrangian_gradient(*e))


def _compiled(form: KernelForm, entries: Entries, inputs: tuple[str, ...]) -> Sparse:
    values = entries.values
    constant = not any(isinstance(n, Input) and n.label == "x" for n in ordered([values]))
    return Sparse(entries.rows, entries.columns, form.compile(Program((values,), inputs)), constant)
