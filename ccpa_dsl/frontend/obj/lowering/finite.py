"""Refuse an objective that a NaN or infinite constant spoils at every point.

Such a constant alone is no fault: `1/d` may be infinite on a diagonal that a loop leaves out.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, starts_of
from ccpa_dsl.base.errors import ModelError, Span
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.ir import nodes as ir
from ccpa_dsl.ir.tensor import Tensor

_KEEPS_INFINITY = frozenset({"add", "sub", "neg", "scale", "mul", "square", "abs", "sum", "prod"})
_HIDES_NAN = frozenset({"where", "lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not"})
_FAULTS: tuple[tuple[str, Callable[[Floats], Bools], Callable[[str], bool]], ...] = (
    ("NaN", np.isnan, lambda op: op not in _HIDES_NAN),
    ("infinite", np.isinf, lambda op: op in _KEEPS_INFINITY),
)
_UNPLACED = 1


def check_finite(
    tensor: Tensor, scope: Scope, what: str, place: Callable[[int], Span | None]
) -> None:
    """`what` names the tensor in a message, and `place` gives the statement of each element."""
    fixed = tensor.fixed()
    for positions in (np.flatnonzero(~fixed), np.flatnonzero(fixed)):
        for word, is_bad, keeps in _FAULTS if len(positions) else ():
            origins = _spoiled_at(tensor.operand(positions), is_bad, keeps, _UNPLACED)
            if origins is not None and origins.any():
                at = int(np.argmax(origins != 0))
                origin = int(origins[at])
                span = place(int(positions[at])) if origin == _UNPLACED else ir.unpack(origin)
                raise ModelError(
                    f"a constant part of this is {word}, so {what} is nowhere finite",
                    scope.work.source,
                    span,
                    help="look for a division by zero, an overflow, "
                    "or a log or root of a negative number",
                )


def _spoiled_at(
    output: ir.Operand,
    is_bad: Callable[[Floats], Bools],
    keeps: Callable[[str], bool],
    fallback: int,
) -> Ints | None:
    """For each element, the packed place where a bad constant that spoils it enters, or 0."""
    spoiled: dict[ir.Node, Ints] = {}

    def read(operand: ir.Operand, origin: ir.Origin) -> Ints | None:
        if isinstance(operand, ir.Ref):
            return spoiled[operand.node][operand.index] if operand.node in spoiled else None
        if not is_bad(operand.values).any():
            return None
        return np.where(is_bad(operand.full[0]), np.where(origin, origin, fallback), 0)

    for node in ir.ordered([output]):
        found = [read(arg, node.origin if isinstance(node, ir.Map) else 0) for arg in node.args]
        if any(places is not None for places in found):
            args = [
                np.zeros(arg.size, np.intp) if places is None else places
                for arg, places in zip(node.args, found, strict=True)
            ]
            spoiled[node] = _carry(node, args, keeps)
    return read(output, 0)


def _carry(node: ir.Node, args: list[Ints], keeps: Callable[[str], bool]) -> Ints:
    match node:
        case ir.Map() if keeps(node.op.name):
            return np.maximum.reduce(args)
        case ir.Reduce() if keeps(node.op):
            return np.maximum.reduceat(args[0], starts_of(node.lengths))
        case ir.Join():
            return np.concatenate(args)
    return np.zeros(node.size, np.intp)
