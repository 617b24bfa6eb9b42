import numpy as np
import pytest

from ccpa_dsl.analysis.intervals import Interval, Intervals
from ccpa_dsl.analysis.preimages import preimage
from ccpa_dsl.analysis.propagation import tighten
from ccpa_dsl.ir.nodes import ordered
from ccpa_dsl.ir.ops import OPS
from ccpa_dsl.numerics import interval as iv
from tests.analysis.exact import CONSTANT_PLACE, ROWS, constants, ranges
from tests.analysis.graphs import graph, random_boxes, random_graph, values_at

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
INF = np.inf


@pytest.mark.parametrize("name", ROWS)
def test_a_preimage_holds_its_argument(name):
    op, rng = OPS[name], np.random.default_rng(0)
    drawn = [ranges(rng, 2000) for _ in range(op.arity)]
    args = [Interval(low[None], high[None]) for low, high, _ in drawn]
    points = [iv.point(inside[:1]) for *_, inside in drawn]
    if name in CONSTANT_PLACE:
        place = CONSTANT_PLACE[name]
        args[place] = points[place] = iv.point(constants(rng, name, 2000)[None])
    y = op.enclose(*points)
    assert np.any(op.continuous(y, *points))
    for place, x in enumerate(points):
        low, high = preimage(op, place, y, args, iv)
        assert ((low <= x.low) & (x.low <= high) | np.logical_not(op.continuous(y, *points))).all()


@pytest.mark.parametrize("seed", range(80))
def test_no_feasible_point_is_lost(seed):
    rng = np.random.default_rng(seed)
    output, (box, points) = random_graph(rng), random_boxes(rng, 100, 1)
    at = Intervals(ordered([output]), Interval(points[0], points[0]))
    feasible = (
        np.isfinite(values_at(output, points[0]))[:, 0] & np.isfinite(at.of(output)).all(0)[:, 0]
    )
    box = Interval(
        *(
            np.where(rng.random((100, 3)) < 0.1, s * INF, e)
            for s, e in zip((-1, 1), box, strict=True)
        )
    )
    allowed = iv.add(
        at.of(output), Interval(*rng.choice([0, 0, 0.1, INF], (2, 100, 1)) * [[[-1]], [[1]]])
    )
    low, high = tighten([output], [allowed], box, quick=seed % 2)
    assert feasible.any()
    assert ((low <= points[0]) & (points[0] <= high))[feasible].all()


@pytest.mark.parametrize(
    ("text", "allowed", "expected"),
    [
        ("var x, y minimize x^2 + y^2", (-INF, 4), [(-2, 2), (-2, 2)]),
        (
            "var x[2] in [1, inf] var y minimize sum([x[1], x[2], y])",
            (5, 5),
            [(1, INF)] * 2 + [(-INF, 3)],
        ),
        ("var x in [0, inf] var y in [0, 4] minimize x*y", (2, INF), [(0.5, INF), (0, 4)]),
        ("var x minimize x^3", (8, 27), [(2, 3)]),
        ("var x in [-1, 9] minimize x^2", (4, 9), [(2, 3)]),
        ("var x minimize log(x)", (-INF, INF), [(0, INF)]),
        ("var x minimize where(x > 0, log(x), 0)", (-INF, 0), [(-INF, INF)]),
        ("var x var k in [0, 1] minimize log(x)^k", (0, 2), [(-INF, INF), (0, 1)]),
        ("var x[2] minimize sqrt(x)[1]", (0, 2), [(0, 4), (-INF, INF)]),
        ("var x[2] in [0, 9] minimize max([[1, 2], [3, 1]] @ x)", (0, 6), [(0, 2), (0, 3)]),
        ("var x in [0, 1] var y in [0, 1] minimize exp(x) + y", (4, 5), [(INF, -INF)] * 2),
    ],
)
def test_what_is_deduced(text, allowed, expected):
    output, box = graph(text)
    found = tighten([output], [iv.between(*allowed)], box)
    np.testing.assert_allclose(np.concatenate(found).T, expected, rtol=1e-13)


def test_integers_are_rounded_inward():
    output, box = graph("var x, y in [0, 9] minimize 2*x + 3*y")
    found = tighten([output], [iv.between(11, 11)], box, np.array([True, True]), rounds=9)
    assert np.concatenate(found).T.tolist() == [[1, 4], [1, 3]]
