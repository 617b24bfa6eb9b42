"""Positive variables by their logarithms, and equations between positive sums by theirs.

This is the change of variables of geometric programming (Boyd, Kim, Vandenberghe and Hassibi, A
tutorial on geometric programming, 2007). A product of powers becomes linear, and every equation is
met to a share of its own terms, however small they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Input, Node, Operand, Ref, ordered
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.transforms.presolve.rows import SplitRows, split_rows


class Ratios(NamedTuple):
    """Equations of the form P = N, where both are sums of terms that are never negative."""

    rows: Ints
    logarithms: Operand
    """log P - log N."""
    anchored: Bools
    """One side has a constant, so neither is 0 at a solution."""


def in_logarithms(graphs: Sequence[Operand], positive: Bools) -> list[Operand]:
    """The graphs of u, where x = exp(u) for the `positive` variables, and x = u for the others."""
    builder, u = Builder(), Input(size=len(positive), label="x")
    chosen, others = np.flatnonzero(positive), np.flatnonzero(~positive)
    pieces = [(chosen, builder.map("exp", Ref(u, chosen))), (others, Ref(u, others))]
    x = builder.place(u.size, pieces)

    def rule(node: Node, _: list[Operand]) -> Operand | None:
        return x if isinstance(node, Input) else None

    return builder.rewrite(graphs, rule)


def find_ratios(body: Ref, lower: Floats, upper: Floats, box: Interval) -> Ratios | None:
    """Among the constraints of one group, whose limits are (c,) and whose `box` is (1, k)."""
    if (split := split_rows(body)) is None:
        return None
    signed = ~(Intervals(ordered([split.terms]), box).of(split.terms).low[0] >= 0)
    signed, constants = np.broadcast_to(signed, split.terms.size), split.offset - upper
    plus, minus = (
        (split.row_sums(sign * split.values > 0) > 0) | (sign * constants > 0) for sign in (1, -1)
    )
    suits = (lower == upper) & plus & minus & (split.row_sums(signed[split.columns]) == 0)
    if not len(rows := np.flatnonzero(suits)):
        return None
    builder = Builder()
    sides = (_side(builder, split, rows, constants[rows], sign) for sign in (1.0, -1.0))
    logarithms = builder.map("sub", *(builder.map("log", side) for side in sides))
    return Ratios(rows, logarithms, constants[rows] != 0)


def _side(
    builder: Builder, split: SplitRows, rows: Ints, constants: Floats, sign: float
) -> Operand:
    """The sum of each row's terms of that sign, as a positive number."""
    part = split.take(rows)
    part = part.select(sign * part.values > 0)
    total: Operand = Const.of(np.maximum(sign * constants, 0.0), len(rows))
    if len(filled := np.flatnonzero(part.lengths)):
        weights = Const.of(sign * part.values, part.nnz)
        terms = builder.map("mul", weights, split.terms.take(part.columns))
        sums = builder.reduce("sum", terms, part.lengths[filled])
        pieces = [
            (np.arange(len(rows)), total),
            (filled, builder.map("add", sums, total.take(filled))),
        ]
        total = builder.place(len(rows), pieces)
    return total
