"""When a multistart has seen enough: a rule on how often it has found its best value again.

Suppose a better minimum is found r times as often as the best known one. The chance that h
independent searches all end at the known one first is (1 + r)^-h. So h hits rule out r > 3 / h with
95% confidence. Groups of one form are taken for draws from one family, and pool their hits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.subproblem import Subproblem

_CHEAP_HITS = 400
"""Wanted while searches are cheap. They rule out r > 0.0075."""
_CHEAP_SHARE = 0.06
"""Searches count as cheap until they have taken this share of the solver's patience."""
_FEWEST_HITS, _MOST_HITS = 5, 40
"""Wanted after that, where every start ends at the best value and where hardly any does."""
_OWN_HITS = 3
"""Each of the groups that pool their hits still needs this many."""
_DOUBTFUL_HIT = 0.2
"""The worth of a hit on a plateau or a bound, to which starts slide whatever lies elsewhere."""
_PROBE, _FLAT = 0.01, 1e-7
"""A variable is on a plateau if this share of a large step changes the value by that share."""
_WIDEST_PROBED = 32


@dataclass
class Hits(Record):
    """What the searches of G groups have shown. Every array is (G,)."""

    count: Floats
    """Searches that ended at the best value."""
    misled: Floats
    """The most hits that a value of any of these groups had, and then was beaten."""
    starts: Floats
    direct: Floats
    """Descents from fresh starts since the best value was found, and those that were hits."""
    work: Floats
    pooled: int

    @classmethod
    def none(cls, groups: int) -> Hits:
        count, misled, starts, direct, work = np.zeros((5, groups))
        return cls(count, misled, starts, direct, work, groups)

    def clear(self, rows: Bools) -> None:
        self.count[rows] = self.starts[rows] = self.direct[rows] = self.work[rows] = 0.0

    def beaten(self, rows: Bools) -> None:
        """Start again in the groups that have a new best value."""
        self.misled[:] = max(self.misled.max(), self.count[rows].max(initial=0.0))
        self.clear(rows)

    def add(self, hits: Bools, fresh: Bools, work: float) -> None:
        """Count one search of each of the chains (G, C)."""
        self.count += hits.sum(axis=1)
        self.starts += fresh.sum(axis=1)
        self.direct += (hits & fresh).sum(axis=1)
        self.work += work

    def suffice(self, subproblem: Subproblem) -> Bools:
        """The groups whose search may stop."""
        agreement = self.direct.sum() / max(self.starts.sum(), 1.0)
        dear = _MOST_HITS - (_MOST_HITS - _FEWEST_HITS) * np.sqrt(agreement)
        cheap = self.work < _CHEAP_SHARE * subproblem.patience
        own = _OWN_HITS + np.minimum(2 * self.misled, _MOST_HITS)
        needed = np.maximum(np.where(cheap, _CHEAP_HITS, dear) / self.pooled, own)
        enough = self.count >= needed
        if (unsure := enough & (_DOUBTFUL_HIT * self.count < needed)).any():
            enough[unsure] = ~_doubtful(subproblem, unsure)
        return enough


def _doubtful(subproblem: Subproblem, groups: Bools) -> Bools:
    """Whether the best point of each of these small groups lies on a bound or a plateau."""
    evaluator = subproblem.evaluator(np.flatnonzero(groups))
    x, f = subproblem.x[groups], subproblem.f[groups, None]
    if x.shape[1] > _WIDEST_PROBED:
        return np.zeros(len(x), bool)
    steps = _PROBE * np.maximum(evaluator.large_step(x), np.abs(x))[:, None] * np.eye(x.shape[1])
    values = evaluator.objective(evaluator.clip(x[:, None] + np.concatenate([steps, -steps], 1)))
    unchanged = np.abs(values - f) < _FLAT * np.abs(f)
    return np.count_nonzero(unchanged & np.tile(evaluator.span > 0, 2), axis=1) > 0
