"""What the derivatives of all blockwise nodes have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from ccpa_dsl.autodiff.rules import Derivative, Guard, derivative
from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.bodies import added_into, any_in_block, in_blocks
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Operand, as_ref

Kind = TypeVar("Kind", bound=Blockwise)


class Seeds(NamedTuple):
    """In direction `directions[i]`, element `elements[i]` of an argument moves by `values[i]`."""

    place: int
    elements: Ints
    """They ascend."""
    directions: Ints
    values: Operand


class BlockDerivative(Derivative[Kind]):
    """A kind gives `jvp` and `vjp`, as graphs that can be differentiated again."""

    def guarded_vjp(self, adjoint: Operand, guard: Guard) -> dict[int, Operand]:
        builder, found = self.builder, {}
        for place, part in self.vjp(adjoint).items():
            used = any_in_block(builder, adjoint, self.node.blocks, part.size)
            zero = Const.of(0, part.size)
            found[place] = builder.map("where", guard(builder, used, part), zero, part)
        return found

    @property
    def direction_size(self) -> int:
        """The largest node that `jvp_many` makes has about so many elements for each direction."""
        return max(self.node.result_size, *self.node.arg_sizes)

    def jvp_many(self, blocks: Ints, seeds: Sequence[Seeds]) -> Operand | None:
        """The tangent of block `blocks[d]` in each direction d, or None if all are 0.

        This is `jvp` on a copy of the block for each direction. No value is computed again.
        """
        builder, node, sizes = self.builder, self.node, self.node.arg_sizes
        args = [arg.take(in_blocks(blocks, n)) for arg, n in zip(node.args, sizes, strict=True)]
        copies = as_ref(builder.blockwise(type(node), args, **node.settings)).node
        tangents: list[Operand] = [Const.of(0, arg.size) for arg in args]
        for place, elements, directions, values in seeds:
            at = directions * sizes[place] + elements % sizes[place]
            part = added_into(builder, values, at, args[place].size)
            tangents[place] = builder.map("add", tangents[place], part)
        tangent = derivative(builder, copies, self.places).jvp(tangents)
        known = node.whole.take(in_blocks(blocks, node.result_size))
        return builder.rewrite([tangent], lambda other, _: known if other is copies else None)[0]


def block_derivative(
    builder: Builder, node: Blockwise, places: Sequence[int]
) -> BlockDerivative[Any]:
    found = derivative(builder, node, places)
    assert isinstance(found, BlockDerivative)
    return found
