"""Special ordered sets, against enumeration of the members that may differ from 0."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import ccpa_dsl
from ccpa_dsl.base.errors import ModelError
from tests.nl import files


def compiled(folder, model):
    model.write(str(folder / "m.nl"), io_options={"symbolic_solver_labels": True})
    return ccpa_dsl.compile_file(folder / "m.nl")


@pytest.mark.parametrize("seed", range(12))
def test_linear_models_agree_with_enumeration(tmp_path, seed):
    rng = np.random.default_rng(seed)
    lower, upper = rng.choice([0.0, -2.0, -5.0], 8), rng.choice([0.0, 3.0, 1e4], 8)
    lower[0], upper[0] = (1, 3) if seed % 3 else (-3, -1)
    cost, matrix, weights = rng.normal(size=8), rng.uniform(0.1, 1, (2, 8)), rng.normal(size=8)
    upper[rng.integers(1, 8)] = np.inf
    sets = [(sorted(range(k, k + 4), key=weights.take), 1 + (seed >> k // 4) % 2) for k in (0, 4)]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(8), bounds=lambda _, i: (lower[i], upper[i]))
    x = list(model.x.values())
    model.goal = pyo.Objective(expr=cost @ x)
    model.rows = pyo.Constraint([0, 1], rule=lambda _, i: matrix[i] @ x <= 4)
    for k, (members, kind) in enumerate(sets):
        order = {i: float(weights[i] + 9) for i in members}
        ordered = pyo.SOSConstraint(var=model.x, index=sorted(members), weights=order, sos=kind)
        model.add_component(f"set{k}", ordered)

    def best(runs):
        free = np.isin(range(8), np.concatenate(runs))
        bounds = np.where(free, [lower, upper], 0).T
        return linprog(cost, matrix, [4, 4], bounds=bounds).fun if free[0] else np.inf

    runs = [[members[i : i + kind] for i in range(5 - kind)] for members, kind in sets]
    result = ccpa_dsl.solve(compiled(tmp_path, model), seed=1)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(min(map(best, product(*runs))), abs=1e-5)


def nearest(bounds, sos=1, **more):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2, 3], bounds=bounds)
    model.goal = pyo.Objective(expr=sum((model.x[i] - t) ** 2 for i, t in enumerate([3, 1, -2], 1)))
    model.ordered = pyo.SOSConstraint(var=model.x, sos=sos, **more)
    return model


@pytest.mark.parametrize(("sos", "expected"), [(1, [3, 0, 0]), (2, [3, 1, 0])])
def test_a_nonlinear_model_with_no_constraints(tmp_path, sos, expected):
    result = ccpa_dsl.solve(compiled(tmp_path, nearest((-5, 5), sos)), seed=1)
    assert result.variables["x"] == pytest.approx(expected, abs=1e-4)


def test_no_bound_is_guessed(tmp_path):
    model = nearest((0, None))
    model.curved = pyo.Constraint(expr=model.x[1] + model.x[2] - model.x[3] ** 2 <= 1)
    model.open = pyo.Constraint(expr=model.x[1] - model.x[2] <= 1)
    with pytest.raises(ModelError, match=r"x\[1\] is in a special ordered set .* no upper bound"):
        compiled(tmp_path, model)


def test_an_order_that_is_not_given_is_refused(tmp_path):
    with pytest.raises(ModelError, match="same weight"):
        compiled(tmp_path, nearest((0, 1), 2, weights={1: 1, 2: 2, 3: 2}))


def test_a_binary_file_has_the_same_sets(tmp_path):
    records = (*files.RECORDS, ("S", 0, 2, "sosno"), ("", 0, 1), ("", 2, 1))
    for data in (files.text_sample(records), files.binary_sample(">", records)):
        problem = files.compiled_file(tmp_path, data)
        assert problem.names[3:] == ["sos_choice[1]", "sos_choice[2]"]
