"""The interaction matrix, ordered by group, as a grid of bounded size that anything can draw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.output.report.wording import counted, figure, short_name

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem


class Shade(NamedTuple):
    meaning: str
    colour: str


SHADES = (
    Shade("independent", "#f4f6f8"),
    Shade("coupled: not proved independent", "#f2b866"),
    Shade("in one group", "#a6c8e8"),
    Shade("linked by a term", "#17548f"),
)
"""What a cell can show. Where it covers several pairs of variables, the last that applies wins."""
_COUPLED, _GROUPED, _LINKED = 1, 2, 3

_NAMED = 40
_FEW = 8
"""A group of no more variables has no pattern worth a picture."""
_CLOSE_UP = 120


@dataclass(frozen=True)
class Panel:
    """The first `size` variables of the order, as a square of indices into SHADES."""

    title: str
    cells: NDArray[np.uint8]
    size: int
    names: tuple[str, ...]
    """One for each row; none where they would not fit."""


def panels(problem: Problem, side: int) -> list[Panel]:
    """The whole matrix in at most `side` rows, and a close-up if rows have to merge."""
    pairs = _pairs(problem)
    sets = _coupled_sets(problem)
    order = _order(problem.labels, sets, pairs)
    rank = np.argsort(order)
    blocks = {_COUPLED: sets[order], _GROUPED: problem.labels[order]}

    def panel(size: int, title: str) -> Panel:
        named = order[:size] if size <= _NAMED else order[:0]
        names = tuple(short_name(problem, i) for i in named)
        return Panel(title, _cells(blocks, rank[pairs], size, min(size, side)), size, names)

    whole = panel(problem.size, f"All {counted(problem.size, 'variable')}, ordered by group")
    if problem.size <= side:
        return [whole]
    return [whole, panel(_CLOSE_UP, f"The first {figure(_CLOSE_UP)} in that order")]


def informative(problem: Problem, drawn: list[Panel]) -> bool:
    """Whether the matrix shows more than the sizes of the groups do."""
    shades = set(np.unique(drawn[-1].cells).tolist())
    if _COUPLED in shades:
        return True
    if _LINKED not in shades or len(shades) == 1:
        return False
    if problem.group_count == 1:
        return problem.size > _FEW
    return problem.size <= _NAMED or int(np.bincount(problem.labels).max()) > _FEW


def shades_used(drawn: list[Panel]) -> list[Shade]:
    used = {int(shade) for panel in drawn for shade in np.unique(panel.cells)}
    return [SHADES[shade] for shade in sorted(used, reverse=True)]


def _pairs(problem: Problem) -> Ints:
    """(n, 2): the pairs that meet in a term, or the graph's edges where those are too many."""
    matrix = problem.interactions()
    return problem.edges if matrix is None else np.stack(matrix.nonzero(), axis=1)


def _coupled_sets(problem: Problem) -> Ints:
    """For each variable, the first of the groups that its own is coupled with."""
    leader = np.arange(problem.group_count)
    for groups in problem.coupled:
        leader[groups] = groups[0]
    return leader[problem.labels]


def _order(labels: Ints, sets: Ints, pairs: Ints) -> Ints:
    """Large groups first and coupled ones together; inside a group, the order with the
    narrower band, so that a shuffled chain still looks like a chain."""
    size = len(labels)
    keys = (labels, sets, -np.bincount(sets)[sets])
    orders = [np.lexsort(keys)]
    if size > _NAMED and len(pairs):
        graph = coo_array((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), (size, size))
        if np.bincount(pairs.ravel()).max() <= 10_000:  # SciPy sorts neighbours in quadratic time
            orders.append(np.lexsort((np.argsort(reverse_cuthill_mckee(graph.tocsr())), *keys)))
    return min(orders, key=lambda order: np.abs(np.diff(np.argsort(order)[pairs])).sum())


def _cells(blocks: dict[int, Ints], pairs: Ints, size: int, side: int) -> NDArray[np.uint8]:
    cells = np.zeros((side, side), np.uint8)
    for shade, labels in blocks.items():
        starts = np.flatnonzero(np.diff(labels[:size], prepend=-1))
        lasts = np.append(starts[1:], size) - 1
        for span in np.unique(starts * side // size * side + lasts * side // size):
            first, last = divmod(span, side)
            cells[first : last + 1, first : last + 1] = shade
    rows, columns = (
        pairs[(pairs < size).all(axis=1) & (pairs[:, 0] != pairs[:, 1])] * side // size
    ).T
    cells[rows, columns] = cells[columns, rows] = _LINKED
    if side == size:
        linked = np.flatnonzero((cells == _LINKED).any(axis=1))
        cells[linked, linked] = _LINKED
    return cells
