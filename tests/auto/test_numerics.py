"""The numerical building blocks, against dense algebra."""

import numpy as np
import pytest

from ccpa_dsl.numerics.bfgs import FullMemory, LimitedMemory
from ccpa_dsl.numerics.line_search import ARMIJO, CURVATURE, WolfeSearch


def test_each_memory_meets_the_secant_equation():
    rng, rows = np.random.default_rng(0), np.ones(3, bool)
    for memory in (FullMemory(3, 6), LimitedMemory(3, 6, depth=2)):
        for _ in range(5):
            s = rng.standard_normal((3, 6))
            y = s * np.arange(1, 7)
            memory.update(rows, s, y, np.vecdot(s, y))
            assert memory.times(y) == pytest.approx(s)


@pytest.mark.parametrize("minimum", [1e-6, 0.3, 1.0, 1e5])
def test_the_line_search_ends_where_both_conditions_hold(minimum):
    search = WolfeSearch(1)
    while True:
        t = search.length.copy()
        rise, slope, new_slope = t * (t - 2 * minimum), -2 * minimum * t, 2 * (t - minimum) * t
        accepted, failed = search.judge(rise, slope, new_slope, np.ones(1, bool))
        assert not failed
        if accepted:
            break
    assert rise <= ARMIJO * slope and new_slope >= CURVATURE * slope
