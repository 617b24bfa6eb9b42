"""Each solver earns its place: once it is out of the plan, a run fails or takes twice as long."""

from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest

from ccpa_dsl import solve
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.solvers import catalogue, plan
from ccpa_dsl.solvers.solver import FINISHED, Solver
from tests.support.decomposable import SCENARIOS, signals, tones
from tests.support.models import compiled
from tests.support.solving import RASTRIGIN, rotation


class Search(NamedTuple):
    """A model whose minimum, or a value near it, is to be reached within so many evaluations."""

    text: str
    answer: float
    evaluations: float
    params: dict | None = None

    def evaluations_needed(self, seed=1):
        goal = self.answer + 1e-7 * max(1, abs(self.answer))
        problem = compiled(self.text, params=self.params)
        result = solve(problem, seed=seed, max_evals=self.evaluations, target=goal, backend="numpy")
        return result.nfev if result.feasible and result.fun <= goal else np.inf


class Proof(NamedTuple):
    """A model that is to be proved within so many evaluations."""

    text: str
    evaluations: float
    gap: float | None = None

    def evaluations_needed(self, seed=1):
        options = {"max_evals": self.evaluations, "gap": self.gap, "backend": "numpy"}
        result = solve(compiled(self.text), seed=seed, **options)
        return result.nfev if result.status == "optimal" else np.inf


class Descent(NamedTuple):
    """A model on which a local search is to converge. Estimated seconds stand for evaluations."""

    text: str
    also_out: tuple[str, ...] = ()
    """The same method in another place of the plan."""

    def evaluations_needed(self, seed=1):
        with patch.object(Effort, "__init__", autospec=True, side_effect=Effort.__init__) as spy:
            result = solve(compiled(self.text), seed=seed, search="local", backend="numpy")
        return sum(call.args[0].work for call in spy.call_args_list) if result.success else np.inf


def box(objective, size, bound, answer, evaluations, shifted=True):
    """An objective in z = x - shift, for n variables within `bound` of 0."""
    shift = np.random.default_rng(1).uniform(-0.4, 0.4, size) * bound * shifted
    text = f"""param n = {size} param A = 0 param shift = 0 {RASTRIGIN}
        var x[n] in [-{bound}, {bound}] let z = x - shift minimize {objective}"""
    params = {"A": rotation(size) if "A" in objective else 0, "shift": shift}
    return Search(text, answer, evaluations, params)


WARPED = "z * exp(0.049*(sin(10*log(abs(z) + 1e-300)) + sin(7.9*log(abs(z) + 1e-300))))"
ACKLEY = "21 - 20*exp(-0.2*sqrt(mean(z^2))) - exp(mean(cos(2*pi*z)) - 1)"
GRADED = "sum(10^(6*(1..n)/n)*(expm1(A @ sinh(z)) - A @ sinh(z)))"
WEIGHT = "floor(300 + 200*sin((1..n)^2))"
KNAPSACK = f"""sum(({WEIGHT}/10 + cos((1..n)^2))*(x + 1)/2 + 1e4*(1 - x^2))
    + 1e9*({WEIGHT} @ (x + 1)/2 - 5000)^2"""
BROYDEN = """sum(((3 - 2*z[i])*z[i] - where(i == 1, 0, z[i-1]) - 2*where(i == n, 0, z[i+1]) + 1)^2
    for i in 1..n)"""
ANCHORED_BROYDEN = """sum(((3 - 2*z[2..n-1])*z[2..n-1] - z[1..n-2] - 2*z[3..n] + 1)^2)
    + 0.1*sum((z + sqrt(0.5))^2)"""
EGGHOLDER = """sum(-(x[i+1] + 47)*sin(sqrt(abs(x[i]/2 + x[i+1] + 47)))
    - x[i]*sin(sqrt(abs(x[i] - x[i+1] - 47))) for i in 1..n-1)"""
