"""Whole runs on coupled models whose optima are known by other means."""

from itertools import product

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl.solvers import catalogue
from ccpa_dsl.solvers.plan import plan
from tests.coupled.models import (
    FUEL,
    UNITS,
    VALVES,
    best_on_valve_points,
    dispatch,
    equal_marginal_costs,
    units,
    with_data,
)
from tests.support.models import compiled
from tests.support.solving import outcome


def proved(problem, optimum=None, gap=1e-6, sign=1):
    result = ccpa_dsl.solve(problem, seed=0, gap=gap)
    assert result.status == "optimal"
    assert problem.violation(result.x) < 1e-8
    assert "Lagrangian" in result.solvers[0].solver
    if optimum is not None:
        assert result.fun == pytest.approx(optimum, rel=gap)
        assert sign * result.bound <= sign * optimum + 1e-13 * abs(optimum)
    return result


@pytest.mark.parametrize(("seed", "share"), [(0, 0.2), (1, 0.8)])
def test_a_dispatch_with_valve_points(seed, share):
    data = units(7, seed, share)
    best = best_on_valve_points(data)
    result = proved(dispatch(data))
    assert result.bound <= best
    assert result.fun <= best * (1 + 1e-10)


def test_units_that_are_alike_lose_no_optimum():
    data = {name: v[[0, 0, 0, 0, 1, 1, 1]] if np.ndim(v) else 0 for name, v in units(2, 5).items()}
    data["demand"] = float((0.55 * data["lo"] + 0.45 * data["hi"]).sum())
    proved(dispatch(data), best_on_valve_points(data))


def test_a_convex_dispatch_has_equal_marginal_costs():
    data = units(2000)
    p = equal_marginal_costs(*(data[name] for name in ("b", "c", "lo", "hi", "demand")))
    optimum = (data["a"] + data["b"] * p + data["c"] * p**2).sum()
    result = proved(dispatch(data, FUEL), optimum, gap=1e-9)
    assert result.x == pytest.approx(p, abs=0.02)


def test_a_large_dispatch_with_valve_points_is_proved():
    proved(dispatch(units(3000)))


@pytest.mark.parametrize("cost", [FUEL, VALVES])
def test_three_constraints_of_which_one_is_not_linear(cost):
    data = units(12, 3)
    free = proved(dispatch(data, cost))
    data["emission"] = 0.99 * float((free.x**2).sum())
    data["gas"] = 0.95 * float(free.x[:3].sum())
    more = "subject to sum(p^2) <= emission\nsubject to sum(p[1..3]) <= gas"
    assert proved(dispatch(data, cost, more), gap=1e-5).fun > free.fun


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_a_nonlinear_knapsack_agrees_with_a_table_of_budgets(relation):
    rng, budget = np.random.default_rng(0), 701
    a, w = rng.uniform(10, 99, 60), rng.integers(2, 20, 60)
    best = np.r_[0.0, np.full(budget, -np.inf)]
    for gain, weight in zip(a, w, strict=True):
        shifted = (np.r_[np.full(n * weight, -np.inf), best][: budget + 1] for n in range(6))
        best = np.max([values + gain * n**0.5 for n, values in enumerate(shifted)], 0)
    text = f"""var x[60] in [0, 5] integer
        maximize sum(a * sqrt(x))
        subject to sum(w * x) {relation} {budget}"""
    proved(with_data(text, a=a, w=w), best.max() if relation == "<=" else best[-1], sign=-1)


def test_units_that_may_be_switched_off():
    data, best = units(6, 1, share=0.1), np.inf
    for on in map(np.array, product([0, 1], repeat=6)):
        lo, hi = on * data["lo"], on * data["hi"]
        if lo.sum() <= data["demand"] <= hi.sum():
            p = equal_marginal_costs(data["b"], data["c"], lo, hi, data["demand"])
            best = min(best, (on * data["a"] + data["b"] * p + data["c"] * p**2).sum())
    text = """var p[6] in [0, hi]
        var on[6] binary
        minimize sum(a*on + b*p + c*p^2)
        subject to sum(p) == demand
        subject to p <= hi*on
        subject to p >= lo*on"""
    proved(with_data(text, **data), best)


