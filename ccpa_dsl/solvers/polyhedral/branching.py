"""Where spatial branch and bound splits a box."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.polyhedral.highs import Relaxed
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram
from ccpa_dsl.solvers.polyhedral.relaxation import Relaxation

FRACTIONAL = 1e-6
_THINNEST = 1e-9
"""A range narrower than this share of its ends is not split."""
_TO_MIDDLE = 0.5
"""A real variable is split this share of the way from the solution to the middle."""
_INACTIVE_WEIGHT = 0.05
"""The weight of a violation whose multipliers are 0, beside the largest weighted one."""


class BranchingChoice(NamedTuple):
    column: int
    ends: tuple[float, float]
    """The upper bound of one child, and the lower bound of the other."""
    distances: tuple[float, float] = (0.0, 0.0)
    """For an integer: how far each child moves it from the solution."""


@dataclass
class PseudoCosts(Record):
    """(2, size): the gains of the bound for each unit that an integer was moved down, and up."""

    total: Floats
    count: Floats

    @staticmethod
    def start(size: int) -> PseudoCosts:
        return PseudoCosts(np.zeros((2, size)), np.zeros((2, size)))

    def record(self, branch: Floats, gain: float) -> None:
        column, side, distance = branch
        if distance > 0 and np.isfinite(gain):
            self.total[int(side), int(column)] += max(gain, 0.0) / distance
            self.count[int(side), int(column)] += 1

    def estimates(self) -> Floats:
        usual = self.total.sum() / max(self.count.sum(), 1.0) or 1.0
        return (
            np.where(self.count > 0, self.total / np.maximum(self.count, 1), usual) + 1e-6 * usual
        )


def choose_split(
    relaxation: Relaxation,
    box: Interval,
    program: LinearProgram,
    found: Relaxed,
    costs: PseudoCosts,
) -> BranchingChoice | None:
    """None if splitting can gain nothing."""
    low, high, lifted = box.low[0], box.high[0], relaxation.lifted
    share = np.nan_to_num((high - low) / (relaxation.box.high - relaxation.box.low)[0], nan=1.0)
    share = np.where(share > 0, share, (high - low) / (1 + np.abs(low) + np.abs(high)))
    wide = high - low > _THINNEST * np.minimum(np.abs(low), np.abs(high)) + 1e-30
    if found.z is None:
        z = np.clip(0.0, low, high)
        merit = lifted.arguments * share / (1 + np.abs(z) * np.isinf(high - low))
    else:
        z = np.clip(found.z[:-1], low, high)
        down = z - np.floor(z)
        fractional = relaxation.integer[:-1] & (np.minimum(down, 1 - down) > FRACTIONAL)
        if fractional.any():
            column = int(np.argmax(fractional * down * (1 - down) * costs.estimates().prod(0)))
            ends = np.floor(z[column]), np.ceil(z[column])
            return BranchingChoice(column, ends, (down[column], 1 - down[column]))
        merit = _merits(relaxation, z, _sensitivities(program, found), share)
        if not (merit * wide).any():
            merit = _unlifted(relaxation) * share
    column = int(np.argmax(np.where(wide, merit, 0.0)))
    if not (wide[column] and merit[column] > 0):
        return None
    point = _point(low[column], high[column], z[column])
    if lifted.whole[column]:
        point = min(np.floor(point), high[column] - 1)
    return BranchingChoice(column, (point, point + lifted.whole[column]))


def _unlifted(relaxation: Relaxation) -> Bools:
    """The integers, if some formula is missing from the relaxation."""
    return relaxation.integer[:-1] & np.isnan(relaxation.lifted.bodies.offset).any()


def _sensitivities(program: LinearProgram, found: Relaxed) -> Floats:
    """For each column, the sum of the sizes of the multipliers' terms in it."""
    assert found.multipliers is not None
    assert found.reduced_costs is not None
    rows = program.rows
    terms = np.abs(rows.values * found.multipliers[rows.rows])
    return np.abs(found.reduced_costs) + np.bincount(rows.columns, terms, len(program.cost))


def _merits(relaxation: Relaxation, z: Floats, sensitivities: Floats, share: Floats) -> Floats:
    """For each argument: the violations of its definitions, weighted by multipliers and width."""
    lifted = relaxation.lifted
    w, u, v = lifted.products
    results = np.concatenate([w, w, *(c.columns for c in lifted.curves)])
    arguments = np.concatenate([u, v, *(c.arguments for c in lifted.curves)])
    exact = np.concatenate([z[u] * z[v]] * 2 + [c.values(z) for c in lifted.curves])
    error = np.nan_to_num(np.abs(exact - z[results]), nan=1e30, posinf=1e30)
    size = np.abs(z[results]) + error
    error = np.where(error > 1e-12 * size, error, 0.0)
    weighted, relative = error * sensitivities[results], error / (size + 1e-3)
    weight = weighted / (weighted.max(initial=0.0) or 1.0) + _INACTIVE_WEIGHT * relative
    return share * np.bincount(arguments, weight, len(z)).astype(float)


def _point(low: float, high: float, z: float) -> float:
    if np.isfinite(high - low):
        return z + _TO_MIDDLE * ((low + high) / 2 - z)
    if np.isfinite(low):
        return 0.0 if low < 0 else max(z, 2 * low + 1)
    if np.isfinite(high):
        return 0.0 if high > 0 else min(z, 2 * high - 1)
    return 0.0
