"""Each example compiles in silence, and the default solver reaches the answer that it states."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from benchmarks.known_optima import known_answer
from ccpa_dsl.api.solving import solve
from ccpa_dsl.compiler import build_file

EXAMPLES = Path(__file__).parents[2] / "examples"
MODELS = sorted(EXAMPLES.glob("*.obj"))
each_model = pytest.mark.parametrize("model", MODELS, ids=[model.stem for model in MODELS])


@each_model
def test_example_is_quiet(model):
    assert [str(warning) for warning in build_file(model).warnings] == []


@each_model
def test_example_reaches_its_answer(model):
    answer = known_answer(model)
    result = solve(build_file(model), seed=1, target=answer + 1e-6 * abs(answer))
    assert result.fun == pytest.approx(answer, rel=1e-6) and result.maxcv <= 1e-6


def test_the_bootstrap_agrees_with_the_standard_errors():
    script = runpy.run_path(str(EXAMPLES / "bootstrap.py"))
    errors = list(script["result"].stderr.values())
    assert script["refits"].x.std(axis=0) == pytest.approx(errors, rel=0.1)


def test_paper_example_has_the_groups_in_the_paper():
    groups = build_file(EXAMPLES / "paper.obj").groups
    assert [list(group) for group in groups] == [[0, 1, 2], [3], [4], [5]]


def test_each_of_the_many_curves_is_a_group():
    groups = build_file(EXAMPLES / "many_curves.obj").groups
    assert [list(group) for group in groups] == [[k, 1000 + k, 2000 + k] for k in range(1000)]


def test_dynamic_programme_agrees_with_a_full_grid_on_two_generators():
    script = runpy.run_path(str(EXAMPLES / "data" / "generate.py"))
    units = script["generating_units"](np.random.default_rng(5), 2)
    demand = units[:, :2].sum() // 2
    first = np.arange(1000 * units[0, 0], 1000 * units[0, 1] + 1) / 1000
    second = demand - first
    costs = script["fuel_cost"](units[0], first) + script["fuel_cost"](units[1], second)
    grid_best = costs[(units[1, 0] <= second) & (second <= units[1, 1])].min()
    assert script["cheapest_dispatch"](units, demand) == pytest.approx(grid_best, rel=1e-12)
