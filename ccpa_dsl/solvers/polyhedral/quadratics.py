"""Rewrite convex and concave quadratic forms as sums of squares.

Product by product, the relaxation of a convex quadratic form is weak. As a sum of squares of
affine forms, it is approached by tangents alone, with no branching.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.solvers.polyhedral.lifting import PRODUCT, Lifter

_MOST_VARIABLES = 400
"""Of a form that is factorised as a dense matrix."""
_ROUNDING = 1e-14
"""An eigenvalue below this share of the largest is the rounding of a singular matrix."""


def as_squares(lifter: Lifter, bodies: AffineMap) -> AffineMap:
    """`bodies`, with the quadratic part of each rewritten where it is semidefinite."""
    factors = np.full((lifter.width + len(lifter.definitions), 2), -1)
    for column, (name, columns, numbers) in enumerate(lifter.definitions, lifter.width):
        if name == PRODUCT or (name == "square" and numbers[:2] == (1, 0)):
            factors[column] = columns[0], columns[-1]
    i, j = factors[bodies.columns].T
    mixed, square = i != j, (i == j) & (i >= 0)
    candidates = (bodies.row_sums(mixed) > 0) & (bodies.row_sums(square) > 1)
    starts, replaced = bodies.pattern.starts, np.zeros(len(i), bool)
    parts, targets = [], [np.arange(len(bodies))]
    for row in np.flatnonzero(candidates):
        entries = np.arange(starts[row], starts[row + 1])
        linked = np.union1d(i[entries[mixed[entries]]], j[entries[mixed[entries]]])
        entries = entries[np.isin(i[entries], linked)]
        if len(linked) > min(_MOST_VARIABLES, square[entries].sum()):
            continue
        matrix = np.zeros((len(linked), len(linked)))
        matrix[linked.searchsorted(i[entries]), linked.searchsorted(j[entries])] = bodies.values[
            entries
        ]
        sign = float(np.sign(matrix[0, 0]))
        if (root := _root(sign * (matrix + matrix.T) / 2)) is not None:
            scale = np.abs(root).max(1)
            rows, places = np.nonzero(root)
            bases = AffineMap.of(rows, linked[places], root[rows, places], np.zeros(len(root)))
            parts.append(lifter.function("square", bases.times(1 / scale)).times(sign * scale**2))
            targets.append(np.full(len(root), row))
            replaced[entries] = True
    whole = AffineMap.stack([bodies.select(~replaced), *parts])
    return whole.collect(np.concatenate(targets), len(bodies))


def _root(matrix: Floats) -> Floats | None:
    """R with R'R = `matrix` but for the rounding of its entries, or None if there is none.

    On a unit diagonal no eigenvalue is small only because of the variables' units.
    """
    if not (matrix.diagonal() > 0).all():
        return None
    scale = np.sqrt(matrix.diagonal())
    unit = matrix / scale / scale[:, None]
    if not np.isfinite(unit).all():
        return None
    values, vectors = np.linalg.eigh(unit)
    zero = _ROUNDING * values[-1]
    if values[0] < -zero:
        return None
    if values[0] > len(unit) * zero:
        return np.linalg.cholesky(unit).T * scale  # It is sparser.
    return (vectors * np.sqrt(np.abs(values))).T[values > zero] * scale
