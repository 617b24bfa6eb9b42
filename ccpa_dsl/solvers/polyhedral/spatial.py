"""Spatial branch and bound on polyhedral relaxations.

Each node is a box. Propagation shrinks it, a linear program over its envelopes bounds the
objective on it, and it is split at a fractional integer or else at an argument of the definition
that the program's solution violates most. Nodes with the lowest bounds come first. At the root,
and at nodes of small groups, each argument is also minimised and maximised over the relaxation.

It assumes a factorable group. Bounds come from the programs' multipliers by weak duality. Until a
feasible point is known the constraints are widened by the tolerance, so that an empty tree proves
infeasibility.

Reference: P. Belotti, "Couenne: a user's manual".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.polyhedral.branching import FRACTIONAL, PseudoCosts, choose_split
from ccpa_dsl.solvers.polyhedral.curves import Shape
from ccpa_dsl.solvers.polyhedral.cuts import valid_cuts, violated
from ccpa_dsl.solvers.polyhedral.envelopes import joined
from ccpa_dsl.solvers.polyhedral.forms import Forms
from ccpa_dsl.solvers.polyhedral.groups import (
    ONLY,
    complete,
    cutoff,
    offer_if_accurate,
    solves_at_once,
)
from ccpa_dsl.solvers.polyhedral.highs import Highs, Relaxed, Status
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram
from ccpa_dsl.solvers.polyhedral.reduction import by_optimising, by_reduced_costs
from ccpa_dsl.solvers.polyhedral.relaxation import building_seconds, relaxation_of
from ccpa_dsl.solvers.subproblem import Subproblem

_MOST_INTEGERS = 20
_BATCH = 24
"""Nodes that are propagated together."""
_PROPAGATION_ROUNDS = 3
_CUT_ROUNDS = 8
_USEFUL_CUTS = 0.2
"""Another round of cuts follows one that closed this share of the node's gap."""
_ROOT_REDUCTIONS = 12
_LOCAL_SHARE = 0.3
"""The share of the work that goes into local solves from the nodes' solutions."""
_MOST_NUMBERS = 1 << 23
"""In the bounds of the open nodes. Beyond it the worst are given up, which only caps the bound."""
_MOST_UNBOUNDED = 300
"""Nodes after which a relaxation that is still unbounded is given up."""


@dataclass
class Nodes(Record):
    low: Floats
    high: Floats
    hint: Floats
    """The parent's solution, at which tangents are drawn."""
    bound: Floats
    branch: Floats
    """(N, 3): the column that the parent was split at or -1, the side, and the distance."""

    @staticmethod
    def stack(parts: list[Nodes]) -> Nodes:
        return Nodes(*map(np.concatenate, zip(*[vars(p).values() for p in parts], strict=True)))


@dataclass
class Tree(Record):
    open: Nodes
    costs: PseudoCosts
    starts: Floats
    """Recent solutions of nodes, from which no local solve has started yet."""
    settled: float = np.inf
    """The least bound of the parts of the box that are no longer searched."""
    solved: int = 0
    reductions: int = 0
    work: float = 0.0
    local_work: float = 0.0
    misses: int = 0
    """Local solves since the last that gained. Their share falls as this grows."""

    @property
    def bound(self) -> float:
        return float(self.open.bound.min(initial=self.settled))


class _Node(NamedTuple):
    box: Interval
    shapes: list[Shape]
    envelopes: Forms
    bound: float


def branch_spatially(subproblem: Subproblem) -> float:
    """Work on a subproblem of one group."""
    if subproblem.memory is None and not _is_promising(subproblem):
        return 1.0
    search, effort = _Search(subproblem), subproblem.effort
    tree = search.tree
    while len(tree.open.bound) and not subproblem.closed[0]:
        before = effort.work
        search.seek_points()
        search.step()
        tree.work += effort.work - before
        subproblem.raise_bound(ONLY, np.array([tree.bound]))
        if tree.bound == -np.inf and tree.solved > _MOST_UNBOUNDED:
            break
        if effort.quota_spent and len(tree.open.bound):
            return 0.0
    if not subproblem.closed[0]:
        tree.local_work = 0.0
        search.seek_points()
    return 1.0


def _is_promising(subproblem: Subproblem) -> bool:
    """Outer approximation does better on convex groups with integers, and searches many better."""
    integers = subproblem.kernel.domain.integer.sum()
    if not integers or (integers > _MOST_INTEGERS and not subproblem.proof_wanted):
        return not integers
    relaxation = relaxation_of(subproblem.kernel)
    return relaxation.is_empty or not relaxation.is_convex(*relaxation.curvature)


