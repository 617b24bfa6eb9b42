"""Derivatives of the solutions of equations.

Those of a trajectory are its forward sensitivities, S' = f_u S + f_p. They are a trajectory again,
so higher orders follow. Those of a root come from the implicit function theorem.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccpa_dsl.autodiff.blockwise import BlockDerivative, Kind, Seeds
from ccpa_dsl.autodiff.rules import DERIVATIVES
from ccpa_dsl.autodiff.sparse import GraphMatrix, sparse_jacobian
from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.ir.blockwise import Body
from ccpa_dsl.ir.bodies import added_into, in_blocks, inline, slot, tile
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.equations import Root, Trajectory
from ccpa_dsl.ir.nodes import Const, Operand, Ref


class _ByJacobian(BlockDerivative[Kind]):
    """For a kind that varies only with its first argument, and has its whole Jacobian at hand."""

    @abstractmethod
    def jacobian(self) -> Operand:
        """(blocks, results, variables)."""

    @lazy
    def _slopes(self) -> Operand:
        return self.jacobian()

    def _times(self, blocks: Ints, tangents: Operand) -> Operand:
        height, width = self.node.result_size, self.node.arg_sizes[0]
        slopes = self._slopes.take(in_blocks(blocks, height * width))
        spread = tangents.take(in_blocks(np.arange(len(blocks)).repeat(height), width))
        terms = self.builder.product(slopes, spread)
        return self.builder.reduce("sum", terms, np.full(len(blocks) * height, width))

    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        if 0 not in self.places:
            return Const.of(0, self.node.size)
        return self._times(np.arange(self.node.blocks), tangents[0])

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        node, width = self.node, self.node.arg_sizes[0]
        if 0 not in self.places:
            return {}
        results = np.arange(node.size).repeat(width)
        places = results // node.result_size * width + np.tile(np.arange(width), node.size)
        terms = self.builder.product(self._slopes, adjoint.take(results))
        return {0: added_into(self.builder, terms, places, node.args[0].size)}

    @property
    def direction_size(self) -> int:
        return self.node.result_size * self.node.arg_sizes[0]

    def jvp_many(self, blocks: Ints, seeds: Sequence[Seeds]) -> Operand | None:
        builder, width, tangents = self.builder, self.node.arg_sizes[0], None
        for _, elements, directions, values in (one for one in seeds if one.place == 0):
            at = directions * width + elements % width
            part = added_into(builder, values, at, len(blocks) * width)
            tangents = part if tangents is None else builder.map("add", tangents, part)
        return None if tangents is None else self._times(blocks, tangents)


@DERIVATIVES.register(Trajectory)
class _TrajectoryDerivative(_ByJacobian[Trajectory]):
    def jacobian(self) -> Operand:
        node, builder = self.node, self.builder
        count, width, length = node.arg_sizes[0], node.rate.state.size, node.length
        places = np.arange(node.size * (1 + count)).reshape(node.blocks, length, 1 + count, width)
        sources = np.full(places.shape[1:], -1)
        sources[:, 0] = own = node.sources.reshape(length, width)
        seeds = np.broadcast_to(own[:, None] == np.arange(count)[:, None], places[:, :, 1:].shape)
        pieces = [
            (places[:, :, 0].ravel(), node.args[3]),
            (places[:, :, 1:].ravel(), Const.of(seeds.ravel(), seeds.size)),
        ]
        settings: dict[str, Any] = node.settings | {
            "rate": _with_sensitivities(node.rate),
            "sources": sources.ravel(),
        }
        args = [*node.args[:3], builder.place(places.size, pieces)]
        found = builder.blockwise(Trajectory, args, **settings)
        return found.take(places[:, :, 1:].swapaxes(2, 3).ravel())


def _with_sensitivities(rate: Body) -> Body:
    """The rate of the state u, followed by those of du/dp for each variable p."""
    builder, width, count = Builder(), rate.state.size, rate.given[1].size
    state, size = slot(width * (1 + count), 0), width * count
    in_u, in_p = _partials(rate, rate.state), _partials(rate, rate.given[1])
    inputs = [state.take(np.arange(width)), *rate.given]
    f, a, b = inline(builder, rate, [rate.output, in_u.values, in_p.values], inputs)
    total = builder.place(size, [(in_p.columns * width + in_p.rows, b)] if in_p.nnz else [])
    if in_u.nnz:
        each = a.take(np.tile(np.arange(in_u.nnz), count))
        terms = builder.map("mul", each, state.take(width + tile(in_u.columns, width, count)))
        through = added_into(builder, terms, tile(in_u.rows, width, count), size)
        total = builder.map("add", through, total)
    pieces = [(np.arange(width), f), (width + np.arange(size), total)]
    return Body(state, rate.given, builder.place(state.size, pieces))


@DERIVATIVES.register(Root)
class _RootDerivative(_ByJacobian[Root]):
    def jacobian(self) -> Operand:
        node, builder, g = self.node, self.builder, self.node.g
        in_y, in_p = _partials(g, g.state), _partials(g, g.given[0])
        if not (in_y.nnz and in_p.nnz):
            return Const.of(0, node.args[0].size)
        a, b = inline(builder, g, [in_y.values, in_p.values], [node.whole, *node.args[:2]])
        slopes = builder.map(
            "div", builder.map("neg", b), a.take(np.arange(a.size).repeat(in_p.nnz))
        )
        places = tile(in_p.columns, g.given[0].size, node.blocks)
        return builder.place(node.args[0].size, [(places, slopes)])


def _partials(body: Body, of: Ref) -> GraphMatrix:
    entries = sparse_jacobian(body.output, of.size, label=str(of.node.label))
    assert entries is not None
    return entries
