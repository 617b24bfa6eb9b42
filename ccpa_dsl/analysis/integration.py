"""Whether a value rests on the tolerance of its integrations."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.equations import FINEST_RTOL, Trajectory
from ccpa_dsl.ir.evaluate import interpreter
from ccpa_dsl.ir.nodes import Node, Operand, ordered

_TIGHTER = 100.0
_NOTICED = 1e-4
"""The share of the value, and of a trajectory, that shows in the digits of a fit."""


def tighter_value(objective: Operand, x: Floats, value: float) -> float | None:
    """The objective at a tighter tolerance, if that moves it. `value` is what it was at `x`."""
    nodes, builder = ordered([objective]), Builder()
    if not (loose := [node for node in nodes if isinstance(node, Trajectory)]):
        return None

    def tightened(node: Node, args: list[Operand]) -> Operand | None:
        if not isinstance(node, Trajectory):
            return None
        rtol = max(node.rtol / _TIGHTER, FINEST_RTOL)
        return builder.blockwise(Trajectory, args, **{**node.settings, "rtol": rtol})

    def at(graph: Operand) -> Floats:
        return interpreter(graph, nodes[:1])(x[None])[0]

    tight, *paths = builder.rewrite([objective, *(node.whole for node in loose)], tightened)
    if not abs((found := float(at(tight)[0])) - value) > _NOTICED * abs(value):
        return None
    # A perfect fit has a value near 0, which any change moves by a large share.
    pairs = ((at(node.whole), at(path)) for node, path in zip(loose, paths, strict=True))
    return (
        found if any(np.abs(a - b).max() > _NOTICED * np.abs(b).max() for a, b in pairs) else None
    )
