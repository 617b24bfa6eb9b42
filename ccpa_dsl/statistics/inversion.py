"""The pseudo-inverse of the information of B groups of k variables, in the directions left free.

The variables are first scaled to a unit diagonal, so that no decision depends on their units. A
Jacobian is factored itself, by QR and an SVD, which keeps the digits that J'J would lose.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints

_SINGULAR = 1e-11
"""A singular value this small, beside the largest, may be rounding in the Jacobian."""
_FLAT = 1e-13, 1e-6
"""The range of the same threshold for eigenvalues. Within it, it follows the scaled gradient,
since a direction that is flat at the minimum is only that flat at a point nearby."""
_NULL_SHARE = 1e-8
"""A variable with this much of its square in the null space can move at no cost."""


class Inverse(NamedTuple):
    matrix: Floats
    """(B, k, k)."""
    rank: Ints
    loose: Bools
    """(B, k): the variables that a direction without information moves."""
    indefinite: Bools


def invert_jacobian(jacobian: Floats, scale: Floats, free: Bools, normals: Floats) -> Inverse:
    """`jacobian` is (B, n, k) with n >= k, and `normals` (B, a, k) are directions that are held."""
    factors = free / scale
    scaled = _project(jacobian * factors[:, None], normals * factors[:, None])
    _, singular, vectors = np.linalg.svd(np.linalg.qr(scaled, "r"))
    return _invert(singular**2, vectors.mT, np.array(_SINGULAR**2), factors)


def invert_hessian(
    hessian: Floats, scale: Floats, free: Bools, normals: Floats, gradient: Floats
) -> Inverse:
    """As `invert_jacobian`, for a symmetric matrix (B, k, k)."""
    factors = free / scale
    normals = normals * factors[:, None]
    scaled = hessian * factors[:, None] * factors[..., None]
    values, vectors = np.linalg.eigh(_project(_project(scaled, normals).mT, normals))
    slope = np.abs(_project((gradient * factors)[:, None], normals)).max(axis=2)
    return _invert(values, vectors, np.clip(slope, *_FLAT), factors)


def _project(rows: Floats, normals: Floats) -> Floats:
    """`rows` without their parts along `normals`."""
    if not normals.shape[1]:
        return rows
    lengths = np.linalg.norm(normals, axis=2, keepdims=True)
    normals = normals / np.where(lengths > 0, lengths, 1)
    return rows - rows @ np.linalg.pinv(normals, _SINGULAR) @ normals


def _invert(values: Floats, vectors: Floats, threshold: Floats, factors: Floats) -> Inverse:
    """From the eigenvalues (B, k) and their vectors, in columns."""
    least = threshold * np.maximum(np.abs(values).max(axis=1, keepdims=True), 1)
    kept = values > least
    root = factors[..., None] * vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None]
    loose = (vectors**2 * ~kept[:, None]).sum(axis=2) > _NULL_SHARE
    return Inverse(root @ root.mT, kept.sum(axis=1), loose, (values < -least).any(axis=1))
