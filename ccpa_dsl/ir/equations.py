"""The kinds of node that solve an equation: a differential one, or one in a single unknown.

Their first argument holds the variables that the equation reads, and the second its constants.
Derivatives are taken in the first alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.ir.blockwise import Blockwise, Body
from ccpa_dsl.ir.evaluate import function_of
from ccpa_dsl.ir.nodes import Operand, ordered
from ccpa_dsl.numerics.bisection import bisect
from ccpa_dsl.numerics.extrapolation import StepControl, integrate, tableau_of

FINEST_RTOL = 1e-12
"""Below it, the error of a step is mostly rounding."""


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Trajectory(Blockwise):
    """The solution of u' = rate(u, t, variables, constants) at rising times, from a state of zeros.

    Its other arguments are those times, and the jump of the state at each. The first is the start.
    """

    rate: Body
    base: Body
    """The rate of the model's own state, and then a number that changes when it switches branch.
    Any further state is of sensitivities, each as wide as that."""
    sources: Ints
    """For each element of the jumps, the variable that is added to it, or -1."""
    rtol: float

    smooth = True

    @property
    def result_size(self) -> int:
        return len(self.sources)

    @property
    def length(self) -> int:
        return len(self.sources) // self.rate.state.size

    @property
    def arg_sizes(self) -> tuple[int, ...]:
        _, variables, constants = self.rate.given
        return variables.size, constants.size, self.length, self.result_size

    def evaluate(self, *args: Floats) -> Floats:
        control = StepControl()
        rate, base = map(_function_of_any_axes, (self.rate, self.base))
        settings = self.base.state.size, self.sources, self.rtol, control
        return integrate(rate, base, *settings, tableau_of(control.order), *args)


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Root(Blockwise):
    """The y with g(y, variables, constants) = 0, between the two ends in its last argument."""

    g: Body

    result_size = 1
    smooth = True

    @property
    def arg_sizes(self) -> tuple[int, ...]:
        return *(ref.size for ref in self.g.given), 2

    def evaluate(self, *args: Floats) -> Floats:
        return bisect(function_of(self.g), *args)


def _function_of_any_axes(body: Body) -> Callable[..., Floats]:
    """`function_of`, for inputs whose leading axes broadcast to those of the state."""
    function = function_of(body)

    def call(*inputs: Floats) -> Floats:
        lead = inputs[0].shape[:-1]
        rows = (np.broadcast_to(a, (*lead, a.shape[-1])).reshape(-1, a.shape[-1]) for a in inputs)
        values = function(*rows)
        return values.reshape(*lead, -1) if len(values) > 1 else values[0]

    return call


def integrates(graphs: Iterable[Operand]) -> bool:
    return any(isinstance(node, Trajectory) for node in ordered(graphs))
