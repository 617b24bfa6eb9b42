"""No relaxation cuts off a feasible point, and no bound passes one."""

from itertools import islice

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.solvers import catalogue
from ccpa_dsl.solvers.polyhedral.cuts import slackness, valid_cuts
from ccpa_dsl.solvers.polyhedral.envelopes import forms_of
from ccpa_dsl.solvers.polyhedral.relaxation import relaxation_of
from tests.integer.alone import run, subproblem_of, subproblem_on

FORMULAS = (
    *("A*B", "A/B", "3/A", "A^2", "A^3", "A^-2", "A^1.5", "A^0.3", "2^A", "(A^2 + 1)^B", "abs(A)"),
    *("exp(A)", "log(A)", "sqrt(A)", "sin(A)", "tan(A)", "tanh(A)", "acot(A)", "asin(A/9)"),
    *("min(A, B)", "max([A, B, 1])", "prod([A, B, k])", "norm([A, B])", "A*A + A*B + B*B"),
    *("floor(A)", "where(A > 0, log(A), B)", "sum(cumsum([A, B, k]))^2", "logsumexp([A, B])"),
    "[x, y, k] @ ([[2, 1, 0], [1, 2, -1], [0, -1, 3]] @ [x, y, k])",
)
SAMPLES = 6


def formula(rng, depth, first=None):
    if not depth:
        a, b = rng.choice(["x", "y", "k", "b"], 2, replace=False)
        p, q = rng.normal(size=2).round(1) + 0.05
        return rng.choice([a, f"({p}*{a} + {q})", f"({a} + {p}*{b})"])
    text = first or rng.choice(FORMULAS)
    for letter in "AB":
        text = text.replace(letter, formula(rng, rng.integers(depth)))
    return f"({text})"


def random_model(seed):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.choice([-9, 0, 0, 9])
    return f"""
        var x in [0, 3]  var y in [-2, 1.5]  var k in [-2, 3] integer  var b binary
        minimize {scale} * ({formula(rng, 2, FORMULAS[seed % len(FORMULAS)])} - {formula(rng, 1)})
        subject to x <= 3*b
        subject to {formula(rng, 2)} + y {rng.choice(["<=", ">="])} 0.5
        """


@np.errstate(all="ignore")
def feasible_points(subproblem, count):
    """Exactly feasible points, some of them on the bounds, and their values."""
    kernel, rng = subproblem.kernel, np.random.default_rng(0)
    x = rng.uniform(kernel.lower - 0.4, kernel.upper + 0.4, (count, kernel.width))
    x = np.where(kernel.domain.integer, x.round(), x).clip(kernel.lower, kernel.upper)
    evaluator = subproblem.evaluator()
    f = evaluator.objective(x[None])[0]
    kept = (evaluator.violation(x[None])[0] == 0) & np.isfinite(f)
    return x[kept], f[kept]


@pytest.mark.parametrize("seed", range(len(FORMULAS)))
@np.errstate(all="ignore")
def test_envelopes_and_cuts_hold_at_feasible_points(seed):
    subproblem, rng = subproblem_of(random_model(seed)), np.random.default_rng(seed)
    relaxation = relaxation_of(subproblem.kernel)
    lifted, (points, values) = relaxation.lifted, feasible_points(subproblem, 10_000)
    extended = ((x, f, lifted.extend(x)) for x, f in zip(points, values, strict=True))
    samples = list(islice((one for one in extended if np.isfinite(one[2]).all()), SAMPLES))
    assert len(samples) == SAMPLES
    for x, f, z in samples:
        assert np.isnan(lifted.bodies.offset[0]) or lifted.bodies.at(z)[0] == pytest.approx(f)
        low, high = (end.copy() for end in relaxation.box)
        low[0, :4] = np.maximum(low[0, :4], x - rng.exponential(size=4))
        high[0, :4] = np.minimum(high[0, :4], x + rng.exponential(size=4))
        box = relaxation.propagate(Interval(low, high), np.inf, 3)
        assert np.clip(z, box.low[0], box.high[0]) == pytest.approx(z, rel=1e-12, abs=1e-14)
        shapes, other = relaxation.shapes(box), lifted.extend(points[rng.integers(len(points))])
        for cuts in (
            forms_of(relaxation.envelopes(box, shapes)),
            valid_cuts(subproblem, relaxation, shapes, other),
        ):
            assert (slackness(cuts, np.append(z, f)) >= -1e-13).all()


@pytest.mark.parametrize(
    "solver", [catalogue.SPATIAL, catalogue.OUTER], ids=lambda solver: solver.name
)
@pytest.mark.parametrize("seed", range(100, 106))
def test_no_feasible_point_beats_a_bound(solver, seed):
    subproblem = subproblem_of(random_model(seed))
    points, values = feasible_points(subproblem, 20_000)
    subproblem.propose(points[:1])
    run(solver, subproblem, seconds=0.05)
    best = values.min()
    assert subproblem.bound[0] <= best + 1e-12 * abs(best)


PROOFS = {
    "pooling": (  # Haverly's first problem
        """var a, b, px, py, cx, cy in [0, 300]  var q in [1, 3]
        minimize 6*a + 16*b + 10*(cx + cy) - 9*(px + cx) - 15*(py + cy)
        subject to px + py == a + b
        subject to q*(px + py) == 3*a + b
        subject to [px + cx, py + cy] <= [100, 200]
        subject to q*px + 2*cx <= 2.5*(px + cx)
        subject to q*py + 2*cy <= 1.5*(py + cy)""",
        -400,
    ),
    "free variables": ("var x, y  minimize x*y  subject to x^2 + 4*y^2 <= 8", -2),
    "integers": ("var i, j in [1, 5] integer  minimize 3*i + 2*j  subject to i*j >= 3.5", 10),
    "infeasible": ("var x, y in [0, 9]  subject to x*y >= 4.1  subject to x + y <= 4", np.inf),
}


@pytest.mark.parametrize("name", PROOFS)
def test_spatial_branching_closes_the_gap(name):
    text, best = PROOFS[name]
    subproblem = run(catalogue.SPATIAL, subproblem_of(text), seconds=3)
    assert subproblem.closed[0]
    assert subproblem.bound[0] <= best
    assert subproblem.bound[0] == pytest.approx(best, rel=2e-6)


def test_a_model_that_is_feasible_within_the_tolerance_is_not_called_infeasible():
    text = "var x, y in [0, 9]  minimize x  subject to x*y >= 4 + 5e-7  subject to x + y <= 4"
    assert run(catalogue.SPATIAL, subproblem_of(text), seconds=0.2).bound[0] < np.inf


def test_perspectives_with_huge_quotients_give_no_false_bound(official_data):
    kernel = ccpa_dsl.compile_file(official_data / "minlplib/clay0204hfsg.nl").whole
    subproblem = run(catalogue.OUTER, subproblem_on(kernel), seconds=0.8)
    assert subproblem.feasible[0]
    assert subproblem.bound[0] <= 6545
