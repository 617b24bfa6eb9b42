"""Evaluating a function of a few sums: its summands, their tables, and its outer function."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.brackets import Curve
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.evaluator import CHUNK
from ccpa_dsl.solvers.structured.lines import GlobalSearch1D, GridOptions, jittered_grid
from ccpa_dsl.solvers.subproblem import Subproblem

_TABLE = 1 << 22
"""The most points in a table."""
_UNDEFINED = 1e200
"""Stands for NaN in a table: it loses under any weights without spoiling their products."""


class SummandTable(NamedTuple):
    """Sorted points of each variable, and the summands there."""

    points: Floats
    """(G, k, m)."""
    summands: Floats
    """(G, k, m, q), with 0 where they are undefined."""
    penalty: Floats
    """(G, k, m): huge where they are undefined, else 0."""

    def weighted(self, weights: Floats) -> Floats:
        """The weighted summands (G, k, m), for weights (G, q)."""
        flat = self.summands.reshape(len(weights), -1, weights.shape[1])
        return (flat @ weights[:, :, None]).reshape(self.points.shape) + self.penalty

    def best(self, weights: Floats) -> tuple[Ints, Floats]:
        """Each variable's best point, as a flat index (G, k), and the sums (G, q) of those."""
        groups, width, size = self.points.shape
        index = self.weighted(weights).argmin(axis=2)
        index += np.arange(0, groups * width * size, size).reshape(groups, width)
        return index, self.summands.reshape(-1, weights.shape[1])[index].sum(axis=1)


class Summands:
    """A search's groups, seen as sums. One variable's summands at one point cost one evaluation."""

    def __init__(self, subproblem: Subproblem) -> None:
        assert subproblem.kernel.structure.sums is not None
        self._rng, self._sums, self._effort = (
            subproblem.rng,
            subproblem.kernel.structure.sums,
            subproblem.effort,
        )
        self.count = self._sums.count
        self.box = subproblem.evaluator().window(subproblem.x)
        """The finite box (G, k) that tables cover."""
        self.whole = subproblem.kernel.domain.bounded.all(axis=1)
        """(G,): that box is the whole domain."""

    def at(self, points: Floats) -> Floats:
        """The summands (G, k, m, q) at each variable's `points` (G, k, m)."""
        groups, _, size = points.shape
        summands = np.empty((*points.shape, self.count))
        for part in self._sums.parts:
            columns = part.columns[:, 0]
            t = points[:, columns].reshape(-1, size)
            values = self._evaluate(part.kernel, np.arange(len(t)), t)
            summands[:, columns] = values.reshape(groups, len(columns), size, self.count)
        return summands

    def totals(self, x: Floats) -> Floats:
        """The sums (G, q) at `x` (G, k)."""
        return self.at(x[:, :, None])[:, :, 0].sum(axis=1)

    def table(self, lower: Floats, upper: Floats, size: int) -> SummandTable:
        """A table of about `size` points a variable, or fewer if it would be too large or dear."""
        size = max(4, min(size, _TABLE // lower.size, self._effort.left // (4 * lower.size)))
        points = jittered_grid(lower, upper, size, self._rng)
        return self.tabulate(points)

    def tabulate(self, points: Floats) -> SummandTable:
        summands = self.at(points)
        defined = np.isfinite(summands @ np.ones(self.count))
        return SummandTable(points, finite(summands), ~defined * _UNDEFINED)

    def outer(self, sums: Floats) -> Floats:
        """The objectives (G, m) of `sums` (G, m, q), with +inf for NaN."""
        values = self._sums.outer.charged(self._effort, sums.size // self.count, sums)
        return np.fmin(values, np.inf)

    def slopes(self, sums: Floats) -> Floats:
        """The outer function's gradient (G, q) at `sums` (G, q)."""
        evaluations = len(sums) * (1 + self.count)
        _, slopes = self._sums.outer_gradient.charged(self._effort, evaluations, sums[:, None])
        return np.nan_to_num(slopes[:, 0], posinf=1e150, neginf=-1e150)

    def minimise(self, weights: Floats, x: Floats, options: GridOptions) -> Ints:
        """Move each variable of `x` to the least of its summands under `weights` (G, q).

        Returns the most local minima (G,) that a grid showed.
        """
        return self._search_lines(
            x, options, lambda values, groups, _: np.vecdot(values, weights[groups, None])
        )

    def settle(self, x: Floats, options: GridOptions) -> Floats:
        """Move each variable of `x` to where it would be best if it alone moved.

        Returns the objectives (G, k) of those single moves.
        """
        summands = self.at(x[:, :, None])[:, :, 0]
        rest = summands.sum(axis=1, keepdims=True) - summands
        objectives = np.full(x.shape, np.inf)

        def alone(values: Floats, groups: Ints, columns: Ints) -> Floats:
            outer = self._sums.outer.take(groups)
            return outer.charged(self._effort, 0, values + rest[groups, columns, None])

        self._search_lines(x, options, alone, objectives)
        return objectives

    def _search_lines(
        self,
        x: Floats,
        options: GridOptions,
        measure: Callable[[Floats, Ints, Ints], Floats],
        objectives: Floats | None = None,
    ) -> Ints:
        """Minimise `measure(summands, groups, columns)` along each variable, in place."""
        minima = np.zeros(len(x), np.intp)
        for part in self._sums.parts:
            kernel, columns = part.kernel, part.columns[:, 0]

            def curves(rows: Ints, kernel: Kernel = kernel, columns: Ints = columns) -> Curve:
                where = rows // len(columns), columns[rows % len(columns)]
                return lambda t: np.fmin(measure(self._evaluate(kernel, rows, t), *where), np.inf)

            box = self.box[0][:, columns], self.box[1][:, columns]
            start = x[:, columns].ravel()
            lines = GlobalSearch1D(curves, box[0].ravel(), box[1].ravel(), start, self._effort)
            try:
                lines.run(options, self._rng)
            finally:
                x[:, columns] = start.reshape(len(x), -1)
            if objectives is not None:
                objectives[:, columns] = lines.f.reshape(len(x), -1)
            minima = np.maximum(minima, lines.minima.reshape(len(x), -1).max(axis=1))
        return minima

    def _evaluate(self, kernel: Kernel, rows: Ints, t: Floats) -> Floats:
        values = np.empty((*t.shape, self.count))
        step = max(1, CHUNK // t.shape[1])
        for first in range(0, len(t), step):
            chunk = t[first : first + step, :, None]
            summands = kernel.objective.take(rows[first : first + step])
            values[first : first + step] = summands.charged(self._effort, chunk.size, chunk)
        return values
