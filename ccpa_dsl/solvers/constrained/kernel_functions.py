"""The standard form of a kernel and its exact derivatives, compiled once for the form."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.autodiff.lagrangian import lagrangian_gradient, sparse_hessian
from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.autodiff.sparse import no_entries, sparse_jacobian
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.lazy import lazy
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


class _JointProgram:
    """Several graphs as one program. Those that are known numbers are not computed."""

    def __init__(self, graphs: Sequence[Operand], inputs: tuple[str, ...]) -> None:
        self._graphs, varying = graphs, tuple(g for g in graphs if type(g) is not Const)
        self._program = Program(varying, inputs) if varying else None
        self._several = len(varying) > 1

    def seconds(self, form: KernelForm, points: int) -> float:
        return form.routine(self._program).seconds(points) if self._program else 0.0

    def __call__(self, form: KernelForm, rows: Ints, *inputs: Floats) -> list[Floats]:
        """The values (B, t, size) for these `rows` of the form. A constant may have one row."""
        shape, computed = inputs[0].shape[:2], []
        if self._program is not None:
            routine = form.routine(self._program)
            if len(form.domain.lower) > 1 and routine.data:
                routine = routine.take(rows)
            elif shape[0] > 1:
                inputs = tuple(a.reshape(1, shape[0] * shape[1], a.shape[2]) for a in inputs)
            results = routine(*inputs)
            for result in results if self._several else [results]:
                whole = _expanded(result, (*inputs[0].shape[:2], result.shape[-1]))
                computed.append(whole.reshape(*shape, whole.shape[2]))
        return [
            graph.full[rows if len(graph.values) > 1 else slice(1), None]
            if type(graph) is Const
            else computed.pop(0)
            for graph in self._graphs
        ]


def _expanded(array: Floats, shape: tuple[int, ...]) -> Floats:
    """`np.broadcast_to`, which is slow beside the evaluation of a small model."""
    return array if array.shape == shape else np.broadcast_to(array, shape)


class StandardPrograms:
    """What all the groups of a form share."""

    def __init__(self, standard: StandardForm, second_order: bool) -> None:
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
        self.values = _JointProgram([objective, rows], ("x",))
        self.derivatives = _JointProgram([slopes, jacobian.values, hessian.values], ("x", "y"))
        self.first = _JointProgram([slopes, jacobian.values], ("x",))
        self.second = _JointProgram([hessian.values], ("x", "y"))
        """The same apart, for a method that learns y only after the first derivatives."""
        self.stages = [
            _JointProgram([Builder().join([each.ref for each in stage])], ("x",))
            for stage in standard.stages
        ]
        self.quadratic = self.exact and self.linear_rows and not reads_x([hessian.values])
        self.linear = self.quadratic and not hessian.nnz
        self.pattern, self.hessian = jacobian.pattern, hessian.pattern
        self.jacobian: SparseBatch | None = None
        """The only one, if it is the same for all points and groups."""
        if type(jacobian.values) is Const and len(jacobian.values.values) == 1:
            self.jacobian = SparseBatch(self.pattern, np.array(jacobian.values.full))
        self._fit = self.linear_rows and rows.size > len(standard.places)

    @lazy
    def kkt(self) -> Kkt:
        return Kkt(self.pattern, self.hessian, self._fit)


def compiled(kernel: Kernel) -> StandardPrograms:
    return _programs(standard_form(kernel), second_order=True)


def _programs(standard: StandardForm, second_order: bool) -> StandardPrograms:
    if second_order not in standard.programs:
        standard.programs[second_order] = StandardPrograms(standard, second_order)
    return standard.programs[second_order]


class KernelFunctions:
    """The interior-point method's `Nlp` for the groups of a kernel."""

    def __init__(
        self, kernel: Kernel, effort: Effort, second_order: bool = True, penalties: bool = True
    ) -> None:
        assert kernel.form is not None
        self.kernel, self.form, self.standard = (
            kernel,
            kernel.form,
            standard_form(kernel, penalties),
        )
        self.compiled, self.counts = _programs(self.standard, second_order), self.standard.counts
        self.linear_rows, self.note = self.compiled.linear_rows, effort.note
        self.definitions = self.standard.lifted
        self._effort, self._offsets = effort, self.standard.offsets(kernel)

    @property
    def kkt(self) -> Kkt:
        return self.compiled.kkt

    def values(self, groups: Ints, x: Floats) -> tuple[Floats, Floats]:
        graphs, points = self.compiled.values, x.shape[0] * x.shape[1]
        self._effort.charge(points, graphs.seconds(self.form, points))
        if self.definitions:
            sums = self.compiled.stages[-1]
            self.note(sums.seconds(self.form, points))
            inner = np.ascontiguousarray(x[..., : -self.definitions])
            (x[..., -self.definitions :],) = sums(self.form, self.kernel.form_rows[groups], inner)
        f, c = graphs(self.form, self.kernel.form_rows[groups], x)
        c = c - self._offsets[groups, None]
        return _expanded(f[..., 0], x.shape[:2]), _expanded(c, (*x.shape[:2], c.shape[2]))

    def derivatives(self, groups: Ints, x: Floats, y: Floats) -> Derivatives:
        graphs, width = self.compiled.derivatives, self.kernel.width
        slopes, entries, hessians = self._at(graphs, width, groups, x, y)
        jacobians = self.compiled.jacobian or SparseBatch(self.compiled.pattern, entries)
        hessians = _expanded(hessians, (len(x), hessians.shape[1]))
        return Derivatives(_expanded(slopes, x.shape), jacobians, hessians)

    def first_derivatives(self, groups: Ints, x: Floats) -> tuple[Floats, SparseBatch]:
        slopes, entries = self._at(self.compiled.first, self.kernel.width, groups, x)
        return _expanded(slopes, x.shape), SparseBatch(self.compiled.pattern, entries)

    def hessians(self, groups: Ints, x: Floats, y: Floats) -> Floats:
        return self._at(self.compiled.second, 0, groups, x, y)[0]

    def _at(
        self, graphs: _JointProgram, evaluations: int, groups: Ints, *inputs: Floats
    ) -> list[Floats]:
        """Finite derivatives (B or 1, size). A quadratic model's follow from its constants."""
        count, rows = len(inputs[0]), self.kernel.form_rows[groups]
        evaluations *= count * (not self.compiled.quadratic)
        self._effort.charge(evaluations, graphs.seconds(self.form, count))
        found = graphs(self.form, rows, *[array[:, None] for array in inputs])
        return [finite(array[:, 0]) for array in found]

    def extend(self, groups: Ints, x: Floats) -> Floats:
        """Points (B, k) of the kernel, with the auxiliary variables at what they stand for."""
        for graphs in self.compiled.stages:
            self.note(graphs.seconds(self.form, len(x)))
            (values,) = graphs(self.form, self.kernel.form_rows[groups], x[:, None])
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