SQUARED_DISTANCE = "sum((x[3*i-2..3*i] - x[3*j-2..3*j])^2)"
CLUSTER = f"sum(4*({SQUARED_DISTANCE}^-6 - {SQUARED_DISTANCE}^-3) for i in 1..13 for j in i+1..13)"
CHAINED = "sum(10^(3*(1..n)/n)*cosh(cumsum(sinh(z)))) - sum(10^(3*(1..n)/n))"
TONES = """param t = (1..30)/5 var p[6] in [-4, 4] start {}
    let r = p[1]*sin(p[2]*t + p[3]) + p[4]*sin(p[5]*t + p[6]) - sin(t + 1) - 2*sin(2.3*t)
    minimize {}"""
JUNCTIONS = """param n = 200 param k = 0.9*n param h = 1e-4/(n + 1) param G = {}
    var u[G, n+2] in [-5, 705] start 700*((1..n+2) == n+2)
    let lap = u[:, 1..n] - 2*u[:, 2..n+1] + u[:, 3..n+2]
    subject to lap[:, 1..k] == 1e12*h^2*(1 - exp(-40*u[:, 2..k+1]))
    subject to lap[:, k+1..n] == -1e13*h^2*(1 - exp(40*(u[:, k+2..n+1] - 700)))
    subject to u[:, 1] == 0 subject to u[:, n+2] == 700"""
POOLS = """param I = 12 param L = 6 param J = 10
    param quality = [[sin(i*k^2) for i in 1..I] for k in 1..8]
    var q[I, L] in [0, 1] var y[L, J] in [0, 90] var v[I, L, J] in [0, 90]
    minimize sum((sin(i^2) - cos(j))*sum(v[i, :, j]) for i in 1..I for j in 1..J)
    subject to sum(q, 1) == 1 subject to sum(y, 1) <= 90 subject to sum(y, 2) <= 99
    subject to sum(v[i]) <= 60 for i in 1..I
    subject to (quality - 0.2*sin(j)) @ sum(v[:, :, j], 2) <= 0 for j in 1..J
    subject to v[i, l, j] == q[i, l]*y[l, j] for i in 1..I for l in 1..L for j in 1..J"""
VALVES = """param n = {} param k = 1..n var p[n] in [50, 300]
    let valves = abs(150*sin((0.06 + 0.02*sin(3*k))*(p - 50)))
    minimize sum((0.002 + 0.001*sin(k))*p^2 + (8 + cos(k^2))*p + valves)
    subject to sum(p) == 170*n"""
FACILITIES = """param n = 25 var open[n] binary var share[n, 4] in [0, inf]
    param cost = [[21 + 20*sin(i*j^3) for j in 1..4] for i in 1..n]
    minimize (18 + 12*sin((1..n)^2)) @ open + sum(cost*share^2)
    subject to sum(share, 1) == 1 subject to share[i] <= open[i] for i in 1..n"""
LOTS = """param n = 60 var open[n] binary var y[n] in [0, 9]
    minimize sum((5 + 2*sin((1..n)^2))*open + sqrt(y + 0.01)*(2 + cos(1..n)))
    subject to y <= 9*open
    subject to y[1..n-2] + y[2..n-1]*y[3..n]/3 + y[3..n] >= 4 + sin(3*(1..n-2))"""
MATRIX = "param A = [[sin(i*j) for j in 1..8] for i in 1..30] "
QUADRATIC = """param Q = [[sin(i*j + i^2) for j in 1..14] for i in 1..14]
    var x[14] in [0, 1] minimize x @ (Q @ x) """
