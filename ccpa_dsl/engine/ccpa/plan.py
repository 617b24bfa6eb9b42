"""How a cycle's groups are cut into batches, and what each batch's turn may use."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.records import Record
from ccpa_dsl.runtime.kernel import Context, Kernel

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

INDIVIDUALS = 50
"""The paper's N."""
RESTART_POINTS = 16
"""The points from which a one-variable group picks where to restart."""
_FEWEST_INDIVIDUALS = 6
_RESTART_ITERATIONS = 16
_MOST_GENERATIONS = 1000

_BATCH_ELEMENTS = 1 << 14
"""Coordinates in a batch's population: a generation's arrays then fit a core's cache."""
_BATCH_OPERATIONS = 1 << 23
_GROUP_POPULATION_ELEMENTS = 5_000_000
_ALL_POPULATIONS_ELEMENTS = 50_000_000
_DENSE_ELEMENTS = 1 << 23
_DENSE_WIDTH = 1024


@dataclass(frozen=True)
class Plan(Record):
    """A batch, and the bounds of its turn in one cycle."""

    source: int | None
    """The place of its kernel in `problem.group_kernels`; None for a random group."""
    first_row: int
    variables: Ints
    """(G, k)."""
    cost: int
    coupled: bool
    cycle: int
    individuals: int
    generations: int
    iterations: int
    """The most that SaNSDE and Algorithm 1 may take."""
    dense: bool
    """Algorithm 1 keeps its whole matrix."""

    @property
    def width(self) -> int:
        return self.variables.shape[1]

    def kernel(self, problem: Problem, context: Context | None) -> Kernel:
        if self.source is None:
            kernel = problem.column_kernel(self.variables)
        else:
            rows = slice(self.first_row, self.first_row + len(self.variables))
            kernel = problem.group_kernels[self.source].take(rows)
        return kernel if context is None else kernel.at(context)


def plan_groups(problem: Problem, budget: int, cycle: int) -> list[Plan]:
    """The batches of the compiler's groups, widest first."""
    plans = []
    for source, kernel in enumerate(problem.group_kernels):
        plans += _batches(kernel, source, problem.size, budget, cycle)
    return sorted(plans, key=lambda plan: -plan.variables.size * plan.width)


def plan_random_groups(
    problem: Problem, budget: int, cycle: int, size: int, rng: np.random.Generator
) -> list[Plan]:
    """For CCR: new random groups of `size`, each a batch of its own."""
    plans = []
    for group in np.split(rng.permutation(problem.size), range(size, problem.size, size)):
        plans += _batches(problem.column_kernel(group[None]), None, problem.size, budget, cycle)
    return plans


def _batches(kernel: Kernel, source: int | None, size: int, budget: int, cycle: int) -> list[Plan]:
    width = kernel.width
    share = budget * width // size
    if width == 1:
        individuals, generations, iterations = RESTART_POINTS, 0, _RESTART_ITERATIONS
        most = _BATCH_ELEMENTS // 4
    else:
        room = min(_GROUP_POPULATION_ELEMENTS // width, _ALL_POPULATIONS_ELEMENTS // size)
        individuals = max(_FEWEST_INDIVIDUALS, min(INDIVIDUALS, room))
        generations = max(1, min(share // (6 * individuals), _MOST_GENERATIONS))
        iterations = share // (3 * (width + 1))
        most = _BATCH_ELEMENTS // (individuals * width)
    most = max(1, min(most, _BATCH_OPERATIONS // (individuals * (kernel.cost + 1))))
    count = math.ceil(kernel.count / most)
    edges = [kernel.count * index // count for index in range(count + 1)]
    return [
        Plan(
            source=source,
            first_row=first,
            variables=kernel.variables[first:last],
            cost=kernel.cost,
            coupled=kernel.needs_context,
            cycle=cycle,
            individuals=individuals,
            generations=generations,
            iterations=iterations,
            dense=width <= _DENSE_WIDTH and kernel.count * width**2 <= _DENSE_ELEMENTS,
        )
        for first, last in pairwise(edges)
    ]
