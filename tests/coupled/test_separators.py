"""Separators, and the parts that they leave."""

import json

import networkx as nx
import numpy as np
import pytest

from ccpa_dsl import solve
from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.output.report import groups
from ccpa_dsl.output.report.graphs import write_graph
from ccpa_dsl.output.results import to_json
from ccpa_dsl.solvers.decomposition.parts import parts_of
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.support.decomposable import SCENARIOS, blocks, signals, sites
from tests.support.models import compiled, points

TERMS = (
    "sin({a}*{b} + {h})",
    "({a} - {h}*{b})^2",
    "exp({h}/3)*{a}*{b}",
    "max({a}, {b}, {h})",
    "sum(cumsum([{h}, {a}, {b}])^2)",
    "sum(tanh([[1, 2, 0], [0, 1, 3]] @ [{a}, {b}, {h}]))",
    "{a}*{b}*cos(h[1]*h[2]) + 3*{a} - {h} + 2",
)


def random_model(seed, constrained):
    """Pairs of variables in any order, tied together by two more."""
    rng = np.random.default_rng(seed)
    count = rng.integers(8, 14)

    def term(pair):
        names = {"a": f"x[{pair[0]}]", "b": f"x[{pair[1]}]", "h": f"h[{rng.integers(1, 3)}]"}
        return rng.choice(TERMS).format(**names)

    pairs = 1 + rng.permutation(2 * count).reshape(-1, 2)
    terms = [f"{rng.normal():.3f}*({term(p)}) + (h[1]*h[2]*x[{p[0]}]*x[{p[1]}])^2" for p in pairs]
    rows = [f"subject to {term(pair)} <= 1.5" for pair in pairs[::2]] * constrained
    head = f"var x[{2 * count}], h[2] in [-1, 1] minimize h[1]^2*h[2] + "
    return compiled("\n".join([head + " + ".join(terms), *rows])), pairs - 1


@pytest.mark.parametrize("seed", range(20))
def test_the_parts_are_independent_once_the_separator_is_held(seed):
    problem, pairs = random_model(seed, constrained=False)
    parts = problem.parts
    assert (parts[-2:] == -1).all() and (parts[pairs[:, 0]] == parts[pairs[:, 1]]).all()
    assert parts.max() + 1 == len(pairs)
    x, y = points(problem, 2, seed)
    y[parts < 0] = x[parts < 0]
    changes = [problem.objective(np.where(parts == n, y, x)) for n in range(len(pairs))]
    total = sum(changes) - (len(pairs) - 1) * problem.objective(x)
    assert total == pytest.approx(problem.objective(y), abs=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_the_split_model_has_the_values_and_violations_of_the_group(seed):
    (kernel,) = random_model(seed, constrained=True)[0].independent_blocks
    rng = np.random.default_rng(seed)
    x = rng.uniform(kernel.lower, kernel.upper)
    outer = Subproblem(kernel, x, np.full(1, np.inf), Effort(Meter(10**6), 1.0), rng)
    whole, parts = outer.within(kernel, x), parts_of(outer)
    inners = list(parts.confined(outer, None, x[0]))
    assert sum(one.f.sum() for one in inners) + parts.constant == pytest.approx(whole.f[0])
    assert max(one.violation.max() for one in inners) == pytest.approx(whole.violation[0])


@pytest.mark.parametrize("seed", range(3))
def test_no_point_beats_the_bound_from_the_linking_variables(seed):
    problem = random_model(seed, constrained=seed == 1)[0]
    bound = solve(problem, seed=0, gap=1e-2, max_evals=3e4).bound
    assert -np.inf < bound <= solve(problem, seed=1, max_evals=3e4).fun


@pytest.mark.parametrize(
    "objective",
    [
        "sum((x[2..40] - x[1..39]^2)^2)",
        "sum(x)^2 + sum(sin(x))",
        "sum((x[1..38]*x[2..39]*x[3..40] - 1)^2)",
    ],
)
def test_a_chain_or_a_dense_group_has_none(objective):
    assert not compiled(f"var x[40] in [-2, 2] minimize {objective}").linked_groups


def test_the_compiler_shows_them(tmp_path):
    problem = compiled(signals(30))
    assert "30 groups of 2, linked by k" in groups.summary(problem)
    assert json.loads(to_json(groups.document(problem)))["linking"] == ["k"]
    assert "different parts" in str(groups.Explanation.of(problem, "a[1]", "w[2]"))
    assert "different parts" not in str(groups.Explanation.of(problem, "a[1]", "w[1]"))
    write_graph(problem, tmp_path / "g.graphml")
    parts = nx.get_node_attributes(nx.read_graphml(tmp_path / "g.graphml"), "part")
    assert parts["k"] == -1 and parts["a[7]"] == parts["w[7]"] != parts["w[8]"]


def test_nested_separators_come_out_together():
    problem = compiled(sites(6, 10))
    assert "60 groups of 1, linked by k, d[" in groups.summary(problem)
    assert solve(problem, seed=1).fun < 1e-12


def layout(shape, count=9):
    """Blocks of 12 that share two variables with a neighbour, in a random order."""
    members = np.arange(12 * count).reshape(count, 12)
    for block in range(shape != "ring", count):
        parent = (block - 1) // 2 if shape == "tree" else block - 1
        members[block, :2] = members[parent, 4 + 2 * (block % 2) :][:2]
    used, members = np.unique(members, return_inverse=True)
    order = 1 + np.random.default_rng(0).permutation(len(used))
    return order[members.reshape(count, 12)].tolist(), len(used)


@pytest.mark.parametrize("shape", ["chain", "ring", "tree"])
def test_overlapping_blocks_are_solved_and_proved(shape):
    result = solve(compiled(blocks(*layout(shape))), seed=1, max_evals=2e6)
    assert result.status == "optimal" and result.fun < 1e-12


def test_blocks_that_disagree_end_no_worse_than_a_descent_from_the_shift():
    problem = compiled(blocks(*layout("ring"), conflict=0.5))
    shift = 6 * np.mod(43758.5453 * np.sin(12.9898 * np.arange(1, problem.size + 1)), 1) - 3
    near = solve(problem, x0=shift, search="local").fun
    assert solve(problem, seed=1, max_evals=1e6).fun <= near * (1 + 1e-6)


def test_a_run_by_parts_resumes_from_its_checkpoint(tmp_path):
    problem, options = compiled(SCENARIOS), {"seed": 1, "gap": 0.05, "backend": "numpy"}
    whole, rounds = solve(problem, **options), iter(range(10**6))
    solve(problem, checkpoint=tmp_path / "c", callback=lambda _: next(rounds) > 7, **options)
    resumed = solve(problem, checkpoint=tmp_path / "c", **options)
    assert resumed.status == "optimal" and resumed.fun == pytest.approx(whole.fun)
