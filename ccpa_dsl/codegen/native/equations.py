"""Trajectories in C: the whole integration of a block is one call."""

from __future__ import annotations

import hashlib

from ccpa_dsl.codegen.native.blockwise import BLOCK_FUNCTIONS, BlockFunction
from ccpa_dsl.codegen.native.bodies import BodyWriter, c_table
from ccpa_dsl.codegen.native.loops import Unsupported
from ccpa_dsl.codegen.native.rendering import render
from ccpa_dsl.ir.equations import Trajectory
from ccpa_dsl.numerics.extrapolation import StepControl, tableau_of

_WIDEST, _MOST_RESULTS = 300, 1 << 17
"""The matrix and the results lie on the stack."""
_MOST_KEPT = 64
"""The results of recent calls. A Jacobian asks for the same block once for each direction."""
_RATES = 2000
"""In a usual integration."""


@BLOCK_FUNCTIONS.register(Trajectory)
def _trajectory(node: Trajectory) -> BlockFunction:
    if node.base.state.size > _WIDEST or node.result_size > _MOST_RESULTS:
        raise Unsupported("a large trajectory")
    rate, control = BodyWriter(node.rate), StepControl()
    weights, errors = tableau_of(control.order)
    text = render(
        "trajectory.c.jinja",
        bodies=[rate.function("NAME_rate"), BodyWriter(node.base).function("NAME_base")],
        tables=[
            c_table("sources", node.sources),
            c_table("weights", weights),
            c_table("errors", errors),
        ],
        node=node,
        control=control,
        kept=min(_MOST_KEPT, 4 * node.blocks, _MOST_RESULTS // node.result_size),
    )
    name = f"trajectory_{hashlib.sha256(text.encode()).hexdigest()[:12]}"
    return BlockFunction(name, text.replace("NAME", name), _RATES * rate.size)
