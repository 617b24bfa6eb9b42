"""The part of a problem that the default method works on: its presolved, independent blocks."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Backend, Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.formulation import Formulation
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.runtime.build import block_kernel, kernel_of
from ccpa_dsl.runtime.functions import Functions
from ccpa_dsl.runtime.held_form import BoundForm
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.transforms.compiled import CompiledModel

_FEW_VARIABLES = 16
"""So few descend as quickly together as in groups, which would have to be found first."""


class Blocks(Functions):
    has_graphs = True
    """False for a module of format 1."""
    _backend: Backend | None = None
    _reference: Blocks | None = None
    """On another back end: the same problem on NumPy."""

    @property
    def compiled(self) -> CompiledModel:
        raise NotImplementedError

    @lazy
    def whole(self) -> Kernel | None:
        """The model as one group, with numbers in its graphs. None in a module of format 1."""
        given = self.compiled.formulation
        return self.as_written if given is self._formulation else whole_kernel(given)

    @lazy
    def independent_blocks(self) -> tuple[Kernel, ...]:
        """The independent groups of the safe rules."""
        if self._reference and self._backend:
            return tuple(block.on(self._backend) for block in self._reference.independent_blocks)
        reduced = self.compiled.reduced
        domain = Domain(reduced.lower, reduced.upper, self.domain.integer, self.domain.start)
        return tuple(block_kernel(block, domain[None]) for block in reduced.blocks)

    @lazy
    def descends_as_written(self) -> bool:
        """Whether a local search needs neither groups nor presolve, which new values would redo."""
        if not self.has_graphs or len(self._integers):
            return False
        kernel = self.as_written
        return (
            isinstance(kernel.form, BoundForm) or bool(self.families) or self.size <= _FEW_VARIABLES
        )

    @lazy
    def descent_kernels(self) -> tuple[Kernel, ...]:
        """What a local search works on."""
        if self._reference and self._backend:
            return tuple(kernel.on(self._backend) for kernel in self._reference.descent_kernels)
        return (self.as_written,) if self.descends_as_written else self.independent_blocks

    @property
    def additive(self) -> bool:
        """The objective to minimise is `offset` plus those of the independent blocks."""
        return self.shifted is None

    @property
    def offset(self) -> float:
        return self.compiled.reduced.offset

    @property
    def shifted(self) -> Operand | None:
        """Where it is not `additive`: how the objective depends on those of the blocks."""
        return self.compiled.reduced.shifted

    @property
    def infeasible(self) -> bool:
        """Presolve has proved that no point meets the constraints within `presolve_margin`."""
        return self.compiled.reduced.infeasible

    @property
    def presolve_margin(self) -> float:
        return self.compiled.reduced.margin

    def complete(self, x: Floats) -> Floats:
        """`x` in its domain, with the values of the variables that presolve substituted out."""
        x = np.clip(x, self.lower, self.upper)
        if self._integers.size:
            x[self._integers] = np.rint(x[self._integers]) + 0.0
        if self._definitions is not None:
            at, values = self.compiled.reduced.substituted, self._definitions(x[None, None])[0, 0]
            values = np.where(np.isfinite(values), values, x[at])
            x[at] = np.clip(values, self.lower[at], self.upper[at])
        return x

    @lazy
    def _definitions(self) -> Routine | None:
        graph = self.compiled.reduced.definitions
        return compile_program(Program((graph,)), reorder=False) if graph else None

    @lazy
    def _integers(self) -> Ints:
        return np.flatnonzero(self.domain.integer)


def whole_kernel(given: Formulation) -> Kernel:
    return kernel_of(given.goal, given.constraints, given.domain[None], given.lower, given.upper)
