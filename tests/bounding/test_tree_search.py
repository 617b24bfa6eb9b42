"""The tree search, with the parts of a small method, and the rule for the incumbent."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest

from ccpa_dsl.base.records import flatten, unflatten
from ccpa_dsl.solvers.incumbent import is_fair, rank
from ccpa_dsl.solvers.tree_search import BestFirstSearch, Nodes, Outlook, Tree
from tests.bounding.test_proofs import subproblem_of

SINES = "var x[3] in [0, 6] minimize sum(sin((1..3)*x))"
ONLY = np.zeros(1, int)


@dataclass
class Segments(Nodes):
    middle: np.ndarray
    radius: np.ndarray


class LipschitzSearch(BestFirstSearch):
    """For functions of one variable with slopes of at most 3."""

    def __init__(self, subproblem):
        ones = np.ones(len(subproblem.x))
        root = Segments(np.arange(len(ones)), -np.inf * ones, 3 * ones, 3 * ones)
        subproblem.memory = subproblem.memory or Tree(root, np.inf * ones)
        super().__init__(subproblem, subproblem.memory)

    def batch_size(self, open_nodes):
        return 16

    def expand(self, nodes):
        group, radius = nodes.group.repeat(2), nodes.radius.repeat(2) / 2
        middle = nodes.middle.repeat(2) + radius * np.tile([-1, 1], len(nodes))
        f = self.subproblem.evaluator(group).propose(middle[:, None, None])[:, 0]
        return [Segments(group, f - 3 * radius, middle, radius)]


def test_a_search_that_pauses_after_every_step_proves_every_group():
    subproblem, pauses = subproblem_of(SINES, quota=0.0, tolerance=1e-2), 0
    while not LipschitzSearch(subproblem).run().all():
        assert (subproblem.bound <= -1).all()
        arrays, pauses = [], pauses + 1
        subproblem.memory = unflatten(flatten(subproblem.memory, arrays), arrays)
    assert pauses > 3 and subproblem.closed.all() and (subproblem.f < -0.99).all()


def test_the_bounds_of_nodes_that_do_not_fit_go_on_counting():
    subproblem = subproblem_of(SINES, tolerance=1e-9)
    search = LipschitzSearch(subproblem)
    search.most_numbers = lambda: 0
    assert search.run().all() and len(search.tree.nodes) <= 24
    assert (search.tree.bound < -1 - 1e-9).all() and (search.tree.bound > -np.inf).all()


@pytest.mark.parametrize(
    ("outlook", "asked", "begun"),
    [
        (Outlook(node_seconds=1.0, easy_nodes=20), False, False),
        (Outlook(node_seconds=1.0, easy_nodes=20), True, True),
        (Outlook(unbounded_relaxations=10**4), True, False),
    ],
)
def test_giving_up(outlook, asked, begun):
    subproblem = subproblem_of(SINES, tolerance=1e-2)
    subproblem.proof_wanted = asked
    search = LipschitzSearch(subproblem)
    search.outlook = lambda: outlook
    assert search.run().all()
    assert (search.tree.bound > -np.inf).all() == begun


@pytest.mark.parametrize(
    ("gain", "violation", "options", "fair"),
    [
        (1e-6, 5e-7, {}, False),
        (1e-6, 1e-12, {}, True),
        (1e-6, 1e-12, {"multipliers": np.array([[1e6]])}, False),
        (0.1, 5e-7, {}, True),
        (0.1, 5e-7, {"multipliers": np.array([[1e6]])}, False),
        (0.1, 5e-7, {"final": False}, False),
    ],
)
def test_no_point_wins_by_the_tolerance_alone(gain, violation, options, fair):
    subproblem = subproblem_of("var x, y in [0, 2] minimize x + y subject to x*y >= 1")
    assert subproblem.feasible[0]
    assert is_fair(subproblem, ONLY, subproblem.f - gain, np.full(1, violation), **options) == fair


def test_debs_rule_is_the_same_for_groups_and_for_runs():
    best_first = [(1.0, 1e-7), (2.0, 0.0), (0.0, 0.1), (-1.0, 0.2), (-2.0, np.inf), (np.inf, 0.0)]
    assert all(rank(*a, 1e-6) < rank(*b, 1e-6) for a, b in pairwise(best_first))
    subproblem = subproblem_of("var x, y in [0, 2] minimize x + y subject to x*y >= 1")
    subproblem.f[:] = np.inf
    for first in reversed(range(len(best_first) - 1)):
        f, violation = np.array(best_first[first:]).T
        subproblem.keep(ONLY.repeat(len(f)), np.ones((len(f), 2)), f, violation)
        assert (subproblem.f[0], subproblem.violation[0]) == best_first[first]
