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

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers.polyhedral.branching import FRACTIONAL, PseudoCosts, choose_split
from ccpa_dsl.solvers.polyhedral.curves import CurveShape
from ccpa_dsl.solvers.polyhedral.cuts import valid_cuts, violated
from ccpa_dsl.solvers.polyhedral.envelopes import joined
from ccpa_dsl.solvers.polyhedral.groups import complete, cutoff, offer_if_accurate, solves_at_once
from ccpa_dsl.solvers.polyhedral.highs import Highs, HighsStatus, Relaxed
from ccpa_dsl.solvers.polyhedral.linear_program import LinearProgram
from ccpa_dsl.solvers.polyhedral.reduction import by_optimising, by_reduced_costs
from ccpa_dsl.solvers.polyhedral.relaxation import building_seconds, relaxation_of
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem
from ccpa_dsl.solvers.tree_search import BestFirstSearch, Nodes, Outlook, Tree, gives_up

_MOST_INTEGERS = 20
_BATCH = 24
"""Nodes that are propagated together."""
_PROPAGATION_ROUNDS = 3
_CUT_ROUNDS = 8
_USEFUL_CUTS = 0.2
"""Another round of cuts follows one that closed this share of the node's gap."""
_ROOT_REDUCTIONS = 12
_LEAST_NODE = 1e-5
"""Seconds that a node takes at least, for each column of its program."""
_LARGEST_ROOT = 1000
"""Columns. The first program of a larger relaxation takes a second, so it must be asked for."""
_LOCAL_SHARE = 0.3
"""The share of the work that goes into local solves from the nodes' solutions."""
_MOST_NUMBERS = 3 << 23
"""In the open nodes of each group. A node takes a linear program, so few groups get that far."""


@dataclass
class LiftedBoxes(Nodes):
    low: Floats
    high: Floats
    hint: Floats
    """The parent's solution, at which tangents are drawn."""
    branch: Floats
    """(B, 3): the column that the parent was split at or -1, the side, and the distance."""

    @staticmethod
    def unsplit(box: Interval, hint: Floats, bound: float) -> LiftedBoxes:
        return LiftedBoxes(ONLY.copy(), np.full(1, bound), *box, hint, np.full((1, 3), -1.0))


@dataclass
class SpatialTree(Tree[LiftedBoxes]):
    costs: PseudoCosts
    starts: Floats
    """Recent solutions of nodes, from which no local solve has started yet."""
    solved: int = 0
    reductions: int = 0
    work: float = 0.0
    local_work: float = 0.0
    misses: int = 0
    """Local solves since the last that gained. Their share falls as this grows."""


class _Node(NamedTuple):
    box: Interval
    shapes: list[CurveShape]
    envelopes: AffineMap
    bound: float


def branch_spatially(subproblem: Subproblem) -> Report:
    """Work on a subproblem of one group."""
    if subproblem.memory is None and not _is_promising(subproblem):
        return FINISHED
    search = SpatialSearch(subproblem)
    finished = bool(search.run()[0])
    if finished and not subproblem.closed[0]:
        search.tree.local_work = 0.0
        search.seek_points()
    return Report(finished)


def _is_promising(subproblem: Subproblem) -> bool:
    """Outer approximation does better on convex groups with integers, and searches many better."""
    integers = subproblem.kernel.domain.integer.sum()
    if not integers or (integers > _MOST_INTEGERS and not subproblem.proof_wanted):
        return not integers
    relaxation = relaxation_of(subproblem.kernel)
    return relaxation.is_empty or not relaxation.is_convex(*relaxation.curvature)


