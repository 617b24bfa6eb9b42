"""A primal-dual interior-point method inside an augmented Lagrangian, for B solves in step.

It minimises f(x) plus penalties of the rows c(x), subject to bounds and to those rows that are
constraints, through a sequence of smooth subproblems (`merit`). Each gets a few damped Newton steps
(`newton`, `line_search`), and then its barriers are lightened, its penalties steepened and its
multipliers moved on (`parameters`).

It assumes second derivatives and finds a local minimum. It needs no feasible start, no interior and
no independent constraints: the penalties keep Newton's equations regular. Where the constraints
cannot be met, it ends at a local minimum of their squared violations.

The combination is that of Armand and Omheni, "A mixed logarithmic barrier-augmented Lagrangian
method for nonlinear optimization", JOTA 173 (2017). Inertia correction and second-order corrections
are the ideas of Wächter and Biegler, Mathematical Programming 106 (2006).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.solvers.constrained.interior.functions import Nlp
from ccpa_dsl.solvers.constrained.interior.iterates import Iterates
from ccpa_dsl.solvers.constrained.interior.line_search import LineSearch
from ccpa_dsl.solvers.constrained.interior.merit import Merit, MeritValue, SlackLayout
from ccpa_dsl.solvers.constrained.interior.newton import Direction, adapt_damping, newton_direction
from ccpa_dsl.solvers.constrained.interior.parameters import FIRST_FALL, StepReview, Tolerances
from ccpa_dsl.solvers.constrained.interior.scaling import ROUNDING, Sizes, rescale, variable_scales

_MARGIN = 1e-2
"""A start keeps this share of its scale from each bound, or `mu` if that is less."""
_KEPT = 0.1
"""A slack's multiplier keeps this share in a step, and less near the end."""


class FirstParameters(NamedTuple):
    """How a solve begins. Each is one number, or one for each solve."""

    mu: Floats | float
    """The weight of the barriers. The larger, the less the start matters."""
    delta: Floats | float
    """How freely the constraints may be violated at first."""


class InteriorPoint:
    def __init__(self, functions: Nlp, tolerances: Tolerances) -> None:
        self._functions, self.tolerances = functions, tolerances
        self._layout = SlackLayout(
            functions.counts, functions.kkt.jacobian.width, functions.definitions
        )

    def start(
        self,
        groups: Ints,
        x: Floats,
        bounds: tuple[Floats, Floats],
        least_scale: Floats,
        settings: FirstParameters,
    ) -> Iterates:
        """Solves from `x` (B, k). `least_scale` is the size that a variable near 0 is given."""
        (lower, upper), layout, count = bounds, self._layout, len(x)
        x_scale, mu = variable_scales(x, lower, upper, least_scale), np.full(count, settings.mu)
        margin = np.minimum(_MARGIN, mu)[:, None] * np.minimum(x_scale, upper - lower)
        x = np.clip(x, lower + margin, upper - margin)
        f, c = self._functions.values(groups, x[:, None])
        smooth, free = np.ones((count, layout.counts.smooth.stop)), lower < upper
        bounded = (free & (lower > -np.inf)).sum(axis=1) + (free & (upper < np.inf)).sum(axis=1)
        return Iterates(
            groups=groups,
            labels=np.arange(count),
            cutoff=np.full(count, np.inf),
            lower=lower,
            upper=upper,
            barriers=np.maximum(bounded + layout.above.stop - layout.upper.stop, 1),
            x=x,
            f=f[:, 0].copy(),
            c=c[:, 0].copy(),
            y=np.zeros((count, layout.counts.total)),
            z=np.zeros((count, layout.above.stop)),
            x_centre=x.copy(),
            y_centre=0 * smooth,
            mu=mu,
            fall=np.full(count, FIRST_FALL),
            delta=smooth * np.reshape(settings.delta, (-1, 1)),
            damping=np.zeros(count),
            least_scale=least_scale,
            x_scale=x_scale,
            f_scale=np.ones(count),
            c_scale=smooth,
            residuals=np.inf * smooth,
            gap=np.full(count, np.inf),
            **{name: np.zeros(count, np.intp) for name in Iterates.COUNTERS},
        )

    def step(self, state: Iterates) -> None:
        """Move every solve on by one Newton step, and set the `status` of those that end."""
        functions = self._functions
        derivatives = functions.derivatives(state.groups, state.x, state.y)
        functions.note(self.step_seconds(len(state)))
        sizes = rescale(
            state, self._layout, derivatives, functions.kkt.hessian.diagonals(derivatives.hessians)
        )
        merit = Merit.of(self._layout, state)
        value = merit.at(state.x[:, None], state.f[:, None], state.c[:, None])
        if not state.steps.all():
            self._first_multipliers(state, merit, value)
        direction = newton_direction(functions, state, merit, value, derivatives)
        noise = self._noise(state, value, sizes)
        step = LineSearch(functions, state, merit, value, direction, noise).run()
        self._move_multipliers(state, direction, np.minimum(step.length, 1.0)[:, None])
        progress = StepReview(state, merit, direction, step, noise)
        progress.ease()
        # Backtracking at kinks and bounds alone is no fault of the Newton model.
        excused = progress.solved | (functions.linear_rows & (step.length > 0))
        adapt_damping(state, direction.raised, step.backtracked, excused)
        progress.conclude(self.tolerances, sizes)

    def step_seconds(self, solves: int) -> float:
        """The time of a step, without its evaluations and factorisations."""
        kkt = self._functions.kkt
        elements = 200 * (kkt.jacobian.width + kkt.jacobian.height) + 2000
        return seconds(calls=800, elements=solves * elements) + 3 * solves * kkt.solve_seconds

    def _first_multipliers(self, state: Iterates, merit: Merit, value: MeritValue) -> None:
        """The central ones, but for violated inequalities, whose slopes say nothing yet."""
        new, layout, counts = state.steps == 0, self._layout, self._layout.counts
        z = merit.mu[new, 0] / value.slacks[new, 0]
        typical = state.f_scale[new, None] / state.c_scale[new, counts.one_sided]
        z[:, layout.one_sided] = np.minimum(z[:, layout.one_sided], typical)
        state.z[new], state.y[new, counts.kinks] = z, value.y[new, 0, counts.kinks]

    def _noise(self, state: Iterates, value: MeritValue, sizes: Sizes) -> Floats:
        """How much the merit may change by rounding alone."""
        layout = self._layout
        at_bounds = np.vecdot(state.z[:, layout.lower] + state.z[:, layout.upper], np.abs(state.x))
        in_rows = np.vecdot(np.abs(value.y[:, 0]), sizes.c)
        return 3 * ROUNDING * (sizes.f + np.abs(value.merit[:, 0]) + at_bounds + in_rows)

    def _move_multipliers(self, state: Iterates, direction: Direction, length: Floats) -> None:
        """Those of equations go as far as x went, and those of slacks all the way."""
        layout, counts = self._layout, self._layout.counts
        least = np.minimum(_KEPT, 1e3 * state.mu[:, None]) * state.z
        state.z = np.where(length > 0, np.fmax(direction.z, least), state.z)
        state.y = state.y + length * (direction.y - state.y)
        state.y[:, counts.one_sided] = state.z[:, layout.one_sided]
        below, above = state.z[:, layout.below], state.z[:, layout.above]
        state.y[:, counts.kinks] = layout.least_y + (1 - layout.least_y) * below / (below + above)
