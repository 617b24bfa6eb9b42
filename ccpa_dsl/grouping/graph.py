"""From linking terms to the interaction graph, whose connected components are the groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Ints, distinct
from ccpa_dsl.grouping.rules import Linking
from ccpa_dsl.ir.flow import Facts, children, covering, deposit, upward
from ccpa_dsl.ir.nodes import Node
from ccpa_dsl.numerics.components import components

_NONE = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Grouping:
    edges: Ints
    """(E, 2) flat positions: for a term of k variables, a star of k - 1 edges."""
    rules: Ints
    origins: Ints
    """For each edge, the rule and the packed source span of a term that makes it."""
    labels: Ints
    """Each variable's group. Groups are numbered in order of their first variable."""


def pavg(nodes: Sequence[Node], links: Sequence[Linking], size: int) -> Grouping:
    """Steps 2 to 4 of PAVG, for the `size` variables of a graph."""
    links = [link for link in links if link.ref.size]
    if not links:
        nothing = np.zeros(0, np.intp)
        return Grouping(nothing.reshape(0, 2), nothing, nothing, np.arange(size))
    edges, terms = _stars(nodes, links, size)
    rules = np.concatenate([link.rules for link in links])
    origins = np.concatenate([link.origins for link in links])
    return Grouping(edges, rules[terms], origins[terms], components(edges, size))


def _stars(nodes: Sequence[Node], links: Sequence[Linking], size: int) -> tuple[Ints, Ints]:
    """The edges, and the number of the term behind each.

    A term's centre is its first variable. It is handed down the graph with the term's number, and
    joined to the first variable of each element that it passes.
    """
    first = upward(nodes, np.arange(size, dtype=np.int32), np.minimum)
    centres: Facts = {}
    count = 0
    for link in links:
        centre = first[link.ref.node][link.ref.index].astype(np.int64)
        tagged = centre << 32 | np.arange(count, count + link.ref.size)
        deposit(centres, link.ref, tagged, np.minimum, _NONE)
        count += link.ref.size
    pairs, terms = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
    for node in reversed(nodes):
        if node not in centres:
            continue
        elements = covering(node, centres[node] != _NONE)
        above = centres.pop(node)[elements]
        for at, ref in children(node, elements):
            tagged, leaf = above[at], first[ref.node][ref.index]
            deposit(centres, ref, tagged, np.minimum, _NONE)
            new = tagged >> 32 != leaf
            pairs.append((tagged[new] >> 32) * size + leaf[new])
            terms.append(tagged[new] & 0xFFFFFFFF)
    pairs_found, where = np.unique(np.concatenate(pairs), return_index=True)
    return np.stack(np.divmod(pairs_found, size), axis=1), np.concatenate(terms)[where]


def coupled_sets(labels: Ints, safe: Ints) -> Ints:
    """For each group of `labels`, the number of its set: groups that a safe group ties together."""
    count = int(labels.max()) + 1
    if np.array_equal(labels, safe):
        return np.arange(count)
    leader = labels[np.unique(safe, return_index=True)[1]][safe]
    tied = distinct((leader * count + labels)[leader != labels])
    return components(np.stack(np.divmod(tied, count), axis=1), count)
