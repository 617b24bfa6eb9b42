"""Derivatives of a recurrence s[t] = F(s[t-1], u[t]).

Once the states are known, the Jacobians A[t] of F in the state and B[t] in u are ordinary array
expressions over all times. Only a linear recurrence is left, and so it is for every higher order:

    forward   ds[t] = A[t] ds[t-1] + B[t] du[t]
    reverse   z[t] = A[t+1]' z[t+1] + (the adjoint of s[t]),  and u[t] gets B[t]' z[t]
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.autodiff.blockwise import BlockDerivative, Seeds
from ccpa_dsl.autodiff.rules import DERIVATIVES
from ccpa_dsl.autodiff.sparse import GraphMatrix, sparse_jacobian
from ccpa_dsl.base.arrays import Ints, ranges, starts_of
from ccpa_dsl.ir.bodies import added_into, in_blocks, inline, linear_recurrence, tile
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Operand, Ref
from ccpa_dsl.ir.recurrence import Recurrence, Step
from ccpa_dsl.numerics.sparse import sparse_matrix


@DERIVATIVES.register(Recurrence)
class _RecurrenceDerivative(BlockDerivative[Recurrence]):
    def __init__(self, builder: Builder, node: Recurrence, places: Sequence[int]) -> None:
        super().__init__(builder, node, places)
        step, self._times = node.step, node.blocks * node.length
        later = np.flatnonzero(np.arange(node.size) % node.result_size >= step.width)
        before = builder.place(node.size, [(later, node.whole.take(later - step.width))])
        slots = [step.state, *[step.given[place] for place in places]]
        local = [_jacobian(step, slot) for slot in slots]
        found = inline(builder, step, [entries.values for entries in local], [before, *node.args])
        self._state, self._matrices = local[0], found[0]
        self._given = {
            place: sparse_matrix(
                tile(entries.rows, step.width, self._times),
                tile(entries.columns, step.given[place].size, self._times),
                values,
                node.size,
            )
            for place, entries, values in zip(places, local[1:], found[1:], strict=True)
            if entries.nnz
        }

    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        builder, size = self.builder, self.node.size
        added: Operand = Const.of(0, size)
        for i, b in self._given.items():
            terms = builder.product(b.values, tangents[i].take(b.columns))
            added = builder.map("add", added, added_into(builder, terms, b.rows, size))
        return self._solve(self._state.rows, self._state.columns, self._matrices, added)

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        builder, node, a = self.builder, self.node, self._state
        times = np.arange(self._times).reshape(-1, node.length)
        backwards = in_blocks(times[:, ::-1], node.step.width)
        following = self._matrices.take(in_blocks(np.roll(times, -1, 1)[:, ::-1], a.nnz))
        z = self._solve(a.columns, a.rows, following, adjoint.take(backwards)).take(backwards)
        return {
            i: added_into(
                builder, builder.product(b.values, z.take(b.rows)), b.columns, node.args[i].size
            )
            for i, b in self._given.items()
        }

    @property
    def direction_size(self) -> int:
        return self.node.length * max(self.node.step.width, self._state.nnz)

    def jvp_many(self, blocks: Ints, seeds: Sequence[Seeds]) -> Operand | None:
        """All directions use one A and one B, and B meets only the seeds that are not 0."""
        builder, node, a = self.builder, self.node, self._state
        terms, positions, span = [], [], node.result_size
        for place, elements, directions, values in seeds:
            if (b := self._given.get(place)) is None:
                continue
            lengths = np.bincount(elements, minlength=node.args[place].size)
            counts = lengths[b.columns]
            left = np.arange(len(counts)).repeat(counts)
            right = ranges(starts_of(lengths)[b.columns], counts)
            if len(left):
                positions.append(directions[right] * span + b.rows[left] % span)
                terms.append(builder.product(b.values.take(left), values.take(right)))
        if not terms:
            return None
        size = len(blocks) * span
        added = added_into(builder, builder.join(terms), np.concatenate(positions), size)
        matrices = self._matrices.take(in_blocks(blocks, node.length * a.nnz))
        return self._solve(a.rows, a.columns, matrices, added)

    def _solve(self, rows: Ints, columns: Ints, entries: Operand, added: Operand) -> Operand:
        _, length, width = self.node.shape
        pattern = rows * width + columns
        return linear_recurrence(self.builder, pattern, entries, added, width, length)


def as_linear(builder: Builder, node: Recurrence, args: Sequence[Operand]) -> Operand:
    """A recurrence whose step is affine in the state, with its matrices computed beforehand."""
    step = node.step
    a = _jacobian(step, step.state)
    entries, added = inline(builder, step, [a.values, step.output], [Const.of(0, node.size), *args])
    pattern = a.rows * step.width + a.columns
    return linear_recurrence(builder, pattern, entries, added, step.width, node.length)


def _jacobian(step: Step, slot: Ref) -> GraphMatrix:
    entries = sparse_jacobian(step.output, slot.size, label=str(slot.node.label))
    assert entries is not None
    return entries
