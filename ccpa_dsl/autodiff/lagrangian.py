"""The gradient of a Lagrangian, as a graph that can be differentiated again."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.base.arrays import Ints, ranges, starts_of
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Input, Node, Operand, Reduce


def lagrangian_gradient(objective: Operand, constraints: Operand | None, width: int) -> Operand:
    """The gradient in x of `weights @ [objective, *constraints]`; `weights` is a new input."""
    builder, count = Builder(), 0 if constraints is None else constraints.size
    weights = Input(size=1 + count, label="weights").whole
    # The objective is weighted last, so that a constant Hessian is folded.
    first = weights.take(np.zeros(width, np.intp))
    result = builder.map("mul", first, smooth_gradient(objective, width))
    if constraints is None:
        return result
    weighted = builder.map("mul", weights.take(1 + np.arange(count)), constraints)
    return builder.map("add", result, smooth_gradient(builder.total([weighted]), width))


def smooth_gradient(output: Operand, width: int) -> Operand:
    """As `gradient`, by formulas whose own derivatives are right where a factor is 0 too."""
    builder = Builder()

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if isinstance(node, Reduce) and node.op == "prod":
            return _pairwise_product(builder, args[0], node.lengths)
        return None

    return gradient(builder.rewrite([output], rule)[0], width, again=True)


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
