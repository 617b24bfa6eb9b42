"""The derivatives of the Lagrangian f(x) + y'c(x), as graphs of the inputs x and y.

Every exact second derivative is forward mode on its gradient: `sparse_hessian` for the entries,
and `forward.tangents` for products with directions.
"""

from __future__ import annotations

from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.autodiff.sparse import GraphMatrix, no_entries, sparse_jacobian
from ccpa_dsl.base.arrays import Ints, ranges, starts_of
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Input, Node, Operand, Reduce, Ref


def lagrangian_gradient(objective: Operand, constraints: Operand | None, width: int) -> Operand:
    """The gradient in x, by formulas whose own derivatives are right where a factor is 0 too."""
    builder, terms = Builder(), [objective]
    if isinstance(constraints, Ref):
        terms.append(builder.map("mul", Input(size=constraints.size, label="y").whole, constraints))
    if not isinstance(lagrangian := builder.total(terms), Ref):
        return Const.of(0, width)

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if isinstance(node, Reduce) and node.op == "prod":
            return _pairwise_product(builder, args[0], node.lengths)
        return None

    return gradient(builder.rewrite([lagrangian], rule)[0], width, again=True)


def sparse_hessian(slopes: Operand, limit: int) -> GraphMatrix | None:
    """The lower triangle of the Jacobian of a `lagrangian_gradient`, on a canonical pattern.

    None if it, or any step on the way to it, would take over `limit` entries.
    """
    if (whole := sparse_jacobian(slopes, slopes.size, limit)) is None:
        return None
    lower = whole.rows >= whole.columns
    return whole.select(lower) if lower.any() else no_entries(slopes.size, slopes.size)


def _pairwise_product(builder: Builder, factors: Operand, lengths: Ints) -> Operand:
    while lengths.max() > 1:
        pairs, halves = lengths // 2, (lengths + 1) // 2
        starts, new_starts = starts_of(lengths), starts_of(halves)
        left, right = (factors.take(ranges(first, pairs)) for first in (starts, starts + halves))
        pieces = [(ranges(new_starts, pairs), builder.map("mul", left, right))]
        if (odd := pairs < halves).any():
            pieces.append(((new_starts + pairs)[odd], factors.take((starts + pairs)[odd])))
        factors, lengths = builder.place(int(halves.sum()), pieces), halves
    return factors
