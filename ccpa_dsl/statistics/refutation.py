"""Tests of whether some of a model's constraints and bounds contradict each other.

Rows are widened by the feasibility tolerance, so a contradiction holds for any accepted point.
"""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.nodes import Const, Operand, ordered
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.solvers.polyhedral.envelopes import forms_of
from ccpa_dsl.solvers.polyhedral.highs import Highs, HighsStatus, Limits
from ccpa_dsl.solvers.polyhedral.lifted import lift
from ccpa_dsl.solvers.polyhedral.lifting import Lifter
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram
from ccpa_dsl.solvers.polyhedral.relaxation import Relaxation

_MOST_ENTRIES = 100_000
"""Of a linear program that is solved here: a few seconds of the simplex method."""
_MOST_HOPS, _CENTRES = 50, 100
"""A larger model is searched only so many shared variables away from so many of its worst rows."""
_MOST_NODES = 99
"""Of one branch and cut: few enough for `Highs` to leave out its preparations."""


class Refuter:
    """Each test takes some rows and a domain. False means only that nothing was shown."""

    def __init__(self, graph: Operand, sides: Interval, domain: Domain, tolerance: float) -> None:
        self.graph, self._domain, self._tolerance = graph, domain, tolerance
        self._sides = Interval(sides.low - tolerance, sides.high + tolerance)
        self.size = sum(node.size for node in ordered([graph]))
        self.forms = forms = Lifter(domain.lower).lift([graph])
        plain = forms.row_sums(forms.columns >= len(domain.lower)) == 0
        self.linear = plain & np.isfinite(forms.offset + forms.row_sums(forms.values))

    def by_ray(self, rows: Ints, domain: Domain) -> bool:
        """A proof for linear rows: a Farkas ray that `dual_bound` has checked."""
        return _has_ray(self._program(rows, domain)[0])

    def by_relaxation(self, rows: Ints, domain: Domain) -> bool:
        """A proof for any rows: bound propagation, or a checked ray of their envelopes."""
        low, high = (side[rows] for side in self._sides)
        kernel = kernel_of(Const.of(0, 1), self.graph.take(rows), domain[None], low, high)
        sides = Interval(np.append(-np.inf, low), np.append(np.inf, high))
        relaxation = Relaxation(kernel, lift(kernel), sides, self._tolerance)
        if relaxation.is_empty:
            return True
        box = relaxation.box
        envelopes = forms_of(relaxation.envelopes(box, relaxation.shapes(box)))
        return _has_ray(relaxation.program(box, envelopes))

    def by_branching(self, rows: Ints, domain: Domain) -> bool:
        """For linear rows in whole numbers. This is HiGHS's word, and so no proof."""
        program, used = self._program(rows, domain)
        if not 0 < program.rows.nnz <= _MOST_ENTRIES:
            return False
        found = _highs().search(program, domain.integer[used], Limits(_MOST_NODES, proof=False))
        return found.status is HighsStatus.INFEASIBLE

    def farkas_rows(self, slack: Floats) -> Ints:
        """The linear rows that have multipliers where their largest violation is least.

        At a vertex they are close to an irreducible set (Gleeson and Ryan, 1990).
        """
        rows = self._within_reach(slack)
        program = self._program(rows, self._domain)[0]
        if not 0 < program.rows.nnz <= _MOST_ENTRIES:
            return rows[:0]
        below, above = np.isfinite(program.row_lower), np.isfinite(program.row_upper)
        margins = AffineMap.stack(
            [
                program.rows.take(below).shifted(-program.row_lower[below]),
                program.rows.take(above).shifted(-program.row_upper[above]).times(-1.0),
            ]
        )
        count, width = len(margins), len(program.cost)
        if not count:
            return rows[:0]
        elastic = LinearProgram(
            np.append(program.cost, 1.0),
            0.0,
            margins + AffineMap.of_columns(np.full(count, width)),
            np.zeros(count),
            np.full(count, np.inf),
            np.append(program.lower, 0.0),
            np.append(program.upper, np.inf),
        )
        multipliers = _highs().relax(elastic).multipliers
        if multipliers is None:
            return rows[:0]
        return np.unique(np.append(rows[below], rows[above])[multipliers != 0])

    def _within_reach(self, slack: Floats) -> Ints:
        forms, rows = self.forms, np.flatnonzero(self.linear)
        if forms.lengths[rows].sum() <= _MOST_ENTRIES:
            return rows
        rows = rows[np.argsort(slack[rows], kind="stable")[:_CENTRES]]
        for _ in range(_MOST_HOPS):
            shared = np.isin(forms.columns, forms.take(rows).columns)
            wider = np.flatnonzero(self.linear & (forms.row_sums(shared) > 0))
            if len(wider) <= len(rows) or forms.lengths[wider].sum() > _MOST_ENTRIES:
                break
            rows = wider
        return rows

    def _program(self, rows: Ints, domain: Domain) -> tuple[LinearProgram, Ints]:
        """Of linear rows, over the variables that they use; and those variables."""
        forms = self.forms.take(rows)
        used, columns = np.unique(forms.columns, return_inverse=True)
        forms = AffineMap.of(forms.rows, columns, forms.values, forms.offset)
        limits = *(side[rows] for side in self._sides), domain.lower[used], domain.upper[used]
        return LinearProgram(np.zeros(len(used)), 0.0, forms, *limits), used


def _highs() -> Highs:
    return Highs(Effort(Meter(sys.maxsize), np.inf))


def _has_ray(program: LinearProgram) -> bool:
    if program.has_false_row:
        return True
    if not 0 < program.rows.nnz <= _MOST_ENTRIES:
        return False
    plain = replace(program, cost=np.zeros(len(program.cost)), offset=0.0)
    return _highs().relax(plain).bound == np.inf
