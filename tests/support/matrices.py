"""The functions of matrices for the naive interpreter, in scalars: by minors and Cramer's rule."""

import math

import numpy as np
from scipy.linalg import expm


def exponential_entry(place, *entries):
    """One entry of the exponential of the matrix with these entries, both counted row by row."""
    stack, n = np.stack(np.broadcast_arrays(*entries), -1), math.isqrt(len(entries))
    return expm(stack.reshape(*stack.shape[:-1], n, n)).reshape(stack.shape)[..., int(place)]


def _det(run, a):
    total = 0.0 if len(a) else 1.0
    for j in range(len(a)):
        term = run.scalar("*", a[0, j], _det(run, np.delete(a[1:], j, 1)))
        total = run.scalar("-" if j % 2 else "+", total, term)
    return total


def _solve(run, a, b):
    x, det = np.empty(b.shape, object), _det(run, a)
    for row, *column in np.ndindex(b.shape):
        replaced = a.copy()
        replaced[:, row] = b[(slice(None), *column)]
        x[(row, *column)] = run.scalar("/", _det(run, replaced), det)
    return x


def _diag(run, a):
    return a.diagonal() if a.ndim == 2 else np.where(np.eye(len(a)), a, 0.0)


def _expm(run, a):
    entries = [run.scalar("expm", float(place), *a.ravel()) for place in range(a.size)]
    return np.array(entries, object).reshape(a.shape)


FUNCTIONS = {
    "eye": lambda run, n: np.eye(round(n[()])),
    "diag": _diag,
    "trace": lambda run, a: run.along("sum", a.diagonal(), 0),
    "det": _det,
    "logdet": lambda run, a: run.scalar("log", _det(run, a)),
    "solve": _solve,
    "inv": lambda run, a: _solve(run, a, np.eye(len(a)).astype(object)),
    "expm": _expm,
}
