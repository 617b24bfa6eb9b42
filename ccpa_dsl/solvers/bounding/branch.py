"""Interval branch and bound, for all the boxes of all the groups of a batch at once.

Each step cuts the open boxes of lowest bound, and applies the tests of `pruning`. Few boxes are cut
into many pieces, since a step's time is then mostly fixed.

It assumes nothing of the model, and its time grows exponentially with the number of variables.
See Neumaier, Complete search in continuous global optimization and constraint satisfaction, Acta
Numerica 2004.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.interval import point
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.bounding.boxes import Boxes, bisect, middle
from ccpa_dsl.solvers.bounding.candidates import propose_round_points, solve_from
from ccpa_dsl.solvers.bounding.enclosures import IntervalFunction, graph_of, sweep_seconds
from ccpa_dsl.solvers.bounding.pruning import Pruner
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.solvers.tree_search import BestFirstSearch, Outlook, Tree, gives_up

WIDEST = 12
"""A group with more variables than this is rarely proved in any time."""
_STEP_SHARE = 16
"""A step cuts at least one open box in this many, to pay for sorting them."""
_MOST_CUTS = 12
_LOCAL_SOLVES = 16
"""They are made together, after the attempts whose number is a power of two."""
_SWEEPS_PER_BOX = 10
_BOXES_FOR_ONE, _GROWTH = 20, 3.0
"""An easy proof takes this many boxes for one variable, and this many times more for each other."""
_DATA_PER_VARIABLE, _FIT_FACTOR = 5, 50.0
"""A sum with more squares is a fit. Its bound stays at 0 until the boxes are about as small as the
standard errors, so each variable past the second takes this many times more boxes still."""


def branch_and_bound(subproblem: Subproblem) -> Report:
    propose_round_points(subproblem)
    if gives_up(subproblem, _outlook(subproblem.kernel)):
        return FINISHED
    subproblem.memory = subproblem.memory or _root(subproblem)
    search = IntervalSearch(subproblem, subproblem.memory)
    finished = search.run()
    if not finished.all() and subproblem.kernel.constraints is not None:
        search.solve_in_lowest()
    return Report(finished)


def _root(subproblem: Subproblem) -> Tree[Boxes]:
    """One box for each group."""
    kernel, count = subproblem.kernel, len(subproblem.x)
    priority = np.where(kernel.lower < kernel.upper, 1.0, 0.0)
    bound = np.full(count, -np.inf)
    boxes = Boxes(np.arange(count), bound, kernel.lower.copy(), kernel.upper.copy(), priority)
    # Where even the best point has no finite range, as in some recurrences, no box will do better.
    value = (
        IntervalFunction(kernel, boxes.group, subproblem.effort).over(point(subproblem.x)).value()
    )
    endless = subproblem.feasible & (value.high == np.inf)
    return Tree(boxes, np.where(endless, value.low, np.inf))


def _outlook(kernel: Kernel) -> Outlook:
    easy = _BOXES_FOR_ONE * _GROWTH ** (kernel.width - 1)
    if (squares := kernel.structure.squares) and squares.count > _DATA_PER_VARIABLE * kernel.width:
        easy *= _FIT_FACTOR ** max(kernel.width - 2, 0)
    return Outlook(_SWEEPS_PER_BOX * sweep_seconds(kernel), easy)


class IntervalSearch(BestFirstSearch[Boxes]):
    def __init__(self, subproblem: Subproblem, tree: Tree[Boxes]) -> None:
        super().__init__(subproblem, tree)
        self._pruner, self._graph = Pruner(subproblem, tree), graph_of(subproblem.kernel)
        self._outlook = _outlook(subproblem.kernel)

    def outlook(self) -> Outlook:
        return self._outlook

    def batch_size(self, open_nodes: int) -> int:
        return min(max(1, self._graph.chunk // 2, open_nodes // _STEP_SHARE), self._affordable)

    def expand(self, nodes: Boxes) -> list[Boxes]:
        stored = self.tree.nodes
        self.subproblem.effort.note(seconds(60, 8 * (stored.low.size + 4 * len(stored))))
        pieces = self._cut(nodes, min(self._graph.least_batch, self._affordable))
        chunks = np.array_split(np.arange(len(pieces)), -(-len(pieces) // self._graph.chunk))
        return [self._pruner.prune(pieces.take(chunk)) for chunk in chunks]

    def solve_in_lowest(self) -> None:
        """Start local solves in the most promising boxes. No centre of a box meets an equation."""
        subproblem, boxes = self.subproblem, self.tree.nodes
        if not subproblem.kernel.domain.integer.all() and subproblem.attempts.bit_count() == 1:
            best = boxes.take(self.lowest(boxes, self.open(), _LOCAL_SOLVES))
            starts = middle(*best.interval, self._pruner.size[best.group])
            solve_from(subproblem, best.group, starts)

    @property
    def _affordable(self) -> int:
        return max(1, self.subproblem.effort.left // 4)

    def _cut(self, boxes: Boxes, wanted: int) -> Boxes:
        """Bisect the boxes once, and again while that makes at most `wanted`."""
        for _ in range(_MOST_CUTS):
            boxes = bisect(boxes, self._pruner.size, self.subproblem.kernel.domain.integer)
            self.subproblem.effort.note(seconds(60, 20 * boxes.low.size))
            if 2 * len(boxes) > wanted:
                break
        return boxes
