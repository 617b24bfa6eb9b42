"""The bounds of integers are rounded by one rule, wherever they come from."""

import numpy as np
import pytest

from ccpa_dsl import compile_source, solve
from ccpa_dsl.ir.domain import whole_bounds
from tests.nl import files

BOUNDS = [(0.7 / 0.1, 7), (6.9999, 6), (7.0, 7), (7.5, 7), (0.7e9 / 0.1, 7e9)]


@pytest.mark.parametrize(("bound", "whole"), BOUNDS)
@pytest.mark.parametrize("sign", [1, -1])
def test_both_front_ends_and_presolve_agree(tmp_path, bound, whole, sign):
    low, high = sorted([0, sign * bound])
    nl = files.header(1, integers=1) + f"O0 1\nn0\nb\n0 {low!r} {high!r}\nG0 1\n0 {sign}\n"
    problems = [
        files.compiled_file(tmp_path, nl),
        compile_source(f"var n in [{low!r}, {high!r}] integer maximize {sign}*n"),
    ]
    if whole < 1e6:  # Beyond, the rounding error is a violation that presolve does not forgive.
        row = f"{low!r} <= n <= {high!r}"
        problems.append(compile_source(f"var n integer maximize {sign}*n subject to {row}"))
    for problem in problems:
        assert solve(problem, seed=0).fun == whole


def test_presolve_forgives_no_rounding_that_violates_the_constraint():
    text = "var n in [0, 9] integer maximize n subject to 1e6*n <= 6999999.9999"
    result = solve(compile_source(text), seed=0)
    assert (result.fun, result.maxcv) == (6, 0)


def test_whole_and_infinite_bounds_stay():
    bounds = np.array([-np.inf, -(2.0**53), 0, 1e15, 2.0**53, np.inf])
    assert np.array_equal(whole_bounds(bounds, bounds), [bounds, bounds])
