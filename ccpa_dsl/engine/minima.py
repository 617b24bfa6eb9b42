"""The best few minima at which each group's multistarts have ended. They are rough."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record

if TYPE_CHECKING:
    from ccpa_dsl.solvers.stochastic.multistart import Minima

WIDEST = 64
"""Wider groups keep none: they have too many minima for a few to say anything."""
_KEPT = 6
_SAME_POINT, _SAME_IN_REGION = 1e-3, 1e-7
"""Two rough ends of one minimum agree to this share of each variable, or of its region."""
_TIE = 1e-6
"""Values that agree to this share are equal, as far as a search can tell."""
_SAME_LEVEL = 1e-2
"""Ends whose heights above the best agree to this share are taken for one minimum."""


@dataclass
class MetMinima(Record):
    """Points of the groups of one independent block."""

    block: int
    groups: Ints
    x: Floats
    f: Floats

    def take(self, rows: Ints | Bools) -> MetMinima:
        return MetMinima(self.block, self.groups[rows], self.x[rows], self.f[rows])


def merged(known: MetMinima, ends: Sequence[Minima], groups: Ints, scale: Floats) -> MetMinima:
    """With new `ends`, whose own groups are places in `groups`. `scale` is the block's (G, k)."""
    reached = np.concatenate([part.converged & (part.f < np.inf) for part in ends])
    owners = groups[np.concatenate([part.groups for part in ends])[reached]]
    met = MetMinima(
        known.block,
        np.concatenate([known.groups, owners]),
        np.concatenate([known.x, np.concatenate([part.x for part in ends])[reached]]),
        np.concatenate([known.f, np.concatenate([part.f for part in ends])[reached]]),
    )
    left = np.lexsort((met.f, met.groups))
    least, kept = met.f[_leaders(left, met.groups)], [left[:0]]
    while len(left) and len(kept) <= _KEPT:
        leaders = _leaders(left, met.groups)
        kept.append(left[left == leaders])
        f, level = met.f[left], met.f[leaders]
        new = ties(level, least) | (f - level > _SAME_LEVEL * (level - least))
        new &= ~alike(met.x[left], met.x[leaders], scale[met.groups[left]])
        left, least = left[new], least[new]
    return met.take(np.concatenate(kept))


def ties(f: Floats, best: Floats) -> Bools:
    return np.abs(f - best) <= _TIE * np.abs(best)


def alike(x: Floats, other: Floats, scale: Floats) -> Bools:
    """Whether points (B, k) are the same, or have the same values in another order.

    Two optima that do the second differ only in the order of exchangeable components.
    """

    def near(a: Floats, b: Floats, region: Floats) -> Bools:
        reach = _SAME_POINT * np.abs(b) + _SAME_IN_REGION * region
        return np.asarray((np.abs(a - b) <= reach).all(axis=1))

    same = near(x, other, scale)
    rest = ~same
    same[rest] = near(np.sort(x[rest]), np.sort(other[rest]), scale[rest].min(1, keepdims=True))
    return same


def _leaders(order: Ints, groups: Ints) -> Ints:
    """For each item of `order`, the first there of its group."""
    first = np.diff(groups[order], prepend=-1) != 0
    return order[first][np.cumsum(first) - 1]
