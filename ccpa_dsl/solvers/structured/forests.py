"""A forest among a sparse group's variables, on which the best combination of values is exact.

Unlike the min-sum of `bounding.cells`, it has as many sampled values for each variable, so groups
go in step, and it takes the best path, where that needs a lower bound through every pair of cells.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.numerics.colouring import ColouredPattern

if TYPE_CHECKING:  # SciPy is slow to import, and small models do without it.
    from scipy import sparse


@dataclass(frozen=True)
class Forest:
    """n of the variables, such that a term has at most two of them: a child and its parent."""

    columns: Ints
    """(n,): parents come before their children."""
    parents: Ints
    """(n,): places in `columns`, with -1 at a root."""
    sides: Ints
    """(n,): 0 at a root, and for a child the other of 0 and 1 than for its parent."""
    owners: sparse.csr_array
    """(n, terms): each term belongs to the deepest of its variables."""

    @classmethod
    def grow(cls, pattern: ColouredPattern, rng: np.random.Generator) -> Forest:
        """Take variables in random order, unless one closes a cycle. A chain is taken whole."""
        from scipy import sparse

        members, neighbours = _admit(pattern, rng)
        place: dict[int, int] = {}
        parents: list[int] = []
        sides: list[int] = []
        for root in neighbours:
            waiting = [(root, -1)] if root not in place else []
            for variable, parent in waiting:
                place[variable] = len(parents)
                parents.append(parent)
                sides.append(0 if parent < 0 else 1 - sides[parent])
                waiting += [(v, place[variable]) for v in neighbours[variable] if v not in place]
        owned = [(max(map(place.__getitem__, free)), t) for t, free in enumerate(members) if free]
        rows, terms = np.array(owned, np.intp).reshape(-1, 2).T
        owners = sparse.csr_array((np.ones(len(rows)), (rows, terms)), (len(place), len(members)))
        return cls(np.array(list(place)), np.array(parents), np.array(sides), owners)

    def cheapest(self, costs: Floats) -> Ints:
        """Each variable's choice (n, G) in the least total, by dynamic programming.

        `costs[v, g, a, b]` adds up v's terms where side 0 makes choice a and side 1 choice b.
        The tables are full and one choice is wanted, so it is cheaper than `cells.min_marginals`.
        """
        count, groups, size, _ = costs.shape
        below, replies = np.zeros((count, groups, size)), np.empty((count, groups, size), np.intp)
        for child in reversed(range(count)):
            totals = (costs[child] if self.sides[child] else costs[child].mT) + below[
                child, :, None
            ]
            replies[child] = totals.argmin(axis=2)
            if self.parents[child] >= 0:
                below[self.parents[child]] += totals.min(axis=2)
        choices, rows = replies[:, :, 0].copy(), np.arange(groups)
        for child in np.flatnonzero(self.parents >= 0).tolist():
            choices[child] = replies[child, rows, choices[self.parents[child]]]
        return choices


def _admit(
    pattern: ColouredPattern, rng: np.random.Generator
) -> tuple[list[list[int]], dict[int, set[int]]]:
    """The admitted variables of each term, and the admitted neighbours of each that is admitted."""
    from networkx.utils import UnionFind  # slow to import

    matrix = pattern.incidence
    ends, all_terms = matrix.indptr.tolist(), matrix.indices.tolist()
    members: list[list[int]] = [[] for _ in range(matrix.shape[1])]
    neighbours: dict[int, set[int]] = {}
    trees: UnionFind[int] = UnionFind()
    for variable in rng.permutation(matrix.shape[0]).tolist():
        terms = [members[term] for term in all_terms[ends[variable] : ends[variable + 1]]]
        others = {other for term in terms for other in term}
        if any(len(term) > 1 for term in terms) or len({trees[v] for v in others}) < len(others):
            continue
        neighbours[variable] = others
        for other in others:
            trees.union(variable, other)
            neighbours[other].add(variable)
        for term in terms:
            term.append(variable)
    return members, neighbours
