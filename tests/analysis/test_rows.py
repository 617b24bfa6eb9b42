"""The other columns of the table: derivatives, monotonicity, curvature and spellings."""

import mpmath as mp
import numpy as np
import pytest

from ccpa_dsl.analysis.duals import Dual, apply, slope
from ccpa_dsl.autodiff.local import map_slope
from ccpa_dsl.autodiff.reverse import gradient
from ccpa_dsl.codegen.numpy.spelling import Binds, Code, preamble, spell
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Input, Map, Ref
from ccpa_dsl.ir.ops import OPS
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.interval import Interval
from tests.analysis.exact import CONSTANT_PLACE, FUNCTIONS, ROWS, constants
from tests.analysis.graphs import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def boxes(name, count=600):
    """Ranges for each argument, and points (21, count) along a line through each box."""
    rng, args, lines = np.random.default_rng(0), [], []
    for place in range(OPS[name].arity):
        low = rng.uniform(-5, 5, count).round(1) * (rng.random(count) < 0.8)
        high = low + rng.choice([0.1, 0.3, 1, 3, 8], count)
        if CONSTANT_PLACE.get(name) == place:
            chosen = name in ("power", "zeta", "besselj", "besseli")
            low = high = constants(rng, name, count) if chosen else low
        line = np.linspace(low, high, 21)
        args.append(Interval(low[None], high[None]))
        lines.append(np.where(rng.random(count) < 0.5, line, line[::-1]))
    return args, lines


@pytest.mark.parametrize("name", ROWS)
def test_monotonicity_and_curvature_are_as_stated(name):
    op, (args, lines) = OPS[name], boxes(name)
    y, values = op.enclose(*args), op.evaluate(*lines) * 1.0
    fine = np.broadcast_to(op.continuous(y, *args), (1, values.shape[1]))[0]
    assert fine.any()
    assert not np.isnan(values[:, fine]).any()

    def agrees(sign, changes):
        noise = 1e-12 * (1 + abs(values).max(0))
        wrong = (sign.low >= 0) & (changes < -noise) | (sign.high <= 0) & (changes > noise)
        return not (wrong & fine).any()

    assert agrees(op.curvature(y, *args), np.diff(values, 2, axis=0))
    for place, rule in enumerate(op.slopes):
        moving = [np.sort(line, 0) if i == place else line[7] for i, line in enumerate(lines)]
        assert agrees(rule(y, *args), np.diff(op.evaluate(*moving) * 1.0, axis=0))


@pytest.mark.parametrize("name", ROWS)
def test_the_ranges_of_the_slopes_hold_every_chord(name):
    op, (args, lines) = OPS[name], boxes(name)
    duals = [Dual(x, constant=CONSTANT_PLACE.get(name) == i) for i, x in enumerate(args)]
    y = Dual(op.enclose(*args))
    for place in range(op.arity):
        if not duals[place].constant:
            moving = [line if i == place else line[7] for i, line in enumerate(lines)]
            values = op.evaluate(*moving) * 1.0
            chords = np.diff(values, axis=0) / np.diff(lines[place], axis=0)
            low, high = slope(op, place, y, duals).value
            noise = 1e-11 * (1 + abs(values).max(0))
            outside = (chords < low - noise) | (chords > high + noise)
            assert not (outside & op.continuous(y.value, *args)).any()


POINTS = {
    "erf": [-6, 1e-9, 0.7],
    "erfc": [-2, 0.7, 25],
    "normcdf": [-35, 0.7, 8],
    "log_normcdf": [-1e5, -1001, -999, -40, 0.7, 30],
    "gamma": [-2.5, 1e-5, 0.7, 150],
    "lgamma": [-1e6 - 0.25, -2.5, 1e-5, 0.7, 1e12],
    "lambertw": [-0.3678, 1e-20, 0.7, 1e12],
    "log1p": [-0.999, 1e-20, 1e9],
    "expm1": [-100, 1e-20, 100],
    "sigmoid": [-300, 0.7, 100],
    "softplus": [-300, 0.7, 100],
    "asinh": [-1e100, 0.7],
    "acosh": [1 + 1e-9, 3, 1e100],
    "atanh": [-1 + 1e-9, 0.7],
}
CASES = [(name, (x,)) for name, xs in POINTS.items() for x in xs]
CASES += [("logaddexp", (1000, 1001)), ("logaddexp", (-3, 40))]
CASES += [
    ("voigt", x) for x in [(0.5, 1, 0.3), (9, 1, 0.1), (11, 1, 0.1), (2, 1e-6, 1), (1e5, 2, 3)]
]


@pytest.mark.parametrize(("name", "point"), CASES)
def test_values_and_two_derivatives_are_accurate_in_the_tails(name, point):
    size = len(point)
    x = Input(size=size, label="x")
    value = Builder().map(name, *[Ref(x, np.array([i])) for i in range(size)])
    first = gradient(value, size)
    unit = np.eye(size, dtype=int)
    checks = [(value, [0 * unit[0]]), (first, unit)]
    checks += [(gradient(first.take(np.array([i])), size), unit + unit[i]) for i in range(size)]
    with mp.workprec(100 if name == "voigt" else 400):
        for graph, orders in checks:
            steps = mp.mpf(2) ** -80 * (abs(point[0]) if abs(point[0]) > 1e50 else 1)
            true = [mp.diff(FUNCTIONS[name], point, tuple(order), h=steps) for order in orders]
            found = evaluate(graph, np.array([point], float))[0]
            np.testing.assert_allclose(found, np.array(true, float), rtol=2e-8)


def test_a_zeroth_power_has_no_slope_at_zero():
    x, builder = Input(size=3, label="x"), Builder()
    node = Map(size=3, op=OPS["power"], args=(x.whole, Const.of([0, 1, 2], 3)))
    assert evaluate(map_slope(builder, node, 0), np.zeros((1, 3))).tolist() == [[0, 1, 0]]


def test_the_slope_of_a_root_is_not_capped_in_a_proof():
    root = apply("sqrt", Dual(iv.between(1e-300, 1), iv.between(1, 1)))
    assert root.tangent.high.item() == pytest.approx(0.5e150)


@pytest.mark.parametrize("name", OPS)
def test_the_numpy_spelling_has_the_rows_value(name):
    op = OPS[name]
    values = np.random.default_rng(0).uniform(-1, 2, (op.arity, 2, 50))
    if name in ("zeta", "besselj", "besseli", "voigt_real", "voigt_imag"):
        values[0] = [[3], [1]]
    args = [Code(f"v[{i}, 0] - v[{i}, 1]", Binds.ADD) for i in range(op.arity)]
    text = spell(op, args).at(Binds.ATOM) + " ** 1"
    imports, helpers = preamble(text)
    assert bool(imports) == ("_special" in text)
    names = {"np": np, "v": values}
    exec("\n".join([*imports, *helpers]), names)
    np.testing.assert_array_equal(eval(text, names), op.evaluate(*(values[:, 0] - values[:, 1])))
