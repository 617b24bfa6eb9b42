"""Each kind of bound closes the gap on problems of its kind."""

import numpy as np
import pytest

from benchmarks.classical import CLASSICAL, SCALABLE
from ccpa_dsl import solve
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.base.records import flatten, unflatten
from ccpa_dsl.solvers import catalogue, tree_search
from ccpa_dsl.solvers.bounding import branch
from ccpa_dsl.solvers.plan import plan
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.support.models import compiled

MATRIX = "param A = [[sin(i*j) for j in 1..8] for i in 1..30]\n"
EGGHOLDER = SCALABLE["chained Eggholder"]


def subproblem_of(text, x=None, quota=2.0, tolerance=1e-7):
    """The model's only block, from `x` or the middle of the region, with an absolute tolerance."""
    (kernel,) = compiled(text).independent_blocks
    x = sum(kernel.domain.region) / 2 if x is None else x[kernel.variables]
    effort, f = Effort(Meter(10**9), quota), np.full(kernel.count, np.inf)
    subproblem = Subproblem(kernel, x, f, effort, np.random.default_rng(1), proof_wanted=True)
    subproblem.violation[:] = 0 if kernel.constraints is None else np.inf
    subproblem.tolerance[:] = tolerance
    subproblem.propose(x.copy())
    return subproblem


@np.errstate(all="ignore")
def proves(solver, subproblem):
    assert solver in plan(subproblem.kernel)
    solver.attempt(subproblem)
    return subproblem.closed.all() and (subproblem.bound <= subproblem.f + 1e-5).all()


@pytest.mark.parametrize("name", sorted(CLASSICAL.keys() - {"Colville"}))
def test_classical_functions_end_optimal_by_default(name):
    text, best = CLASSICAL[name]
    result = solve(compiled(text), seed=1)
    assert result.status == "optimal"
    assert result.bound <= best + 1e-8 * abs(best) and result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("var x in [0, 1] minimize x - exp(-1e12*(x - 0.7)^2)", -0.3),
        ("var x minimize x^4 - 2*x^2", -1),
        ("var k, m in [-20, 20] integer minimize (k - 2.4*m)^2 + abs(m - 4.7) + 1e-3*k", 0.312),
        ("var x, y in [-2, 2] minimize x*y + x^2*y^2/9 subject to x^2 + y^2 <= 1", -17 / 36),
        ("var x[3] in [0.1, 3] minimize sum(x) subject to prod(x) >= 1", 3),
    ],
)
def test_branching_alone_finds_and_proves_the_minimum(text, best):
    subproblem = subproblem_of(text, tolerance=1e-4)
    assert proves(catalogue.INTERVALS, subproblem)
    assert subproblem.f + compiled(text).offset == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("least", "infeasible"), [(1.01, True), (1 + 1e-7, False)])
def test_infeasibility_is_proved_only_beyond_the_tolerance(least, infeasible):
    text = (
        f"var x, y in [0, 3] minimize x subject to 2*sin(x + y)*cos(x + y) - (x - y)^2 >= {least}"
    )
    subproblem = subproblem_of(text, quota=0.3)
    with np.errstate(all="ignore"):
        branch.branch_and_bound(subproblem)
    assert (subproblem.bound[0] == np.inf) == infeasible


def test_a_cap_on_memory_only_weakens_the_bound(monkeypatch):
    monkeypatch.setattr(tree_search, "MOST_NUMBERS", 100)
    subproblem = subproblem_of(CLASSICAL["Goldstein-Price"][0])
    assert not proves(catalogue.INTERVALS, subproblem)
    assert len(subproblem.memory.nodes) <= 12 and -np.inf < subproblem.bound[0] < 3


