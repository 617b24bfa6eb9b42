"""An objective whose terms each link two variables, along a tree, as one small kernel an edge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, distinct
from ccpa_dsl.grouping.forms.extract import extract_sums
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import owners, reads, upward
from ccpa_dsl.ir.linear import Term, across, expand
from ccpa_dsl.ir.nodes import Const, Input, Join, Map, Node, Operand, Reduce, Ref, as_ref, ordered

_MOST_COPIES = 8
"""Of the graph's elements, on average, once every edge has its own."""


@dataclass(frozen=True)
class Edges:
    """Edge e joins `child[e]` to `parent[e]`, which is the root or an earlier edge's child."""

    child: Ints
    parent: Ints
    terms: list[Term]
    """Over an input that holds the child and the parent of each edge in turn."""
    offset: Floats
    """(groups or 1,): the objective is this plus the terms."""

    def forms(self, copies: int) -> list[Form]:
        """The forms of the edges, for a graph whose constants have `copies` rows, or one."""
        return extract_sums([self.terms], np.arange(len(self.child)).repeat(2), copies)


def find_edges(objective: Operand, width: int) -> Edges | None:
    nodes = ordered([objective])
    if not nodes:
        return None
    variables = np.arange(width)
    terms, offset = expand([Term.of(as_ref(objective))], across(owners(nodes, variables)))
    least, most = (upward(nodes, variables, extreme) for extreme in (np.minimum, np.maximum))
    first, last = (
        np.concatenate([facts[term.ref.node][term.ref.index] for term in terms])
        for facts in (least, most)
    )
    tree = _rooted(distinct((first * width + last)[first < last]), width)
    if tree is None:
        return None
    child, parent = tree
    edge_of = np.zeros(width, np.intp)
    edge_of[child] = np.arange(len(child))
    # The term of one variable goes with the edge to its parent, or for the root the first edge.
    edges = np.maximum(edge_of[first], edge_of[last])
    parts = np.split(edges, np.cumsum([term.ref.size for term in terms])[:-1])
    refs = _copies([term.ref for term in terms], parts, child, parent)
    if refs is None:
        return None
    own = [Term(ref, term.weights, term.repeated) for ref, term in zip(refs, terms, strict=True)]
    return Edges(child, parent, own, offset[:, 0])


def _rooted(links: Ints, width: int) -> tuple[Ints, Ints] | None:
    """Children and parents in breadth-first order, if the links `a * width + b` form a tree."""
    if len(links) != width - 1:
        return None
    neighbours: list[list[int]] = [[] for _ in range(width)]
    for a, b in zip(*(side.tolist() for side in np.divmod(links, width)), strict=True):
        neighbours[a].append(b)
        neighbours[b].append(a)
    order, parents = [0], {0: 0}
    for variable in order:
        found = [other for other in neighbours[variable] if other not in parents]
        parents |= dict.fromkeys(found, variable)
        order += found
    if len(order) < width:
        return None
    return np.array(order[1:]), np.array([parents[variable] for variable in order[1:]])


def _copies(
    refs: Sequence[Ref], edges: Sequence[Ints], child: Ints, parent: Ints
) -> list[Ref] | None:
    """`refs` again, with each element computed from the two variables of its own edge.

    None if one reads a third variable. A copy is known by its key, `edge * node.size + element`.
    """
    keys = _needed(refs, edges)
    if keys is None:
        return None
    builder, new = Builder(), dict[Node, Operand]()

    def read(operand: Operand, edge: Ints, positions: Ints) -> Operand:
        if isinstance(operand, Const):
            return operand.take(positions)
        wanted = edge * operand.node.size + operand.index[positions]
        return new[operand.node].take(keys[operand.node].searchsorted(wanted))

    for node in reversed(keys):
        edge, elements = np.divmod(keys[node], node.size)
        parts = [(at, read(node.args[i], edge[at], p)) for i, at, p in reads(node, elements)]
        if isinstance(node, Input):
            if not ((elements == child[edge]) | (elements == parent[edge])).all():
                return None
            ends = Input(size=2 * len(child), label="x")
            new[node] = Ref(ends, 2 * edge + (elements == parent[edge]))
        elif isinstance(node, Map):
            new[node] = builder.map(node.op.name, *[part for _, part in parts])
        elif isinstance(node, Reduce):
            new[node] = builder.reduce(node.op, parts[0][1], node.lengths[elements])
        else:
            new[node] = builder.place(len(elements), parts)
    copies = [read(ref, e, np.arange(ref.size)) for ref, e in zip(refs, edges, strict=True)]
    return [as_ref(copy) for copy in copies]


def _needed(refs: Sequence[Ref], edges: Sequence[Ints]) -> dict[Node, Ints] | None:
    """The sorted keys of the copies of each node, readers first. None if they cannot be made."""
    nodes = ordered(refs)
    spare = _MOST_COPIES * sum(node.size for node in nodes)
    wanted: dict[Node, list[Ints]] = {}
    for ref, edge in zip(refs, edges, strict=True):
        wanted.setdefault(ref.node, []).append(edge * ref.node.size + ref.index)
    keys = {}
    for node in reversed(nodes):
        if node not in wanted:
            continue
        keys[node] = distinct(np.concatenate(wanted.pop(node)))
        spare -= len(keys[node])
        if spare < 0 or not isinstance(node, Input | Map | Join | Reduce):
            return None
        edge, elements = np.divmod(keys[node], node.size)
        for i, at, positions in reads(node, elements):
            if isinstance(arg := node.args[i], Ref):
                found = edge[at] * arg.node.size + arg.index[positions]
                wanted.setdefault(arg.node, []).append(found)
    return keys
