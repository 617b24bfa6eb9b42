"""Every interval rule holds the exact values: from 1e-300 to 1e300, at infinities and at poles."""

import os
from fractions import Fraction

import numpy as np
import pytest

from ccpa_dsl.ir.ops import OPS, Op
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics import interval_quick, interval_sums
from ccpa_dsl.numerics.interval import Interval
from tests.analysis.exact import CONSTANT_PLACE, ROWS, constants, exact, ranges

COUNT = int(os.environ.get("CCPA_INTERVAL_CASES", 150))


def is_valid(x):
    return (x.low < np.inf).all() and (x.high > -np.inf).all() and (x.low <= x.high).all()


@np.errstate(all="ignore")
@pytest.mark.parametrize("name", ROWS)
def test_a_row_encloses_its_exact_values(name):
    op, rng = OPS[name], np.random.default_rng(0)
    count = COUNT // 4 if name == "voigt" else COUNT
    args, samples = [], []
    for place in range(op.arity):
        low, high, points = ranges(rng, count)
        if CONSTANT_PLACE.get(name) == place:
            low = high = constants(rng, name, count)
            points = np.broadcast_to(low, points.shape)
        args.append((low[None], high[None]))
        samples.append(points)
    together = op.enclose(*[Interval(*ends) for ends in args])
    assert is_valid(together)
    rule = interval_quick.VERSIONS.get(op.enclose, op.enclose)
    for i in range(count):
        # Rules take short cuts when a whole array allows it, so each case is also tried alone.
        case = [Interval(low[:, i : i + 1], high[:, i : i + 1]) for low, high in args]
        alone = rule(*[iv.point(x.low) if x.is_point.all() else x for x in case])
        assert is_valid(alone), case
        low = max(together.low[0, i], alone.low.item())
        high = min(together.high[0, i], alone.high.item())
        for point in zip(*[points[:, i] for points in samples], strict=True):
            value = exact(name, *point)
            assert value is None or float(low) <= value <= float(high), (case, point)


@np.errstate(all="ignore")
@pytest.mark.parametrize("name", ROWS)
def test_the_range_of_a_point_is_narrow_and_holds_the_computed_value(name):
    op, rng = OPS[name], np.random.default_rng(1)
    args = rng.uniform(-4, 4, (op.arity, 1, 200))
    if name in ("power", "zeta", "besselj", "besseli"):
        args[CONSTANT_PLACE[name]] = constants(rng, name, 200) % 9
    args = abs(args) if name in ("voigt", "zeta") else args
    value, (low, high) = op.evaluate(*args) * 1.0, op.enclose(*map(iv.point, args))
    defined = np.isfinite(value)
    assert defined.sum() > 20
    assert ((low <= value) & (value <= high))[defined].all()
    assert (high - low <= 1e-8 * (1 + abs(value)))[defined].all()


@pytest.mark.parametrize(
    ("name", "args", "expected"),
    [
        ("square", [(-3, 2)], (0, 9)),
        ("mul", [(0, 0), (-np.inf, np.inf)], (0, 0)),
        ("mul", [(1, 1), (0.1, 0.3)], (0.1, 0.3)),
        ("sub", [(1, 1), (0, 1)], (0, 1)),
        ("div", [(3, 6), (0, 3)], (1, np.inf)),
        ("power", [(-2, 3), (4, 4)], (0, 81)),
        ("exp", [(-np.inf, 0)], (0, 1)),
        ("log", [(1, np.inf)], (0, np.inf)),
        ("sqrt", [(-1, 1)], (0, 1)),
        ("sin", [(0, 2)], (0, 1)),
        ("cos", [(-1e20, 1e20)], (-1, 1)),
        ("mod", [(7, 8), (3, 3)], (1, 2)),
    ],
)
@np.errstate(all="ignore")
def test_exact_ends_stay_exact(name, args, expected):
    found = OPS[name].enclose(*[iv.between(*ends) for ends in args])
    assert (found.low.item(), found.high.item()) == expected


def test_a_row_needs_the_facts_that_proofs_rest_on():
    with pytest.raises(TypeError, match="'enclose', 'slopes', 'curvature', and 'continuous'"):
        Op("cube", lambda a: a**3, (None,))


def rational(values):
    return np.array([Fraction(v) for v in values.ravel()], object).reshape(values.shape)


@np.errstate(all="ignore")
@pytest.mark.parametrize("seed", range(40))
def test_sums_products_and_matrices_hold_the_exact_result(seed):
    rng, lengths = np.random.default_rng(seed), np.array([1, 2, 5, 4])
    low, high, points = ranges(rng, 12)
    matrix = ranges(rng, 36)[2][0].reshape(3, 12)
    if seed % 2:  # Points of one magnitude, which cancel.
        low = high = rng.normal(size=12) * 10.0 ** rng.choice([0, 0, -160, 150])
        points, matrix = low[None], rng.normal(size=(3, 12)) * 10.0 ** rng.choice([0, -160])
    x, values = Interval(low[None], high[None]), rational(points)
    starts = np.cumsum(lengths) - lengths
    for found, true in [
        (interval_sums.segment_sums(x, lengths, seed % 4 < 2), np.add.reduceat(values, starts, 1)),
        (interval_sums.running_sums(x, 12), values.cumsum(1)),
        (interval_sums.pairwise(iv.mul, x, lengths), np.multiply.reduceat(values, starts, 1)),
        (interval_sums.matmul(matrix, x), values @ rational(matrix).T),
    ]:
        assert is_valid(found)
        assert ((found.low.astype(object) <= true) & (true <= found.high.astype(object))).all()


def test_a_long_sum_allows_for_every_rounding():
    terms = np.full((1, 100_001), 2.0**-54)
    terms[0, 0] = 1
    found = interval_sums.running_sums(iv.point(terms), terms.size, exact=True)
    assert found.low[0, -1] <= 1 + 100_000 * 2.0**-54 <= found.high[0, -1] < 1 + 1e-10
