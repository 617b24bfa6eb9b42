"""The terms of an objective that act like constraints: kinks of two pieces, and heavy squares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ccpa_dsl.analysis.smoothness import is_smooth
from ccpa_dsl.analysis.squares import operation, residual, split_squares, unscaled
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.linear import Term, summands
from ccpa_dsl.ir.nodes import Const, Map, Node, Operand, Ref, ordered

_HEAVY = 500
"""Squares that outweigh the other terms so far have a valley that is as good as a kink."""


@dataclass
class Penalties:
    """The objective is a constant, plus the sum of `rest`, plus a function of each element c."""

    rest: list[Operand] = field(default_factory=list)
    squares: list[Operand] = field(default_factory=list)
    """c^2."""
    squared_hinges: list[Operand] = field(default_factory=list)
    """max(0, c)^2."""
    hinges: list[Operand] = field(default_factory=list)
    """max(0, c)."""
    absolutes: list[Operand] = field(default_factory=list)
    """|c|."""
    maxima: bool = False
    """`rest` has convex kinks of other kinds."""
    affine: bool = False
    """The objective has nothing nonlinear but kinks and squares."""

    @property
    def found(self) -> bool:
        return any([self.maxima, self.squares, self.squared_hinges, self.hinges, self.absolutes])


def find_penalties(objective: Operand) -> Penalties:
    builder, found = Builder(), Penalties()
    plain: list[Term] = []
    roots: list[Term] = []
    terms = _summands_by_sign(Term.of(objective)) if isinstance(objective, Ref) else ()
    for term, square in split_squares(builder, terms, _summands_by_sign):
        if square is None:
            if not _take_kink(builder, term, found):
                plain.append(term)
        elif (hinge := _squared_hinge(builder, square)) is not None:
            found.squared_hinges.append(hinge)
        else:
            roots.append(residual(square))
    lightest = max((np.abs(term.weights).max() for term in plain), default=np.inf)
    for root in roots:
        if root.weights.max() ** 2 >= _HEAVY * lightest:
            found.squares.append(root.weighted(builder))
        else:
            found.rest.append(builder.map("square", root.weighted(builder)))
    found.rest += [term.weighted(builder) for term in plain]
    found.maxima = any(map(_is_convex_kink, plain))
    found.affine = all(map(_is_piecewise_linear, ordered([term.ref for term in (*plain, *roots)])))
    found.affine &= all(
        map(_is_piecewise_linear, ordered(found.hinges + found.absolutes + found.squared_hinges))
    )
    return found


def _summands_by_sign(total: Term) -> Iterator[Term]:
    """Terms whose weights have one sign."""
    for term in summands(total):
        rising = term.weights.min(axis=0) >= 0
        yield from (term.where(side) for side in (rising, ~rising) if side.any())


def _is_piecewise_linear(node: Node) -> bool:
    return node.linear or operation(node.whole) in (None, "abs", "max", "min")


def _is_convex_kink(term: Term) -> bool:
    if operation(term.ref) == "min":
        return bool((term.weights <= 0).all())
    return operation(term.ref) in ("abs", "max") and bool((term.weights >= 0).all())


def _take_kink(builder: Builder, term: Term, found: Penalties) -> bool:
    """Add a convex kink of two pieces to `found`, as max(a, b) = a + max(0, b - a)."""
    if not (_is_convex_kink(term) and isinstance(term.ref.node, Map)):
        return False
    pieces = _weighted_arguments(builder, term)
    if len(pieces) == 1:
        found.absolutes += pieces
        return True
    # The kinks in a would be both added and subtracted, and no longer convex.
    a, b = sorted(pieces, key=lambda piece: (isinstance(piece, Ref), not is_smooth([piece])))
    if not is_smooth([a]):
        return False
    found.rest.append(a)
    found.hinges.append(builder.map("sub", b, a))
    return True


def _squared_hinge(builder: Builder, square: Term) -> Operand | None:
    """c, if `square`, as w r^2, is max(0, c)^2."""
    ref, factor = unscaled(square.ref)
    if not isinstance(ref.node, Map) or operation(ref) not in ("min", "max"):
        return None
    weights = np.abs(np.sqrt(square.weights) * factor) * (-1 if operation(ref) == "min" else 1)
    pieces = _weighted_arguments(builder, Term(ref, weights, square.repeated))
    a, b = sorted(pieces, key=lambda piece: isinstance(piece, Ref))
    return b if isinstance(a, Const) and not a.values.any() else None


def _weighted_arguments(builder: Builder, term: Term) -> list[Operand]:
    weights = Const.of(term.weights, term.ref.size, "weights")
    return [builder.map("mul", weights, arg.take(term.ref.index)) for arg in term.ref.node.args]
