"""The terms of an objective that act like constraints: kinks of two pieces, and heavy squares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ccpa_dsl.analysis.smoothness import is_smooth
from ccpa_dsl.analysis.squares import radicands, signed, square_root, unscaled
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.linear import Term, expand
from ccpa_dsl.ir.nodes import Const, Map, Node, Operand, Reduce, Ref, ordered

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
    for term, root in _terms(builder, objective):
        if root is None:
            if not _take_kink(builder, term, found):
                plain.append(term)
        elif (hinge := _squared_hinge(builder, root)) is not None:
            found.squared_hinges.append(hinge)
        else:
            roots.append(signed(root))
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


def operation(ref: Ref) -> str | None:
    node = ref.node
    return node.op.name if isinstance(node, Map) else node.op if isinstance(node, Reduce) else None


def _terms(builder: Builder, objective: Operand) -> Iterator[tuple[Term, Term | None]]:
    """Terms whose weights have one sign, each with its square root if it is a square."""
    if isinstance(objective, Const):
        return
    pending = expand([Term.of(objective)], lambda node: node.linear)[0]
    while pending:
        whole = pending.pop(0)
        rising = whole.weights.min(axis=0) >= 0
        for term in (whole.where(side) for side in (rising, ~rising) if side.any()):
            root = square_root(builder, term)
            if root is None or (root.weights < 0).any():
                yield term, None
            elif beneath := radicands(root):
                pending += beneath
            else:
                yield term, Term(root.ref, np.sqrt(root.weights), root.repeated)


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


def _squared_hinge(builder: Builder, root: Term) -> Operand | None:
    """c, if the square of `root` is max(0, c)^2."""
    ref, factor = unscaled(root.ref)
    if not isinstance(ref.node, Map) or operation(ref) not in ("min", "max"):
        return None
    weights = np.abs(root.weights * factor) * (-1 if operation(ref) == "min" else 1)
    pieces = _weighted_arguments(builder, Term(ref, weights, root.repeated))
    a, b = sorted(pieces, key=lambda piece: isinstance(piece, Ref))
    return b if isinstance(a, Const) and not a.values.any() else None


def _weighted_arguments(builder: Builder, term: Term) -> list[Operand]:
    weights = Const.of(term.weights, term.ref.size, "weights")
    return [builder.map("mul", weights, arg.take(term.ref.index)) for arg in term.ref.node.args]
