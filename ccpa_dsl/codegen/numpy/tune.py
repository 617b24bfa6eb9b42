"""Last rewrites for speed, once no analysis needs to recognise the operations any more."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial, reduce
from typing import assert_never

from ccpa_dsl.base.cost import Costs
from ccpa_dsl.codegen.numpy.blockwise import spelling
from ccpa_dsl.codegen.numpy.guards import spare_negatives
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.builder import Builder, Rule
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Ref,
    Scan,
    kind_of,
    ordered,
)

SQUARES = "sum of squares"
"""A reduction that only this pass makes."""

_PRODUCT_TERM = 0.1
"""One term of a matrix product, in cheap operations on an element."""
_LARGEST_POWER = 64
_NARROWEST_SQUARES = 48
"""From this width, a row's product with itself beats squaring and then summing."""


def tune(outputs: Sequence[Operand]) -> list[Operand]:
    builder = Builder()
    nodes = ordered(outputs)
    names = {node.op.name for node in nodes if isinstance(node, Map)}
    blockwise = any(isinstance(node, Blockwise) for node in nodes)
    passes = (
        (_tune_blocks, blockwise),
        (spare_negatives, blockwise or "where" in names),
        (multiply_out, blockwise or "power" in names),
        (_fuse_sums, True),
    )
    for make_rule, needed in passes:
        if needed:
            outputs = builder.rewrite(outputs, make_rule(builder, outputs))
    return list(outputs)


def _tune_blocks(builder: Builder, outputs: Sequence[Operand]) -> Rule:
    def rule(node: Node, args: list[Operand]) -> Operand | None:
        return spelling(node).tuned(builder, args) if isinstance(node, Blockwise) else None

    return rule


def multiply_out(builder: Builder, outputs: Sequence[Operand]) -> Rule:
    def rule(node: Node, args: list[Operand]) -> Operand | None:
        match node, args:
            case Map(), [base, Const(scalar=float() as exponent)] if node.op.name == "power":
                if (2 * exponent).is_integer() and 0 < abs(exponent) <= _LARGEST_POWER:
                    return _by_multiplying(builder, base, exponent)
        return None

    return rule


def _fuse_sums(builder: Builder, outputs: Sequence[Operand]) -> Rule:
    """A weighted sum becomes a matrix product, and a sum of squares an inner product."""
    readers = Counter(ref.node for node in ordered(outputs) for ref in node.refs)

    def private(operand: Operand) -> Map | None:
        """The operand's node, if nothing else reads it."""
        match operand:
            case Ref(node=Map() as node, is_whole=True) if readers[node] <= 1:
                return node
        return None

    def squares(operand: Operand, depth: int) -> list[tuple[float, Operand]] | None:
        """The weights and bases, if the operand adds up squares whose terms cannot cancel."""
        node = private(operand) if depth else None
        if node is None:
            return None
        match node.op.name, node.args:
            case "square", (base,):
                return [(1.0, base)]
            case "scale", (Const(scalar=float() as weight), inner) if weight > 0:
                found = squares(inner, depth - 1)
                return found and [(weight * factor, base) for factor, base in found]
            case "add", (left, right):
                first, second = squares(left, depth - 1), squares(right, depth - 1)
                return first and second and first + second
        return None

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if not isinstance(node, Reduce) or node.op != "sum" or not private(node.args[0]):
            return None
        lengths = node.lengths
        if (lengths == lengths[0]).all() and lengths[0] >= _NARROWEST_SQUARES:
            terms = [
                builder.product(Const.of(weight, node.size), builder.reduce(SQUARES, base, lengths))
                for weight, base in squares(args[0], depth=6) or ()
            ]
            if terms:
                return reduce(partial(builder.map, "add"), terms)
        match private(args[0]):
            case Map(args=(Const() as w, Ref() as x)) as inner if inner.op.name == "scale":
                if node.size == 1 and len(w.values) == 1:
                    return builder.dense(x, w.full[None, None].copy(), w.label)
        return None

    return rule


def _by_multiplying(builder: Builder, base: Operand, exponent: float) -> Operand:
    """A whole or half-whole power by repeated squaring, many times quicker than `pow`."""
    factors = [builder.map("sqrt", base)] if exponent % 1 else []
    whole = int(abs(exponent))
    while whole:
        factors += [base] * (whole & 1)
        whole >>= 1
        base = builder.map("square", base)
    result = factors[0]
    for factor in factors[1:]:
        result = builder.map("mul", result, factor)
    return builder.map("div", Const.of(1, base.size), result) if exponent < 0 else result


def count_costs(outputs: Sequence[Operand]) -> Costs:
    """Of graphs that have been tuned."""
    elements = calls = 0.0
    for node in ordered(outputs):
        calls += 1
        match node := kind_of(node):
            case Map():
                elements += node.size * node.op.cost
                continue
            case Dense():
                elements += _PRODUCT_TERM * node.size * node.matrix.shape[3]
            case Blockwise():
                bodies = (count_costs(tune([body.output])) for body in node.bodies.values())
                own = spelling(node).costs(*bodies)
                elements, calls = elements + own[0], calls + own[1]
            case Input() | Join() | Reduce() | Scan():
                pass
            case _:
                assert_never(node)
        elements += sum(ref.size for ref in node.refs) / 2
    return Costs(max(1, round(elements)), round(calls))
