"""Projected BFGS with a weak Wolfe line search, for many starts in step.

Variables that the gradient presses against a bound are held, the BFGS direction moves the others,
and each trial is clipped to the bounds. It assumes a gradient almost everywhere, and finds a local
minimum. Nocedal and Wright, Numerical Optimization (2006), chapters 6 and 7, as cited by
`scipy.optimize.BFGS`.
"""

from __future__ import annotations

from itertools import count

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.bfgs import FullMemory, LimitedMemory
from ccpa_dsl.numerics.line_search import WolfeSearch
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers import native
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local.descent import Descent

FIRST_STEP = 0.02
"""Of its scale, in the variable that moves most."""
UNCUT = 0.9
"""A step that keeps this share of its slope after clipping counts as whole."""
LEAST_CURVATURE = 1e-150
"""The update divides by the square of s.y."""
TINY = 1e-300
ROUGH_STEPS, ROUGH_STEPS_EACH = 200, 10
"""A rough descent ends after so many gradients, and so many more for each variable."""
WIDEST_FULL = {(True, True): 20, (True, False): 64, (False, True): 128, (False, False): 400}
"""By (rough, smooth): the most variables for which the whole matrix repays its cost."""
SHORT_MEMORY, LONG_MEMORY, WIDEST_LONG = 8, 24, 20_000


def quasi_newton(
    evaluator: Evaluator, starts: Floats, scale: Floats, *, rough: bool = False
) -> Descent:
    """Descend from `starts` (B, k), and offer the ends. `scale` (B, k) is a large step."""
    kernel = evaluator.kernel
    goal = evaluator.subproblem.f[evaluator.rows] if rough else None
    descent = Descent(evaluator, starts, goal, decay=0.5 if rough and kernel.smooth else 0.75)
    steps = ROUGH_STEPS + ROUGH_STEPS_EACH * kernel.width if rough else None
    depth = memory_depth(kernel, rough)
    try:
        if not native.quasi_newton(evaluator, descent, scale, depth, steps):
            _iterate(BfgsState(evaluator, descent.x.copy(), scale, depth), descent, steps)
    finally:
        evaluator.offer(descent.x, descent.f)
    return descent


def _iterate(state: BfgsState, descent: Descent, steps: int | None) -> None:
    try:
        for _ in range(steps) if steps else count():
            going = descent.judge(*state.step())
            if going is not None:
                descent.record(state.x, state.f)
                descent.keep(going)
                state.keep(going)
            if descent.paused or not len(descent.live):
                break
    finally:
        descent.record(state.x, state.f)


def memory_depth(kernel: Kernel, rough: bool) -> int | None:
    """The steps that the estimate of the Hessian remembers; None for the whole matrix."""
    if kernel.width <= WIDEST_FULL[rough, kernel.smooth]:
        return None
    return SHORT_MEMORY if rough or kernel.width > WIDEST_LONG else LONG_MEMORY


class BfgsState:
    """B descents. Gradients and directions are in multiples of each variable's scale."""

    def __init__(self, evaluator: Evaluator, x: Floats, scale: Floats, depth: int | None) -> None:
        self._evaluator, self._scale = evaluator, np.fmax(scale, TINY)
        rows, width = x.shape
        self._inverse = LimitedMemory(rows, width, depth) if depth else FullMemory(rows, width)
        self._line_search = WolfeSearch(len(x))
        self._steepest = np.ones(len(x), bool)
        """Nothing is known of the curvature yet."""
        self.x = x
        self.f, self._gradient = self._evaluate(x)
        self._aim()

    def keep(self, rows: Bools) -> None:
        for name in ("x", "f", "_gradient", "_scale", "_steepest", "_free", "_direction"):
            setattr(self, name, getattr(self, name)[rows])
        self._evaluator = self._evaluator.take(rows)
        self._inverse.keep(rows)
        self._line_search.keep(rows)

    def step(self) -> tuple[Floats, Floats, Bools]:
        """One trial in each row. Returns the values, the gains, and who can go no further."""
        elements = 25 * self.x.size + self._inverse.elements * len(self.x)
        self._evaluator.effort.note(seconds(calls=90, elements=elements))
        step = self._line_search.length[:, None] * self._direction
        trial = self._evaluator.clip(self.x + step * self._scale)
        f, gradient = self._evaluate(trial)
        s, rise = (trial - self.x) / self._scale, f - self.f
        slope = np.vecdot(s, self._gradient)
        whole = slope <= UNCUT * np.vecdot(step, self._gradient)
        accepted, failed = self._line_search.judge(rise, slope, np.vecdot(s, gradient), whole)
        self._learn(accepted, s, (gradient - self._gradient) * self._free)
        gain = np.fmax(-rise, 0.0)
        if accepted.all():
            self.x, self.f, self._gradient = trial, f, gradient
        else:  # A row in mid search is credited with its predicted reduction, and so goes on.
            gain = np.where(accepted, gain, np.fmax(gain, np.abs(slope)))
            self.x[accepted], self.f[accepted] = trial[accepted], f[accepted]
            self._gradient[accepted] = gradient[accepted]
        stuck = (failed & self._steepest) | ~np.isfinite(self.f)
        if failed.any():
            self._inverse.reset(failed)
            self._steepest |= failed
        self._aim()
        return self.f, gain, stuck

    def _learn(self, accepted: Bools, s: Floats, y: Floats) -> None:
        sy = np.vecdot(s, y)
        usable = accepted & (sy > LEAST_CURVATURE) & (np.vecdot(y, y) < np.inf)
        self._inverse.update(usable, s, y, sy)
        self._steepest &= ~usable

    def _aim(self) -> None:
        """Set the direction, no longer than the scale, for the variables that are free to move."""
        self._free = self.x != np.where(self._gradient > 0, *self._evaluator.limits)
        uphill = self._inverse.times(self._gradient * self._free) * self._free
        longest = np.abs(uphill).max(axis=1)
        length = np.where(self._steepest, FIRST_STEP, np.minimum(longest, 1.0))
        self._direction = uphill * (-length / np.fmax(longest, TINY))[:, None]

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        f, gradient = self._evaluator.gradient(x[:, None])
        return f[:, 0], gradient[:, 0] * self._scale
