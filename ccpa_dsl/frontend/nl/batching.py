"""Roll scalar operations into a few array nodes.

This is list scheduling by critical path: of the operations whose arguments are ready, take the one
furthest from the outputs, and with it all ready ones of its kind. A batch of sums is one sparse
matrix product, so the number of nodes follows the depth of the formulas and not their size.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Ints, distinct, ranges
from ccpa_dsl.frontend.nl.scalars import (
    NAMES,
    ONE,
    POWER,
    SUM,
    Multiples,
    ScalarTable,
    TooDeepError,
)
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.matrices import spelled_product
from ccpa_dsl.ir.nodes import Const, Input, Operand, as_ref
from ccpa_dsl.ir.tensor import Tensor, constant
from ccpa_dsl.numerics.sparse import SparsityPattern

_QUICK_EXPONENTS = np.array([-2, -1, -0.5, 0.5, 1.5, 2, 3, 4])
"""Powers that get batches of their own, since they are then computed by multiplying."""
_UNUSED = -(2**62)
"""The height of what no output reads. It stays negative."""


def roll(table: ScalarTable, outputs: Multiples, x: Input) -> Tensor:
    """The vector of `outputs`, each a constant or a value of `table` with the factor 1."""
    variable = outputs.numbers != ONE
    numbers = outputs.numbers[variable]
    if not len(numbers):
        return constant(outputs.factors)
    arrays = _Arrays(table, x)
    for batch in _batches(table, numbers):
        arrays.compute(batch)
    result = as_ref(arrays.gather(numbers))
    if len(numbers) == len(outputs):
        return Tensor(result.node, result.index, None)
    index = np.full(len(outputs), -1)
    index[variable] = result.index
    return Tensor(result.node, index, np.where(variable, 0.0, outputs.factors))


def _kinds(table: ScalarTable, numbers: Ints) -> Ints:
    """Equal for operations that one node can do: by code, and by the places of constants."""
    pattern, codes = table.arguments.pattern, table.codes[numbers]
    starts, lengths = pattern.starts[numbers], pattern.lengths[numbers] * (codes != SUM)
    forms = np.zeros(len(numbers), np.intp)
    for place in range(lengths.max()):
        is_constant = pattern.columns.take(starts + place, mode="clip") == ONE
        forms += (is_constant & (place < lengths)) << place
    powers = ((codes == POWER) & (forms == 2)).nonzero()[0]
    if len(powers):
        exponents = table.arguments.values[starts[powers] + 1]
        places = _QUICK_EXPONENTS[:-1].searchsorted(exponents)
        forms[powers] += 4 * (places + 1) * (_QUICK_EXPONENTS[places] == exponents)
    return forms * len(NAMES) + codes


def _heights(table: ScalarTable, outputs: Ints) -> Ints:
    """The longest path to an output from each value."""
    pattern, heights = table.arguments.pattern, np.full(len(table.codes), _UNUSED)
    heights[outputs] = 0
    for end, start in pairwise(pattern.starts[table.generations[::-1]].tolist()):
        np.maximum.at(heights, pattern.columns[start:end], heights[pattern.rows[start:end]] + 1)
    heights[: table.generations[0]] = _UNUSED
    if heights.max() >= limits.NESTING:
        raise TooDeepError
    return heights


def _batches(table: ScalarTable, outputs: Ints) -> Iterator[Ints]:
    pattern, heights = table.arguments.pattern, _heights(table, outputs)
    needed = heights >= 0
    released = needed.nonzero()[0]
    if len(released) <= 1:
        yield from released[:, None]
        return
    kinds = np.zeros_like(heights)
    kinds[released] = _kinds(table, released)
    edges = (needed[pattern.rows] & needed[pattern.columns]).nonzero()[0]
    edges = edges[pattern.columns[edges].argsort(kind="stable")]
    readers = SparsityPattern(pattern.columns[edges], pattern.rows[edges], len(heights))
    missing = np.bincount(readers.columns, minlength=len(heights))
    released = released[missing[released] == 0]
    ready: dict[int, list[Ints]] = defaultdict(list)
    urgency: dict[int, int] = {}
    while len(released) or ready:
        while len(released):
            kind = int(kinds[released[0]])
            alike = kinds[released] == kind
            ready[kind].append(released[alike])
            urgency[kind] = max(urgency.get(kind, 0), heights[ready[kind][-1]].max())
            released = released[~alike]
        kind = max(urgency, key=urgency.__getitem__)
        height, batch = urgency.pop(kind), distinct(np.concatenate(ready.pop(kind)))
        yield batch
        if not ready and not height:
            return
        reached = readers.of_rows(batch)[0].columns
        np.subtract.at(missing, reached, 1)
        released = reached[missing[reached] == 0]


class _Arrays:
    """The batches computed so far, and where each scalar lies when they are put end to end."""

    def __init__(self, table: ScalarTable, x: Input) -> None:
        self._table, self._builder = table, Builder()
        self._results: list[Operand] = [x.whole]
        self._bounds = [0, x.size]
        self._positions = np.arange(-1, len(table.codes) - 1)

    def gather(self, numbers: Ints) -> Operand:
        positions, bounds = self._positions[numbers], self._bounds
        source = bisect_right(bounds, positions.min()) - 1
        if positions.max() < bounds[source + 1]:
            return self._results[source].take(positions - bounds[source])
        needed, parts, start = distinct(positions), [], 0
        while start < len(needed):
            source = bisect_right(bounds, needed[start]) - 1
            end = int(needed.searchsorted(bounds[source + 1]))
            parts.append(self._results[source].take(needed[start:end] - bounds[source]))
            start = end
        return self._builder.join(parts).take(needed.searchsorted(positions))

    def compute(self, batch: Ints) -> None:
        code, start = self._table.codes[batch[0]], self._bounds[-1]
        self._results.append(self._sums(batch) if code == SUM else self._map(NAMES[code], batch))
        self._positions[batch] = np.arange(start, start + len(batch))
        self._bounds.append(start + len(batch))

    def _map(self, name: str, batch: Ints) -> Operand:
        matrix = self._table.arguments
        args: list[Operand] = []
        starts = matrix.pattern.starts[batch]
        for place in range(matrix.pattern.lengths[batch[0]]):
            entries = starts + place
            if matrix.columns[entries[0]] == ONE:
                args.append(Const.of(matrix.values[entries], len(batch)))
            else:
                args.append(self.gather(matrix.columns[entries]))
        return self._builder.map(name, *args)

    def _sums(self, batch: Ints) -> Operand:
        builder, matrix = self._builder, self._table.arguments
        starts = matrix.pattern.starts[batch]
        shifted = matrix.columns[starts] == ONE
        offsets = Const.of(np.where(shifted, matrix.values[starts], 0.0), len(batch))
        lengths = matrix.pattern.lengths[batch] - shifted
        entries = ranges(starts + shifted, lengths)
        numbers, weights = matrix.columns[entries], matrix.values[entries]

        def terms(part: slice) -> Operand:
            values = self.gather(numbers[part])
            return builder.map("mul", Const.of(weights[part], values.size), values)

        if (lengths == 2).all():
            sums = builder.map("add", terms(slice(0, None, 2)), terms(slice(1, None, 2)))
        else:
            members = terms(slice(None))
            dense = spelled_product(builder, members, lengths)
            sums = dense or builder.reduce("sum", members, lengths)
        return builder.map("add", sums, offsets)