CASES = {
    "LINES": box("sum(z^2/100 + 1 - cos(3*z) + 1e4*(sin(x)^2 + cos(x)^2 - 1))", 300, 50, 0, 2e5),
    "CHANGE": box("rastrigin(A @ z)", 30, 5, 0, 1e5),
    "WEIGHTS": box(ACKLEY, 300, 3200, 0, 3e5),
    "BALANCE": box(
        "sum(1 + z^2 - 2*z + 2*(1 - cos(9*(z - 0.5)))) + 1e6*(sum(z) - n/2)^2", 400, 5, 100, 5e5
    ),
    "BEAM": box(KNAPSACK, 40, 1, 492.96937169058987, 1e6),  # by scipy.optimize.milp
    "LINEAR_SQUARES": box("sum(cumsum(cumsum(z))^2)", 300, 100, 0, 5e3),
    "ROOTS": box(f"sum(cumsum({WARPED})^2)", 200, 100, 0, 2e4),
    "SQUARES": box("sum(1e8*(z[2..n] - sin(z[1..n-1]))^2) + sum(z^2)", 60, 1, 0, 1e4),
    "NEWTON": box("sum((x - 1)^2) - sum(x[2..n]*x[1..n-1])", 400, 1e5, -400 * 404 * 399 / 6, 2e4),
    "QUASI_NEWTON": box(f"log(1 + {CHAINED}) + floor(abs(z[1]))", 20, 1, 0, 3e4),
    "DENSE_NEWTON": box(GRADED, 150, 1, 0, 3e5),
    "DIAGONAL": box(BROYDEN, 500, 100, 0, 5e5, shifted=False),
    "SWEEPS": box("rastrigin(z) + sum((z[1..n-2]*z[2..n-1]*z[3..n])^2)/1e3", 300, 5, 0, 1e5),
    "REPAIR": box(ANCHORED_BROYDEN, 300, 10, 0, 2e6),
    "CHAINS": box(EGGHOLDER, 100, 512, -90_000, 1e5),
    "HOPPING": box(
        CLUSTER + " + 1e-12*sum((1..n)*x)", 39, 2, -44.326801, 2e6
    ),  # Cambridge Cluster Database
    "SCANS": box("rastrigin(z) + sum(tanh(A @ sin(z))^2)/4", 60, 5, 0, 2e5),
    "CMA": box("sum(floor(abs(10^((1..n)/n)*(A @ (z + z^3/50))) * 20)^2)", 14, 5, 0, 5e5),
    "INTERIOR": Descent("var x[400, 2] start 3 minimize sum(x) subject to sum(x^2, 2) <= 1..400"),
    "UNO": Descent(JUNCTIONS.format(1), ("PATIENT_UNO",)),
    "LINEARISED": Descent(POOLS),
    "REFIT": Descent(
        "param t = 0..9 var a, k start 1 minimize sum((a*exp(-k*t) - 0.4^t - sin(t)/99)^2)"
    ),
    "FULL_DESCENT": Descent("var x[5] start 1 minimize log(1 + sum(cosh(cumsum(x) - 2)))"),
    "INTEGER_DESCENT": Descent(
        "var k[9] in [0, 99] integer start 50 minimize sum((k - (1..9))^2) + sum(k)^2/99"
    ),
    "INTERIOR_HOPPING": Search(
        TONES.format(3, "sum(r^2) subject to sum(p^2) <= 30").replace("in [-4, 4]", ""), 0, 6e3
    ),
    "KINKS": Search(TONES.format([1.1, 1.02, 1.1, 2.2, 2.28, 0.1], "max(abs(r))"), 0, 400),
    "KINKS_HOPPING": Search(TONES.format(3, "max(abs(r))"), 0, 1e5),
    "DECOMPOSITION": Search(VALVES.format(300), 411865.1588, 5e3),
    "RATES": Search(
        """var a, k in [1e-3, 1e4] start 5e3 def f(t, u) = -k*u
        minimize sum((ode(f, a, 1..4, rtol=1e-4) - 3*exp(-(1..4)/2))^2)""",
        1e-3,
        2e3,
    ),
    "LINKED": Search(signals(300), 1e-6, 2e6),
    "COMPONENTS": Search(tones(10), 1e-6, 6e4),
    "LINEAR": Proof(
        "var k[30] binary maximize (9 + sin(1..30)) @ k subject to (7 + cos(1..30)) @ k <= 99", 1e4
    ),
    "ENUMERATION": Search(
        "var k[4] in [0, 9] integer minimize abs(sin(1e3*prod(k + sqrt(2..5))))", 5e-5, 1.1e4
    ),
    "TABU": Search(
        "var b[40] binary minimize sum(floor(abs(cumsum(b - (sin((1..40)^2) > 0)))))", 9, 2e4
    ),
    "DIVING": Search(
        """var k[2100] in [1, inf] integer var y[2100, 4] minimize sum(k + sum(y^2, 2))
        subject to k*y[:, 1] + sum(y[:, 2..4], 2) >= 100 + sin(1..2100)""",
        9e4,
        1e6,
    ),
    "REAL_PART": Search(
        """var k[45] in [-9, 9] integer start 7 var y[4] start 3
        let well = 9 - 8*exp(-9*sum((k - 7)^2))
        minimize (1 + sum((cumsum(y) - sin(1..4))^2)/1e3)*well + sum(k^2)/1e3""",
        3.205,
        5e3,
    ),
    "STEPS": Search(
        """var k[7] in [-99, 99] integer start 1..7 var y start 3
        minimize (y - sum(k))^2 + sum(floor(abs(k - 3 - (1..7))))""",
        15,
        3e4,
    ),
    "OUTER": Proof(FACILITIES, 200),
    "NEIGHBOURHOODS": Search(LOTS, 264.9, 3e4),
    "TANGENT": Proof(MATRIX + "var x[8] minimize sum(log(1 + exp(A@x - cos(1..30))))", 1e4),
    "BOUNDS_IN_Y": Proof(
        MATRIX + "var x[8] in [-9, 9] let y = A[1..8] @ x minimize sum(y^4 - 16*y^2 + 5*y)", 1e5
    ),
    "BOUNDS_ON_SUMS": Proof(
        "var x[30] in [-9, 9] minimize sum((x - 1)^2)/9 + (sum(x^2) - 4)^2", 2e5
    ),
    "LINKED_BOUND": Proof(SCENARIOS.replace("S = 16", "S = 300"), 4e6, 0.05),
    "MIN_SUM": Proof(
        "var x[12] in [0, 4] minimize sum(sin(x[1..11]*x[2..12]) + x[1..11]/9)", 1e5, 1e-3
    ),
    "INTERVALS": Proof("var x, y in [-3, 3] minimize sin(3*x*y) + (x - y)^2 + x", 1e5),
    "SPATIAL": Proof(QUADRATIC + "subject to sum(x[1..13]*x[2..14]) <= 3", 1e4, 1e-3),
    "SPATIAL_IF_ASKED": Proof(QUADRATIC, 1e5, 1e-4),
    "LAGRANGIAN": Proof(VALVES.format(60), 2e4, 1e-6),
}


