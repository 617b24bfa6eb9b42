"""Integrate in step the trajectories that differ only in their number of times.

Subjects with times of their own are lowered apart. Here the shorter ones repeat their last time.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np

from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.equations import Trajectory, integrates
from ccpa_dsl.ir.nodes import Const, Node, Operand, digest, ordered
from ccpa_dsl.ir.serial import encode


def merge_trajectories(graph: Operand) -> Operand:
    alike: dict[Hashable, list[Trajectory]] = {}
    for node in ordered([graph]):
        if isinstance(node, Trajectory) and _is_plain(node):
            data, arrays = encode([node.rate, node.base])
            starts = digest(node.sources[: node.rate.state.size])
            key = repr(data), *map(digest, arrays), starts, node.rtol, *map(type, node.args)
            alike.setdefault(key, []).append(node)
    builder, merged = Builder(), dict[Node, Operand]()
    for nodes in alike.values():
        merged |= _merged(builder, nodes) if len(nodes) > 1 else {}
    return builder.rewrite([graph], lambda node, _: merged.get(node))[0] if merged else graph


def _is_plain(node: Trajectory) -> bool:
    """It waits for no other, and no jump but the first varies."""
    fixed = all(type(arg) is Const and len(arg.values) == 1 for arg in node.args[1:])
    return (
        fixed
        and max(node.sources[node.rate.state.size :], default=-1) < 0
        and not integrates(node.args)
    )


def _merged(builder: Builder, nodes: list[Trajectory]) -> dict[Node, Operand]:
    longest = max(nodes, key=lambda node: node.length)

    def padded(place: int, mode: Literal["edge", "constant"]) -> Const:
        size, rows = longest.arg_sizes[place], []
        for node in nodes:
            arg = node.args[place]
            assert isinstance(arg, Const)
            own = arg.full.reshape(node.blocks, -1)
            rows.append(np.pad(own, ((0, 0), (0, size - own.shape[1])), mode).ravel())
        return Const.of(values := np.concatenate(rows), len(values))

    variables = builder.join([node.args[0] for node in nodes])
    args = [variables, padded(1, "edge"), padded(2, "edge"), padded(3, "constant")]
    whole = builder.blockwise(Trajectory, args, longest.origin, **longest.settings)
    places = np.arange(whole.size).reshape(-1, longest.result_size)
    each = zip(nodes, np.split(places, np.cumsum([node.blocks for node in nodes])), strict=False)
    return {node: whole.take(own[:, : node.result_size].ravel()) for node, own in each}
