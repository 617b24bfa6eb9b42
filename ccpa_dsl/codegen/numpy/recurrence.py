"""A recurrence in NumPy: by odd-even reduction if it is linear and narrow, else step by step."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ccpa_dsl.autodiff.recurrence import as_linear
from ccpa_dsl.base.cost import Costs
from ccpa_dsl.codegen.numpy.blockwise import SPELLINGS, Spelling, Writer
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.ir.recurrence import Recurrence

_WIDEST_DOUBLING = 12
"""Joining two linear steps multiplies their matrices; past this, a loop is quicker."""


@SPELLINGS.register(Recurrence)
class _Recurrence(Spelling[Recurrence]):
    def write(self, writer: Writer, args: Sequence[str]) -> str:
        step, rest = self.node.step, ", ".join([str(tuple(map(int, self.node.shape))), *args])
        if step.pattern is not None and step.width <= _WIDEST_DOUBLING:
            return f"_solve_linear({writer.table(step.pattern, 'places')}, {rest})"
        return f"_recurrence({writer.define(step, 'step')}, {rest})"

    def costs(self, *bodies: Costs) -> tuple[float, float]:
        (step,), (blocks, length, width) = bodies, self.node.shape
        loops = self.node.step.pattern is None or width > _WIDEST_DOUBLING
        rounds = length if loops else math.log2(length)
        return 2 * step.elements * blocks * length, 2 * step.calls * rounds

    def tuned(self, builder: Builder, args: Sequence[Operand]) -> Operand | None:
        step = self.node.step
        suits = step.pattern is None and step.width <= _WIDEST_DOUBLING and step.is_affine
        return as_linear(builder, self.node, args) if suits else None
