"""The merit of moving each integer variable, at many points at once.

Where the objective is quadratic along each coordinate and the constraints are linear along each,
as products of distinct variables are, one gradient and one Jacobian give every move's effect.
Otherwise the moves are evaluated, or a sample of them if they are many.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, added_at, excess
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.sparse import SparsityPattern
from ccpa_dsl.runtime.derivatives import jacobian
from ccpa_dsl.solvers.subproblem import Subproblem

_MOST_EVALUATED = 128
"""Moves of one point in one step."""
_FEWEST_FOR_SLOPES, _MOST_FOR_SLOPES = 12, 5000
"""Variables. Fewer are as quick to evaluate; with more, fitting the curvatures takes too long."""
_AGREEMENT = 1e-7
_WIDE = 16
"""A variable with a wider range also tries a long step."""


@dataclass
class Slopes(Record):
    curvature: Floats
    """(G, k): half the objective's second derivative along each coordinate."""


class Moves(NamedTuple):
    """From points (G, W, k)."""

    f: Floats
    violation: Floats
    violated: Bools
    """(G, W, c)."""
    columns: Ints
    """(n,)."""
    steps: Floats
    """(G, W, n): 0 for a move that is not possible."""
    merit: Floats
    """(G, W, n): the objective plus the weighted violations, after each move."""


class Neighbours:
    def __init__(self, subproblem: Subproblem, slopes: Slopes | None) -> None:
        self._subproblem, self._slopes = subproblem, slopes
        self._kernel = kernel = subproblem.kernel
        self._evaluator = subproblem.evaluator()
        span = (kernel.upper - kernel.lower).max(0)
        kinds = [np.flatnonzero(span > least) for least in (-1, 1, _WIDE)]
        self._columns = np.concatenate(kinds)
        self._kinds = np.repeat([0, 1, 2], [len(kind) for kind in kinds])
        self._jacobian = jacobian(kernel) if slopes and kernel.constraints else None
        if self._jacobian:
            pattern = self._jacobian.pattern
            order = np.argsort(pattern.columns, kind="stable")
            transposed = SparsityPattern(pattern.columns[order], pattern.rows[order], kernel.width)
            moved, entries = transposed.of_rows(self._columns)
            self._entries, self._moves, self._rows = order[entries], moved.rows, moved.columns

    @property
    def size(self) -> int:
        """Roughly the array elements that one point's moves take."""
        kernel = self._kernel
        if self._slopes is None:
            return min(len(self._columns), _MOST_EVALUATED) * (kernel.cost + kernel.width) // 8 + 1
        return kernel.cost // 2 + kernel.width + (2 * len(self._entries) if self._jacobian else 0)

    def _steps(self, x: Floats, moves: Ints) -> Floats:
        """Up, or down from the upper bound; down; and a long step either way."""
        kernel, rng, columns, kinds = (
            self._kernel,
            self._subproblem.rng,
            self._columns[moves],
            self._kinds[moves],
        )
        at, lower, upper = (
            x[..., columns],
            kernel.lower[:, None, columns],
            kernel.upper[:, None, columns],
        )
        steps = np.where((kinds == 0) & (at < upper), 1.0, -1.0)
        if kinds[-1] == 2:
            reach = np.maximum(kernel.domain.scale[:, None, columns], np.abs(at) + _WIDE)
            long = np.round(reach ** rng.random(at.shape)) * rng.choice([-1.0, 1.0], at.shape)
            steps = np.where(kinds == 2, long, steps)
        return np.clip(at + steps, lower, upper) - at

    def _excess(self, values: Floats, rows: Ints | slice = slice(None)) -> Floats:
        constraints = self._kernel.constraints
        assert constraints is not None
        return excess(values, constraints.lower[:, None, rows], constraints.upper[:, None, rows])

    def _values(self, x: Floats) -> tuple[Floats, Floats]:
        constraints, f = self._kernel.constraints, self._evaluator.objective(x)
        if constraints is None:
            return f, np.zeros((*f.shape, 0))
        return f, self._excess(self._evaluator.call(constraints.values, x))

    def around(self, x: Floats, weights: Floats) -> Moves:
        moves = np.arange(len(self._columns))
        if self._slopes is not None:
            return self.estimated(x, weights, self._steps(x, moves))
        if len(moves) > _MOST_EVALUATED:
            moves = np.sort(self._subproblem.rng.choice(moves, _MOST_EVALUATED, replace=False))
        return self.evaluated(x, weights, self._columns[moves], self._steps(x, moves))

    def evaluated(self, x: Floats, weights: Floats, columns: Ints, steps: Floats) -> Moves:
        f, over = self._beside(x, columns, steps)
        merit = f[..., 1:] + (over[:, :, 1:] * weights[:, :, None]).sum(3)
        return self._moves_from(f[..., 0], over[:, :, 0], columns, steps, merit)

    def _beside(self, x: Floats, columns: Ints, steps: Floats) -> tuple[Floats, Floats]:
        """The objective (G, W, 1 + n) and the violations, at each point and after each move."""
        points = x[:, :, None].repeat(1 + len(columns), 2)
        points[:, :, 1 + np.arange(len(columns)), columns] += steps
        f, over = self._values(points.reshape(len(x), -1, x.shape[2]))
        self._subproblem.effort.note(seconds(calls=10, elements=2 * points.size + 8 * over.size))
        return f.reshape(points.shape[:3]), over.reshape(*points.shape[:3], over.shape[2])

    def estimated(self, x: Floats, weights: Floats, steps: Floats) -> Moves:
        assert self._slopes is not None
        columns, sparse, constraints = self._columns, self._jacobian, self._kernel.constraints
        f, gradient = self._evaluator.gradient(x)
        change = steps * (gradient[..., columns] + steps * self._slopes.curvature[:, None, columns])
        merit, over = f[..., None] + change, np.zeros((*f.shape, 0))
        if sparse and constraints:
            values, rows = self._evaluator.call(constraints.values, x), self._rows
            over = self._excess(values)
            moved = (
                values[..., rows] + sparse.values(x)[..., self._entries] * steps[..., self._moves]
            )
            added = (self._excess(moved, rows) - over[..., rows]) * weights[..., rows]
            merit += added_at(added.reshape(f.size, -1), self._moves, len(columns)).reshape(
                merit.shape
            )
            merit += (over * weights).sum(2, keepdims=True)
            self._subproblem.effort.note(seconds(calls=40, elements=40 * added.size))
        return self._moves_from(f, over, columns, steps, merit)

    def _moves_from(
        self, f: Floats, over: Floats, columns: Ints, steps: Floats, merit: Floats
    ) -> Moves:
        violated = ~(over <= self._subproblem.feasibility_tol)
        violation = np.fmin(over.max(2, initial=0.0), np.inf)
        return Moves(f, violation, violated, columns, steps, np.fmin(merit, np.inf))

    def sample(self, x: Floats) -> tuple[Ints, Floats]:
        """The columns and the steps of some of the moves."""
        count = len(self._columns)
        moves = np.sort(self._subproblem.rng.permutation(count)[:_MOST_EVALUATED])
        return moves, self._steps(x, np.arange(count))

    def exchange_rates(self, x: Floats) -> Floats:
        """(G, 1, c): a typical move's effect on the objective, over that on each constraint."""
        constraints = self._kernel.constraints
        if constraints is None:
            return np.zeros((len(x), 1, 0))
        moves, steps = self.sample(x)
        points = x.repeat(1 + len(moves), 1)
        points[:, 1 + np.arange(len(moves)), self._columns[moves]] += np.sign(steps[:, 0, moves])
        f = self._evaluator.objective(points)[..., None]
        sizes = [_typical_change(v) for v in (f, self._evaluator.call(constraints.values, points))]
        return sizes[0] / sizes[1]


