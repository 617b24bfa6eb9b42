"""Derivatives of a recurrence s[t] = F(s[t-1], u[t]).

Once the states are known, the Jacobians A[t] of F in the state and B[t] in u are ordinary array
expressions over all times. Only a linear recurrence is left, and so it is for every higher order:

    forward   ds[t] = A[t] ds[t-1] + B[t] du[t]
    reverse   z[t] = A[t+1]' z[t+1] + (the adjoint of s[t]),  and u[t] gets B[t]' z[t]
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.autodiff.sparse import Entries, sparse_jacobian
from ccpa_dsl.base.arrays import Ints, distinct, ranges, starts_of
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Operand, Recurrence, Ref, Step
from ccpa_dsl.ir.steps import added_into, at_all_times, linear_recurrence, tile


class Linearisation:
    """A recurrence's Jacobians, at all times, in the state and in the arguments `places`."""

    def __init__(self, builder: Builder, node: Recurrence, places: Sequence[int]) -> None:
        self._builder, self._node = builder, node
        step, self._times = node.step, node.size // node.step.width
        later = np.flatnonzero(np.arange(node.size) % (node.length * step.width) >= step.width)
        before = builder.place(node.size, [(later, node.whole.take(later - step.width))])
        slots = [step.state, *[step.given[place] for place in places]]
        local = [_jacobian(step, slot) for slot in slots]
        found = _at(builder, step, before, node.args, [entries.values for entries in local])
        self._state, self._matrices = local[0], found[0]
        self._given = {
            place: Entries(
                tile(entries.rows, step.width, self._times),
                tile(entries.columns, step.given[place].size, self._times),
                values,
            )
            for place, entries, values in zip(places, local[1:], found[1:], strict=True)
            if len(entries.rows)
        }

    def jvp(self, tangents: Sequence[Operand]) -> Operand:
        builder, size = self._builder, self._node.size
        added: Operand = Const.of(0, size)
        for i, b in self._given.items():
            terms = builder.product(b.values, tangents[i].take(b.columns))
            added = builder.map("add", added, added_into(builder, terms, b.rows, size))
        return self._solve(self._state.rows, self._state.columns, self._matrices, added)

    def vjp(self, adjoint: Operand) -> dict[int, Operand]:
        """The adjoint of each argument that has one."""
        builder, node, a = self._builder, self._node, self._state
        times = np.arange(self._times).reshape(-1, node.length)
        backwards = _rows(times[:, ::-1], node.step.width)
        following = self._matrices.take(_rows(np.roll(times, -1, 1)[:, ::-1], len(a.rows)))
        z = self._solve(a.columns, a.rows, following, adjoint.take(backwards)).take(backwards)
        return {
            i: added_into(
                builder, builder.product(b.values, z.take(b.rows)), b.columns, node.args[i].size
            )
            for i, b in self._given.items()
        }

    def size_of(self, parts: Sequence[tuple[int, Entries]], width: int) -> int:
        """Roughly the entries that `entries` would make."""
        each = self._node.length * max(self._node.step.width, len(self._state.rows))
        return len(self._pairs(parts, width)) * each

    def entries(self, parts: Sequence[tuple[int, Entries]], width: int) -> Entries:
        """The Jacobian in `width` variables, from `parts` of the arguments' Jacobians.

        Each variable of each block gets its own copy of the forward recurrence.
        """
        builder, node = self._builder, self._node
        span, pairs = node.length * node.step.width, self._pairs(parts, width)
        terms, positions = [], []
        for place, part in parts:
            if (b := self._given.get(place)) is None:
                continue
            lengths = np.bincount(part.rows, minlength=node.args[place].size)
            counts = lengths[b.columns]
            left, right = (
                np.arange(len(counts)).repeat(counts),
                ranges(starts_of(lengths)[b.columns], counts),
            )
            if len(left):
                blocks, offsets = np.divmod(b.rows[left], span)
                copies = pairs.searchsorted(blocks * width + part.columns[right])
                positions.append(copies * span + offsets)
                terms.append(builder.product(b.values.take(left), part.values.take(right)))
        if not terms:
            return Entries(pairs[:0], pairs[:0], Const.of(0, 0))
        added = added_into(
            builder, builder.join(terms), np.concatenate(positions), len(pairs) * span
        )
        (blocks, columns), a = np.divmod(pairs, width), self._state
        matrices = self._matrices.take(_rows(blocks, node.length * len(a.rows)))
        values = self._solve(a.rows, a.columns, matrices, added)
        return Entries(_rows(blocks, span), columns.repeat(span), values)

    def _pairs(self, parts: Sequence[tuple[int, Entries]], width: int) -> Ints:
        """Each block and variable of it, as `block * width + variable`."""
        node = self._node
        keys = [p.rows // (node.args[i].size // node.blocks) * width + p.columns for i, p in parts]
        return distinct(np.concatenate(keys))

    def _solve(self, rows: Ints, columns: Ints, entries: Operand, added: Operand) -> Operand:
        width, length = self._node.step.width, self._node.length
        return linear_recurrence(
            self._builder, rows * width + columns, entries, added, width, length
        )


def as_linear(builder: Builder, node: Recurrence, args: Sequence[Operand]) -> Operand:
    """A recurrence whose step is affine in the state, with its matrices computed beforehand."""
    step = node.step
    a = _jacobian(step, step.state)
    entries, added = _at(builder, step, Const.of(0, node.size), args, [a.values, step.output])
    pattern = a.rows * step.width + a.columns
    return linear_recurrence(builder, pattern, entries, added, step.width, node.length)


def _jacobian(step: Step, slot: Ref) -> Entries:
    entries = sparse_jacobian(step.output, slot.size, label=str(slot.node.label))
    assert entries is not None
    return entries


def _at(
    builder: Builder, step: Step, states: Operand, args: Sequence[Operand], graphs: list[Operand]
) -> list[Operand]:
    slots = [slot.node for slot in (step.state, *step.given)]
    values = dict(zip(slots, (states, *args), strict=True))
    return at_all_times(builder, graphs, values, states.size // step.width)


def _rows(numbers: Ints, size: int) -> Ints:
    """All the positions in the blocks `numbers`, which have `size` each."""
    return (numbers.reshape(-1, 1) * size + np.arange(size)).ravel()
