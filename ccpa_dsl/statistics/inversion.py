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
_PINNED = 1e-14
"""A variable with no more of its square outside the held directions has only rounding there."""


class Inverse(NamedTuple):
    matrix: Floats
    """(B, k, k)."""
    rank: Ints
    loose: Bools
    """(B, k): the variables that a direction without information moves."""
    indefinite: Bools
    pinned: Bools
    """(B, k): the variables that the held directions leave no way to move."""


def invert_jacobian(jacobian: Floats, scale: Floats, free: Bools, normals: Floats) -> Inverse:
    """`jacobian` is (B, n, k) with n >= k, and `normals` (B, a, k) are directions that are held."""
    factors = free / scale
    held = _basis(normals * factors[:, None])
    scaled = _project(jacobian * factors[:, None], held)
    _, singular, vectors = np.linalg.svd(np.linalg.qr(scaled, "r"))
    return _invert(singular**2, vectors.mT, np.array(_SINGULAR**2), factors, held)


def invert_hessian(
    hessian: Floats, scale: Floats, free: Bools, normals: Floats, gradient: Floats
) -> Inverse:
    """As `invert_jacobian`, for a symmetric matrix (B, k, k)."""
    factors = free / scale
    held = _basis(normals * factors[:, None])
    scaled = hessian * factors[:, None] * factors[..., None]
    values, vectors = np.linalg.eigh(_project(_project(scaled, held).mT, held))
    slope = np.abs(_project((gradient * factors)[:, None], held)).max(axis=2)
    return _invert(values, vectors, np.clip(slope, *_FLAT), factors, held)


def _basis(normals: Floats) -> Floats:
    """Orthonormal rows that span `normals`, and rows of zeros."""
    if not normals.shape[1]:
        return normals
    lengths = np.linalg.norm(normals, axis=2, keepdims=True)
    normals = normals / np.where(lengths > 0, lengths, 1)
    _, singular, vectors = np.linalg.svd(normals, full_matrices=False)
    return vectors * (singular > _SINGULAR * singular[:, :1])[..., None]


def _project(rows: Floats, held: Floats) -> Floats:
    """`rows` without their parts along the orthonormal rows `held`."""
    return rows - rows @ held.mT @ held if held.shape[1] else rows


def _invert(
    values: Floats, vectors: Floats, threshold: Floats, factors: Floats, held: Floats
) -> Inverse:
    """From the eigenvalues (B, k) and their vectors, in columns."""
    least = threshold * np.maximum(np.abs(values).max(axis=1, keepdims=True), 1)
    kept = values > least
    root = factors[..., None] * vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None]
    share = (held**2).sum(axis=1)
    loose = (vectors**2 * ~kept[:, None]).sum(axis=2) - share > _NULL_SHARE
    indefinite = (values < -least).any(axis=1)
    return Inverse(root @ root.mT, kept.sum(axis=1), loose, indefinite, share > 1 - _PINNED)