def _typical_change(values: Floats) -> Floats:
    """(G, 1, n): the mean size of the nonzero changes from the first point, or 1."""
    change = np.nan_to_num(np.abs(values[:, 1:] - values[:, :1]), posinf=0.0)
    total, count = change.sum(1, keepdims=True), (change > 0).sum(1, keepdims=True)
    return np.where(count > 0, total / np.maximum(count, 1), 1.0)


def fit_slopes(subproblem: Subproblem) -> Slopes | None:
    """The curvatures, if with them derivatives predict the moves from a random point."""
    kernel, rng, evaluator = subproblem.kernel, subproblem.rng, subproblem.evaluator()
    if kernel.gradient is None or not _FEWEST_FOR_SLOPES <= kernel.width <= _MOST_FOR_SLOPES:
        return None
    x, every = subproblem.x[:, None], np.arange(kernel.width)
    f, gradient = evaluator.gradient(x)
    ahead = [
        evaluator.objective(x + (part[:, None] == every))
        for part in np.array_split(every, 1 + kernel.width // _MOST_EVALUATED)
    ]
    slopes = Slopes(np.hstack(ahead) - f - gradient[:, 0])
    (low, high), neighbours = kernel.domain.region, Neighbours(subproblem, slopes)
    x = np.round(low + (high - low) * rng.random(low.shape))[:, None]
    weights = neighbours.exchange_rates(x)
    moves, steps = neighbours.sample(x)
    guess = neighbours.estimated(x, weights, steps)
    truth = neighbours.evaluated(x, weights, guess.columns[moves], steps[..., moves]).merit
    error = np.abs(guess.merit[..., moves] - truth)
    return slopes if (error <= _AGREEMENT * np.abs(truth).max(2, keepdims=True)).all() else None
