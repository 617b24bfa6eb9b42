"""Best-first branch and bound, for all the groups of a batch at once.

The open nodes cover every point that may beat the incumbent, but for those whose bounds are kept in
`Tree.dropped`. So the least of all those bounds is valid after any step, and the search can pause
there. Where memory or precision runs out, nodes are dropped: that weakens the bound, and never
falsifies it.

A method gives the parts: its kind of `Nodes`, how many to take at a time, and `expand`, which
bounds and divides them and offers the points that it finds. The design is that of IBEX's
`Optimizer`, in `ibex_Optimizer.h`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.incumbent import best_values, targets
from ccpa_dsl.solvers.subproblem import Subproblem

MOST_NUMBERS = 16_000_000
"""In the open nodes of a whole problem: 128 MB."""
_FEWEST_NODES = 8
"""What a group may keep open, however many groups share the memory and the time."""
_LONGEST_UNASKED = 0.5
"""Seconds. Unless a proof was asked for, none is begun that would take longer even if easy."""
_WIDEST_FRONT = 0.02
"""Nor does one go on if its open nodes alone would take this long. Of the small problems tried,
those that passed it took over a second."""
_MOST_UNBOUNDED = 300
"""Relaxations after which a bound that is still infinite is given up."""


@dataclass
class Nodes(Record):
    """B parts of the groups' domains. A subclass adds arrays with a row for each."""

    group: Ints
    bound: Floats
    """(B,): no feasible point of the node has a lower objective."""

    def __len__(self) -> int:
        return len(self.group)

    @property
    def numbers(self) -> int:
        """What they hold in all."""
        return sum(array.size for array in vars(self).values())

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*[vars(part).values() for part in parts], strict=True)))


N = TypeVar("N", bound=Nodes)


@dataclass
class Tree(Generic[N], Record):
    """The state of a search of G groups, as kept in `Subproblem.memory`. `take` picks groups."""

    nodes: N
    dropped: Floats
    """(G,): a lower bound on all that has been left out of `nodes`."""

    @property
    def bound(self) -> Floats:
        least = self.dropped.copy()
        np.minimum.at(least, self.nodes.group, self.nodes.bound)
        return least

    def take(self, rows: Ints | Bools) -> Self:
        numbers, dropped = np.full(len(self.dropped), -1), self.dropped[rows]
        numbers[rows] = np.arange(len(dropped))
        nodes = replace(self.nodes, group=numbers[self.nodes.group])
        return replace(self, nodes=nodes.take(nodes.group >= 0), dropped=dropped)

    def drop(self, nodes: N, mask: Bools) -> N:
        """The rest of `nodes`. The bounds of those in `mask` go on counting."""
        if not mask.any():
            return nodes
        np.minimum.at(self.dropped, nodes.group[mask], nodes.bound[mask])
        return nodes.take(np.flatnonzero(~mask))


class Outlook(NamedTuple):
    """What a method can tell of its proof. The defaults tell nothing."""

    node_seconds: float = 0.0
    """The estimated time of one node."""
    easy_nodes: float = 0.0
    """The nodes that an easy proof takes, for each group."""
    unbounded_relaxations: int = 0
    """Those solved so far, if the bound is still infinite."""
    narrow_front: bool = True
    """Many open nodes mean that the proof is far off."""


def gives_up(subproblem: Subproblem, outlook: Outlook, open_nodes: int = 0) -> bool:
    """Whether a bound makes no headway, or would take too long for one that was not asked for."""
    if outlook.unbounded_relaxations > _MOST_UNBOUNDED:
        return True
    if subproblem.proof_wanted:
        return False
    groups, each = subproblem.kernel.count, outlook.node_seconds / subproblem.share
    crowded = open_nodes > _FEWEST_NODES * groups and open_nodes * each > _WIDEST_FRONT
    return (
        crowded and outlook.narrow_front
    ) or groups * outlook.easy_nodes * each > _LONGEST_UNASKED


