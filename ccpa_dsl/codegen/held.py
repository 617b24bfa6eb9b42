"""Programs with held constants, which reach the generated code as one more input."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.held import GIVEN
from ccpa_dsl.ir.nodes import Input, Node, Operand, Ref, as_ref, ordered
from ccpa_dsl.transforms.holding import held_constants, release


@dataclass(frozen=True)
class OpenRoutine:
    """A routine that is compiled once for all values of its held constants."""

    routine: Routine
    prologue: Routine | None
    """The given values (G, 1, p) -> the held constants (G, 1, h). None if there is none."""

    def bind(self, given: Floats) -> Routine:
        routine = self.routine
        if self.prologue is None:
            return routine
        return Routine(routine.code, routine.costs, (self.prologue(given), *routine.data))


def split_program(program: Program) -> tuple[Program, Program | None]:
    """The program with an input `held` for its held constants, and the one that computes that."""
    if not (constants := held_constants(program.outputs)):
        return program, None
    sources, places, start = [], {}, 0
    for constant in constants:
        count = 1 if constant.source.is_uniform else constant.size
        sources.append(constant.source.take(np.arange(count)))
        places[constant.key], start = start + np.arange(constant.size) % count, start + count
    vector = Input(size=start, label="held")
    outputs = release(program.outputs, lambda constant: Ref(vector, places[constant.key]))
    label = "dx" if "dx" in program.inputs else program.inputs[0]
    points = next((n for n in ordered(program.graphs) if n.label == label and not n.args), None)
    points = points or Input(size=max(program.width, 1), label=label)
    outputs = [_for_each_point(output, points) for output in outputs]
    main = Program(tuple(outputs), (*program.inputs, "held"), program.scalar)
    return main, Program((Builder().join(sources),), (GIVEN,))


def _for_each_point(output: Operand, points: Node) -> Operand:
    """An output that only held values reach must still have the leading axes of the points."""
    inputs = {node.label for node in ordered([output]) if isinstance(node, Input)}
    if inputs != {"held"}:
        return output
    joined = as_ref(Builder().join([output, Ref(points, np.zeros(1, np.intp))]))
    return Ref(joined.node, joined.index[:-1])
