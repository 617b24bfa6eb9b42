"""Put the elements that each group needs in order of use, and tell which groups are wired alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Ints, starts_of
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.flow import block_shape, reads
from ccpa_dsl.ir.nodes import Dense, Input, Map, Node, Ref, Scan, ordered

Want = tuple[Ints, Ints]
"""Elements of a node in the order in which one reader takes them, and the group of each."""


@dataclass(frozen=True)
class Placement:
    """The elements of one node that are in use, group after group."""

    elements: Ints
    groups: Ints
    local: Ints
    """For every element of the node, its position within its group."""
    counts: Ints
    starts: Ints
    """How many elements each group has, and where they begin."""

    def rows(self, groups: Ints) -> Ints:
        """The elements of groups that have equally many, one row a group."""
        return self.elements[self.starts[groups, None] + np.arange(self.counts[groups[0]])]


def needs(node: Node, elements: Ints) -> list[tuple[int, Ints, Ints]]:
    """As `reads`, but a block, of which `elements` has all or nothing, reads its arguments once."""
    if not isinstance(node, Dense | Scan | Blockwise):
        return reads(node, elements)
    rows = block_shape(node)[0]
    first = np.arange(0, len(elements), rows)
    blocks, widths = elements[first, None] // rows, [a.size * rows // node.size for a in node.args]
    return [(i, first.repeat(n), (blocks * n + np.arange(n)).ravel()) for i, n in enumerate(widths)]


class Layout:
    """No element may be needed by two groups."""

    def __init__(self, roots: Sequence[tuple[Ref, Ints]], count: int) -> None:
        self.nodes = ordered(ref for ref, _ in roots)
        self.count = count
        self.placements: dict[Node, Placement] = {}
        self.roots: list[Want] = []
        wants: dict[Node, list[Want]] = {node: [] for node in self.nodes}
        for ref, groups in roots:
            order = _by_group(groups)
            self.roots.append((ref.index[order], groups[order]))
            wants[ref.node].append(self.roots[-1])
        self._root_nodes = [ref.node for ref, _ in roots]
        for node in reversed(self.nodes):
            self.placements[node] = self._place(node, wants.pop(node))
            for _, _, ref, groups in self._wires(node):
                wants[ref.node].append((ref.index, groups))

    def _wires(self, node: Node) -> Iterator[tuple[int, Ints, Ref, Ints]]:
        """For each variable argument: its number, the readers, what they read, and their groups."""
        place = self.placements[node]
        if isinstance(node, Map) and Ref(node, place.elements).is_whole:
            for i, arg in enumerate(node.args):
                if isinstance(arg, Ref):
                    yield i, place.elements, arg, place.groups
        elif len(place.elements):
            for i, at, positions in needs(node, place.elements):
                if isinstance(arg := node.args[i], Ref):
                    read = Ref(arg.node, arg.index[positions])
                    yield i, place.elements[at], read, place.groups[at]

    def _place(self, node: Node, wants: list[Want]) -> Placement:
        rows = block_shape(node)[0]
        if len(wants) == 1 and self.count == 1 and Ref(node, wants[0][0]).is_whole:
            index, none = node.whole.index, np.zeros(1, np.intp)
            return Placement(index, wants[0][1], index, none + node.size, none)
        if rows > 1:
            wants = [(elements // rows, groups) for elements, groups in wants]
        owner = np.full(node.size // rows, -1)
        for elements, groups in wants:
            owner[elements] = groups
        units = _best_order(wants, owner)
        elements = units if rows == 1 else (units[:, None] * rows + np.arange(rows)).ravel()
        groups = np.repeat(owner[units], rows)
        counts = np.bincount(groups, minlength=self.count)
        starts, local = starts_of(counts), np.zeros(node.size, np.intp)
        local[elements] = np.arange(len(elements)) - starts[groups]
        return Placement(elements, groups, local, counts, starts)

    def families(self) -> list[Ints]:
        """The sets of groups with the same wiring, told apart by a 64-bit fingerprint."""
        if self.count == 1:
            return [np.zeros(1, np.intp)]
        prints = np.zeros(self.count, np.uint64)
        for number, (node, (elements, groups)) in enumerate(
            zip(self._root_nodes, self.roots, strict=True)
        ):
            _stamp(prints, -1 - number, 0, self.placements[node].local[elements], groups)
        for number, node in enumerate(self.nodes):
            if not isinstance(node, Input):
                for i, elements, ref, groups in self._wires(node):
                    readers = self.placements[node].local[elements] * len(node.args) + i
                    read = self.placements[ref.node].local[ref.index]
                    _stamp(prints, number, readers, read, groups)
        order = np.argsort(prints, kind="stable")
        families = np.split(order, np.flatnonzero(np.diff(prints[order])) + 1)
        return sorted(families, key=lambda groups: groups[0])


def _by_group(groups: Ints) -> Ints | slice:
    return slice(None) if (groups[1:] >= groups[:-1]).all() else np.argsort(groups, kind="stable")


def _best_order(wants: list[Want], owner: Ints) -> Ints:
    """The order in which most reads are slices: that of first use, or else the present one."""
    best, fewest = np.zeros(0, np.intp), np.inf
    if len(wants) == 1 and len(wants[0][0]) == np.count_nonzero(owner >= 0):
        return wants[0][0]
    if len(owner) == 1:
        return np.flatnonzero(owner >= 0)
    rank = np.zeros(len(owner), np.intp)
    for candidate in (wants[::-1], wants, None) if wants else ():
        units = (
            np.flatnonzero(owner >= 0) if candidate is None else _first_use(candidate, len(owner))
        )
        units = units[_by_group(owner[units])]
        rank[units] = np.arange(len(units))
        jumps = 0
        for elements, groups in wants:
            steps = np.diff(rank[elements])
            jumps += int(
                np.count_nonzero(((steps < 0) | (steps > 1)) & (groups[1:] == groups[:-1]))
            )
        if jumps < fewest:
            best, fewest = units, jumps
        if not jumps:
            break
    return best


def _first_use(wants: list[Want], size: int) -> Ints:
    elements = np.concatenate([elements for elements, _ in wants])
    first = np.full(size, len(elements))
    np.minimum.at(first, elements, np.arange(len(elements)))
    return elements[first[elements] == np.arange(len(elements))]


def _stamp(prints: np.ndarray, salt: int, readers: Ints | int, read: Ints, groups: Ints) -> None:
    """Add to each group's fingerprint its wires, in their order."""
    if not len(groups):
        return
    first = np.flatnonzero(np.diff(groups, prepend=-1))
    if len(first) == len(prints) == len(groups) and not np.ptp(readers) and not np.ptp(read):
        return  # One wire, the same in every group.
    sequence = np.arange(len(groups)) - np.repeat(first, np.diff(first, append=len(groups)))
    mixed = np.full(len(groups), salt).astype(np.uint64)
    for part in (readers, read, sequence):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
        mixed += np.asarray(part + 1).astype(np.uint64)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(32)
    prints[groups[first]] += np.add.reduceat(mixed, first)
