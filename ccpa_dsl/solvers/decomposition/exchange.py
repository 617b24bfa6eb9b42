"""Basin hopping for exchangeable components: peaks, tones, centres, atoms or circles.

A start is built up one component at a time, each at its best place with the rest held, as in
matching pursuit (Mallat and Zhang, 1993). A move takes out the least useful components and places
each again by a global search over its own few variables, as the surface moves for clusters do
(Takeuchi, J. Chem. Inf. Model. 46, 2006). Constraints are replaced by a quadratic penalty, whose
descents are far cheaper than interior-point solves, and only the best minima are made feasible.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.decomposition.component import Component, components_of
from ccpa_dsl.solvers.decomposition.penalised import (
    finish,
    penalised,
    relaxed_starts,
    weighted,
)
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local import descend
from ccpa_dsl.solvers.local.projection import project
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.stochastic.hopping import BoxChains, BoxMultistart, linear_in, new_chains
from ccpa_dsl.solvers.stochastic.moves import shake
from ccpa_dsl.solvers.subproblem import Subproblem

_SITES, _PROBES, _DESCENTS = 256, 16, 4
"""Random places: for a global search, for the ranking, and the best that are descended from."""
_SITE_SECONDS = 1e-3
"""The descents of a search need only rank their places, since a joint descent follows."""
_MARGIN = 0.1
"""Half the places are drawn where the components are, in their bounding box grown by this share."""
_SAME_PLACE = 0.02
"""Of that box: a component that ends this near to where it was has not moved."""
_NEXT_WORST = 0.4
"""The chance that the least useful component is taken; else so for the next, and so on."""
_MOST_AT_ONCE = 5
_CHAINS_COST, _MOST_CHAINS = 1 << 17, 8
"""The operations of one evaluation in all the chains together."""


@dataclass
class PenalisedChains(Record):
    x: Floats
    """(1, k + 1): the best point of the penalised problem, with its weight."""
    chains: BoxChains | None = None


@np.errstate(all="ignore")
def search_components(subproblem: Subproblem) -> Report:
    """For one group."""
    if (rows := components_of(subproblem.kernel)) is None:
        return FINISHED
    if subproblem.kernel.constraints is None:
        return ComponentMultistart(subproblem, rows).run()
    memory = subproblem.memory = subproblem.memory or PenalisedChains(weighted(subproblem))
    if not subproblem.attempts:
        finish(subproblem, memory.x)
        return Report()
    inner = penalised(subproblem, memory.x[0])
    inner.memory, before = memory.chains, inner.f[0]
    report = PenalisedMultistart(inner, rows, subproblem).run()
    memory.x, memory.chains = inner.x, inner.memory
    if inner.f[0] < before:
        finish(subproblem, inner.x)
    return report


class ComponentMultistart(BoxMultistart):
    copying = None

    def __init__(self, subproblem: Subproblem, rows: Ints) -> None:
        self.moves = shake, self._replace_one, self._replace_some
        super().__init__(subproblem, subproblem.memory or self._chains(subproblem))
        self._component = Component(subproblem.kernel, rows)
        self._rows = self._component.rows
        self._own_linear = linear_in(self._own(subproblem.x, np.zeros(1, np.intp)))

    def _chains(self, subproblem: Subproblem) -> BoxChains:
        """Few, since a move costs as much for each as for the first."""
        count = int(np.clip(_CHAINS_COST // subproblem.kernel.cost, 1, _MOST_CHAINS))
        return new_chains(subproblem, count, len(self.moves))

    def fresh_starts(self, evaluator: Evaluator) -> Floats:
        x = super().fresh_starts(evaluator)
        x[:, self._rows[:, self._own_linear]] = 0.0  # With no amplitude, a component is absent.
        x = evaluator.clip(x)
        for component in range(len(self._rows)):
            self._place(x, np.full(len(x), component), elsewhere=False)
        return x

    def most_idle(self, _: object) -> float:
        return float(len(self._rows))

    def _replace_one(self, evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
        return self._replace(evaluator, x.copy(), 1)

    def _replace_some(self, evaluator: Evaluator, x: Floats, size: Floats) -> Floats:
        return self._replace(evaluator, x.copy(), int(evaluator.rng.integers(2, _MOST_AT_ONCE + 1)))

    def _replace(self, evaluator: Evaluator, x: Floats, count: int) -> Floats:
        """A component's use is the rise of the objective when it goes to some harmless place."""
        rows, rng = self._rows, evaluator.rng
        own = self._own(x, rng.integers(len(rows), size=len(x)))
        places, values = self._sites(own, x, _PROBES)
        without = x[:, None].repeat(len(rows), axis=1)
        harmless = places[np.arange(len(x)), values.argmin(axis=1)]
        without[:, np.arange(len(rows))[:, None], rows] = harmless[:, None]
        ranking = evaluator.objective(without).argsort(axis=1)
        ranks = (rng.geometric(_NEXT_WORST, (count, len(x))).cumsum(axis=0) - 1) % len(rows)
        for rank in ranks:
            self._place(x, ranking[np.arange(len(x)), rank], elsewhere=True)
        return x

    def _own(self, x: Floats, which: Ints) -> Subproblem:
        """The subproblem of the component `which` of each point."""
        outer, at = self.subproblem, (np.arange(len(x))[:, None], self._rows[which])
        outer.effort.charge(len(x), outer.kernel.seconds(len(x)))
        own = outer.on(self._component.kernel(x, which), x[at])
        own.only_starts, own.f = True, own.evaluator().objective(own.x[:, None])[:, 0]
        return own

    def _extent(self, x: Floats) -> tuple[Floats, Floats]:
        """The lower corner and the widths (B, 1, d) of the box around each point's components."""
        present = x[:, self._rows]
        widths = np.ptp(present, axis=1, keepdims=True)
        return present.min(axis=1, keepdims=True) - _MARGIN * widths, (1 + 2 * _MARGIN) * widths

    def _sites(self, own: Subproblem, x: Floats, count: int) -> tuple[Floats, Floats]:
        """Random places (B, count, d), with their linear variables solved for, and the values."""
        evaluator, (corner, widths) = own.evaluator(), self._extent(x)
        shares, (low, high) = own.rng.random((len(x), count, own.kernel.width)), evaluator.region
        places = corner + shares * widths
        places[:, ::2] = (low[:, None] + shares * (high - low)[:, None])[:, ::2]
        places = evaluator.clip(places)
        if self._own_linear.any():
            each = evaluator.take(np.arange(len(x)).repeat(count))
            places = project(each, places.reshape(len(each), -1), self._own_linear).reshape(
                places.shape
            )
        return places, evaluator.objective(places)

    def _place(self, x: Floats, which: Ints, elsewhere: bool) -> None:
        """Move one component of each point to its best place, or to the best other one."""
        own, every = self._own(x, which), np.arange(len(x))
        here = own.x[:, None].copy()
        places, values = self._sites(own, x, _SITES)
        reach = np.where(self._own_linear, np.inf, _SAME_PLACE * self._extent(x)[1])

        def ranked(places: Floats, values: Floats) -> Ints:
            stayed = (np.abs(places - here) <= reach).all(axis=2) & elsewhere
            return np.lexsort((values, stayed))

        starts = places[every[:, None], ranked(places, values)[:, :_DESCENTS]]
        each = own.evaluator(every.repeat(_DESCENTS))
        with own.effort.lasting(_SITE_SECONDS):
            ends = descend(each, starts.reshape(len(each), -1), rough=False)
        places, values = ends.x.reshape(starts.shape), ends.f.reshape(len(x), -1)
        best = places[every, ranked(places, values)[:, 0]] if elsewhere else own.x
        x[every[:, None], self._rows[which]] = best


class PenalisedMultistart(ComponentMultistart):
    def __init__(self, inner: Subproblem, rows: Ints, constrained: Subproblem) -> None:
        super().__init__(inner, rows)
        self._constrained = constrained

    def fresh_starts(self, evaluator: Evaluator) -> Floats:
        return relaxed_starts(self._constrained, len(evaluator), self.subproblem.x[0, -1])
