"""The 35 CEC models: their values, their groups, and that they compile in silence."""

import json
import os
from functools import cache

import numpy as np
import pytest

from benchmarks import reference
from ccpa_dsl.bench.instances import write_generated
from ccpa_dsl.bench.suites import FUNCTIONS
from ccpa_dsl.compiler import build_file

each_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=list(FUNCTIONS))

GROUP_COUNTS = {
    "cec2010": [1000] * 3 + [951] * 5 + [510] * 5 + [20] * 5 + [1] * 2,
    "cec2013": [1000] * 3 + [707] * 4 + [20] * 4 + [1] * 4,
}


@cache
def compiled(function, folder, rules):
    return build_file(function.model, rules=rules, data=[folder])


@pytest.fixture
def folder(request, function, tmp_path):
    """The official data where it is at hand, else a generated instance."""
    if os.environ.get("CCPA_DATA"):
        return request.getfixturevalue("official_data") / function.suite
    write_generated(function, tmp_path)
    return tmp_path


def true_groups(function, folder, rules):
    if function.overlap:
        return [list(range(function.size))]
    groups = []
    for number, block in enumerate(reference.read_blocks(function, folder)):
        separable = ["sphere", "elliptic", "rastrigin"] + ["ackley"] * (rules == "paper")
        columns = sorted(block.columns.tolist())
        splits = number >= function.blocks and block.base in separable
        groups += [[column] for column in columns] if splits else [columns]
    return sorted(groups)


def official_points(function, folder):
    [path] = *folder.glob(f"f{function.number:02d}_o*"), *folder.glob(f"F{function.number}-xopt*")
    shift = np.atleast_2d(reference.read_table(path))[0, : function.size]
    i = np.arange(1, function.size + 1)
    return np.stack([0.0 * i, function.bound * np.sin(i), shift + 0.01 * np.cos(i)])


@each_function
def test_model_and_reference_give_the_official_values(function, official_data):
    known = json.loads((official_data / "cec_values.json").read_text())["values"][function.name]
    folder = official_data / function.suite
    labels = ["zero", "wave"] if function.conflicting else ["zero", "wave", "near"]
    points = official_points(function, folder)[: len(labels)]
    expected = pytest.approx([known[label] for label in labels], rel=1e-9)
    problem = compiled(function, folder, "paper")

    assert problem.size == known["dimension"]
    assert set(problem.upper) == set(-problem.lower) == {known["bound"]}
    assert problem.objective(points) == expected
    assert reference.objective(function, folder)(points) == expected


@each_function
def test_model_is_quiet_correct_and_truly_grouped(function, folder):
    points = np.random.default_rng(0).uniform(-1, 1, (3, function.size)) * function.bound
    expected = reference.objective(function, folder)(points)
    for rules in ("paper", "safe"):
        problem = compiled(function, folder, rules)
        assert [str(warning) for warning in problem.warnings] == []
        assert problem.objective(points) == pytest.approx(expected, rel=1e-9)
        assert [sorted(group) for group in problem.groups] == true_groups(function, folder, rules)
        if rules == "paper":
            assert problem.group_count == GROUP_COUNTS[function.suite][function.number - 1]
