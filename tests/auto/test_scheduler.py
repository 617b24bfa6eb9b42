"""The rule that compares points, and the rule that chooses a batch's next solver."""

import numpy as np
import pytest

from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.engine.batch import AttemptBudget, Batch
from ccpa_dsl.solvers.solver import Report, Role, Solver
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.support.models import compiled

ROLES = Role.LOCAL, Role.GLOBAL, Role.GLOBAL, Role.BOUNDING
SOLVERS = [Solver(role.value, "", lambda _: Report(), role) for role in ROLES]
BUDGET = AttemptBudget(0.1, patience=1.0, bounding=0.2, share=1.0, feasibility_tol=1e-6, gap=None)


@pytest.fixture(scope="module")
def kernel():
    return compiled("var x[40] in [-1, 1] minimize sin(9*prod(x))").independent_blocks[0]


@pytest.fixture
def batch(kernel):
    batch = Batch.at(0, kernel, slice(0, 1), np.zeros(40), len(SOLVERS))
    batch.f[:] = 0.0
    return batch


def shares(batch, budget=BUDGET, turns=2000):
    """Each solver's share of the work, if none changes its rate or halves the gap."""
    for _ in range(turns):
        if (turn := batch.next_turn(SOLVERS, budget)) is None:
            break
        record = batch.statistics[turn.solver]
        record.work += turn.quota
        record.fruitless += turn.quota
        batch.explored += turn.exploring * turn.quota
    return np.array([record.work for record in batch.statistics]) / batch.work


@pytest.mark.parametrize(("gain", "kept"), [(0.5, 0.8), (1e-3, 0.5)])
def test_a_leader_cannot_starve_the_others(batch, gain, kept):
    batch.statistics[0].rate, batch.statistics[0].gain = 1.0, gain
    expected = np.array([kept, 0.75 * (1 - kept), 0.25 * (1 - kept), 0.25]) / 1.25
    assert shares(batch) == pytest.approx(expected, abs=0.005)


def test_a_leader_that_gains_tenfold_is_left_alone(batch):
    batch.statistics[0].rate, batch.statistics[0].gain = 1.0, 3.0
    assert shares(batch, turns=20).tolist() == [1, 0, 0, 0]


def test_with_no_leader_the_plan_sets_the_shares(batch):
    assert shares(batch)[:3] * 1.25 * 13 == pytest.approx([9, 3, 1], abs=0.1)


@pytest.mark.parametrize(("proof_wanted", "work"), [(False, 0.2), (True, 5.0)])
def test_a_hopeless_proof_goes_on_only_if_it_was_asked_for(batch, proof_wanted, work):
    for record in batch.statistics[:3]:
        record.used[:] = 1.0
    shares(batch, BUDGET._replace(gap=1e-6 if proof_wanted else None), turns=50)
    assert batch.work == pytest.approx(work)


def test_a_closed_group_gets_only_its_local_descent(batch):
    batch.tolerance[:] = 2.0
    assert shares(batch, turns=20).tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("ours", "offers", "winner"),
    [
        ((5, 0), [(1, 0.1)], (5, 0)),
        ((1, 0.1), [(5, 1e-7), (4, 0), (0, 1e-3)], (4, 0)),
        ((1, 0.1), [(9, 0.05), (0, 0.2)], (9, 0.05)),
        ((5, 0), [(3, 1e-7)], (3, 1e-7)),
        ((1, 0.1), [(np.inf, 0), (np.nan, 0)], (1, 0.1)),
        ((np.inf, 0), [(7, 3)], (7, 3)),
    ],
)
def test_feasibility_comes_first_and_then_the_objective(kernel, ours, offers, winner):
    x, effort = np.full((1, 40), float(ours[0])), Effort(Meter(0), 0.0)
    subproblem = Subproblem(kernel, x, x[:, 0].copy(), effort, np.random.default_rng(0))
    subproblem.violation[:] = ours[1]
    f, violation = np.array(offers, float).T
    subproblem.offer(np.zeros(len(f), np.intp), f[:, None].repeat(40, axis=1), f, violation)
    assert (subproblem.f[0], subproblem.violation[0]) == winner
    assert subproblem.x[0, 0] == winner[0]
