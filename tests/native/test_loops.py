"""Each native inner loop takes the steps of its NumPy twin, and keeps to its allowance."""

from contextlib import suppress
from importlib import import_module

import numpy as np
import pytest

from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Exhausted, Meter
from ccpa_dsl.engine.backend import problem_for
from ccpa_dsl.engine.ccpa.curvature import DenseInverse
from ccpa_dsl.engine.ccpa.local_search import QuasiNewtonState
from ccpa_dsl.engine.ccpa.sansde import Population
from ccpa_dsl.solvers import native
from ccpa_dsl.solvers.local import descend
from ccpa_dsl.solvers.local.descent import Descent
from ccpa_dsl.solvers.structured.lines import GlobalSearch1D
from ccpa_dsl.solvers.structured.single import search_lines
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.support.models import compiled

WAVES = """var x[3, {}] in [-1, 2]
    minimize sum(sum(cos(x[k, i+1]*x[k, i] + k*i) + x[k, i]^4/9 for i in 1..{}) for k in 1..3)"""
MODELS = {
    "full memory": WAVES.format(6, 5),
    "limited memory": WAVES.format(27, 26),
    "squares": """param t = (1..14)/4 var a[3] in [0, 1.8] var b[3], c[3] in [0, 3]
        minimize sum(sum((a[k]*exp(-b[k]*t) + c[k] - 2*exp(-k*t/2) - sin(9*t)/9)^2)
                     for k in 1..3)""",
}


@pytest.fixture(scope="module", params=MODELS)
def kernel(request):
    (found,) = problem_for(compiled(MODELS[request.param]), "native").independent_blocks
    return found


def _descended(kernel, meter, rows=(0, 2, 1, 1, 0, 2, 2)):
    rng, rows = np.random.default_rng(0), np.array(rows)
    starts = rng.uniform(kernel.lower[rows], kernel.upper[rows])
    x = kernel.lower + 1.0
    f = kernel.objective(x[:, None])[:, 0]
    subproblem = Subproblem(kernel, x, f, Effort(meter, quota=10.0), rng)
    with np.errstate(all="ignore"), suppress(Exhausted):
        return descend(subproblem.evaluator(rows), starts)
    return subproblem


def _twins(kernel, monkeypatch):
    """The native descent, in which NumPy's test for the end is never made, and then NumPy's."""
    with monkeypatch.context() as patch:
        patch.delattr(Descent, "judge")
        ours = _descended(kernel, Meter(10**9))
    monkeypatch.setattr(native, "is_native", lambda _: False)
    return ours, _descended(kernel, Meter(10**9))


def test_a_descent_takes_its_twins_first_steps(kernel, monkeypatch):
    steps = 4 if kernel.structure.squares else 14
    for module in ("newton", "quasi_newton"):
        constants = vars(import_module(f"ccpa_dsl.solvers.local.{module}"))
        monkeypatch.setitem(constants, "ROUGH_STEPS", steps)
        monkeypatch.setitem(constants, "ROUGH_STEPS_EACH", 0)
    ours, theirs = _twins(kernel, monkeypatch)
    going = ~theirs.converged
    assert going.any()
    np.testing.assert_array_equal(ours.converged, theirs.converged)
    np.testing.assert_allclose(ours.x[going], theirs.x[going], atol=1e-7)
    np.testing.assert_allclose(ours.damping[going], theirs.damping[going])


def test_a_descent_ends_where_its_twin_does(kernel, monkeypatch):
    ours, theirs = _twins(kernel, monkeypatch)
    assert ours.converged.all()
    np.testing.assert_allclose(ours.f, theirs.f, rtol=1e-6)


def test_the_length_of_the_calls_changes_no_path(kernel, monkeypatch):
    meters = Meter(10**9), Meter(10**9)
    whole = _descended(kernel, meters[0])
    monkeypatch.setattr("ccpa_dsl.solvers.native.descents.LONGEST_CALL", 0.0)
    assert (_descended(kernel, meters[1]).x == whole.x).all()
    assert meters[0].used == meters[1].used


