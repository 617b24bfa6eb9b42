"""Choose what the four numbers of a vector are: one element at four points, or four elements.

Across points, every access is one instruction whatever its index, but the points must be
transposed first, and a lone point costs as much as four. The choice is made once for a program,
so a point's value does not depend on the batch that it comes in.
"""

from __future__ import annotations

from typing import assert_never

from ccpa_dsl.codegen.native.loops import (
    Calls,
    Fill,
    LoopNest,
    LoopValue,
    Product,
    RunningSum,
    Schedule,
    Stage,
    Steps,
)
from ccpa_dsl.codegen.native.memory import LANES
from ccpa_dsl.codegen.native.spelling import cost_of

_ADDITION = 0.17
"""An addition of vectors in registers. The costs below are multiples of it."""
_POINT = 20
_TRANSPOSE = 3
_STRIDED = 6
_RUN = 12
"""Starting a run across elements, and folding its totals."""
_TOLERATED_LOSS = 1.5
"""Vectors go across elements unless that is this much slower, or there are groups to fill them."""
_WIDEST_BATCHED = 1 << 12
"""Solvers mostly evaluate routines with wider inputs or outputs at one point at a time."""


def prefers_points(schedule: Schedule, groups: int) -> bool:
    wide = max(buffer.size for buffer in (*schedule.inputs, *schedule.outputs)) > _WIDEST_BATCHED
    tolerated = LANES if wide else 1 if groups >= LANES else _TOLERATED_LOSS
    return point_cost(schedule, False) > tolerated * point_cost(schedule, True)


def point_cost(schedule: Schedule, across_points: bool) -> float:
    """The time of one point of a full batch, in operations on an element of a NumPy array."""
    total = _POINT + sum(_cost(stage, across_points) for stage in schedule.stages)
    if across_points:
        edges = sum(buffer.size for buffer in (*schedule.inputs, *schedule.outputs))
        total = (total + _TRANSPOSE * edges) / LANES
    return _ADDITION * total


def _cost(stage: Stage, across_points: bool) -> float:
    """Of four points across points, and of one across elements."""
    share = 1 if across_points else 1 / LANES
    match stage:
        case LoopNest():
            return _loop_cost(stage, across_points)
        case Fill():
            return share * stage.target.size
        case Product():
            return stage.target.size * (
                stage.columns if across_points else stage.columns / 2 + _RUN
            )
        case RunningSum():
            return _STRIDED * stage.target.size
        case Steps():
            each = sum(_cost(inner, across_points) for inner in stage.step.stages)
            return stage.target.size // stage.step.outputs[0].size * each
        case Calls():
            return stage.blocks * stage.function.cost * (LANES if across_points else 1)
    assert_never(stage)


def _loop_cost(loop: LoopNest, across_points: bool) -> float:
    values = [item for item in loop.body if isinstance(item, LoopValue)]
    arithmetic = sum(cost_of(value.op) for value in values if value.op)
    if across_points:
        return loop.size * (arithmetic + len(loop.accesses))
    updates = [write.target for write in loop.writes if write.reduction]
    steps = [loop.step(access.at) for access in loop.accesses + updates]
    memory = sum(1 if step in (0, 1) else _STRIDED for step in steps)
    runs = len(loop.runs[0])
    vectors = -(-loop.size // LANES) + (runs - 1) / 2
    return vectors * (arithmetic + memory) + runs * _RUN
