"""The state of B local solves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record


class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    INFEASIBLE = 2
    """At a local minimum of the violation."""
    DIVERGED = 3
    FAILED = 4
    CUT_OFF = 5
    """It was heading for a minimum above its `cutoff`."""


@dataclass
class Iterates(Record):
    """Every array has one row a solve. There are k variables and m rows c(x)."""

    groups: Ints
    labels: Ints
    """The caller's number for each solve; at first, its place."""
    cutoff: Floats
    lower: Floats
    upper: Floats
    barriers: Ints
    """The number of finite slacks, and at least 1."""
    x: Floats
    f: Floats
    c: Floats
    y: Floats
    """(B, m): the multipliers of the rows."""
    z: Floats
    """The multipliers of the slacks: see `Merit`."""

    x_centre: Floats
    y_centre: Floats
    """The centres of the proximal terms."""
    mu: Floats
    """The barrier parameter, as a share of `f_scale`."""
    fall: Floats
    """The factor by which it last fell."""
    delta: Floats
    """The reciprocal of each smooth row's penalty parameter, once rows and f are scaled to 1."""
    damping: Floats
    """What is added to the scaled Hessian's diagonal."""

    least_scale: Floats
    x_scale: Floats
    f_scale: Floats
    c_scale: Floats
    """How much f and each smooth row change when x moves by `x_scale`."""

    residuals: Floats
    """Each smooth row's infeasibility after the last subproblem."""
    gap: Floats
    """How far `f` should then have been from a minimum."""
    steps: Ints
    recent_steps: Ints
    """Those spent on the current subproblem."""
    subproblems: Ints
    failures: Ints
    """Line searches in a row that found no better point."""
    stalls: Ints
    """Subproblems in a row that did not reduce the infeasibility."""
    status: Ints

    COUNTERS: ClassVar = "steps", "recent_steps", "subproblems", "failures", "stalls", "status"

    def __len__(self) -> int:
        return len(self.groups)

    def of_groups(self, groups: Ints | Bools) -> Iterates:
        """The solves of some groups, given in rising order, which are numbered from 0 again."""
        groups = np.flatnonzero(groups) if groups.dtype == bool else groups
        part = self.take(np.isin(self.groups, groups))
        part.groups = np.searchsorted(groups, part.groups)
        return part

    @staticmethod
    def joined(parts: Sequence[Iterates]) -> Iterates:
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        fields = zip(*[vars(part).values() for part in parts], strict=True)
        return Iterates(*map(np.concatenate, fields))
