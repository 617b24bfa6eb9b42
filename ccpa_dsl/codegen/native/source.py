"""A program as C source, through the Jinja templates.

The text is made of the templates, of names made up here, and of numbers. No name or other text
from a model enters it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, assert_never

from numpy.typing import NDArray

from ccpa_dsl.codegen.native.fusion import fuse
from ccpa_dsl.codegen.native.layout import point_cost, prefers_points
from ccpa_dsl.codegen.native.loops import (
    Calls,
    Fill,
    LoopNest,
    Product,
    RunningSum,
    Schedule,
    Stage,
    Steps,
    Unsupported,
)
from ccpa_dsl.codegen.native.memory import Memory
from ccpa_dsl.codegen.native.rendering import render
from ccpa_dsl.codegen.native.spelling import REDUCTIONS, literal
from ccpa_dsl.codegen.native.statements import LoopText, LoopWriter
from ccpa_dsl.ir.nodes import Operand

MISFIT, NO_MEMORY = 1, 2
"""What a kernel's `call` returns if it fails."""
_MOST_STATEMENTS, _MOST_WITH_STEPS = 2000, 20_000
"""A statement takes about a millisecond to compile. NumPy's loop over steps is worth far more."""
_MOST_INLINED = 4
"""Sines and cosines in one source."""


@dataclass(frozen=True)
class KernelSource:
    text: str
    arrays: list[NDArray[Any]]
    """The constants and tables that the code reads."""
    grouped: bool
    """Some of them have a row for each group."""
    input_count: int
    output_sizes: list[int]
    cost: float
    """As `Kernel.cost`, for one point of a full batch."""


@dataclass(frozen=True)
class _StepsText:
    """Step number `time` of all the blocks' goes from `state` to `result`, by `stages`."""

    target: str
    state: str
    result: str
    width: int
    blocks: int
    length: int
    windows: list[str]
    stages: list[LoopText | _StepsText | str]


def write_kernel(
    outputs: Sequence[Operand],
    inputs: Sequence[str],
    across_points: bool | None = None,
    groups: int = 1,
) -> KernelSource:
    """Raises `Unsupported`. Unless it is given, the layout is chosen for so many `groups`."""
    schedule = fuse(outputs, inputs)
    if across_points is None:
        across_points = prefers_points(schedule, groups)
    memory = Memory(schedule, across_points)
    stages = [_stage(stage, memory, across_points) for stage in schedule.stages]
    lines = [line for stage in stages for line in _statements(stage)]
    recurrent = any(isinstance(stage, Steps) for stage in schedule.stages)
    if len(lines) > (_MOST_WITH_STEPS if recurrent else _MOST_STATEMENTS):
        raise Unsupported("the source is too long")
    sizes = [[buffer.size for buffer in side] for side in (schedule.inputs, schedule.outputs)]
    text = render(
        "kernel.c.jinja",
        across_points=across_points,
        memory=memory,
        stages=stages,
        block_functions=dict.fromkeys(_block_functions(schedule)),
        inline_angles=sum("v_sin" in line or "v_cos" in line for line in lines) <= _MOST_INLINED,
        inputs=sizes[0],
        outputs=sizes[1],
        misfit=MISFIT,
        no_memory=NO_MEMORY,
    )
    return KernelSource(
        text,
        memory.arrays,
        bool(memory.grouped),
        len(inputs),
        sizes[1],
        point_cost(schedule, across_points),
    )


def _stage(stage: Stage, memory: Memory, across_points: bool) -> LoopText | _StepsText | str:
    if isinstance(stage, LoopNest):
        return LoopWriter(stage, memory, across_points).write()
    target, size = memory.name(stage.target), stage.target.size
    match stage:
        case Fill():
            return f"fill({target}, {size}, {literal(REDUCTIONS[stage.reduction].identity)});"
        case RunningSum():
            return f"running_sum({target}, {memory.name(stage.source)}, {size}, {stage.width});"
        case Product(_, matrix, source, rows, columns):
            function = "multiply_shared" if matrix.is_shared else "multiply_own"
            stride = 0 if matrix.size == rows * columns else rows * columns
            operands = f"{target}, {memory.name(matrix)}, {memory.name(source)}"
            return f"{function}({operands}, {size // rows}, {rows}, {columns}, {stride});"
        case Steps(_, step, sources, length):
            (state, *given), (result,) = step.inputs, step.outputs
            windows = [memory.window(*pair, "time") for pair in zip(given, sources, strict=True)]
            inner = [_stage(part, memory, across_points) for part in step.stages]
            names, blocks = (memory.name(state), memory.name(result)), size // state.size // length
            return _StepsText(target, *names, state.size, blocks, length, windows, inner)
        case Calls(_, function, sources, blocks):
            arrays = [
                f"(double *)({memory.name(buffer)} + block * {buffer.size // blocks}) + lane"
                for buffer in (stage.target, *sources)
            ]
            return f"EACH_BLOCK({blocks}) {function.name}({', '.join(arrays)});"
    assert_never(stage)


def _block_functions(schedule: Schedule) -> Iterator[str]:
    for stage in schedule.stages:
        if isinstance(stage, Calls):
            yield stage.function.text
        elif isinstance(stage, Steps):
            yield from _block_functions(stage.step)


def _statements(stage: LoopText | _StepsText | str) -> list[str]:
    if isinstance(stage, str):
        return [stage]
    if isinstance(stage, _StepsText):
        return [line for inner in stage.stages for line in _statements(inner)]
    return [*stage.before, *stage.inside, *stage.after]
