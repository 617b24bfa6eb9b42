"""Last rewrites for speed, once no analysis needs to recognise the operations any more."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Dense, Map, Node, Operand, Reduce, Ref, ordered

_LARGEST_POWER = 64


def tune(outputs: Sequence[Operand]) -> list[Operand]:
    nodes = ordered(outputs)
    readers = Counter(ref.node for node in nodes for ref in node.refs)
    builder = Builder()

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        match node, args:
            case Map(), [base, Const(scalar=float() as exponent)] if node.op.name == "power":
                if (2 * exponent).is_integer() and 0 < abs(exponent) <= _LARGEST_POWER:
                    return _by_multiplying(builder, base, exponent)
            case Reduce(op="sum", size=1), [
                Ref(node=Map(args=(Const() as w, Ref() as x)) as m) as r
            ]:
                alone = readers[node.refs[0].node] == 1 and r.is_whole
                if m.op.name == "scale" and alone and len(w.values) == 1:
                    return builder.dense(x, w.full[None, None].copy(), w.label)
        return None

    return builder.rewrite(outputs, rule)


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


def cost(outputs: Sequence[Operand]) -> int:
    """Roughly the nanoseconds that one candidate takes in a large batch."""
    total = 0.0
    for node in ordered(tune(outputs)):
        if isinstance(node, Dense):
            total += 0.1 * node.size * node.matrix.shape[3]
        total += node.size * (node.op.cost if isinstance(node, Map) else 0)
        total += sum(ref.size for ref in node.refs) / 2 if not isinstance(node, Map) else 0
    return max(1, round(total))


def is_smooth(output: Operand) -> bool:
    return all(
        node.op.smooth if isinstance(node, Map) else node.op in ("sum", "prod")
        for node in ordered([output])
        if isinstance(node, Map | Reduce)
    )
