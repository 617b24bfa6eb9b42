"""The solution of a differential equation between the times that a model asks for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.bodies import in_blocks
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.equations import Trajectory
from ccpa_dsl.ir.flow import beneath
from ccpa_dsl.ir.nodes import Const, Operand, Ref, ordered


def sampled_states(
    residuals: Ref, times: Floats
) -> Iterator[tuple[Ref, Callable[[Floats], Operand]]]:
    """Each element of a state that the residuals read, if its trajectory has all the `times`.

    It comes as its values at those, and as a function from any other times to its values there.
    """
    nodes = ordered([residuals])
    live = beneath(nodes, [residuals])
    for node in nodes:
        if not (isinstance(node, Trajectory) and type(node.args[2]) is type(node.args[3]) is Const):
            continue
        places = np.arange(node.size).reshape(node.blocks, node.length, -1)
        for block, element in np.argwhere(live[node][places].any(axis=1)).tolist():
            grid = _of_block(node, 2, block)
            if np.isin(times, grid).all():
                at = grid.searchsorted(times, "right") - 1
                yield Ref(node, places[block, at, element]), partial(_refined, node, block, element)


def _of_block(node: Trajectory, place: int, block: int) -> Floats:
    argument = node.args[place]
    assert isinstance(argument, Const)
    return argument.full.reshape(node.blocks, -1)[block]


def _refined(node: Trajectory, block: int, element: int, times: Floats) -> Operand:
    width, grid = node.rate.state.size, np.append(_of_block(node, 2, block), times)
    order = grid.argsort(kind="stable")

    def merged(rows: np.ndarray, filling: int) -> np.ndarray:
        return np.append(rows, np.full(len(times) * width, filling))[in_blocks(order, width)]

    own = zip(node.args[:2], node.arg_sizes, strict=False)
    args = [arg.take(in_blocks(np.array(block), size)) for arg, size in own]
    args += [Const.of(a, len(a)) for a in (grid[order], merged(_of_block(node, 3, block), 0))]
    settings: dict[str, Any] = {**node.settings, "sources": merged(node.sources, -1)}
    found = Builder().blockwise(Trajectory, args, **settings)
    return found.take(order.argsort()[node.length :] * width + element)
