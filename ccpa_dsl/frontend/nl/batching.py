"""Roll scalar operations into a few array nodes.

This is list scheduling by critical path: of the operations whose arguments are ready, take the one
furthest from the outputs, and with it all ready ones of its kind. A batch of sums is one sparse
matrix product, so the number of nodes follows the depth of the formulas and not their size.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Ints, distinct
from ccpa_dsl.frontend.nl.scalars import SUM, Operation, Scalars
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.matrices import spelled_product
from ccpa_dsl.ir.nodes import Const, Input, Operand, as_ref
from ccpa_dsl.ir.tensor import Tensor, constant

_QUICK_EXPONENTS = (-2, -1, -0.5, 0.5, 1.5, 2, 3, 4)
"""Powers that get batches of their own, since they are then computed by multiplying."""


class TooDeepError(Exception):
    """Operations lie inside one another past the limit."""


def roll(graph: Scalars, outputs: Sequence[float | int], x: Input) -> Tensor:
    """The vector of `outputs`, each a constant or the number of a value of `graph`."""
    numbers = [output for output in outputs if isinstance(output, int)]
    if not numbers:
        return constant(outputs)
    arrays = _Arrays(graph, x)
    for batch in _batches(graph, numbers):
        arrays.compute(batch)
    result = as_ref(arrays.gather(np.array(numbers)))
    if len(numbers) == len(outputs):
        return Tensor(result.node, result.index, None)
    variable = np.array([isinstance(output, int) for output in outputs])
    index = np.full(len(outputs), -1)
    index[variable] = result.index
    return Tensor(result.node, index, np.where(variable, 0.0, outputs))


def _kind(operation: Operation) -> Hashable:
    name, args, constants = operation
    if name == SUM:
        return name
    quick = name == "pow" and args[1] is None and constants[0] in _QUICK_EXPONENTS
    return name, constants if quick else tuple([arg is None for arg in args])


def _heights(graph: Scalars, outputs: list[int]) -> dict[int, int]:
    """The longest path to an output from each operation that is needed."""
    first = graph.variables
    heights = {number: 0 for number in outputs if number >= first}
    for number in range(max(outputs), first - 1, -1):
        if number in heights:
            below = heights[number] + 1
            if below > limits.NESTING:
                raise TooDeepError
            for arg in graph.operation(number).args:
                if arg is not None and arg >= first and heights.get(arg, -1) < below:
                    heights[arg] = below
    return heights


def _batches(graph: Scalars, outputs: list[int]) -> Iterator[list[int]]:
    heights = _heights(graph, outputs)
    readers: dict[int, list[int]] = defaultdict(list)
    missing = dict.fromkeys(heights, 0)
    for number in heights:
        for arg in graph.operation(number).args:
            if arg in heights:
                readers[arg].append(number)
                missing[number] += 1
    ready: dict[Hashable, list[int]] = defaultdict(list)
    urgency: dict[Hashable, int] = {}
    released = [number for number in sorted(heights) if not missing[number]]
    while released or ready:
        for number in released:
            kind = _kind(graph.operation(number))
            ready[kind].append(number)
            urgency[kind] = max(urgency.get(kind, 0), heights[number])
        kind = max(urgency, key=urgency.__getitem__)
        del urgency[kind]
        batch, released = sorted(ready.pop(kind)), []
        yield batch
        for number in batch:
            for reader in readers[number]:
                missing[reader] -= 1
                if not missing[reader]:
                    released.append(reader)


class _Arrays:
    """The batches computed so far, and where each scalar lies in them."""

    def __init__(self, graph: Scalars, x: Input) -> None:
        self._graph, self._builder = graph, Builder()
        self._results: list[Operand] = [x.whole]
        self._element = np.arange(graph.variables + len(graph.operations))
        self._result = np.zeros_like(self._element)

    def gather(self, numbers: Ints) -> Operand:
        sources, elements = self._result[numbers], self._element[numbers]
        if (sources == sources[0]).all():
            return self._results[sources[0]].take(elements)
        parts, index, used = [], np.empty_like(numbers), 0
        for source in distinct(sources):
            here = sources == source
            needed = distinct(elements[here])
            parts.append(self._results[source].take(needed))
            index[here] = used + needed.searchsorted(elements[here])
            used += len(needed)
        return self._builder.join(parts).take(index)

    def compute(self, batch: list[int]) -> None:
        operations = [self._graph.operation(number) for number in batch]
        result = self._sums(operations) if operations[0].name == SUM else self._map(operations)
        self._result[batch], self._element[batch] = len(self._results), np.arange(len(batch))
        self._results.append(result)

    def _map(self, operations: list[Operation]) -> Operand:
        constants = iter(np.array([operation.constants for operation in operations]).T)
        args = [
            Const.of(next(constants), len(column))
            if column[0] is None
            else self.gather(np.array(column))
            for column in zip(*[operation.args for operation in operations], strict=True)
        ]
        return self._builder.map(operations[0].name, *args)

    def _sums(self, operations: list[Operation]) -> Operand:
        builder = self._builder
        lengths = np.array([len(operation.args) for operation in operations])
        numbers = np.array([arg for operation in operations for arg in operation.args])
        weights = np.array([w for operation in operations for w in operation.constants[:-1]])
        offsets = Const.of([operation.constants[-1] for operation in operations], len(operations))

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
