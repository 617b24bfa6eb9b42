"""The Gauss-Newton model of a sum of squares, dense or sparse as its Jacobian is.

J^T J stands for the Hessian, which assumes residuals that are small or nearly affine. See `newton`.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, added_at
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.bfgs import times
from ccpa_dsl.numerics.cache import per_object
from ccpa_dsl.numerics.colouring import ColouredPattern
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.sparse import SparsityPattern
from ccpa_dsl.numerics.symmetric import BandAnalysis, DenseSystem, SymmetricSystem
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local.jacobian import (
    LARGEST_JACOBIAN,
    NARROW,
    affords_dense,
    jacobian,
    seeds_of,
)

WIDEST_ACCELERATED = 48
PROBE = 0.1
"""The share of a step at which the residuals' curvature along it is measured."""


def suits_gauss_newton(kernel: Kernel) -> bool:
    """Whether the group is a sum of squares whose steps are affordable."""
    if kernel.structure.squares is None:
        return False
    return _blocks(kernel) is not None or affords_dense(
        kernel.structure.squares.count, kernel.width
    )


def jacobian_size(kernel: Kernel) -> int:
    """The numbers that one descent's Jacobian takes."""
    assert kernel.structure.squares is not None
    blocks = _blocks(kernel)
    return kernel.structure.squares.count * (kernel.width if blocks is None else len(blocks.seeds))


class GaussNewton:
    def __init__(self, kernel: Kernel) -> None:
        assert kernel.structure.squares is not None
        self._squares, self._blocks = kernel.structure.squares, _blocks(kernel)
        self._seeds = np.eye(kernel.width) if self._blocks is None else self._blocks.seeds
        self._constant: tuple[Evaluator, Floats, SymmetricSystem] | None = None

    def merit(self, evaluator: Evaluator, points: Floats) -> Floats:
        residuals = evaluator.call(self._squares.residuals, points)
        return np.fmin(np.vecdot(residuals, residuals), np.inf)

    def expand(self, evaluator: Evaluator, x: Floats) -> tuple[Floats, SymmetricSystem]:
        residuals = finite(evaluator.call(self._squares.residuals, x[:, None])[:, 0])
        if self._constant is not None and self._constant[0] is evaluator:
            _, tangents, system = self._constant
        else:
            tangents = jacobian(
                evaluator, self._squares.tangents, self._squares.count, self._seeds, x
            )
            system = self._system(evaluator, tangents)
            if self._squares.linear:
                self._constant = evaluator, tangents, system
        self._expansion = residuals, tangents
        if self._blocks is None:
            return finite(times(tangents, residuals)), system
        return finite(self._blocks.gradient(tangents, residuals)), system

    def second_order(self, evaluator: Evaluator, x: Floats, step: Floats) -> Floats | None:
        """J^T times the residuals' second derivative along `step`, if another solve is cheap."""
        if self._blocks is not None or x.shape[1] > WIDEST_ACCELERATED:
            return None
        residuals, tangents = self._expansion
        ahead = evaluator.call(self._squares.residuals, evaluator.clip(x + PROBE * step)[:, None])[
            :, 0
        ]
        remainder = ahead - residuals - PROBE * times(tangents.mT, step)
        evaluator.effort.note(seconds(calls=30, elements=2 * tangents.size))
        return finite(times(tangents, remainder * (2 / PROBE**2)))

    def _system(self, evaluator: Evaluator, tangents: Floats) -> SymmetricSystem:
        evaluator.effort.charge(
            0, seconds(elements=4 * tangents.size, flops=tangents.size * tangents.shape[1])
        )
        if self._blocks is None:
            return DenseSystem(finite(tangents @ tangents.mT))
        return self._blocks.system(tangents)


class _BlockJacobian:
    """A sparse Jacobian as dense blocks: runs of rows that have the same columns.

    Unlike a `SparseBatch`, it leaves the products within a block to BLAS.
    """

    def __init__(self, pattern: ColouredPattern) -> None:
        colours, lengths = pattern.colours, pattern.lengths
        self.seeds = seeds_of(pattern)
        starts = _run_starts(pattern)
        heights, widths = np.diff(starts, append=len(lengths)), lengths[starts]
        self._classes: list[tuple[Ints, Ints]] = []
        """For each shape of block: its rows (n, h), and its places in the tangents (n, w, h)."""
        columns = []
        shapes = heights * (len(colours) + 1) + widths
        for shape in np.unique(shapes[widths > 0]):
            first = starts[shapes == shape]
            height, width = divmod(int(shape), len(colours) + 1)
            rows = first[:, None] + np.arange(height)
            columns.append(pattern.columns[pattern.starts[first, None] + np.arange(width)])
            places = colours[columns[-1]][:, :, None] * len(lengths) + rows[:, None, :]
            self._classes.append((rows, places))
        self._columns = np.concatenate([block.ravel() for block in columns])
        down = np.concatenate([block.repeat(block.shape[1], axis=1).ravel() for block in columns])
        across = np.concatenate([np.tile(block, block.shape[1]).ravel() for block in columns])
        self.analysis = BandAnalysis(SparsityPattern(down, across, pattern.width, pattern.width))

    def gradient(self, tangents: Floats, residuals: Floats) -> Floats:
        flat = tangents.reshape(len(tangents), -1)
        pieces = [
            _products(flat.take(places, axis=1), residuals.take(rows, axis=1)[:, :, None])
            for rows, places in self._classes
        ]
        entries = np.concatenate(pieces, axis=1)
        return added_at(entries, self._columns, self.analysis.pattern.width)

    def system(self, tangents: Floats) -> SymmetricSystem:
        flat = tangents.reshape(len(tangents), -1)
        blocks = [flat.take(places, axis=1) for _, places in self._classes]
        entries = np.concatenate([_products(block, block) for block in blocks], axis=1)
        return self.analysis.system(finite(entries))


def _products(left: Floats, right: Floats) -> Floats:
    """Each block of `left` (B, n, w, h) times the transpose of that of `right`, flattened."""
    products = left * right.mT if left.shape[3] == 1 else left @ right.mT
    return products.reshape(len(left), -1)


def _run_starts(pattern: ColouredPattern) -> Ints:
    """The rows whose columns are not those of the row before."""
    lengths, columns = pattern.lengths, pattern.columns
    before = np.arange(len(columns)) - lengths[pattern.rows]
    differs = pattern.row_sums(columns != columns[before]) > 0
    return np.flatnonzero(differs | (np.diff(lengths, prepend=-1) != 0))


@per_object
def _sparse_blocks(pattern: ColouredPattern) -> _BlockJacobian | None:
    lengths, width = pattern.lengths, pattern.width
    entries = int((lengths[_run_starts(pattern)] ** 2).sum())
    seeded = (int(pattern.colours.max()) + 1) * max(width, len(lengths))
    if not 0 < entries <= min(width * width // 2, LARGEST_JACOBIAN) or seeded > LARGEST_JACOBIAN:
        return None
    blocks = _BlockJacobian(pattern)
    return blocks if blocks.analysis.affordable else None


def _blocks(kernel: Kernel) -> _BlockJacobian | None:
    pattern = None if kernel.structure.squares is None else kernel.structure.squares.pattern
    return None if pattern is None or kernel.width <= NARROW else _sparse_blocks(pattern)
