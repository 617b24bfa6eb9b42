"""The dynamic programme over a forest equals a search of every combination."""

from itertools import product

import numpy as np
import pytest

from ccpa_dsl.numerics.colouring import ColouredPattern
from ccpa_dsl.solvers.structured.forests import Forest

WIDTH, CHOICES = 7, 3
SHAPES = {
    "chain": [[i, i + 1] for i in range(WIDTH - 1)] + [[i] for i in range(WIDTH)],
    "ring": [[i, (i + 1) % WIDTH] for i in range(WIDTH)],
    "triples": [[i, i + 1, i + 2] for i in range(WIDTH - 2)],
    "star with a repeat": [[0, i] for i in range(1, WIDTH)] + [[0, 1]],
}


def grown(terms, rng):
    ends = np.cumsum([0, *map(len, terms)])
    return Forest.grow(ColouredPattern(ends, np.concatenate(terms), np.arange(WIDTH)), rng)


@pytest.mark.parametrize(("shape", "count"), [("chain", WIDTH), ("ring", WIDTH - 1)])
def test_only_a_cycle_keeps_a_variable_out(shape, count):
    assert len(grown(SHAPES[shape], np.random.default_rng(0)).columns) == count


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_cheapest_choices_are_the_best_of_all(shape, seed):
    terms, rng = SHAPES[shape], np.random.default_rng(seed)
    tables = [rng.random((CHOICES,) * len(term)) for term in terms]
    forest = grown(terms, rng)

    def values(choices):
        x = np.zeros(WIDTH, int)
        x[forest.columns] = choices
        return np.array([table[tuple(x[term])] for table, term in zip(tables, terms, strict=True)])

    pairs = product(range(CHOICES), repeat=2)
    costs = np.array([forest.owners @ values(np.take(pair, forest.sides)) for pair in pairs])
    found = forest.cheapest(costs.T.reshape(-1, 1, CHOICES, CHOICES))[:, 0]
    everything = product(range(CHOICES), repeat=len(forest.columns))
    assert values(found).sum() == pytest.approx(min(values(each).sum() for each in everything))