class TreeSearch(ABC, Generic[N]):
    """The loop: it steps, raises the bounds, pauses and gives up."""

    finds_points: ClassVar[bool] = False
    """Nodes are worth searching for their points even if a dropped one caps the bound."""

    def __init__(self, subproblem: Subproblem, tree: Tree[N]) -> None:
        self.subproblem, self.tree = subproblem, tree

    @abstractmethod
    def step(self, rows: Ints) -> None:
        """Work on the open nodes `rows`. If it raises `Exhausted`, the tree must still be valid."""

    def cutoffs(self) -> Floats:
        """(G,): a node whose bound is this high is dropped."""
        return best_values(self.subproblem)

    def targets(self) -> Floats:
        """(G,): a node whose bound is this high is left as it is."""
        return targets(self.subproblem)

    def outlook(self) -> Outlook:
        return Outlook()

    def most_numbers(self) -> int:
        """What the nodes may hold."""
        return int(MOST_NUMBERS * self.subproblem.share)

    def proved(self) -> Floats:
        """(G,): the bounds of the groups that follow from the tree's."""
        bound = self.tree.bound
        if self.subproblem.kernel.constraints is None:
            bound[bound == np.inf] = -np.inf  # An objective with no value is not infeasibility.
        return bound

    def open(self) -> Ints:
        """The nodes that keep a gap open."""
        tree, goal = self.tree, np.where(self.subproblem.closed, -np.inf, self.targets())
        if not self.finds_points:
            goal = np.minimum(goal, tree.dropped)
        return np.flatnonzero(tree.nodes.bound < goal[tree.nodes.group])

    def raise_bound(self) -> None:
        self.subproblem.raise_bound(np.arange(len(self.tree.dropped)), self.proved())

    def run(self, seconds: float | None = None) -> Bools:
        """Search until the quota is spent, or else for so many estimated `seconds`.

        It takes at least one step. Returns the groups whose bound cannot rise, need not, or is
        given up.
        """
        effort, count = self.subproblem.effort, len(self.tree.dropped)
        began, paused = effort.work, effort.cut
        while len(rows := self.open()) and not paused:
            if gives_up(self.subproblem, self.outlook(), len(rows)):
                return np.ones(count, bool)
            self.step(rows)
            self.raise_bound()
            paused = effort.quota_spent if seconds is None else effort.work >= began + seconds
        return np.bincount(self.tree.nodes.group[rows], minlength=count) == 0


class BestFirstSearch(TreeSearch[N]):
    """Each step replaces the nodes of lowest bound by their children."""

    newest_first: ClassVar[bool] = False
    """Nodes are taken in order, and the newest of equal ones first. That takes a full sort."""

    @abstractmethod
    def batch_size(self, open_nodes: int) -> int:
        """How many of so many open nodes a step takes."""

    @abstractmethod
    def expand(self, nodes: N) -> list[N]:
        """What replaces `nodes`, which are copies. What it leaves out must be empty or dropped."""

    def step(self, rows: Ints) -> None:
        tree, nodes = self.tree, self.tree.nodes
        chosen = self.lowest(nodes, rows, self.batch_size(len(rows)))
        children = self.expand(nodes.take(chosen))
        others = np.ones(len(nodes), bool)
        others[chosen] = False
        waiting, cutoffs = nodes.take(np.flatnonzero(others)), self.cutoffs()
        parts = [*children, waiting] if self.newest_first else [waiting, *children]
        kept = [tree.drop(part, part.bound >= cutoffs[part.group]) for part in parts]
        tree.nodes = self._within_memory(nodes.joined(kept))

    @np.errstate(all="ignore")
    def lowest(self, nodes: N, among: Ints, count: int) -> Ints:
        """`count` of the nodes `among`: those furthest below their group's best value."""
        if len(among) <= count and not self.newest_first:
            return among
        keys = nodes.bound[among]
        if len(self.tree.dropped) > 1:
            keys -= np.where(self.subproblem.feasible, self.subproblem.f, 0.0)[nodes.group[among]]
        order = keys.argsort(kind="stable") if self.newest_first else keys.argpartition(count)
        return among[order[:count]]

    def _within_memory(self, nodes: N) -> N:
        """Once they are too many, the lower half of what fits."""
        fitting = self.most_numbers() * len(nodes) // max(nodes.numbers, 1)
        most = max(fitting, _FEWEST_NODES * len(self.tree.dropped))
        if len(nodes) <= most:
            return nodes
        surplus = np.ones(len(nodes), bool)
        surplus[self.lowest(nodes, np.arange(len(nodes)), most // 2)] = False
        return self.tree.drop(nodes, surplus)
