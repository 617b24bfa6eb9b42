"""Trajectories and roots in NumPy: all blocks and all points advance in step."""

from __future__ import annotations

from collections.abc import Sequence

from ccpa_dsl.base.cost import Costs
from ccpa_dsl.codegen.numpy.blockwise import SPELLINGS, Spelling, Writer
from ccpa_dsl.ir.equations import Root, Trajectory
from ccpa_dsl.numerics.bisection import bisect
from ccpa_dsl.numerics.extrapolation import StepControl, integrate, tableau_of

_USUAL_STEPS = 60
"""Besides one for each time that is asked for."""
_RATES, _CALLS_OF_RATE, _OTHER_CALLS = 21, 8, 150
"""In one step."""
_UNSHARED = 8
"""Points take steps of their own, so native code gains less here than it does elsewhere."""
_BISECTIONS = 68


@SPELLINGS.register(Trajectory)
class _Trajectory(Spelling[Trajectory]):
    def write(self, writer: Writer, args: Sequence[str]) -> str:
        node = self.node
        bodies = writer.define(node.rate, "rate"), writer.define(node.base, "base")
        tableau = writer.table(tableau_of(StepControl().order), "tableau")
        sources = writer.table(node.sources, "sources")
        settings = str(node.base.state.size), sources, repr(node.rtol), repr(tuple(StepControl()))
        return self.by_rows(writer.helper(integrate), args, *bodies, *settings, tableau)

    def costs(self, *bodies: Costs) -> tuple[float, float]:
        node, (rate, base) = self.node, bodies
        steps, n = _USUAL_STEPS + node.length, node.base.state.size
        each = _RATES * (rate.elements + (8 + n) * node.rate.state.size) + n * base.elements
        return _UNSHARED * node.blocks * steps * (each + 4 * n**3), steps * (
            _CALLS_OF_RATE * rate.calls + _OTHER_CALLS
        )


@SPELLINGS.register(Root)
class _Root(Spelling[Root]):
    def write(self, writer: Writer, args: Sequence[str]) -> str:
        return self.by_rows(writer.helper(bisect), args, writer.define(self.node.g, "g"))

    def costs(self, *bodies: Costs) -> tuple[float, float]:
        (g,) = bodies
        return _BISECTIONS * (g.elements + 15) * self.node.blocks, _BISECTIONS * (g.calls + 15)
