"""Separators: the few linking variables without which a group falls into parts.

The terms and constraints are the edges of a hypergraph. An edge that lies within another ties
nothing more, so only the maximal ones count in a degree. A common rate then has a degree of
hundreds, a variable on the boundary of two blocks 2, and one inside a block 1. The separator is all
the variables above the lowest degree that leaves it small and the parts many. So nested separators
come out together, each level with a degree of its own. Finding the smallest separator is NP-hard;
this takes a few sorts of the incidence matrix.

It cannot see a separator whose variables have ordinary degrees, such as a cut through a chain or a
mesh. Those are left to the solvers for sparse sums.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Ints, distinct, ranges
from ccpa_dsl.ir.flow import Facts, deposit, downward
from ccpa_dsl.ir.incidence import incidence
from ccpa_dsl.ir.nodes import Operand, Ref, ordered
from ccpa_dsl.numerics.components import components

_MOST_ENTRIES = 60_000_000
_MOST_LINKING = 1 / 3
"""The share of the variables that may link. With more, holding them leaves too little to solve."""
_LARGEST_PART = 0.5
"""The share of the other variables that one part may have."""
_MOST_TRIALS = 6
"""Thresholds, each of which takes a pass over the edges."""


class Separator(NamedTuple):
    labels: Ints
    """Each variable's part, or -1 for a linking one."""
    owners: Ints
    """Each row's part. Rows of linking variables alone have further parts, with no other."""
    degrees: Ints
    """(k,): the maximal edges of each variable."""

    @property
    def linking(self) -> Ints:
        """Those of the highest degree first."""
        found = np.flatnonzero(self.labels < 0)
        return found[np.argsort(-self.degrees[found], kind="stable")]

    @property
    def sizes(self) -> Ints:
        """The variables of each part, without the linking ones."""
        return np.bincount(self.labels[self.labels >= 0])


def may_have_separator(graphs: Sequence[Operand]) -> bool:
    """False where no variable is read more often than most are, which takes one pass to see."""
    reads: Facts = {}
    for graph in graphs:
        if isinstance(graph, Ref):
            deposit(reads, graph, np.ones(graph.size), np.add, 0.0)
    if not (nodes := ordered(graphs)):
        return False
    counts = downward(nodes, reads, np.add, 0.0)[nodes[0]]
    return bool(np.mean(counts == counts.max()) <= _MOST_LINKING)


def find_separator(refs: Sequence[Ref], width: int) -> Separator | None:
    """For the rows `refs`, each of which is a term or a constraint."""
    if (matrix := incidence(refs, _MOST_ENTRIES)) is None:
        return None
    starts, columns = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
    lengths = np.diff(starts)
    if not lengths.all() or lengths.max() > (_LARGEST_PART + _MOST_LINKING) * width:
        return None
    sizes, members = _maximal_edges(starts, columns, width)
    degrees, edges = np.bincount(members, minlength=width), np.arange(len(sizes)).repeat(sizes)
    levels, counts = np.unique(degrees, return_counts=True)
    above = width - counts.cumsum()
    for threshold in levels[(above > 0) & (above <= _MOST_LINKING * width)][:_MOST_TRIALS]:
        inner = degrees <= threshold
        labels = _labels(edges, members, inner)
        if np.bincount(labels[inner]).max() <= _LARGEST_PART * inner.sum():
            owners = np.maximum.reduceat(labels[columns], starts[:-1])
            if len(rest := np.flatnonzero(owners < 0)):
                own = columns[ranges(starts[rest], lengths[rest])]
                linked = _labels(rest.repeat(lengths[rest]), own, ~inner)[columns[starts[rest]]]
                owners[rest] = labels.max() + 1 + np.unique(linked, return_inverse=True)[1]
            return Separator(labels, owners, degrees)
    return None


def _maximal_edges(starts: Ints, columns: Ints, width: int) -> tuple[Ints, Ints]:
    """Their sizes, and their variables end to end. An edge is tried against one other only."""
    marks = np.random.default_rng(0).integers(1 << 62, size=width)
    kept = np.unique(np.add.reduceat(marks[columns], starts[:-1]), return_index=True)[1]
    sizes = np.diff(starts)[kept]
    members = columns[ranges(starts[kept], sizes)]
    count, firsts = len(sizes), sizes.cumsum() - sizes
    edges = np.arange(count).repeat(sizes)
    # That other is the largest edge of its variable of lowest degree.
    largest = np.zeros(width, np.intp)
    np.maximum.at(largest, members, sizes[edges] * count + edges)
    rarest = np.minimum.reduceat(np.bincount(members)[members] * width + members, firsts) % width
    other = largest[rarest] % count
    keys, wanted = edges * width + members, other[edges] * width + members
    inside = keys[keys.searchsorted(wanted).clip(max=len(keys) - 1)] == wanted
    maximal = ~np.logical_and.reduceat(inside, firsts) | (other == np.arange(count))
    return sizes[maximal], members[maximal[edges]]


def _labels(edges: Ints, members: Ints, inner: Bools) -> Ints:
    """The components of the variables `inner`, and -1 for the others."""
    edges, members = edges[inner[members]], members[inner[members]]
    pairs = np.column_stack([members[:-1], members[1:]])[edges[:-1] == edges[1:]]
    found = components(pairs, len(inner))
    return np.where(inner, distinct(found[inner]).searchsorted(found), -1)
