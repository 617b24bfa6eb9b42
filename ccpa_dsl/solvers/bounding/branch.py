"""Interval branch and bound, for all the boxes of all the groups of a batch at once.

Each step takes the open boxes of lowest bound, cuts them, and applies the tests of `pruning`. A
group's bound is the least over its boxes, so it is valid after any step. Few boxes are cut into
many pieces, since a step's time is then mostly fixed. Where memory or precision runs out, boxes are
dropped and their bounds go on counting: that weakens the bound, and never falsifies it.

It assumes nothing of the model, and its time grows exponentially with the number of variables.
See Neumaier, Complete search in continuous global optimization and constraint satisfaction, Acta
Numerica 2004.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.interval import point
from ccpa_dsl.solvers.bounding.boxes import Boxes, Tree, bisect, middle
from ccpa_dsl.solvers.bounding.enclosures import Function, graph_of, sweep_seconds
from ccpa_dsl.solvers.bounding.incumbents import propose_round_points, solve_from
from ccpa_dsl.solvers.bounding.limits import targets
from ccpa_dsl.solvers.bounding.pruning import Pruner
from ccpa_dsl.solvers.subproblem import Subproblem

WIDEST = 12
"""A group with more variables than this is rarely proved in any time."""
MOST_NUMBERS = 16_000_000
"""In the open boxes of a whole problem: 128 MB."""
_FEWEST_BOXES = 8
"""What a group may keep, however many groups share the memory."""
_STEP_SHARE = 16
"""A step cuts at least one open box in this many, to pay for sorting them."""
_MOST_CUTS = 12
_LOCAL_SOLVES = 16
"""They are made together, after the attempts whose number is a power of two."""
_SWEEPS_PER_BOX = 10
_BOXES_FOR_ONE, _GROWTH = 20, 3.0
"""An easy proof takes this many boxes for one variable, and this many times more for each other."""
_LONGEST_UNASKED = 0.5
"""Seconds. Unless a proof was asked for, none is begun that would take longer even if easy."""
_WIDEST_FRONT = 0.02
"""Nor does one go on if its open boxes alone would take this long, and there are over
`_FEWEST_BOXES` a group. Of the small problems tried, those that passed it took over a second."""


def branch_and_bound(subproblem: Subproblem) -> Floats:
    """Returns 1 for the groups whose bound cannot rise, need not, or would take too long to."""
    propose_round_points(subproblem)
    if not subproblem.proof_wanted and _is_hopeless(subproblem, 0):
        return np.ones(len(subproblem.x))
    tree = subproblem.memory or _plant(subproblem)
    pruner = Pruner(subproblem, tree)
    while (is_open := _open(subproblem, tree)).any() and not subproblem.effort.quota_spent:
        if not subproblem.proof_wanted and _is_hopeless(subproblem, int(is_open.sum())):
            return np.ones(len(tree.dropped))
        _step(pruner, is_open)
        subproblem.memory = tree
        bound = tree.bound
        if subproblem.kernel.constraints is None:
            bound[bound == np.inf] = -np.inf  # An objective with no value is not infeasibility.
        subproblem.raise_bound(np.arange(len(bound)), bound)
    if is_open.any() and subproblem.kernel.constraints is not None:
        _solve_in_lowest(pruner, is_open)
    return 1.0 * (np.bincount(tree.boxes.group[is_open], minlength=len(tree.dropped)) == 0)


def _plant(subproblem: Subproblem) -> Tree:
    """One box for each group."""
    kernel, count = subproblem.kernel, len(subproblem.x)
    priority = np.where(kernel.lower < kernel.upper, 1.0, 0.0)
    bound = np.full(count, -np.inf)
    boxes = Boxes(np.arange(count), kernel.lower.copy(), kernel.upper.copy(), bound, priority)
    # Where even the best point has no finite range, as in some recurrences, no box will do better.
    value = Function(kernel, boxes.group, subproblem.effort).over(point(subproblem.x)).value()
    endless = subproblem.feasible & (value.high == np.inf)
    return Tree(boxes, np.where(endless, value.low, np.inf))


def _open(subproblem: Subproblem, tree: Tree) -> Bools:
    """The boxes that keep a gap open, and whose bounds are the lowest that can still rise."""
    goal = np.where(subproblem.closed, -np.inf, np.minimum(targets(subproblem), tree.dropped))
    return tree.boxes.bound < goal[tree.boxes.group]


def _is_hopeless(subproblem: Subproblem, open_boxes: int) -> bool:
    kernel = subproblem.kernel
    each = _SWEEPS_PER_BOX * sweep_seconds(kernel) / subproblem.share
    easy = kernel.count * _BOXES_FOR_ONE * _GROWTH ** (kernel.width - 1)
    crowded = open_boxes > _FEWEST_BOXES * kernel.count and open_boxes * each > _WIDEST_FRONT
    return crowded or easy * each > _LONGEST_UNASKED


def _step(pruner: Pruner, is_open: Bools) -> None:
    subproblem, tree = pruner.subproblem, pruner.tree
    graph, boxes = graph_of(subproblem.kernel), tree.boxes
    subproblem.effort.note(seconds(60, 8 * (boxes.low.size + 4 * len(boxes))))
    affordable = max(1, subproblem.effort.left // 4)
    count = min(max(1, graph.chunk // 2, int(is_open.sum()) // _STEP_SHARE), affordable)
    chosen = _lowest(subproblem, boxes, np.flatnonzero(is_open), count)
    pieces = _cut(pruner, boxes.take(chosen), min(graph.least_batch, affordable))
    waiting = np.ones(len(boxes), bool)
    waiting[chosen] = False
    parts = [boxes.take(np.flatnonzero(waiting))]
    for part in np.array_split(np.arange(len(pieces)), -(-len(pieces) // graph.chunk)):
        pruned = pruner.prune(pieces.take(part))
        parts.append(tree.drop(pruned, pruned.priority.max(1) == 0))
    tree.boxes = _within_memory(subproblem, tree, Boxes.joined(parts))


@np.errstate(all="ignore")
def _lowest(subproblem: Subproblem, boxes: Boxes, among: Ints, count: int) -> Ints:
    """`count` of the boxes `among`: those furthest below their group's best value."""
    if len(among) <= count:
        return among
    best = np.where(subproblem.feasible, subproblem.f, 0.0)[boxes.group[among]]
    return among[np.argpartition(boxes.bound[among] - best, count)[:count]]


