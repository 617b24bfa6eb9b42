"""The standard form of a kernel and its exact derivatives, compiled once for the form."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ccpa_dsl.autodiff.lagrangian import lagrangian_gradient, sparse_hessian
from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.autodiff.sparse import no_entries, sparse_jacobian
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Operand, Ref
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.sparse import SparseBatch
from ccpa_dsl.runtime.derivatives import MOST_ENTRIES
from ccpa_dsl.runtime.form import KernelForm
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.constrained.interior.functions import Derivatives
from ccpa_dsl.solvers.constrained.interior.kkt import Kkt
from ccpa_dsl.solvers.constrained.standard_form import StandardForm, standard_form
from ccpa_dsl.transforms.auxiliary import reads_x


class _JointRoutine:
    """Several graphs as one routine. Those that are constant are not computed."""

    def __init__(
        self, form: KernelForm, graphs: Sequence[Operand], inputs: tuple[str, ...]
    ) -> None:
        self._graphs, varying = graphs, tuple(g for g in graphs if isinstance(g, Ref))
        self._routine = form.compile(Program(varying, inputs)) if varying else None
        self._several = len(varying) > 1

    def seconds(self, points: int) -> float:
        return self._routine.seconds(points) if self._routine else 0.0

    def __call__(self, rows: Ints, *inputs: Floats) -> list[Floats]:
        """The values (B, t, size) for these `rows` of the form. A constant may have one row."""
        shape, computed = inputs[0].shape[:2], []
        if (routine := self._routine) is not None:
            if not routine.data:
                inputs = tuple(
                    array.reshape(1, shape[0] * shape[1], array.shape[2]) for array in inputs
                )
            results = routine.take(rows)(*inputs)
            for result in results if self._several else [results]:
                whole = np.broadcast_to(result, (*inputs[0].shape[:2], result.shape[-1]))
                computed.append(whole.reshape(*shape, whole.shape[2]))
        return [
            computed.pop(0)
            if isinstance(graph, Ref)
            else graph.full[rows if len(graph.values) > 1 else slice(1), None]
            for graph in self._graphs
        ]


class _CompiledStandardForm:
    """What all the groups of a form share."""

    def __init__(self, form: KernelForm, standard: StandardForm, second_order: bool) -> None:
        objective, rows, width = standard.objective, standard.rows, standard.width
        jacobian = sparse_jacobian(rows, width)
        assert jacobian is not None
        self.linear_rows = not reads_x([jacobian.values])
        hessian = None
        if second_order:
            curved = None if self.linear_rows else rows
            hessian = sparse_hessian(lagrangian_gradient(objective, curved, width), MOST_ENTRIES)
        self.exact = hessian is not None
        """False if the Hessian is left out, as one that is too large is."""
        hessian = hessian or no_entries(width, width)
        slopes = gradient(objective, width) if isinstance(objective, Ref) else Const.of(0, width)
        self.values = _JointRoutine(form, [objective, rows], ("x",))
        self.derivatives = _JointRoutine(
            form, [slopes, jacobian.values, hessian.values], ("x", "y")
        )
        self.stages = [
            _JointRoutine(form, [Builder().join([each.ref for each in stage])], ("x",))
            for stage in standard.stages
        ]
        self.quadratic = self.exact and self.linear_rows and not reads_x([hessian.values])
        self.linear = self.quadratic and not hessian.nnz
        self.pattern, self._hessian = jacobian.pattern, hessian.pattern
        self.jacobian: SparseBatch | None = None
        """The only one, if it is the same for all points and groups."""
        if isinstance(jacobian.values, Const) and len(jacobian.values.values) == 1:
            self.jacobian = SparseBatch(self.pattern, np.array(jacobian.values.full))
        self._fit = self.linear_rows and rows.size > len(standard.places)

    @cached_property
    def kkt(self) -> Kkt:
        return Kkt(self.pattern, self._hessian, self._fit)


def compiled(kernel: Kernel, second_order: bool = True) -> _CompiledStandardForm:
    standard, form = standard_form(kernel), kernel.form
    assert form is not None
    key = "interior point", standard.sides.key, second_order
    return form.cached(key, lambda _: _CompiledStandardForm(form, standard, second_order))


class KernelFunctions:
    """The interior-point method's `Nlp` for the groups of a kernel."""

    def __init__(self, kernel: Kernel, effort: Effort, second_order: bool = True) -> None:
        self.kernel, self.standard = kernel, standard_form(kernel)
        self.compiled, self.counts = compiled(kernel, second_order), self.standard.counts
        self.linear_rows, self.note = self.compiled.linear_rows, effort.note
        self.definitions = self.standard.lifted
        self._effort, self._offsets = effort, self.standard.offsets(kernel)

    @property
    def kkt(self) -> Kkt:
        return self.compiled.kkt

    def values(self, groups: Ints, x: Floats) -> tuple[Floats, Floats]:
        graphs, points = self.compiled.values, x.shape[0] * x.shape[1]
        self._effort.charge(points, graphs.seconds(points))
        if self.definitions:
            sums = self.compiled.stages[-1]
            self.note(sums.seconds(points))
            inner = np.ascontiguousarray(x[..., : -self.definitions])
            (x[..., -self.definitions :],) = sums(self.kernel.form_rows[groups], inner)
        f, c = graphs(self.kernel.form_rows[groups], x)
        c = c - self._offsets[groups, None]
        return np.broadcast_to(f[..., 0], x.shape[:2]), np.broadcast_to(
            c, (*x.shape[:2], c.shape[2])
        )

    def derivatives(self, groups: Ints, x: Floats, y: Floats) -> Derivatives:
        graphs, count = self.compiled.derivatives, len(x)
        # A quadratic model's derivatives are no news: they follow from its constants.
        evaluations = 0 if self.compiled.quadratic else self.kernel.width
        self._effort.charge(count * evaluations, graphs.seconds(count))
        slopes, entries, hessians = graphs(self.kernel.form_rows[groups], x[:, None], y[:, None])
        jacobians = self.compiled.jacobian or SparseBatch(
            self.compiled.pattern, finite(entries[:, 0])
        )
        hessians = np.broadcast_to(finite(hessians[:, 0]), (count, hessians.shape[2]))
        return Derivatives(np.broadcast_to(finite(slopes[:, 0]), x.shape), jacobians, hessians)

    def extend(self, groups: Ints, x: Floats) -> Floats:
        """Points (B, k) of the kernel, with the auxiliary variables at what they stand for."""
        for graphs in self.compiled.stages:
            self.note(graphs.seconds(len(x)))
            (values,) = graphs(self.kernel.form_rows[groups], x[:, None])
            x = np.hstack([x, values[:, 0]])
        return x

    def extend_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        definitions = [each for stage in self.standard.stages for each in stage]
        more = [each.lower for each in definitions], [each.upper for each in definitions]
        low, high = (
            np.hstack([side, *[np.tile(part, (len(side), 1)) for part in parts]])
            for side, parts in zip((lower, upper), more, strict=True)
        )
        return low, high
