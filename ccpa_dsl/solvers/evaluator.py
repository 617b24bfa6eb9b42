"""Evaluating a subproblem's kernel at many points at once, and paying for it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.numerics.finite import FAR, finite
from ccpa_dsl.solvers.admission import is_doubtful

if TYPE_CHECKING:
    from ccpa_dsl.solvers.subproblem import Subproblem

CHUNK = 1 << 14
"""Elements of the arrays in one kernel call: its temporaries then stay in the cache."""
NARROW = 32
SMALL, STEP_OF_SIZE = 0.01, 10.0
"""A variable below the first share of its span takes the second multiple of its size as scale."""
_OPERATIONS_PER_ELEMENT = 64
_GOLDEN = 0.6180339887
"""No two of its multiples have nearly the same fractional part."""


class Evaluator:
    """The kernel for B rows, each of which belongs to one of a subproblem's groups.

    Several rows may belong to one group, as the starts of a multistart do.
    """

    def __init__(self, subproblem: Subproblem, rows: Ints) -> None:
        self.subproblem, self.rows = subproblem, rows
        self.kernel, self.effort, self.rng = subproblem.kernel, subproblem.effort, subproblem.rng
        self._bound: dict[int, tuple[Routine, Routine]] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @lazy
    def lower(self) -> Floats:
        """(B, k). May be infinite, like `upper`."""
        return self.kernel.lower[self.rows]

    @lazy
    def upper(self) -> Floats:
        return self.kernel.upper[self.rows]

    @lazy
    def bounded(self) -> bool:
        """Whether all the bounds are finite."""
        return bool(self.kernel.domain.bounded.all())

    @lazy
    def limits(self) -> tuple[Floats, Floats]:
        """The bounds (B, k), with `FAR` in place of infinity."""
        lower, upper = self.lower, self.upper
        if self.bounded:
            return lower, upper
        far = np.maximum(FAR, np.abs(finite(lower) + finite(upper)))
        return np.where(lower == -np.inf, -far, lower), np.where(upper == np.inf, far, upper)

    @lazy
    def region(self) -> tuple[Floats, Floats]:
        """The finite box (B, k) from which starts are drawn."""
        low, high = self.kernel.domain.region
        return low[self.rows], high[self.rows]

    @lazy
    def span(self) -> Floats:
        """The width (B, k) of `region`."""
        return self.kernel.domain.scale[self.rows]

    @lazy
    def ordinary(self) -> Floats:
        """(B, k): a point near the origin that is unlikely to be singular."""
        low, high = self.region
        origin = np.clip(0.0, low, high)
        far = np.where(high - origin >= origin - low, high, low) - origin
        places = 0.25 + 0.5 * (_GOLDEN * np.arange(1, 1 + low.shape[1]) % 1)
        points = origin + places * far.clip(-1, 1)
        return np.where(self.kernel.domain.integer[self.rows], points.round(), points)

    def take(self, keep: Ints | Bools) -> Evaluator:
        return Evaluator(self.subproblem, self.rows[keep])

    def clip(self, x: Floats) -> Floats:
        """Points (B, k) or (B, m, k) moved within the limits; NaN goes to the lower one."""
        lower, upper = self.limits
        if x.ndim == 2:
            return np.fmin(np.fmax(x, lower), upper)
        return np.fmin(np.fmax(x, lower[:, None]), upper[:, None])

    def window(self, x: Floats) -> tuple[Floats, Floats]:
        """A finite box (B, k) for a table: the region, grown to reach well past `x` (B, k)."""
        low, high = self.region
        if self.bounded:
            return low, high
        reach = 2 * np.abs(x)
        return self.clip(np.minimum(low, x - reach)), self.clip(np.maximum(high, x + reach))

    def large_step(self, x: Floats) -> Floats:
        """The scale (B, k) of each variable near `x`: its span, unless `x` is of another size.

        Among many variables some are near 0 by chance, so only narrow groups take a smaller one.
        """
        size = np.abs(x)
        scale = self.span
        if not self.bounded:
            scale = np.where(self.upper - self.lower == np.inf, np.maximum(scale, size), scale)
        if x.shape[1] > NARROW:
            return scale
        return np.where((size > 0) & (SMALL * scale > size), STEP_OF_SIZE * size, scale)

    def seconds(self, points: Floats) -> float:
        """The estimated time of the objective at points (B, m, k)."""
        return self.kernel.seconds(points.shape[0] * points.shape[1])

    def bind(self, routine: Routine) -> Routine:
        """One of the kernel's routines, with its constants repeated for the B rows."""
        if id(routine) not in self._bound:
            self._bound[id(routine)] = routine, routine.take(self.rows)
        return self._bound[id(routine)][1]

    def call(self, routine: Routine, points: Floats) -> Floats:
        """A routine of the kernel at points (B, m, k), for one evaluation a point."""
        if len(points) == 1 == self.kernel.count and points.shape[1] == 1:
            return routine.charged(self.effort, 1, points)
        return _join(list(self._chunks(routine, points, 1)), points.shape[:2])

    def objective(self, points: Floats) -> Floats:
        """The values (B, m) at points (B, m, k), with +inf for NaN."""
        return np.fmin(self.call(self.kernel.objective, points), np.inf)

    def gradient(self, points: Floats) -> tuple[Floats, Floats]:
        """The values (B, m), with +inf for NaN, and finite gradients (B, m, k)."""
        kernel = self.kernel
        assert kernel.gradient is not None
        pairs = list(self._chunks(kernel.gradient, points, 1 + kernel.width))
        values, slopes = (_join(list(side), points.shape[:2]) for side in zip(*pairs, strict=True))
        return np.fmin(values, np.inf), finite(slopes)

    def violation(self, points: Floats) -> Floats:
        """The largest constraint violation (B, m) at points (B, m, k), with +inf for NaN.

        It costs time but no evaluation: a point is paid for with its objective.
        """
        constraints = self.kernel.constraints
        if constraints is None:
            return np.zeros(points.shape[:2])
        values = _join(list(self._chunks(constraints.values, points, 0)), points.shape[:2])
        lower, upper = constraints.lower[self.rows, None], constraints.upper[self.rows, None]
        met = (lower <= values) & (values <= upper)
        excess = np.where(met, 0.0, np.maximum(lower - values, values - upper))
        return np.fmin(excess.max(axis=2, initial=0.0), np.inf)

    def offer(self, x: Floats, f: Floats, violation: Floats | None = None) -> None:
        self.subproblem.offer(self.rows, x, f, violation)

    def propose(self, points: Floats) -> Floats:
        """Evaluate and offer points (B, m, k) of the domain. Returns the objective (B, m)."""
        values = self.objective(points)
        if self.kernel.constraints is None and not is_doubtful(self.kernel, values):
            best = np.arange(len(values)), values.argmin(axis=1)
            self.offer(points[best], values[best])
        else:
            rows, x = self.rows.repeat(points.shape[1]), points.reshape(values.size, -1)
            self.subproblem.offer(rows, x, values.ravel(), self.violation(points).ravel())
        return values

    def _chunks(self, routine: Routine, points: Floats, evaluations: int) -> Iterator[Any]:
        """The routine's results for cache-sized parts of `points`, at so many evaluations each."""
        kernel = self.kernel
        if kernel.count == 1:
            points = points.reshape(1, -1, kernel.width)
        else:
            routine = self.bind(routine)
        largest_temporary = max(kernel.width, kernel.cost // _OPERATIONS_PER_ELEMENT)
        step = max(1, CHUNK // (largest_temporary * len(points)))
        for first in range(0, points.shape[1], step):
            chunk = points[:, first : first + step]
            yield routine.charged(self.effort, evaluations * len(chunk) * chunk.shape[1], chunk)


def _join(pieces: list[Floats], shape: tuple[int, ...]) -> Floats:
    whole = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
    return whole.reshape(shape + whole.shape[2:])
