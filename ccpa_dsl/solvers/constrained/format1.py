"""Kinks in a compiled module of format 1, which keeps routines for their pieces but no graphs.

Where the pieces are affine, their slopes are read off once and made into a graph again.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Input, Operand, Ref
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.runtime.structure import Pieces
from ccpa_dsl.solvers.constrained.local import solve_local
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import Subproblem


def solve_pieces(subproblem: Subproblem) -> Report:
    kernel, builder = subproblem.kernel, Builder()
    assert kernel.structure.pieces is not None and kernel.structure.pieces.linear
    objective = _objective(builder, kernel.structure.pieces, _affine_values(builder, subproblem))
    rebuilt = kernel_of(objective, None, kernel.domain)
    twin = Subproblem(rebuilt, subproblem.x, subproblem.f, subproblem.effort, subproblem.rng)
    found = solve_local(twin, np.arange(kernel.count), subproblem.x)
    subproblem.propose(found.x)
    subproblem.search_complete = found.converged
    return Report(finished=True, converged=found.converged)


def _affine_values(builder: Builder, subproblem: Subproblem) -> Operand:
    kernel, pieces = subproblem.kernel, subproblem.kernel.structure.pieces
    assert pieces is not None
    x, origin = Input(size=kernel.width, label="x"), np.zeros((kernel.count, 1, kernel.width))
    colours = np.arange(kernel.width) if pieces.pattern is None else pieces.pattern.colours
    seeds = (np.arange(colours.max() + 1)[:, None] == colours) * 1.0
    points = kernel.count * (1 + len(seeds))
    subproblem.effort.charge(points, kernel.seconds(points))
    slopes = pieces.tangents(origin, seeds[None])
    if pieces.pattern is None:
        products = builder.dense(x.whole, slopes.mT[:, None])
    else:
        columns, lengths = pieces.pattern.columns, pieces.pattern.lengths
        entries = slopes[:, colours[columns], pieces.pattern.rows]
        terms = builder.map("mul", Const.of(entries, len(columns)), Ref(x, columns))
        products = builder.reduce("sum", terms, lengths)
    return builder.map("add", products, Const.of(pieces.values(origin)[:, 0], pieces.count))


def _objective(builder: Builder, pieces: Pieces, values: Operand) -> Operand:
    """As `Pieces` describes it."""

    def of_kind(floored: int, squared: int) -> Ints:
        return np.flatnonzero((pieces.floored == floored) & (pieces.squared == squared))

    terms = [builder.map("mul", Const.of(pieces.slopes, pieces.count), values)]
    if pieces.squares:
        roots = values.take(np.arange(pieces.first - pieces.squares, pieces.first))
        terms.append(builder.map("square", roots))
    if len(pieces.lengths):
        maxima = builder.reduce(
            "max", values.take(np.arange(pieces.first, pieces.count)), pieces.lengths
        )
        for floored, squared in ((0, 0), (1, 0), (1, 1)):
            if len(chosen := of_kind(floored, squared)):
                term = maxima.take(chosen)
                term = builder.map("max", Const.of(0, term.size), term) if floored else term
                terms.append(builder.map("square", term) if squared else term)
    return builder.total(terms)
