"""Branch and bound on the linking variables alone.

Within a box of the linking variables, let each part choose its own copies. The sum of the parts'
bounds is then a bound on the group, and it meets the minimum as the box shrinks (Cao and Zavala, A
scalable global optimization algorithm for stochastic nonlinear programs, 2019). It does so only in
proportion to the box's width, so it suits few linking variables and wide gaps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers import catalogue
from ccpa_dsl.solvers.decomposition.linked import descents
from ccpa_dsl.solvers.decomposition.parts import Parts, parts_of
from ccpa_dsl.solvers.incumbent import best_values
from ccpa_dsl.solvers.nested import apply
from ccpa_dsl.solvers.plan import plan
from ccpa_dsl.solvers.solver import FINISHED, Report, Role, Solver
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.solvers.tree_search import BestFirstSearch, Nodes, Tree

_MOST_BRANCHED = 4
"""With more linking variables, only the root is bounded."""
_FEW_PARTS = 32
_LEAST_ROOM = 0.5
"""Of the gap: if less is left for the parts' own gaps, it is cheaper to halve the box."""
_FIRST_NODES = 16
"""So many are bounded in any case, for a run that is cut short."""
_SECONDS = 0.3, 1.5, 6.0
"""For each of a batch's bounding solvers, at one node, until it is closed."""
_ROUNDING = 4 * np.finfo(float).eps
"""For each term of the sum of the bounds, as a share of their magnitudes."""


@dataclass
class LinkBoxes(Nodes):
    low: Floats
    high: Floats
    parts: Floats
    """(B, n): the bounds of the groups of all the kernels, which hold in every smaller box."""


@np.errstate(all="ignore")
def bound_parts(subproblem: Subproblem) -> Report:
    """For one group. It takes a solve of all the parts for each node, so it must be asked for."""
    if not subproblem.proof_wanted or (parts := parts_of(subproblem)) is None:
        return FINISHED
    if subproblem.memory is None:
        box = subproblem.kernel.domain[:, parts.linking]
        unknown = np.full((1, sum(kernel.count for kernel in parts.kernels)), -np.inf)
        root = LinkBoxes(
            np.zeros(1, np.intp), subproblem.bound.copy(), box.lower, box.upper, unknown
        )
        subproblem.memory = Tree(root, np.full(1, np.inf))
    return Report(LinkSearch(subproblem, parts).run())


class LinkSearch(BestFirstSearch[LinkBoxes]):
    def __init__(self, subproblem: Subproblem, parts: Parts) -> None:
        super().__init__(subproblem, subproblem.memory)
        self._parts = parts

    def batch_size(self, open_nodes: int) -> int:
        return 1

    def expand(self, nodes: LinkBoxes) -> list[LinkBoxes]:
        """Bound the box, and halve it along the variable that is widest for its scale."""
        parts, domain = self._parts, self.subproblem.kernel.domain[0][self._parts.linking]
        (low,), (high,) = nodes.low, nodes.high
        nodes.parts[0] = bounds = self._bounds(Interval(low, high), nodes.parts[0])
        total = np.append(bounds, parts.constant)
        least = total.sum() - _ROUNDING * len(total) * np.abs(total).sum()
        nodes.bound = np.fmax(nodes.bound, np.inf if (bounds == np.inf).any() else iv.down(least))
        column = int(np.nan_to_num((high - low) / domain.scale).argmax())
        middle = low[column] / 2 + high[column] / 2
        if len(low) > _MOST_BRANCHED or not low[column] < middle < high[column]:
            return [self.tree.drop(nodes, np.ones(1, bool))]
        left, right = (replace(nodes, low=nodes.low.copy(), high=nodes.high.copy()) for _ in "lr")
        whole = domain.integer[column]
        left.high[0, column] = np.floor(middle) if whole else middle
        right.low[0, column] = np.floor(middle) + 1 if whole else middle
        return [left, right]

    def _bounds(self, box: Interval, known: Floats) -> Floats:
        """Local solves show whether the parts' bounds could close the box. If not, spend little."""
        outer, parts, bounds = self.subproblem, self._parts, known.copy()
        inners = list(parts.confined(outer, box, outer.x[0]))
        for kernel, inner in zip(parts.kernels, inners, strict=True):
            apply(inner, descents(kernel), np.arange(kernel.count))
        target = self.targets()[0] - parts.constant
        room = sum(best_values(inner).sum() for inner in inners) - target
        closing = room >= _LEAST_ROOM * outer.tolerance[0]
        if not closing and len(self.tree.nodes) > _FIRST_NODES and target < np.inf:
            return bounds
        views = np.split(bounds, np.cumsum([kernel.count for kernel in parts.kernels]))
        for seconds in _SECONDS if closing else _SECONDS[:1]:
            for kernel, inner, own in zip(parts.kernels, inners, views, strict=False):
                inner.raise_bound(every := np.arange(kernel.count), own)
                inner.tolerance[:] = (
                    room if 0 < room < np.inf else outer.tolerance[0]
                ) / parts.count
                inner.proof_wanted, inner.share = True, outer.share
                apply(inner, _proofs(kernel), every, seconds)
                own[:] = inner.bound
            if bounds.sum() >= target:
                break
        return bounds


def _proofs(kernel: Kernel) -> list[Solver]:
    """Linear relaxations take one part at a time, which is too slow for many."""
    in_turn = (catalogue.SPATIAL, catalogue.SPATIAL_IF_ASKED) if kernel.count > _FEW_PARTS else ()
    unfit = (catalogue.LINKED_BOUND, *in_turn)
    return [one for one in plan(kernel) if one.role is Role.BOUNDING and one not in unfit]