@pytest.mark.parametrize(
    ("solver", "text"),
    [
        (
            catalogue.INTERVALS,
            "var x[9], y[9] in [0, 4] minimize sum(sin((1..9)*x*y/3) + (x - y)^2 + x/9)",
        ),
        (
            catalogue.MIN_SUM,
            "var x[3, 6] in [0, 3] minimize sum(sin(g*x[g, i]*x[g, i+1] + i) + x[g, i]/9"
            " for g in 1..3 for i in 1..5)",
        ),
    ],
)
@np.errstate(all="ignore")
def test_a_proof_resumes_from_saved_state_for_the_open_groups(solver, text):
    whole = subproblem_of(text, quota=0.0, tolerance=1e-3)
    rows, memory, pauses = np.arange(len(whole.x)), None, 0
    while len(rows) and pauses < 100:
        part, arrays = whole.part(rows), []
        part.memory, part.effort.quota = memory, part.effort.work + 1e-3
        solver.attempt(part)
        whole.offer(rows, part.x, part.f)
        whole.raise_bound(rows, part.bound)
        memory = part.memory and unflatten(flatten(part.memory, arrays), arrays).take(~part.closed)
        rows, pauses = rows[~part.closed], pauses + 1
    assert whole.closed.all() and pauses > 2 and (whole.bound <= whole.f).all()


def test_the_chained_eggholder_meets_its_certified_minimum():
    result = solve(compiled(f"param n = 10\n{EGGHOLDER}"), seed=1, gap=1e-4)
    assert result.status == "optimal" and result.bound <= -8291.2400675 < result.bound + 0.83


@pytest.mark.parametrize(
    ("solver", "text"),
    [
        (
            catalogue.MIN_SUM,
            "var x[15] in [-2, 2] minimize sum(sin(x[i]*x[floor(i/2)]) + x[i]/i for i in 2..15)",
        ),
        (
            catalogue.BOUNDS_IN_Y,
            MATRIX + "var x[8] in [-99, 99] let v = A[1..8] @ x minimize sum(v^4 - 16*v^2 + 5*v)",
        ),
        (
            catalogue.BOUNDS_ON_SUMS,
            "var x[30] in [-9, 9] minimize sum((x - 1)^2)/9 + (sum(x^2) - 4)^2",
        ),
        (catalogue.TANGENT, MATRIX + "var x[8] minimize sum(log(1 + exp(A@x - cos(1..30))))"),
        (catalogue.TANGENT, MATRIX + "var x[8] in [-99, 99] minimize sum(abs(A@x - cos(1..30)))"),
        (
            catalogue.TANGENT,
            MATRIX + "var x[8] in [0, 1] minimize sum((A@x)^2)/1e5 + 1e6*(sum(x) - 1)^2",
        ),
        (
            catalogue.TANGENT,
            MATRIX + "var x[8] in [0, inf] minimize sum((A@x)^2) - 9*x[1] subject to sum(x) == 1",
        ),
        (
            catalogue.TANGENT,
            "var x[60] minimize sum(exp(x)) subject to x[i] + x[i+1] >= sin(i) for i in 1..59",
        ),
        (
            catalogue.TANGENT,
            "var x[300] minimize sum((x[1..299] - x[2..300] - 0.01)^2) + exp(x[1]) + x[300]^2",
        ),
        (
            catalogue.TANGENT,
            "var x[300] minimize sum((x[i]^2 + x[300]^2)^2 - 4*x[i] - x[300] for i in 1..299)",
        ),
    ],
)
def test_structure_closes_the_gap_at_the_best_point(solver, text):
    result = solve(compiled(text), seed=1)
    assert result.status == "optimal"
    assert proves(solver, subproblem_of(text, result.x, tolerance=1e-6 * abs(result.fun)))


def test_a_hopeless_proof_is_not_begun_unless_asked_for():
    text = "var x[12] in [-3, 3] minimize sin(prod(x)) + sum(cos(x*sum(x)))"
    subproblem = subproblem_of(text)
    subproblem.proof_wanted = False
    assert branch.branch_and_bound(subproblem).finished and subproblem.effort.work < 0.01
