"""Ranges of values and derivatives over whole graphs."""

import numpy as np
import pytest

from ccpa_dsl import compile_source
from ccpa_dsl.analysis.convexity import curvature
from ccpa_dsl.analysis.intervals import Interval, Intervals
from ccpa_dsl.analysis.slopes import derivative_ranges, gradient_range
from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.ir.bodies import linear_recurrence
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Input, ordered
from tests.analysis.graphs import evaluate, graph, random_boxes, random_graph, values_at

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::ccpa_dsl.ModelWarning")


def holds(x, values):
    """The values were computed in floating point, so they may stray a little."""
    noise = 1e-7 * (1 + abs(values))
    return ~((values < x.low - noise) | (values > x.high + noise))


@pytest.mark.parametrize("seed", range(80))
def test_ranges_hold_values_gradients_and_hessians(seed):
    rng = np.random.default_rng(seed)
    output, (box, points) = random_graph(rng), random_boxes(rng, 60, 8)
    points = 0.999 * points + 0.0005 * (box.low + box.high)  # Poles at the ends have no values.
    points = np.clip(points, *box)
    intervals = Intervals(ordered([output]), box, quick=seed % 2)
    values, fine = values_at(output, points), intervals.continuous(output)[:, 0]
    wide = (box.low < box.high).all(1)
    assert np.isfinite(values[:, wide]).any()
    assert holds(intervals.of(output), values)[:, wide | fine].all()
    assert not np.isnan(values[:, fine & np.isfinite(intervals.of(output)).all(0)[:, 0]]).any()

    first, second = derivative_ranges(intervals, output, np.eye(3)[None])
    np.testing.assert_allclose(first, gradient_range(intervals, output), rtol=1e-9, atol=1e-9)
    slopes = gradient(output, 3)
    assert holds(first, values_at(slopes, points))[:, wide].all()
    for i in range(3):
        row = values_at(gradient(slopes.take(np.array([i])), 3), points)
        assert holds(Interval(second.low[:, i], second.high[:, i]), row)[:, wide].all()

    steps = points[1:] - points[0]
    reach = np.where(steps == 0, 0, np.maximum(steps * first.low, steps * first.high)).sum(2)
    rise = (values[1:] - values[0])[..., 0]
    assert not (rise > reach + 1e-7 * (1 + abs(values).max(0)[:, 0]))[:, wide | fine].any()


def ranges_of(text):
    output, box = graph(text)
    return Intervals(ordered([output]), box), output


def test_derivatives_at_a_point_are_narrow():
    text = "var x[3] in [1, 2] minimize prod(x) + max(x * [1, 2, 3]) + sum(cumsum(x)^3)"
    output, _ = graph(text)
    at = np.array([[1.0, 2.0, 3.0]])
    intervals = Intervals(ordered([output]), Interval(at, at))
    first, second = derivative_ranges(intervals, output, np.eye(3)[None])
    np.testing.assert_allclose(first, [[[144, 138, 113]]] * 2, rtol=1e-13)
    np.testing.assert_allclose(second, [[[[60, 57, 38], [57, 54, 37], [38, 37, 36]]]] * 2)


@pytest.mark.parametrize(
    ("formula", "continuous", "twice"),
    [
        ("sqrt(x + 1) + floor(x/4 + 0.5)", True, False),
        ("abs(x)", True, False),
        ("max([x, -x, 0.5])", True, False),
        ("where(x > -2, x^3, log(x))", True, True),
        ("where(x > 0, 1, x)", False, False),
        ("1/x", False, False),
        ("0.5^sqrt(x)", False, False),
    ],
)
def test_jumps_kinks_and_gaps_leave_derivatives_unbounded(formula, continuous, twice):
    intervals, output = ranges_of(f"var x in [-1, 1] minimize {formula}")
    first, second = derivative_ranges(intervals, output, np.ones((1, 1, 1)))
    assert intervals.continuous(output).item() == continuous
    assert np.isfinite(first).any() == continuous
    assert np.isfinite(second).all() == twice


@pytest.mark.parametrize(
    ("text", "least"),
    [
        ("var x, y in [-1e10, 1e10] minimize cos(x*y)", -1),
        ("var x in [-1, 0] minimize log(exp(1000*x))", -1000),
        ("var x in [-1, 1] minimize where(sqrt(x) >= 0, 1, -5)", -5),
        ("var x in [0, 800] minimize -1e-300 * exp(x)", -2.7e47),
    ],
)
def test_bounds_that_rounding_or_nan_could_falsify(text, least):
    intervals, output = ranges_of(text)
    assert intervals.of(output).low.item() <= least


@pytest.mark.parametrize(
    "formula", ["sum((x - 0.1)^2)", "sum(x^2 - 10*cos(2*pi*x) + 10)", "1 - exp(-norm(x))"]
)
def test_a_bound_of_zero_is_exact(formula):
    intervals, output = ranges_of(f"var x[5] minimize {formula}")
    assert intervals.of(output).low.item() == 0


@pytest.mark.parametrize(
    "text",
    [
        "var x in [0, 50] var y in [1, 2] minimize (0.5 + sin(1 - exp(x))) * y",
        "var x, y minimize exp(x + y)",
        "var x, y in [1, inf] minimize 1/x * (1/y)",
    ],
)
def test_the_safe_rules_keep_these_together(text):
    assert len(compile_source(text, rules="safe").groups) == 1


@pytest.mark.parametrize("length", [1, 2, 7, 40])
def test_linear_recurrences(length):
    rng, size = np.random.default_rng(length), 3 * length * 2
    x, pattern = Input(size=size, label="x").whole, np.array([0, 1, 2])
    entries = Const.of(rng.uniform(-1, 1, size // 2 * 3), size // 2 * 3)
    builder, at = Builder(), rng.normal(size=(2, size))
    for matrices in (entries, x.take(np.arange(entries.size) % size)):
        steps = linear_recurrence(builder, pattern, matrices, x, 2, length)
        output = builder.total([builder.map("square", steps)])
        intervals = Intervals(ordered([output]), Interval(at, at))
        np.testing.assert_allclose(intervals.of(steps), [evaluate(steps, at)] * 2, rtol=1e-9)
        first, second = derivative_ranges(intervals, output, at[:, None])
        slopes = evaluate(gradient(output, size), at)
        assert holds(first, slopes).all()
        if matrices is entries:
            np.testing.assert_allclose([*first, second.low[:, 0]], [slopes] * 3, atol=1e-9)
            assert curvature(output, Interval(at - 1, at + 1))[0].all()
        elif length > 1:
            assert not curvature(output, Interval(at - 1, at + 1))[0].any()
