"""Enter a file's operations in the scalar graph, all those of one level and code in one step."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.frontend.nl.operators import IDENTITY, OPERATORS, Operator
from ccpa_dsl.frontend.nl.scalars import ONE, Multiples, Scalars, ScalarTable, TooDeepError
from ccpa_dsl.frontend.nl.trees import Operations
from ccpa_dsl.numerics.sparse import SparseMatrix, sparse_matrix

_T = TypeVar("_T")
_OPERATORS = OPERATORS | {IDENTITY: Operator(1, Scalars.values)}


class OperationError(Exception):
    """An operation cannot be entered. The message says what the model has."""

    def __init__(self, message: str, record: int) -> None:
        super().__init__(message)
        self.record = record


class Lowered(NamedTuple):
    table: ScalarTable
    objective: Multiples
    offset: float
    """The objective's added constant."""
    body: Multiples
    """The constraints less their right sides."""


def lower_operations(operations: Operations, variables: int, sides: Floats) -> Lowered:
    lowering, levels = _Lowering(operations, variables), operations.levels
    graph, count = lowering.graph, len(levels)
    # This only bounds the work. A definition adds a level and perhaps no operation of the graph.
    if count and levels[-1] > 2 * limits.NESTING:
        raise TooDeepError
    steps = levels * (IDENTITY + 1) + operations.codes[:count]
    bounds = [0, *((steps[1:] != steps[:-1]).nonzero()[0] + 1).tolist(), count] if count else []
    for start, stop in pairwise(bounds):
        lowering.attempt(lowering.enter, start, stop)
        if len(graph) > limits.INLINED_SIZE:
            message = f"more than the limit of {limits.INLINED_SIZE:,} operations"
            raise OperationError(message, int(operations.records[stop - 1]))

    def constraints(start: int, stop: int) -> Multiples:
        terms, rows = lowering.arguments(start, stop), np.arange(stop - start)
        moved = sparse_matrix(
            np.concatenate([terms.rows, rows]),
            np.concatenate([terms.columns, np.full(len(rows), ONE)]),
            np.concatenate([terms.values, -sides[start - count : stop - count]]),
            len(rows),
        )
        return graph.values(graph.sums(moved))

    def goal(start: int, stop: int) -> tuple[Multiples, float]:
        return graph.objective(lowering.arguments(start, stop))

    end, objective, offset = count + len(sides), Multiples.constant(0.0), 0.0
    body = lowering.attempt(constraints, count, end)
    if end < len(operations.codes):
        objective, offset = lowering.attempt(goal, end, end + 1)
    objective = graph.values(objective)
    return Lowered(graph.table(), objective, offset, body)


class _Lowering:
    def __init__(self, operations: Operations, variables: int) -> None:
        self.graph = Scalars(variables)
        self._operations, self._first = operations, variables + 1
        self._rows = np.concatenate([[0], operations.arities.cumsum()])
        size = self._first + len(operations.levels)
        self._results = Multiples(np.ones(size), np.arange(size))
        """What each column of the operations' arguments has come to."""

    def attempt(self, step: Callable[[int, int], _T], start: int, stop: int) -> _T:
        """Do a step for a run of operations. If it fails, find the one at fault by bisection."""
        try:
            return step(start, stop)
        except ArithmeticError as error:
            if stop - start > 1:
                middle = (start + stop) // 2
                self.attempt(step, start, middle)
                self.attempt(step, middle, stop)
            raise OperationError(str(error), int(self._operations.records[start])) from None

    def arguments(self, start: int, stop: int) -> SparseMatrix[Floats]:
        """A row for each argument of a run of operations, in terms of the graph's values."""
        matrix, top, bottom = self._operations.arguments, self._rows[start], self._rows[stop]
        part = slice(matrix.pattern.starts[top], matrix.pattern.starts[bottom])
        terms = self._results[matrix.columns[part]]
        weights = matrix.values[part] * terms.factors
        return sparse_matrix(matrix.rows[part] - top, terms.numbers, weights, int(bottom - top))

    def enter(self, start: int, stop: int) -> None:
        arity, build, _ = _OPERATORS[self._operations.codes[start]]
        assert build is not None
        args = self.graph.sums(self.arguments(start, stop))
        if arity is None:
            results = build(self.graph, args, self._operations.arities[start:stop])
        else:
            results = build(self.graph, *[args[place::arity] for place in range(arity)])
        self._results[self._first + start : self._first + stop] = results
