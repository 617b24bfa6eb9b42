"""The residuals of an objective that is, as it was written, a weighted sum of squares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.analysis.squares import operation, radicand, signed, split_squares
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import upward
from ccpa_dsl.ir.linear import Term, expand, expand_counting, linear_weights
from ccpa_dsl.ir.model import ConstantSquares
from ccpa_dsl.ir.nodes import Node, Operand, Reduce, Ref, as_ref, ordered

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

MOST_REPEATS = 2.0**31
"""Counts of observations up to this can be added up as integers."""


@dataclass(frozen=True)
class Residuals:
    """The objective to minimise is a constant plus `weights @ values**2`."""

    values: Ref
    weights: Floats
    """Positive: a square of weight 0 is no observation, and is left out."""
    counts: Floats
    """How many times each square was written. Less than 1 if some are subtracted."""
    folded: tuple[ConstantSquares, ...]

    @property
    def count(self) -> int:
        """The number of observations, with one for each that cannot be counted."""
        counts = self.counts, *(part.counts for part in self.folded)
        return int(sum(np.clip(part, 1, MOST_REPEATS).sum() for part in counts))


def find_residuals(problem: Problem, *, rooted: bool = False) -> Residuals | None:
    """With `rooted`, the square root of such a sum will do too, since it has the same minimum."""
    if (whole := problem.whole) is None:
        return None
    constants = problem.compiled.data.constant_squares
    return whole.cached(("residuals", rooted), lambda e: _find(e.objective, constants, rooted))


def evaluate(problem: Problem, graphs: Sequence[Operand], x: Floats) -> list[Floats]:
    """The values at `x` of any graphs over the whole model's variables."""
    assert problem.whole is not None and problem.whole.form is not None
    joined = Builder().join(graphs)
    if isinstance(joined, Ref):
        values = problem.whole.form.compile(Program((joined,)))(x[None, None])
    else:
        values = joined.full
    flat = np.broadcast_to(values.reshape(-1), joined.size)
    return np.split(flat, np.cumsum([graph.size for graph in graphs])[:-1])


def _find(objective: Operand, constants: ConstantSquares | None, rooted: bool) -> Residuals | None:
    if not isinstance(objective, Ref):
        return None
    builder, found, folded = Builder(), [], [constants] if constants else []
    released = any(isinstance(n, Reduce) and n.folded is not None for n in ordered([objective]))

    def terms(of: Term) -> list[Term]:
        folded.extend(_noted_in_sums(of) if released else ())
        return [t.where(kept) for t in expand_counting(of) if (kept := t.weights[0] != 0).any()]

    top = terms(Term.of(objective))
    if rooted and [term.ref.size for term in top] == [1] and (inner := radicand(top[0])):
        top = terms(inner)
    for term, square in split_squares(builder, top, terms):
        # A fourth power is a square too, but not of a residual with Gaussian noise.
        if square is None or operation(term.ref) == "power" or not square.weights.all():
            return None
        found.append(signed(square))
    if not found:
        return None
    weights = np.hstack([term.weights[0] for term in found])
    counts = np.hstack([term.counts[0] for term in found if term.counts is not None])
    values = as_ref(builder.join([term.ref for term in found]))
    return Residuals(values, weights, counts, tuple(folded))


def _noted_in_sums(term: Term) -> list[ConstantSquares]:
    """The constant squares in a term, in a module that has them in `Reduce.folded`."""
    found: list[ConstantSquares] = []

    def transfer(node: Node, weights: Floats) -> tuple[list[Floats], Floats | float]:
        found.extend(_folded(node, weights[0]))
        return linear_weights(node, weights)

    expand([term], lambda node: node.linear, transfer)
    return found


def _folded(node: Node, weights: Floats) -> Iterator[ConstantSquares]:
    if not isinstance(node, Reduce) or node.folded is None:
        return
    segments, squares = node.folded[0].astype(np.intp), node.folded[1]
    # Among weighted squares, a 0 is most likely a row that a weight of 0 switches off.
    masked = operation(node.refs[0]) == "scale"
    kept = (weights[segments] > 0) & (squares > 0 if masked else squares >= 0)
    if kept.any():
        nodes = ordered([node.whole])
        ends = [upward(nodes, np.arange(nodes[0].size), f)[node] for f in (np.minimum, np.maximum)]
        squares = (weights[segments] * squares)[kept]
        yield ConstantSquares(np.stack(ends)[:, segments[kept]], np.ones(len(squares)), squares)
