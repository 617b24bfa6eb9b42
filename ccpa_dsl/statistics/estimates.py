"""Standard errors and what goes with them, kept as one small matrix for each group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints

DENSE_SIZE = 4096
"""Past this many variables the covariance matrix is sparse: a dense one would be over 128 MB."""
_EXACT = 1e-10
"""A relative error that lies below the digits of a summary."""


class Flag(IntEnum):
    """Why a variable has no standard error."""

    NONE = 0
    FIXED = 1
    INTEGER = 2
    AT_BOUND = 3
    ON_CONSTRAINT = 4
    NOT_SMOOTH = 5
    NOT_OPTIMAL = 6
    UNDETERMINED = 7
    NO_FREEDOM = 8
    UNCOUNTED = 9
    AT_KINK = 10


_WORDS = (
    "",
    "fixed",
    "integer",
    "at a bound",
    "on an active constraint",
    "without a finite derivative",
    "not at an optimum",
    "not determined by the data",
    "no residual left to estimate the noise",
    "the number of observations is not known",
    "the objective is not smooth here",
)


class CovarianceBlock(NamedTuple):
    variables: Ints
    """(B, k)."""
    covariance: Floats
    """(B, k, k), with NaN in the row and column of a flagged variable."""

    @property
    def stderr(self) -> Floats:
        return np.sqrt(self.covariance.diagonal(axis1=1, axis2=2))

    @property
    def correlation(self) -> Floats:
        with np.errstate(all="ignore"):
            return (self.covariance / self.stderr[:, None] / self.stderr[..., None]).clip(-1, 1)


class Noise(NamedTuple):
    """For each variable, the fit that it belongs to."""

    groups: Ints
    variance: Floats
    """Of a residual of weight 1. NaN for a likelihood, or if it cannot be estimated."""
    dof: Floats
    """Of that estimate. Infinite where the noise is known, or is a part of the likelihood."""


@dataclass(frozen=True)
class Estimates:
    kind: str
    """"squares", "chi2" or "likelihood"."""
    flags: Ints
    """A `Flag` for each variable."""
    blocks: tuple[CovarianceBlock, ...]
    noise: Noise
    dof: Ints | None = None
    residual_sd: Floats | None = None
    """For a sum of squares: one for each group that has residuals, in order of first variable."""
    squares: float = np.nan
    observations: int | None = None
    """The whole weighted sum of squares, and the number of its residuals if that is known."""

    @cached_property
    def stderr(self) -> Floats:
        flat = np.empty(len(self.flags))
        for block in self.blocks:
            flat[block.variables] = block.stderr
        return flat

    def informative(self, x: Floats) -> bool:
        """False where the squares all vanish, or the model holds every variable in its place."""
        noisy = self.stderr > _EXACT * np.maximum(np.abs(x), _EXACT)
        return bool(noisy.any() or (self.flags > Flag.ON_CONSTRAINT).any())

    def reason(self, position: int) -> str:
        """Why a variable has no standard error; empty if it has one."""
        return _WORDS[int(self.flags[position])]

    def reasons(self) -> Iterator[tuple[int, str]]:
        """The position of each flagged variable, and why it is."""
        return ((i, self.reason(i)) for i in np.flatnonzero(self.flags).tolist())

    def matrix(self, *, correlation: bool = False) -> Any:
        """The covariances or the correlations of all the variables; 0 between groups."""
        size = len(self.flags)
        rows, columns, values = map(np.concatenate, zip(*self._entries(correlation), strict=True))
        if size > DENSE_SIZE:
            from scipy.sparse import csr_array

            return csr_array((values, (rows, columns)), (size, size))
        dense = np.zeros((size, size))
        dense[rows, columns] = values
        return dense

    def strongest(self, count: int, least: float) -> list[tuple[int, int, float]]:
        """Up to `count` pairs of variables whose correlation is at least `least` in size."""
        rows, columns, values = map(np.concatenate, zip(*self._entries(True), strict=True))
        strong = np.flatnonzero((rows < columns) & (np.abs(values) >= least))
        chosen = strong[np.argsort(-np.abs(values[strong]), kind="stable")[:count]]
        return [(int(rows[i]), int(columns[i]), float(values[i])) for i in chosen]

    def _entries(self, correlation: bool) -> Iterator[tuple[Ints, Ints, Floats]]:
        for block in self.blocks:
            rows, columns = np.broadcast_arrays(
                block.variables[..., None], block.variables[:, None]
            )
            values = block.correlation if correlation else block.covariance
            yield rows.ravel(), columns.ravel(), values.ravel()
