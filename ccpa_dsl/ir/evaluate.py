"""The interpreter: the meaning of each kind of node, on arrays with a row for each case."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Floats, starts_of
from ccpa_dsl.ir.blockwise import Blockwise, Body
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Scan,
    kind_of,
    ordered,
)
from ccpa_dsl.ir.ops import REDUCERS

_MANY_BLOCKS = 64
"""From this many blocks, one matrix product beats a product with each."""


def interpreter(output: Operand, inputs: Sequence[Node]) -> Callable[..., Floats]:
    """The graph as a function of `inputs`. All arrays are (rows or 1, size)."""
    nodes = [node for node in ordered([output]) if node not in inputs]

    @np.errstate(all="ignore")
    def run(*values: Floats) -> Floats:
        known = dict(zip(inputs, values, strict=True))

        def read(arg: Operand) -> Floats:
            return arg.full if isinstance(arg, Const) else known[arg.node].take(arg.index, 1)

        for node in nodes:
            known[node] = value(node, [read(arg) for arg in node.args])
        return read(output)

    return run


def function_of(body: Body) -> Callable[..., Floats]:
    """The body as a function of its state and its given inputs."""
    return interpreter(body.output, [ref.node for ref in body.inputs])


def value(node: Node, args: Sequence[Floats]) -> Floats:
    """The node's values from those of its arguments. All arrays are (rows or 1, size)."""
    match node := kind_of(node):
        case Input():
            raise KeyError(f"the input {node.label} has no value")
        case Map():
            return np.asarray(node.op.evaluate(*args), float)
        case Join():
            return np.concatenate(_with_equal_rows(args), 1)
        case Reduce():
            return REDUCERS[node.op].reduceat(args[0], starts_of(node.lengths), 1)
        case Scan():
            return args[0].reshape(len(args[0]), -1, node.width).cumsum(2).reshape(args[0].shape)
        case Dense():
            (x,), columns = args, node.matrix.shape[3]
            if node.matrix.shape[:2] == (1, 1) and x.shape[1] > _MANY_BLOCKS * columns:
                return (x.reshape(-1, columns) @ node.matrix[0, 0].T).reshape(len(x), -1)
            return (node.matrix @ x.reshape(len(x), -1, columns, 1)).reshape(-1, node.size)
        case Blockwise():
            sized = zip(_with_equal_rows(args), node.arg_sizes, strict=True)
            with np.errstate(all="ignore"):
                found = node.evaluate(*[arg.reshape(-1, size) for arg, size in sized])
            return found.reshape(-1, node.size)
    assert_never(node)


def _with_equal_rows(args: Sequence[Floats]) -> list[Floats]:
    rows = max(map(len, args))
    return [a if len(a) == rows else np.broadcast_to(a, (rows, a.shape[1])) for a in args]
