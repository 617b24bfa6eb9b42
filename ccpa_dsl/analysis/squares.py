"""A weighted sum of squares, however the squares are spelled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.analysis.sparsity import find_pattern
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.linear import Term, expand, is_affine
from ccpa_dsl.ir.nodes import Const, Map, Node, Ref, as_ref
from ccpa_dsl.numerics.colouring import ColouredPattern


@dataclass(frozen=True)
class Squares:
    residuals: Ref
    linear: bool
    pattern: ColouredPattern | None


def find_squares(terms: Sequence[Term], width: int) -> Squares | None:
    builder = Builder()
    pending, residuals = list(terms), []
    while pending:
        term = pending.pop(0)
        root = square_root(builder, term)
        if root is None or not (root.weights >= 0).all():
            return None
        if beneath := radicands(root):
            pending += beneath
            continue
        residual = signed(Term(root.ref, np.sqrt(root.weights), root.repeated))
        residuals.append(as_ref(residual.weighted(builder)))
    pattern = find_pattern(residuals, width)
    return Squares(as_ref(builder.join(residuals)), is_affine(residuals), pattern)


def radicands(root: Term) -> list[Term]:
    """The terms of w r^2, where r is a square root; none where it is not."""
    node = root.ref.node
    if not isinstance(node, Map) or node.op.name not in ("norm", "sqrt"):
        return []
    radicand = Term(_argument(root.ref), root.weights, root.repeated)
    return expand([radicand], lambda node: node.linear)[0]


def signed(term: Term) -> Term:
    """The term with `abs` taken off."""
    node = term.ref.node
    if not isinstance(node, Map) or node.op.name != "abs":
        return term
    return Term(_argument(term.ref), term.weights, term.repeated)


def _argument(ref: Ref, place: int = 0) -> Ref:
    return as_ref(ref.node.refs[place].take(ref.index))


def square_root(builder: Builder, term: Term) -> Term | None:
    """r and w such that the term is w r^2."""
    node: Node = term.ref.node
    if not isinstance(node, Map):
        return None
    match node.op.name, node.args:
        case "square", _:
            return Term(_argument(term.ref), term.weights, term.repeated)
        case "power", (_, Const() as exponent):
            half = exponent.take(term.ref.index).values / 2
            if ((half % 1 == 0) & (half > 0)).all():
                root = builder.map("pow", _argument(term.ref), Const.of(half, term.ref.size))
                return Term(as_ref(root), term.weights, term.repeated)
        case "mul", _:
            (a, p), (b, q) = (unscaled(_argument(term.ref, place)) for place in (0, 1))
            if a.key == b.key:
                return Term(a, term.weights * p * q, term.repeated)
    return None


def unscaled(ref: Ref) -> tuple[Ref, Floats | float]:
    """What `ref` is a constant multiple of, and the constant."""
    factor: Floats | float = 1.0
    while isinstance(node := ref.node, Map) and node.op.name in ("scale", "shrink", "neg"):
        constants = [arg.take(ref.index).values for arg in node.args if isinstance(arg, Const)]
        step = constants[0] if constants else -1.0
        factor = factor / step if node.op.name == "shrink" else factor * step
        ref = _argument(ref)
    return ref, factor
