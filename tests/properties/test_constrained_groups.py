"""On random constrained models: constraints link their variables, and the blocks keep the model."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ccpa_dsl.base.arrays import excess
from tests.support.effort import examples
from tests.support.models import compiled, groups_of

SIZE = 8
BOXES = ["", "in [-2, 2]", "in [0, inf]", "in [-2, 2] integer"]
SHAPES = ["{}", "-{}", "3*{}", "{}^2", "sin({})", "abs({} - 1)"]


@st.composite
def sums(draw, most):
    """A sum with a term for each of some variables, and those variables."""
    members = draw(st.lists(st.integers(0, SIZE - 1), min_size=1, max_size=most, unique=True))
    return " + ".join(draw(st.sampled_from(SHAPES)).format(f"v{i}") for i in members), members


@st.composite
def constrained_models(draw):
    lines = [f"var v{i} {draw(st.sampled_from(BOXES))}" for i in range(SIZE)]
    lines.append(f"{draw(st.sampled_from(['minimize', 'maximize']))} {draw(sums(SIZE))[0]}")
    links = nx.empty_graph(SIZE)
    for text, members in draw(st.lists(sums(3), min_size=1, max_size=4)):
        lines.append(f"subject to {text} {draw(st.sampled_from(['== 1', '<= 2', '>= 0.5']))}")
        nx.add_path(links, members)
    return "\n".join(lines), sorted(map(sorted, nx.connected_components(links)))


@examples(40)
@given(constrained_models())
def test_the_groups_are_those_that_the_constraints_tie(model):
    text, groups = model
    assert [groups_of(compiled(text, rules)) for rules in ("paper", "safe")] == [groups, groups]


@examples(80)
@given(constrained_models())
def test_a_point_that_suits_the_blocks_suits_the_model(model):
    problem, rng = compiled(model[0]), np.random.default_rng(0)
    for _ in range(10):
        x, total, violation = np.zeros(SIZE), problem.offset, 0.0
        for block in problem.independent_blocks:
            points = rng.uniform(*block.domain.region)
            points = np.where(block.domain.integer, points.round(), points)
            x[block.variables] = points
            total += block.objective(points[:, None]).sum()
            if rows := block.constraints:
                values = rows.values(points[:, None])[:, 0]
                violation = max(violation, excess(values, rows.lower, rows.upper).max())
        x = problem.complete(x)
        assert (violation < 1e-9) == (problem.violation(x) < 1e-9)
        if violation < 1e-9:
            assert total == pytest.approx(problem.sign * problem.objective(x), abs=1e-9)


@examples(60)
@given(constrained_models())
def test_presolve_keeps_every_feasible_point_within_its_bounds(model):
    problem = compiled(model[0].replace("== 1", ">= 1"))
    points = np.random.default_rng(0).uniform(-3, 3, (300, SIZE)).clip(problem.lower, problem.upper)
    points = np.where(problem.domain.integer, points.round(), points)
    limits = problem.constraint_lower, problem.constraint_upper
    feasible = points[~excess(problem.constraint_values(points), *limits).any(1)]
    assume(len(feasible))
    assert not problem.infeasible
    for block in problem.independent_blocks:
        inside = feasible[:, block.variables]
        assert ((block.lower <= inside) & (inside <= block.upper)).all()