def _cut(pruner: Pruner, boxes: Boxes, wanted: int) -> Boxes:
    """Bisect the boxes once, and again while that makes at most `wanted`."""
    integer = pruner.subproblem.kernel.domain.integer
    for _ in range(_MOST_CUTS):
        boxes = bisect(boxes, pruner.size, integer)
        pruner.subproblem.effort.note(seconds(60, 20 * boxes.low.size))
        if 2 * len(boxes) > wanted:
            break
    return boxes


def _solve_in_lowest(pruner: Pruner, is_open: Bools) -> None:
    """Start local solves in the most promising boxes. No centre of a box meets an equation."""
    subproblem, boxes = pruner.subproblem, pruner.tree.boxes
    if not subproblem.kernel.domain.integer.all() and subproblem.attempts.bit_count() == 1:
        best = boxes.take(_lowest(subproblem, boxes, np.flatnonzero(is_open), _LOCAL_SOLVES))
        solve_from(subproblem, best.group, middle(*best.interval, pruner.size[best.group]))


def _within_memory(subproblem: Subproblem, tree: Tree, boxes: Boxes) -> Boxes:
    numbers = 3 * subproblem.kernel.width + 2
    most = max(int(MOST_NUMBERS * subproblem.share) // numbers, _FEWEST_BOXES * len(tree.dropped))
    if len(boxes) <= most:
        return boxes
    surplus = np.ones(len(boxes), bool)
    surplus[_lowest(subproblem, boxes, np.arange(len(boxes)), most // 2)] = False
    return tree.drop(boxes, surplus)