@pytest.mark.parametrize("name", CASES)
def test_a_problem_that_needs_the_solver(name, monkeypatch):
    assert (needed := CASES[name].evaluations_needed()) < np.inf
    idle = Solver("none", "a plan may not be empty", lambda _: FINISHED)
    out = [getattr(catalogue, one) for one in (name, *getattr(CASES[name], "also_out", ()))]
    for table in ("SEARCHES", "PROOFS", "DESCENTS"):
        rows = [row for row in getattr(plan, table) if row[0] not in out]
        monkeypatch.setattr(plan, table, [*rows, (idle, lambda _: True)])
    assert CASES[name].evaluations_needed() > 2 * needed


def test_the_library_tries_longer_where_both_methods_give_up(monkeypatch):
    slow, failing = Descent(JUNCTIONS.format(1)), (catalogue.UNO, catalogue.INTERIOR)
    rows = [row for row in plan.DESCENTS if row[0] not in failing]
    monkeypatch.setattr(plan, "DESCENTS", rows)
    assert slow.evaluations_needed() < np.inf
    monkeypatch.setattr(plan, "DESCENTS", [r for r in rows if r[0] is not catalogue.PATIENT_UNO])
    assert slow.evaluations_needed() == np.inf


def test_every_solver_has_a_problem():
    """That of format 1 serves stored modules, and `tests/released` has its problem."""
    names = {name for name, value in vars(catalogue).items() if isinstance(value, Solver)}
    assert names == {*CASES, "FORMAT1_KINKS", "PATIENT_UNO"}
