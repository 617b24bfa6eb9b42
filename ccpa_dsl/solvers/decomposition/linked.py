"""The search of a group whose parts are tied together by a few linking variables.

The first pass solves the parts apart, each with free copies, and sets each linking variable to the
median of its copies. Later ones search the parts with the linking variables held, and then try
other values for those. Each step ends with a descent on all the variables together.

This is primal decomposition (Boyd, Xiao, Mutapcic and Mattingley, Notes on decomposition methods,
2008), with global searches for the subproblems. It assumes that the best values of a part's own
variables do not change basin with every small change of the linking ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.cache import per_object
from ccpa_dsl.numerics.interval import point
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers import catalogue
from ccpa_dsl.solvers.decomposition.parts import Parts, parts_of
from ccpa_dsl.solvers.incumbent import best_values
from ccpa_dsl.solvers.nested import apply
from ccpa_dsl.solvers.plan import searches
from ccpa_dsl.solvers.solver import FINISHED, Report, Role, Solver
from ccpa_dsl.solvers.stochastic.starts import random_points
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.solvers.traits import Traits

_SLICE = 0.02
"""Seconds of a global search, for each batch of parts in each round."""
_MOST_ROUNDS, _FRUITLESS_ROUNDS = 24, 3
_FELLOWS, _FAR_WORSE = 0.1, 3.0
"""A part lags if it is further from its bound than the second times this quantile of its form."""
_GAIN = 1e-6
"""A smaller share of a value is no more than a descent would gain."""
_TRIALS = 2
"""Other values of the linking variables, in each pass."""
_MANY = 8
"""With so many parts, a search of the whole group would hardly get them all right at once."""


@dataclass
class Wishes(Record):
    copies: Floats
    """(1, n): the point of the split model at which each part is best by itself."""


@np.errstate(all="ignore")
def search_parts(subproblem: Subproblem) -> Report:
    """One pass, for one group."""
    if (parts := parts_of(subproblem)) is None:
        return FINISHED
    search, before = LinkedSearch(subproblem, parts), best_values(subproblem)[0]
    if subproblem.memory is None:
        subproblem.memory = Wishes(search.apart()[None])
        return Report(trials=0.0)
    search.held()
    if not subproblem.closed[0]:
        search.move_links(subproblem.memory.copies[0])
    settled = not best_values(subproblem)[0] < before - _GAIN * abs(before)
    subproblem.search_complete[0] = settled and subproblem.feasible[0] and parts.count >= _MANY
    return Report()


class LinkedSearch:
    def __init__(self, subproblem: Subproblem, parts: Parts) -> None:
        self._outer, self._parts = subproblem, parts
        self._copies = np.flatnonzero(np.isin(parts.source, parts.linking))
        self._link = parts.linking.searchsorted(parts.source[self._copies])
        """For each of the `_copies`, the number of its linking variable."""

    def apart(self) -> Floats:
        """Solve the parts apart, and reconcile their copies. Returns the split point."""
        parts, x = self._parts, self._outer.x[0].copy()
        wishes = self._solve(x, held=False, globally=True)[0]
        x[parts.source] = wishes
        values, counts = wishes[self._copies], np.bincount(self._link)
        ranked, first = values[np.lexsort((values, self._link))], counts.cumsum() - counts
        x[parts.linking] = ranked[first + (counts - 1) // 2] / 2 + ranked[first + counts // 2] / 2
        self._descend(x)
        return wishes

    def held(self) -> None:
        """Search the parts, with the linking variables where they are."""
        x = self._outer.x[0].copy()
        before = self._values(x)
        x[self._parts.source], after = self._solve(x, held=True, globally=True)
        if (after < before - _GAIN * np.abs(after)).any():
            self._descend(x)

    def move_links(self, wishes: Floats) -> None:
        """Try other values for linking variables that share no part, and keep each if it gains."""
        outer, parts = self._outer, self._parts
        for trial in range(_TRIALS):
            x, moved = outer.x[0].copy(), outer.x[0].copy()
            clusters, chosen = self._clusters()
            values = random_points(outer.evaluator(), 1, int(outer.rng.integers(1 << 16)))[0, 0]
            if not trial:  # Each cluster takes the values that one of its parts would like.
                copies = self._copies[
                    outer.rng.random(parts.count)[parts.part[self._copies]].argsort()
                ]
                values[parts.source[copies]] = wishes[copies]
            moved[parts.linking[chosen]] = values[parts.linking[chosen]]
            moved = np.where(outer.kernel.domain.integer[0], moved.round(), moved)
            moved[parts.source], after = self._solve(moved, held=True, globally=False)
            owner, touched = np.full(parts.count, len(clusters)), chosen[self._link]
            owner[parts.part[self._copies[touched]]] = clusters[self._link[touched]]
            change = np.bincount(owner, after + _GAIN * np.abs(after) - self._values(x))
            taken = parts.source[(change < 0)[owner][parts.part]]
            x[taken] = moved[taken]
            self._descend(x if len(taken) else moved)

    def _clusters(self) -> tuple[Ints, Bools]:
        """Linking variables of the same parts are a cluster. Some that share no part are chosen."""
        parts, rng = self._parts, self._outer.rng
        owners, marks = parts.part[self._copies], np.zeros(len(parts.linking), np.int64)
        np.add.at(marks, self._link, rng.integers(1 << 62, size=parts.count)[owners])
        clusters = np.unique(marks, return_inverse=True)[1]
        # Each level of a nested separator is as likely to go first, however many clusters it has.
        levels = np.log2(np.bincount(self._link)).astype(np.intp)
        priority = rng.permutation(levels.max() + 1)[levels] + rng.random(len(marks))[clusters]
        highest = np.zeros(parts.count)
        np.maximum.at(highest, owners, priority[self._link])
        return clusters, np.bincount(self._link, highest[owners] > priority[self._link]) == 0

    def _values(self, x: Floats) -> Floats:
        parts = self._parts
        return self._gathered(list(parts.confined(self._outer, point(x[parts.linking]), x)))[1]

    def _solve(self, x: Floats, held: bool, globally: bool) -> tuple[Floats, Floats]:
        parts = self._parts
        inners = list(parts.confined(self._outer, point(x[parts.linking]) if held else None, x))
        for kernel, inner in zip(parts.kernels, inners, strict=True):
            rows = np.flatnonzero((inner.kernel.lower < inner.kernel.upper).any(axis=1))
            if globally:
                _search(inner, _solvers(kernel), rows)
            else:
                apply(inner, descents(kernel), rows)
        return self._gathered(inners)

    def _gathered(self, inners: list[Subproblem]) -> tuple[Floats, Floats]:
        """The split point, and each part's value; +inf where it is not feasible."""
        parts = self._parts
        x, values = np.empty(len(parts.source)), np.zeros(parts.count)
        for inner in inners:
            x[inner.kernel.variables] = inner.x
            np.add.at(values, parts.part[inner.kernel.variables[:, 0]], best_values(inner))
        return x, values

    def _descend(self, x: Floats) -> None:
        """On all the variables, by the group's first local solver."""
        outer = self._outer
        whole = outer.within(outer.kernel, x[None])
        whole.start, whole.attempts = x[None].copy(), 0
        whole.bound, whole.tolerance = outer.bound.copy(), outer.tolerance
        try:
            apply(whole, descents(outer.kernel), np.zeros(1, np.intp), _SLICE)
        finally:
            outer.offer(np.zeros(1, np.intp), whole.x, whole.f, whole.violation)