class _Search:
    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem, self._highs = subproblem, Highs(subproblem.effort)
        self._follow_incumbent()
        if subproblem.memory is None:
            subproblem.effort.note(building_seconds(self._relaxation))
            low, high = self._relaxation.box
            root = Nodes(low, high, self._best, subproblem.bound.copy(), np.full((1, 3), -1.0))
            subproblem.memory = Tree(root, PseudoCosts.start(low.size), subproblem.x[:0])
        self.tree: Tree = subproblem.memory

    def _follow_incumbent(self) -> None:
        subproblem = self._subproblem
        slack = 0.0 if subproblem.feasible[0] else subproblem.feasibility_tol
        self._relaxation = relaxation_of(subproblem.kernel, slack)
        self._best = np.nan_to_num(self._relaxation.lifted.extend(subproblem.x[0]))[None]
        self._cutoff = cutoff(subproblem)

    def step(self) -> None:
        """Replace the lowest nodes by their children. The tree changes only at the end."""
        self._follow_incumbent()
        tree, relaxation = self.tree, self._relaxation
        order = np.argsort(tree.open.bound, kind="stable")
        order = order[tree.open.bound[order] < self._cutoff]
        count = min(_BATCH, 1 + len(order) // 2)
        batch = tree.open.take(order[:count])
        self._subproblem.effort.charge(1, relaxation.seconds(count))
        box = relaxation.propagate(
            Interval(batch.low, batch.high), self._cutoff, _PROPAGATION_ROUNDS
        )
        alive = np.flatnonzero((box.low <= box.high).all(1))
        batch.low, batch.high = box
        children = self._children(batch.take(alive)) if len(alive) else []
        room = _MOST_NUMBERS // relaxation.lifted.size
        tree.settled = float(
            tree.open.bound[order[room:]].min(initial=min(tree.settled, self._cutoff))
        )
        tree.open = Nodes.stack([*children, tree.open.take(order[count:room])])

    def _children(self, batch: Nodes) -> list[Nodes]:
        relaxation, box = self._relaxation, Interval(batch.low, batch.high)
        shapes = relaxation.shapes(box)
        tangents = [p for z in (self._best, batch.hint) for p in relaxation.tangents(shapes, z)]
        planes = joined([*relaxation.envelopes(box, shapes), *tangents])
        children: list[Nodes] = []
        for row, bound in enumerate(batch.bound):
            if row and self._subproblem.effort.quota_spent:
                return [*children, batch.take(np.arange(row, len(batch.bound)))]
            own = Interval(box.low[row : row + 1], box.high[row : row + 1])
            node = _Node(own, [shape.row(row) for shape in shapes], planes.forms(row), bound)
            program, found = self._solve(node)
            self.tree.solved += 1
            self.tree.costs.record(batch.branch[row], min(found.bound, self._cutoff) - bound)
            if found.bound < self._cutoff:
                children += self._split(
                    node._replace(bound=max(bound, found.bound)), program, found
                )
        return children

    def _solve(self, node: _Node) -> tuple[LinearProgram, Relaxed]:
        """The node's program, with rounds of cuts for as long as they pay."""
        subproblem, relaxation = self._subproblem, self._relaxation
        program = relaxation.program(node.box, node.envelopes)
        found = self._highs.relax(program)
        for _ in range(_CUT_ROUNDS):
            z = self._best[0] if found.status is Status.UNBOUNDED else found.z
            if z is None or found.bound >= self._cutoff:
                break
            if found.z is not None and not relaxation.may_separate(node.shapes, z):
                break
            subproblem.effort.note(seconds(calls=100 + 200 * len(node.shapes)))
            cuts = valid_cuts(subproblem, relaxation, node.shapes, z)
            cuts = cuts if found.z is None else violated(cuts, z)
            if not len(cuts):
                break
            tighter = self._highs.relax(program := program.with_cuts(cuts))
            gain, gap = tighter.bound - found.bound, self._cutoff - found.bound
            found = tighter._replace(bound=max(tighter.bound, found.bound))
            if not gain >= _USEFUL_CUTS * (gap if gap < np.inf else abs(found.bound)):
                break
        return program, found

    def _split(self, node: _Node, program: LinearProgram, found: Relaxed) -> list[Nodes]:
        tree, relaxation, box = self.tree, self._relaxation, node.box
        hint = self._best if found.z is None else found.z[None, :-1]
        if found.z is not None:
            box = by_reduced_costs(box, found, self._cutoff)
            self._note_start(found.z)
            if tree.solved == tree.reductions + 1 <= _ROOT_REDUCTIONS:
                smaller, worthwhile = by_optimising(
                    self._highs, relaxation, box, program, self._cutoff, self._subproblem.rng
                )
                tree.reductions += worthwhile
                if worthwhile:
                    return [Nodes(*smaller, hint, np.array([node.bound]), np.full((1, 3), -1.0))]
                box = smaller
        self._subproblem.effort.note(seconds(calls=300))
        split = choose_split(relaxation, box, program, found, tree.costs)
        if split is None:
            if found.z is not None:
                offer_if_accurate(self._subproblem, ONLY, hint[:, : relaxation.lifted.width])
            tree.settled = min(tree.settled, node.bound)
            return []
        low, high = (end.repeat(2, 0) for end in box)
        high[0, split.column], low[1, split.column] = split.ends
        branch = np.array([[split.column, side, split.distances[side]] for side in (0, 1)], float)
        return [Nodes(low, high, hint.repeat(2, 0), np.full(2, node.bound), branch)]

    def _note_start(self, z: Floats) -> None:
        """Keep a solution whose integers are whole, and new, for a local solve."""
        subproblem, tree = self._subproblem, self.tree
        x, integer = z[: subproblem.kernel.width], subproblem.kernel.domain.integer[0]
        if integer.all():
            offer_if_accurate(subproblem, ONLY, x[None])
        elif (np.abs(x - np.round(x))[integer] < FRACTIONAL).all():
            same = (np.abs(tree.starts - x)[:, integer] < 0.5).all(1) & integer.any()
            tree.starts = np.vstack([x, tree.starts[~same]])[: solves_at_once(subproblem)]

    def seek_points(self) -> None:
        subproblem, tree = self._subproblem, self.tree
        if (
            len(tree.starts)
            and tree.local_work * (1 + tree.misses) ** 0.5 < _LOCAL_SHARE * tree.work
        ):
            before, best = subproblem.effort.work, cutoff(subproblem)
            complete(subproblem, ONLY.repeat(len(tree.starts)), tree.starts)
            tree.local_work += subproblem.effort.work - before
            gained = cutoff(subproblem) < best - subproblem.tolerance[0]
            tree.starts, tree.misses = tree.starts[:0], 0 if gained else tree.misses + 1