class SpatialSearch(BestFirstSearch[LiftedBoxes]):
    finds_points = newest_first = True
    tree: SpatialTree

    def __init__(self, subproblem: Subproblem) -> None:
        self.subproblem, self._highs = subproblem, Highs(subproblem.effort)
        self._follow_incumbent()
        if subproblem.memory is None:
            subproblem.effort.note(building_seconds(self._relaxation))
            root = LiftedBoxes.unsplit(self._relaxation.box, self._best, subproblem.bound[0])
            costs = PseudoCosts.start(root.low.size)
            subproblem.memory = SpatialTree(root, np.full(1, np.inf), costs, subproblem.x[:0])
        super().__init__(subproblem, subproblem.memory)

    def cutoffs(self) -> Floats:
        return np.full(1, cutoff(self.subproblem))

    def targets(self) -> Floats:
        return self.cutoffs()

    def most_numbers(self) -> int:
        return _MOST_NUMBERS

    def outlook(self) -> Outlook:
        unbounded = self.tree.nodes.bound.min(initial=self.tree.dropped[0]) == -np.inf
        # Each argument of a nonconvex term is split at least once, unless the root settles it.
        lifted = self._relaxation.lifted
        easy = lifted.arguments.sum() * (self.tree.solved > 0 or lifted.size > _LARGEST_ROOT)
        return Outlook(
            _LEAST_NODE * lifted.size,
            float(easy),
            self.tree.solved if unbounded else 0,
            narrow_front=False,
        )

    def batch_size(self, open_nodes: int) -> int:
        return min(_BATCH, 1 + open_nodes // 2)

    def step(self, rows: Ints) -> None:
        tree, before = self.tree, self.subproblem.effort.work
        self.seek_points()
        self._follow_incumbent()
        # Propagation, reduced costs and the programs all leave out what lies above the cutoff.
        tree.dropped[0] = min(tree.dropped[0], self._cutoff)
        if len(rows := rows[tree.nodes.bound[rows] < self._cutoff]):
            super().step(rows)
        tree.work += self.subproblem.effort.work - before

    def expand(self, nodes: LiftedBoxes) -> list[LiftedBoxes]:
        self.subproblem.effort.charge(1, self._relaxation.seconds(len(nodes)))
        nodes.low, nodes.high = self._relaxation.propagate(
            Interval(nodes.low, nodes.high), self._cutoff, _PROPAGATION_ROUNDS
        )
        alive = np.flatnonzero((nodes.low <= nodes.high).all(1))
        children = self._children(nodes.take(alive)) if len(alive) else []
        return [LiftedBoxes.joined(children)] if children else []

    def _follow_incumbent(self) -> None:
        subproblem = self.subproblem
        slack = 0.0 if subproblem.feasible[0] else subproblem.feasibility_tol
        self._relaxation = relaxation_of(subproblem.kernel, slack)
        self._best = np.nan_to_num(self._relaxation.lifted.extend(subproblem.x[0]))[None]
        self._cutoff = cutoff(subproblem)

    def _children(self, batch: LiftedBoxes) -> list[LiftedBoxes]:
        relaxation, box = self._relaxation, Interval(batch.low, batch.high)
        shapes = relaxation.shapes(box)
        tangents = [p for z in (self._best, batch.hint) for p in relaxation.tangents(shapes, z)]
        planes = joined([*relaxation.envelopes(box, shapes), *tangents])
        children: list[LiftedBoxes] = []
        for row, bound in enumerate(batch.bound):
            if row and self.subproblem.effort.quota_spent:
                return [*children, batch.take(np.arange(row, len(batch)))]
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
        subproblem, relaxation = self.subproblem, self._relaxation
        program = relaxation.program(node.box, node.envelopes)
        found = self._highs.relax(program)
        for _ in range(_CUT_ROUNDS):
            z = self._best[0] if found.status is HighsStatus.UNBOUNDED else found.z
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

    def _split(self, node: _Node, program: LinearProgram, found: Relaxed) -> list[LiftedBoxes]:
        tree, relaxation, box = self.tree, self._relaxation, node.box
        hint = self._best if found.z is None else found.z[None, :-1]
        if found.z is not None:
            box = by_reduced_costs(box, found, self._cutoff)
            self._note_start(found.z)
            at_root = tree.solved == tree.reductions + 1 <= _ROOT_REDUCTIONS
            if at_root and not gives_up(self.subproblem, self.outlook()):
                smaller, worthwhile = by_optimising(
                    self._highs, relaxation, box, program, self._cutoff, self.subproblem.rng
                )
                tree.reductions += worthwhile
                if worthwhile:
                    return [LiftedBoxes.unsplit(smaller, hint, node.bound)]
                box = smaller
        self.subproblem.effort.note(seconds(calls=300))
        split = choose_split(relaxation, box, program, found, tree.costs)
        if split is None:
            if found.z is not None:
                offer_if_accurate(self.subproblem, ONLY, hint[:, : relaxation.lifted.width])
            tree.dropped[0] = min(tree.dropped[0], node.bound)
            return []
        low, high = (end.repeat(2, 0) for end in box)
        high[0, split.column], low[1, split.column] = split.ends
        branch = np.array([[split.column, side, split.distances[side]] for side in (0, 1)], float)
        group, bound = ONLY.repeat(2), np.full(2, node.bound)
        return [LiftedBoxes(group, bound, low, high, hint.repeat(2, 0), branch)]

    def _note_start(self, z: Floats) -> None:
        """Keep a solution whose integers are whole, and new, for a local solve."""
        subproblem, tree = self.subproblem, self.tree
        x, integer = z[: subproblem.kernel.width], subproblem.kernel.domain.integer[0]
        if integer.all():
            offer_if_accurate(subproblem, ONLY, x[None])
        elif (np.abs(x - np.round(x))[integer] < FRACTIONAL).all():
            same = (np.abs(tree.starts - x)[:, integer] < 0.5).all(1) & integer.any()
            tree.starts = np.vstack([x, tree.starts[~same]])[: solves_at_once(subproblem)]

    def seek_points(self) -> None:
        subproblem, tree = self.subproblem, self.tree
        if (
            len(tree.starts)
            and tree.local_work * (1 + tree.misses) ** 0.5 < _LOCAL_SHARE * tree.work
        ):
            before, best = subproblem.effort.work, cutoff(subproblem)
            complete(subproblem, ONLY.repeat(len(tree.starts)), tree.starts)
            tree.local_work += subproblem.effort.work - before
            gained = cutoff(subproblem) < best - subproblem.tolerance[0]
            tree.starts, tree.misses = tree.starts[:0], 0 if gained else tree.misses + 1
