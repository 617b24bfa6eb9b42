"""Single solves of the interior-point method, on published problems and on awkward ones."""

import numpy as np
import pytest

from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Exhausted, Meter
from ccpa_dsl.solvers.constrained.kernel_functions import compiled as compiled_form
from ccpa_dsl.solvers.constrained.local import solve_local
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.support.models import compiled

HS71 = """var x[4] in [1, 5] minimize x[1]*x[4]*sum(x[1..3]) + x[3]
    subject to prod(x) >= 25 subject to sum(x^2) == 40"""
PROBLEMS = {
    # Hock and Schittkowski's problems, from their starts.
    "hs6": ("var a, b minimize (1 - a)^2 subject to 10*(b - a^2) == 0", [-1.2, 1], 0),
    "hs39": (
        "var x[4] minimize -x[1] subject to x[2] == x[1]^3 + x[3]^2"
        " subject to x[1]^2 - x[2] == x[4]^2",
        [2, 2, 2, 2],
        -1,
    ),
    "hs40, whose penalty function is unbounded": (
        "var x[4] minimize -prod(x) subject to x[1]^3 + x[2]^2 == 1"
        " subject to x[1]^2*x[4] == x[3] subject to x[4]^2 == x[2]",
        [0.8] * 4,
        -0.25,
    ),
    "hs71": (HS71, [1, 5, 5, 1], 17.0140172892),
    "hs106, badly scaled": (
        """var x[8] in [[100, 1000, 1000, 10, 10, 10, 10, 10], where(1..8 <= 3, 1e4, 1e3)]
        minimize sum(x[1..3])
        subject to [0.0025*(x[4] + x[6]), 0.0025*(x[5] + x[7] - x[4]), 0.01*(x[8] - x[5])] <= 1
        subject to x[1]*x[6] - 833.33252*x[4] - 100*x[1] + 83333.333 >= 0
        subject to x[2]*x[7] - 1250*x[5] - x[2]*x[4] + 1250*x[4] >= 0
        subject to x[3]*x[8] - 1250000 - x[3]*x[5] + 2500*x[5] >= 0""",
        [5000, 5000, 5000, 200, 350, 150, 225, 425],
        7049.24802053,
    ),
    "a start that traps plain barrier methods": (
        "var a var s[2] in [0, inf] minimize a subject to [a^2, a] - s == [1, 0.5]",
        [-2, 3, 1],
        1,
    ),
    "dependent equations": (
        "var x[3] minimize sum(x^2) subject to [1, 2, 3]*sum(x) == [3, 6, 9]",
        [9, -4, 0],
        3,
    ),
    "no interior": (
        "var a, b in [0, 9] minimize (a - 2)^2 + (b - 1)^2 subject to a*b <= 0",
        [3, 1],
        1,
    ),
    "a huge scale": ("var a, b minimize a^2 + b^2 subject to a + b >= 2e14", [0, 0], 2e28),
    "a tiny scale": ("var a, b minimize (b - 3)^2 + 1e12*a subject to 1e12*a == b", [1, 1], 2.75),
    "scales 18 decades apart": (
        "var c, r in [0, inf] minimize 1e12*c + r/1e6 subject to r*c == 1e-6",
        [0.5, 0.5],
        2,
    ),
    "undefined steps": (
        "var a, b minimize a + b subject to log(a) + log(b) >= 0",
        [50, 1e-3],
        2,
    ),
    "kinks in a constraint": (
        "var x[3] maximize [1, 3, 2] @ x subject to sum(abs(x)) + max(x) <= 2",
        [5, -5, 5],
        10 / 3,
    ),
    "a norm at its kink": (
        "var x[2] minimize 3*norm(x - 1) + sum(x) subject to norm(x) <= 5",
        [-3, 2],
        2,
    ),
    "a kink inside a function": (
        "var a, b minimize exp(abs(a - 1) + abs(b)) + b/2 subject to a + b^2 <= 5",
        [-3, 2],
        1,
    ),
}


def subproblem_of(kernel, meter=None):
    x, effort = np.zeros(kernel.lower.shape), Effort(meter or Meter(10**9), 1.0)
    return Subproblem(kernel, x, np.full(len(x), np.inf), effort, np.random.default_rng(0))


def solved(problem, starts, **options):
    """On the model as written, so that presolve does none of the work."""
    starts = np.array(starts, float, ndmin=2)
    return solve_local(subproblem_of(problem.whole), np.zeros(len(starts), int), starts, **options)


@pytest.mark.parametrize("name", PROBLEMS)
def test_one_solve_reaches_the_minimum(name):
    text, start, answer = PROBLEMS[name]
    problem = compiled(text)
    found = solved(problem, start)
    assert found.converged[0]
    assert problem.objective(found.x[0]) == pytest.approx(answer, rel=1e-8, abs=1e-8)
    assert found.violation[0] <= max(1e-9, 1e-15 * np.abs(found.x).max())


def test_each_start_has_its_own_bounds_and_keeps_its_place():
    fixed = np.array([3.0, -1.0, 0.5])
    lower, upper = np.c_[fixed, np.full(3, -9)], np.c_[fixed, np.full(3, 9)]
    problem = compiled("var a, b minimize b^2 subject to a + b >= 1")
    found = solved(problem, np.zeros((3, 2)), lower=lower, upper=upper)
    assert found.x == pytest.approx(np.c_[fixed, [0, 2, 0.5]], abs=1e-7)
    assert found.multipliers[:, 0] == pytest.approx([0, 4, 1], abs=1e-7)


def test_an_infeasible_problem_is_not_called_converged():
    problem = compiled("var a, b minimize a subject to a^2 + b^2 <= 1 subject to a + b >= 4")
    found = solved(problem, [0, 3])
    assert not found.converged[0] and 0.5**0.5 < found.x.min() <= found.x.max() < 2


def test_a_long_chain_of_equations():
    # The least energy under a given area is that of a parabola.
    text = """param n = 2000 var y[n + 1] var u[n] minimize sum(u^2)/n
        subject to y[2..n+1] == y[1..n] + u/n subject to [y[1], y[n + 1], sum(y)/n] == [0, 0, 1]"""
    found = solved(compiled(text), np.zeros(4001))
    assert found.converged[0] and found.f[0] == pytest.approx(12 / (1 - 2000**-2), rel=1e-7)


def test_long_sums_leave_the_hessian_sparse():
    n = 3000
    problem = compiled(f"var x[{n}] minimize (sum(x) - 1)^2 + sum(x^2) subject to norm(x) <= 0.01")
    assert compiled_form(problem.whole).kkt.size < 10 * n
    total = 0.01 * n**0.5
    assert solved(problem, np.ones(n)).f[0] == pytest.approx((total - 1) ** 2 + 1e-4, rel=1e-7)


def test_a_halt_gets_through_at_the_next_evaluation():
    answers = iter([False] * 5)
    subproblem = subproblem_of(compiled(HS71).whole, Meter(10**9, lambda: next(answers, True)))
    with pytest.raises(Exhausted):
        solve_local(subproblem, np.zeros(1, int), np.full((1, 4), 2.0))
    assert subproblem.effort.meter.used < 20


def test_solves_in_step_do_not_affect_each_other():
    problem, starts = compiled(HS71), np.random.default_rng(0).uniform(1, 5, (4, 4))
    together = solved(problem, starts)
    assert solved(problem, starts[2]).x[0] == pytest.approx(together.x[2], abs=1e-8)