@per_object
def _solvers(kernel: Kernel) -> tuple[Solver, ...]:
    """Its plan, as far as the first open-ended search. Its parts were all found at once."""
    found = [one for one in searches(Traits(kernel)) if one is not catalogue.LINKED]
    ends = [
        n for n, one in enumerate(found, 1) if one.patience < np.inf and one.role is Role.GLOBAL
    ]
    return tuple(found[: min(ends, default=len(found))])


@per_object
def descents(kernel: Kernel) -> tuple[Solver, ...]:
    """The first solver of its plan that works from a given point, if any."""
    found = searches(Traits(kernel))
    local = [
        one for one in found if one.role is Role.LOCAL or one in (catalogue.UNO, catalogue.LINEAR)
    ]
    return tuple(local[:1])


def _search(inner: Subproblem, solvers: tuple[Solver, ...], rows: Ints) -> None:
    """Search all the parts `rows` once, and go on with those that lag behind their fellows."""
    fruitless = 0
    for turn in range(_MOST_ROUNDS):
        before = best_values(inner)
        apply(inner, solvers[-1:] if turn else solvers, rows, _SLICE)
        values = best_values(inner)
        fruitless = 0 if (values < before - _GAIN * np.abs(values)).any() else fruitless + 1
        floor = np.where(np.isfinite(inner.bound), inner.bound, np.fmin.reduce(values))
        usual = np.quantile(values - floor, _FELLOWS, method="lower")
        # A descent may have been stopped by one bound only because it passed the minimum by.
        bounded = ((inner.x == inner.kernel.lower) ^ (inner.x == inner.kernel.upper)).any(axis=1)
        lagging = bounded | ~(values - floor <= _FAR_WORSE * usual)
        lagging &= ~inner.search_complete & ~inner.closed
        if fruitless == _FRUITLESS_ROUNDS or not len(rows := rows[lagging[rows]]):
            return