def test_a_descent_that_runs_out_of_evaluations_offers_what_it_has(kernel):
    meter = Meter(40 * (kernel.width + 1))
    subproblem = _descended(kernel, meter)
    assert meter.allowance / 2 < meter.used <= meter.allowance
    assert subproblem.f == pytest.approx(kernel.objective(subproblem.x[:, None])[:, 0])
    assert (subproblem.f < kernel.objective(kernel.lower[:, None] + 1.0)[:, 0]).all()


def test_sansde_evolves_as_its_twin_does_to_the_last_bit(kernel, monkeypatch):
    def evolved():
        rng = np.random.default_rng(0)
        x = rng.uniform(kernel.lower[:, None], kernel.upper[:, None], (3, 9, kernel.width))
        population = Population.of(x, kernel.objective(x))
        for _ in range(10):
            population.evolve(kernel, Meter(10**9), rng)
        return population

    with monkeypatch.context() as patch:
        patch.delattr(Population, "_trial_points")
        patch.delattr(Population, "_select")
        ours = evolved()
    monkeypatch.setattr(native, "is_native", lambda _: False)
    theirs = evolved()
    assert (ours.x == theirs.x).all()
    np.testing.assert_allclose(ours.tally, theirs.tally, rtol=1e-12)


def test_algorithm_1_takes_its_twins_steps_in_a_context(monkeypatch):
    text = """var x[3, 7] in [-1, 2] let chains = [x[:, i+1]*x[:, i] - (1..3)/i for i in 1..6]
        minimize exp(mean(chains^2)) + sqrt(sum(x^2))"""
    problem = problem_for(compiled(text), "native")
    (kernel,) = problem.group_kernels
    kernel = kernel.at(problem.context(np.linspace(0, 1, problem.size)))

    def searched():
        x, meter = np.full((3, 7), 0.7), Meter(10**9)
        search = QuasiNewtonState.at(x, kernel.objective(x[:, None])[:, 0], dense=True)
        while search.iterations < 5:
            search.step(kernel, meter, 1e-9)
        return search, meter.used

    with np.errstate(all="ignore"):
        with monkeypatch.context() as patch:
            patch.delattr(DenseInverse, "update")
            ours, used = searched()
        monkeypatch.setattr(native, "is_native", lambda _: False)
        theirs, expected = searched()
    assert used == expected
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-8)
    np.testing.assert_allclose(ours.inverse.matrix, theirs.inverse.matrix, atol=1e-6)


def test_the_search_of_lines_ends_where_its_twin_does(monkeypatch):
    text = """var x[90] in [-4, 6] let z = x - 7*sin(1..90)
        minimize sum(abs(z)/3 - cos((2 + (1..90)/9)*z) + sqrt(x + 3.5)/9)"""
    (kernel,) = problem_for(compiled(text), "native").independent_blocks

    def searched():
        effort, rng = Effort(Meter(10**9), quota=10.0), np.random.default_rng(0)
        subproblem = Subproblem(kernel, kernel.lower.copy(), np.full(90, np.inf), effort, rng)
        with np.errstate(all="ignore"):
            return search_lines(subproblem), subproblem

    with monkeypatch.context() as patch:
        patch.delattr(GlobalSearch1D, "run")
        report, ours = searched()
    monkeypatch.setattr(native, "is_native", lambda _: False)
    expected, theirs = searched()
    np.testing.assert_array_equal(report.trials, expected.trials)
    np.testing.assert_allclose(ours.f, theirs.f, rtol=0, atol=1e-13)
    assert (ours.f == kernel.objective(ours.x[:, None])[:, 0]).all()
    assert 0.5 < ours.effort.meter.used / theirs.effort.meter.used <= 1
