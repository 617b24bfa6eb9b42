"""Algorithm 1, the derivative-free quasi-Newton search, for G groups in step.

An iteration is cut into steps of one kernel call each, so a search can pause anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.base.records import Record
from ccpa_dsl.engine.ccpa import native
from ccpa_dsl.engine.ccpa.curvature import DenseInverse, LimitedInverse
from ccpa_dsl.engine.ccpa.scoring import scores
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.native import is_native

FIRST_SPACING = 0.1
"""The paper's delta x."""
LAST_SPACING = 1e-15
DELTA = 0.5
SIGMA = 1e-4
_MOST_HALVINGS = 40
_FIRST_REACH = 0.1
"""The share of the box that the first step of a search tries to cross."""
_PROBE_ELEMENTS = 1 << 15
_NATIVE_PROBE_OPERATIONS = 1 << 22
"""Native probes take no memory, so only the wait for a halt limits them."""


@dataclass
class QuasiNewtonState(Record, kind="ccpa.local_search.Search"):
    """The state of Algorithm 1. Every array has one row a group."""

    x: Floats
    values: Floats
    inverse: DenseInverse | LimitedInverse
    spacing: Floats
    """The step of the forward differences."""
    slopes: Floats
    """The gradient being estimated, known up to `column`."""
    gradient: Floats
    """The last complete estimate."""
    direction: Floats
    move: Floats
    """The last step s, or zero where it must not update B."""
    fresh: Bools
    """B is to be set anew."""
    failed: Bools
    """The last line search found nothing."""
    seeking: Bools
    """The line search is still going on."""
    finished: Bools
    column: int = 0
    halvings: int = 0
    iterations: int = 0

    @classmethod
    def at(cls, x: Floats, values: Floats, dense: bool) -> QuasiNewtonState:
        """A search from `x` (G, k), whose values are `values`."""
        groups, width = x.shape
        inverse = (DenseInverse if dense else LimitedInverse).empty(groups, width)
        vectors = (np.zeros(x.shape) for _ in range(4))
        flags = (np.full(groups, flag) for flag in (True, False, False, False))
        spacing = np.full(groups, FIRST_SPACING)
        return cls(x.copy(), values.copy(), inverse, spacing, *vectors, *flags)  # type: ignore[arg-type]

    def step(self, kernel: Kernel, meter: Meter, tolerance: float) -> bool:
        """Go on by one evaluation a group or more. Returns whether an iteration has just ended."""
        if self.column < kernel.width:
            self._probe(kernel, meter)
            if self.column < kernel.width:
                return False
            self._aim(kernel, tolerance)
        elif self.seeking.any():
            self._seek(kernel, meter)
        if self.seeking.any():
            return False
        self._conclude(kernel)
        return True

    def reevaluate(self, kernel: Kernel, meter: Meter) -> None:
        """Carry on under an objective that has changed, because other groups have moved."""
        self.values = scores(meter, kernel, self.x[:, None])[:, 0]
        if self.column < kernel.width:
            self.move[:] = 0.0

    def _spacings(self, kernel: Kernel, columns: slice = slice(None)) -> Floats:
        """Each variable's difference step: shorter in a narrow box, and never lost in rounding."""
        room = np.minimum(kernel.upper[:, columns] - kernel.lower[:, columns], 1.0)
        return np.maximum(self.spacing[:, None] * room, 4e-16 * np.abs(self.x[:, columns]))

    def _probe(self, kernel: Kernel, meter: Meter) -> None:
        """Lines 4 and 8: more components of the gradient, backwards at the upper bound."""
        most = _PROBE_ELEMENTS // self.x.size
        if is_native(kernel):
            most = _NATIVE_PROBE_OPERATIONS // (self.x.size + kernel.count * kernel.cost)
        affordable = min(most, meter.left // kernel.count)
        count = min(max(1, affordable), kernel.width - self.column)
        columns = slice(self.column, self.column + count)
        here, spacings = self.x[:, columns], self._spacings(kernel, columns)
        there = here + spacings
        behind = np.maximum(here - spacings, kernel.lower[:, columns])
        there = np.where(there <= kernel.upper[:, columns], there, behind)
        values = native.probe(kernel, meter, self.x, self.column, there)
        if values is None:
            probes = self.x[:, None].repeat(count, axis=1)
            probes.reshape(kernel.count, -1)[:, self.column :: kernel.width + 1] = there
            values = scores(meter, kernel, probes)
        slopes = (values - self.values[:, None]) / (there - here)
        self.slopes[:, columns] = np.where(np.isfinite(slopes), slopes, 0.0)
        self.column += count

    def _aim(self, kernel: Kernel, tolerance: float) -> None:
        """Lines 8, 10 and 6: update B, test the gradient, and choose the direction."""
        slopes = self.slopes
        free = np.where(slopes > 0, self.x > kernel.lower, self.x < kernel.upper)
        self._learn(kernel, (slopes - self.gradient) * free)
        self.gradient = slopes.copy()
        downhill = -slopes * free
        steepest = np.abs(downhill).max(axis=1)
        self.seeking = steepest > tolerance
        self.finished = ~self.seeking & (self.spacing <= tolerance)
        if (rows := self.fresh & self.seeking).any():
            reach = _FIRST_REACH * (kernel.upper - kernel.lower).max(axis=1)
            self.inverse.reset(rows, reach / steepest)
            self.fresh &= ~rows
        self.direction = self.inverse.times(downhill) * free
        self.move = np.zeros(self.x.shape)

    def _learn(self, kernel: Kernel, y: Floats) -> None:
        s = self.move
        curvature = np.vecdot(s, y)
        sound = curvature > 1e-10 * np.sqrt(np.vecdot(s, s) * np.vecdot(y, y))
        if not sound.any():
            return
        inverse, rho = self.inverse, np.where(sound, 1 / curvature, 0.0)
        matrices = inverse.matrix if isinstance(inverse, DenseInverse) else None
        if matrices is None or not native.update_inverse(kernel, matrices, s, y, rho):
            inverse.update(s, y, rho)

    def _seek(self, kernel: Kernel, meter: Meter) -> None:
        """Line 7: try the next few lengths at once, and take the longest that Armijo allows."""
        rows = np.flatnonzero(self.seeking)
        part = kernel if len(rows) == kernel.count else kernel.take(rows)
        count = max(self.halvings + 1, min(kernel.width // 8, 8))
        count = max(1, min(count, meter.left // len(rows), _MOST_HALVINGS - self.halvings))
        lengths = DELTA ** np.arange(self.halvings, self.halvings + count)
        self.halvings += count
        x, before = self.x[rows, None], self.values[rows, None]
        trials = x + lengths[:, None] * self.direction[rows, None]
        trials = np.fmin(np.fmax(trials, part.lower[:, None]), part.upper[:, None])
        values, moves = scores(meter, part, trials), trials - x
        predicted = SIGMA * np.einsum("gmk,gk->gm", moves, self.gradient[rows])
        good = values < before + np.minimum(predicted, 0.0)
        found = np.flatnonzero(good.any(axis=1))
        chosen, winners = (found, good[found].argmax(axis=1)), rows[found]
        futile = (np.abs(moves[:, -1]) <= 0.1 * self._spacings(kernel)[rows]).all(axis=1)
        self.x[winners], self.values[winners] = trials[chosen], values[chosen]
        self.move[winners] = moves[chosen]
        self.seeking[rows] = ~futile & (self.halvings < _MOST_HALVINGS)
        self.seeking[winners] = False

    def _conclude(self, kernel: Kernel) -> None:
        """Shrink the spacing where progress has stalled, and end where it can shrink no more."""
        failed = ~self.move.any(axis=1)
        stalled = (np.abs(self.move) <= self._spacings(kernel)).all(axis=1)
        self.finished |= stalled & (self.spacing <= LAST_SPACING) | (self.values == np.inf)
        self.spacing = np.where(stalled, 0.01 * self.spacing, self.spacing)
        self.move[stalled] = 0.0  # the next difference of gradients holds the change of spacing
        self.fresh |= failed & self.failed
        self.failed = np.asarray(failed)
        self.column = self.halvings = 0
        self.iterations += 1
