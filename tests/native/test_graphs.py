"""Random graphs that are large enough for every kind of fusion give NumPy's values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.ir.bodies import linear_recurrence
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Input
from tests.native.support import LAYOUTS, assert_close, built
from tests.support.effort import examples

WIDTH, GROUPS = 75, 3


def _index(rng, size, among):
    """Positions in one of the patterns that slices, broadcasts and loops make."""
    steps, width = np.arange(size), rng.choice([2, 3, 4, 12])
    patterns = (
        steps,
        steps + rng.integers(3),
        steps // width,
        steps % width,
        -2 * steps - 1,
        0 * steps + rng.integers(among),
        np.triu_indices(20)[rng.integers(2)][:size],
        rng.integers(among, size=size),
    )
    return np.resize(patterns[rng.choice([0, 0, 1, *range(len(patterns))])], size) % among


def _node(rng, builder, known):
    first = known[-rng.integers(1, min(3, len(known)) + 1)]
    size = rng.choice([first.size, first.size, max(1, first.size - 1), 3, 12, 72, 144])

    def read(operand=None):
        operand = operand or known[rng.integers(len(known))]
        return operand.take(_index(rng, size, operand.size))

    kind, divisor = rng.integers(10), rng.choice([d for d in (1, 2, 3, 12) if size % d == 0])
    if kind < 3:
        return builder.map(rng.choice(["add", "mul", "max"]), read(first), read())
    if kind == 3:
        shape = rng.choice([1, GROUPS]), rng.choice([1, size])
        return builder.map(
            "sin", builder.map("mul", Const.of(rng.random(shape), size), read(first))
        )
    if kind < 6:
        return builder.join([Const.of(0.5, rng.integers(2)), read(first), known[-1]][: kind - 2])
    if kind < 8:
        ragged = np.diff(np.unique([0, size, *rng.integers(size, size=size // divisor)]))
        lengths = ragged if kind == 6 else np.full(size // divisor, divisor)
        return builder.reduce(rng.choice(["sum", "sum", "min"]), read(first), lengths)
    if kind == 8:
        matrix = rng.random((rng.choice([1, GROUPS]), rng.choice([1, size // divisor]), 2, divisor))
        return builder.scan(builder.dense(read(first), matrix), 2)
    decay = builder.map("tanh", read())
    return linear_recurrence(builder, np.zeros(1, int), decay, read(first), 1, int(divisor))


@pytest.mark.parametrize("layout", LAYOUTS)
@examples(4)
@given(st.integers(0, 10**6))
def test_values_and_gradients_are_numpys(layout, seed):
    rng, builder = np.random.default_rng(seed), Builder()
    known = [Input(size=WIDTH, label="x").whole]
    while len(known) < 8:
        if not isinstance(node := _node(rng, builder, known), Const):
            known.append(node)
    total = builder.total([builder.map("square", known[-1]), known[-3]])
    program = Program((total,), kind="value and gradient", width=WIDTH)
    x, rows = rng.uniform(-1, 1, (GROUPS, 2, WIDTH)), np.arange(GROUPS)
    results = built(program.outputs, across_points=LAYOUTS[layout])((x,), rows)
    for actual, expected in zip(results, compile_program(program)(x), strict=True):
        assert_close(actual, expected, 1e-10)
