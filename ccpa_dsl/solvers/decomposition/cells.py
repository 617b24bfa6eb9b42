"""Cells that cover the subgroups' segments, each with a polyline that encloses the sums over it.

On a cell [a, b] where the slope of a function F lies in S, and for any m in it,

    F(x) is in F(a) + S (x - a) up to m, and in F(b) + S (x - b) from there on.

So F lies between the polylines through its ranges at a, m and b, and any weighted sum of such
functions is least at one of those three vertices. With m where the objective's two lower lines
meet, the error falls with the square of the width, also at a kink. Where no slope is proved, all
three vertices take the function's range over the cell.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.analysis.slopes import gradient_range
from ccpa_dsl.base.arrays import Bools, Floats, Ints, ranges
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.ir.nodes import Ref, ordered
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics import interval_quick as quick
from ccpa_dsl.numerics.interval import EPSILON, Interval
from ccpa_dsl.solvers.bounding.boxes import cut_of
from ccpa_dsl.solvers.decomposition.subgroups import Points, SubgroupBatch, Subgroups, Unsuitable

VERTICES = 3
_FIRST_CUTS = 3
_MOST_CUTS_FOR_POLES = 12
"""A range that is still infinite after so many bisections has a true pole."""
_MARGIN = 32 * EPSILON
"""Each vertex moves outward by this share. That covers the rounding of its weighted sum."""
_LARGEST = 1e100
"""Weighted sums of smaller numbers cannot overflow."""
_SWEEPS = 7


@dataclass
class Cells(Record):
    """C cells, in the order of their keys."""

    start: Floats
    end: Floats
    """Keys. Segment s has those from s to s + 1, and bisection halves a cell's."""
    low: Floats
    high: Floats
    """The range of the axis."""
    positions: Floats
    """(C, 3): a, m and b. The own constraints allow nothing in the cell beyond a and b."""
    vertices: Floats
    """(C, 3, 1 + 2 q): lower bounds of all the summands, then upper bounds of the constraints'."""
    rough: Bools
    """Some summand has no proved slope, and may jump."""

    def __len__(self) -> int:
        return len(self.start)

    @property
    def segment(self) -> Ints:
        return self.start.astype(np.intp)

    def points(self, vertices: Ints) -> Points:
        """At some of the 3 C vertices."""
        return Points(
            self.start[vertices // VERTICES].astype(np.intp), self.positions.take(vertices)
        )


def cover(subgroups: Subgroups) -> Cells:
    """A few cells for each segment, with finite vertices."""
    start, domain = np.arange(len(subgroups.owner), dtype=float), subgroups.domain
    cells = _pieces(
        subgroups, np.stack([start, start + 1, domain.lower, domain.upper]), _FIRST_CUTS
    )
    for _ in range(_MOST_CUTS_FOR_POLES):
        if not len(cells):
            break
        infinite = ~(np.abs(cells.vertices).max((1, 2)) < _LARGEST)
        if not infinite.any():
            return cells
        if infinite.sum() > 2**_FIRST_CUTS * len(start):
            break
        cells = refine(subgroups, cells, infinite, 1)
    raise Unsuitable


def divisible(subgroups: Subgroups, cells: Cells, among: Bools) -> Bools:
    """Those of the cells `among` that can still be bisected."""
    found = among.copy()
    found[among] = _cut(subgroups, _spans(cells, among))[2]
    return found


def refine(subgroups: Subgroups, cells: Cells, chosen: Bools, cuts: int) -> Cells:
    """The cells, with the `chosen` ones bisected so many times."""
    pieces, kept = _pieces(subgroups, _spans(cells, chosen), cuts), np.flatnonzero(~chosen)
    subgroups.effort.note(seconds(40, 3 * cells.vertices.size + 30 * len(cells)))
    new = cells.start[kept].searchsorted(pieces.start) + np.arange(len(pieces))
    sources, old = np.zeros(len(kept) + len(pieces), np.intp), np.ones(len(kept) + len(new), bool)
    old[new] = False
    sources[old] = kept
    merged = cells.take(sources)
    for field in fields(Cells):
        getattr(merged, field.name)[new] = getattr(pieces, field.name)
    return merged


def _spans(cells: Cells, chosen: Bools) -> Floats:
    return np.stack([a[chosen] for a in (cells.start, cells.end, cells.low, cells.high)])


def _cut(subgroups: Subgroups, spans: Floats) -> tuple[Floats, Floats, Bools]:
    """Where the halves of `spans` (4, N) meet, and whether their keys and ranges have room."""
    start, end, low, high = spans
    integer = subgroups.domain.integer[start.astype(np.intp)]
    below, above, divides = cut_of(low, high, np.ones(1), integer)
    return below, above, divides & (end - start > 2 * EPSILON * len(subgroups.owner))


def _pieces(subgroups: Subgroups, spans: Floats, cuts: int) -> Cells:
    """The cells into which `spans` (4, N) are cut, less those that hold no allowed point."""
    for _ in range(cuts):
        subgroups.effort.note(seconds(50, 100 * spans.shape[1]))
        below, above, divides = _cut(subgroups, spans)
        middle, counts = spans[:2, divides].mean(0), 1 + divides
        second = np.flatnonzero(ranges(0 * counts, counts))
        spans = spans.repeat(counts, 1)
        spans[1, second - 1], spans[3, second - 1] = middle, below[divides]
        spans[0, second], spans[2, second] = middle, above[divides]
    count, columns = spans.shape[1], 1 + 2 * len(subgroups.coupling)
    positions, vertices = np.empty((count, VERTICES)), np.empty((count, VERTICES, columns))
    rough, filled = np.zeros((2, count), bool)
    cells = Cells(spans[0], spans[1], spans[2], spans[3], positions, vertices, rough)
    for part, places, segments in subgroups.by_part(cells.segment):
        low, high = part.narrowed(segments, Interval(cells.low[places], cells.high[places]))
        kept = low <= high
        if len(places := places[kept]):
            found = _enclose(part, segments[kept], Interval(low[kept], high[kept]))
            positions[places], vertices[places], rough[places] = found
        filled[places] = True
    return cells if filled.all() else cells.take(filled)


@np.errstate(all="ignore")
def _enclose(part: SubgroupBatch, segments: Ints, span: Interval) -> tuple[Floats, Floats, Bools]:
    """The positions and the vertices of cells, and which are rough."""
    part.charge_sweeps(_SWEEPS, len(segments))
    graph, box = part.graph(segments), part.box(segments, span)
    nodes, shape = ordered([graph]), (len(segments), graph.size)
    over = Intervals(nodes, box, quick=True)
    whole, left, right = (
        Interval(*(np.broadcast_to(end, shape)[:, : part.sums] for end in found.of(graph)))
        for found in (over, *(Intervals(nodes, iv.point(end), quick=True) for end in box))
    )
    members = part.member[segments]
    slopes = _slopes(over, graph, part.sums, part.axis[members])
    integer = part.domain.integer[members, part.axis[members]]
    middle = _meeting(span, left.low[:, 0], right.low[:, 0], slopes)
    middle = np.where(integer, np.round(middle), middle)
    from_left, from_right = (
        quick.add(
            value, quick.mul(slopes, quick.sub(iv.point(middle[:, None]), iv.point(end[:, None])))
        )
        for value, end in zip((left, right), span, strict=True)
    )
    ends = (left, iv.hull(from_left, from_right), right)
    bounds = np.stack([_columns(value) for value in ends], 1)
    pair = (span.high - span.low <= integer)[:, None]  # There is no point between the ends.
    bounds[:, 1] = np.where(pair, bounds[:, 0], bounds[:, 1])
    proved = np.abs(bounds).max(1) < _LARGEST
    bounds = np.where(proved[:, None], bounds, _columns(whole)[:, None])
    outward = np.where(np.arange(bounds.shape[2]) < part.sums, -_MARGIN, _MARGIN)
    positions = np.stack([span.low, np.where(pair[:, 0], span.low, middle), span.high], 1)
    return positions, bounds + outward * np.abs(bounds), ~proved.min(1)


def _columns(values: Interval) -> Floats:
    return np.hstack([values.low, values.high[:, 1:]])


def _slopes(over: Intervals, graph: Ref, sums: int, axis: Ints) -> Interval:
    """(N, 1 + q): the ranges of the slopes along the axis."""
    found, rows = np.zeros((2, len(axis), sums)), np.arange(len(axis))
    for column in range(sums):
        if isinstance(summand := graph.take(np.array([column])), Ref):
            for side, end in zip(found, gradient_range(over, summand), strict=True):
                side[:, column] = np.broadcast_to(end, (len(axis), end.shape[1]))[rows, axis]
    return Interval(*found)


def _meeting(span: Interval, left: Floats, right: Floats, slopes: Interval) -> Floats:
    """Where the objective's lower lines from both ends meet; at the end of a vertical one."""
    (a, b), least, most = span, slopes.low[:, 0], slopes.high[:, 0]
    meeting = a + (left - right + most * (b - a)) / (most - least)
    meeting = np.where(np.isfinite(meeting), meeting, 0.5 * a + 0.5 * b)
    meeting = np.where((most == np.inf) & (least > -np.inf), b, meeting)
    return np.clip(np.where((least == -np.inf) & (most < np.inf), a, meeting), a, b)