def test_units_with_prohibited_zones():
    data, best = units(7, 2, share=0.5), np.inf
    lo, hi = data["lo"], data["hi"]
    for above in map(np.array, product([False, True], repeat=7)):
        low, high = (
            np.where(above, 0.2 * lo + 0.8 * hi, lo),
            np.where(above, hi, 0.8 * lo + 0.2 * hi),
        )
        if low.sum() <= data["demand"] <= high.sum():
            p = equal_marginal_costs(data["b"], data["c"], low, high, data["demand"])
            best = min(best, (data["a"] + data["b"] * p + data["c"] * p**2).sum())
    proved(dispatch(data, FUEL, "subject to abs(p - (lo + hi)/2) >= 0.3*(hi - lo)"), best)


def test_shares_that_have_no_value_in_part_of_their_range():
    a, b = np.random.default_rng(0).uniform(0.5, 1, (2, 10))
    text = "var x[10] in [-2, 2] maximize sum(a * sqrt(x + b)) subject to sum(x) == -3"
    proved(with_data(text, a=a, b=b), np.sqrt((a**2).sum() * (b.sum() - 3)), sign=-1)


def test_one_choice_from_each_set():
    rng = np.random.default_rng(0)
    gain, weight = rng.uniform(1, 9, (2, 6, 4))
    picks = np.arange(6), np.array(list(product(range(4), repeat=6)))
    best = np.sqrt(gain[picks]).sum(1)[weight[picks].sum(1) <= 30].max()
    problem = compiled(
        f"""param gain = {gain.tolist()}
        param weight = {weight.tolist()}
        var x[6, 4] binary
        maximize sum(sqrt(sum(gain[i] * x[i])) for i in 1..6)
        subject to sum(weight * x) <= 30
        subject to sum(x[i]) == 1 for i in 1..6"""
    )
    proved(problem, best, sign=-1)


def test_groups_of_one_form_each_meet_their_own_demand():
    data = units(5, 4)
    demands = data["demand"] + np.array([-70.0, 0.0, 90.0])
    text = f"""var q[3, 5] in [[lo, lo, lo], [hi, hi, hi]]
        def cost(p) = sum({VALVES})
        minimize sum(cost(q[t]) for t in 1..3)
        subject to sum(q[t]) == demand[t] for t in 1..3"""
    best = sum(best_on_valve_points(data | {"demand": demand}) for demand in demands)
    proved(with_data(text, **data | {"demand": demands}), best)


def test_constraints_that_no_point_meets_together():
    data = units(8)
    data["most"] = 0.99 * data["demand"] ** 2 / 8
    result = ccpa_dsl.solve(dispatch(data, more="subject to sum(p^2) <= most"), seed=0)
    assert result.status == "infeasible"


@pytest.mark.parametrize("excess", [0.0, 5e-7])
def test_a_demand_at_full_capacity_is_not_called_infeasible(excess):
    data = units(8)
    data["demand"] = float(data["hi"].sum() + excess)
    result = ccpa_dsl.solve(dispatch(data), seed=0, max_evals=3000)
    assert result.status in ("optimal", "feasible")
    assert result.x == pytest.approx(data["hi"])


def test_a_proof_goes_on_from_a_checkpoint(tmp_path):
    problem, path = dispatch(units(24, 1)), tmp_path / "run.ckpt"
    options = {"seed": 0, "gap": 1e-10}
    alone, rounds = ccpa_dsl.solve(problem, **options), iter([False, True])
    first = ccpa_dsl.solve(problem, checkpoint=path, callback=lambda _: next(rounds), **options)
    assert first.status == "feasible"
    assert outcome(ccpa_dsl.solve(problem, checkpoint=path, **options)) == outcome(alone)


@pytest.mark.parametrize(
    "text",
    [
        UNITS + "minimize sum(c*p^2) + sum(p[1..7] * p[2..8])\nsubject to sum(p) == demand",
        UNITS + "minimize sum(c*p^2)\nsubject to sum(p) - sum(c*p)^2 == demand",
        UNITS + "minimize sum(c*p^2)\nsubject to p[1..7] + p[2..8] >= 400",
        UNITS + "minimize sum(b*p)\nsubject to sum(p) == demand",
        "var p[8]\nminimize sum(c*p^2)\nsubject to sum(p) == demand",
    ],
)
def test_other_models_are_left_to_other_solvers(text):
    blocks = with_data(text, **units(8)).independent_blocks
    assert blocks and not any(catalogue.DECOMPOSITION in plan(kernel) for kernel in blocks)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("dispatch13", 17963.8292), ("dispatch40", 121412.5355), ("allocation", 1049.9167)],
)
def test_the_published_systems(official_data, name, optimum):
    result = proved(ccpa_dsl.compile_file(official_data.parent / f"cases/constrained/{name}.obj"))
    assert result.fun == pytest.approx(optimum, abs=1e-3)
