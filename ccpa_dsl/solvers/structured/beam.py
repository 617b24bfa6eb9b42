"""Sums with a duality gap: a dynamic programme over each variable's local minima.

At the balancing multipliers, a choice costs what its weighted summands exceed their least by, and
moves the sums along the direction in which the outer function curves. For each distance moved only
the cheapest set of choices is kept. One last variable, the slack, then makes up the distance left.
It assumes one such direction, as a penalty on one total gives.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.brackets import Brackets
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.balance import take_up_slack
from ccpa_dsl.solvers.structured.multipliers import Balance, find_multipliers
from ccpa_dsl.solvers.structured.summands import Summands, SummandTable
from ccpa_dsl.solvers.subproblem import Subproblem

_TABLE = 512
_MINIMA = 12
_NARROWING_STEPS = 24
_CORE = 64
"""The variables whose second choice is cheapest are searched; the others keep their first."""
_NO_MOVE = 1e-6
"""A choice that moves the sums by this share of the longest move is the first one again."""
_BINS = 2048
_FINALISTS = 12


class Choices(NamedTuple):
    """Points (k, n) of each variable, with the cost of each and the distance that it moves."""

    points: Floats
    cost: Floats
    distance: Floats


def search_choices(subproblem: Subproblem) -> Report:
    for group in subproblem.rng.permutation(len(subproblem.x)):
        rows = np.array([group])
        one = subproblem.part(rows)
        try:
            _search_group(one)
        finally:
            subproblem.offer(rows, one.x, one.f)
        if subproblem.effort.work > 8 * subproblem.effort.quota:
            break
    return Report()


def _search_group(subproblem: Subproblem) -> None:
    summands = Summands(subproblem)
    table = summands.table(*summands.box, _TABLE << min(subproblem.attempts, 2))
    balance = find_multipliers(
        subproblem, summands, table, summands.slopes(summands.totals(subproblem.x))
    )
    weights, direction = balance.near.weights, (balance.far.slopes - balance.near.slopes)[0]
    if not direction.any():
        return
    minima = _local_minima(summands, table, weights)
    least = minima.weighted(weights)[0].min(axis=1, keepdims=True)
    choices, anywhere = (
        Choices(t.points[0], t.weighted(weights)[0] - least, t.summands[0] @ direction)
        for t in (minima, table)
    )
    goal = _balanced_sums(summands, balance) @ direction
    picks = cheapest_picks(subproblem, choices, goal, _BINS << min(subproblem.attempts, 3))
    finalists = finalists_of(subproblem, choices, anywhere, picks, goal)
    copies = subproblem.part(np.zeros(len(finalists), np.intp))
    try:
        take_up_slack(copies, Summands(copies), finalists)
    finally:
        subproblem.offer(np.zeros(len(finalists), np.intp), copies.x, copies.f)


def _local_minima(summands: Summands, table: SummandTable, weights: Floats) -> SummandTable:
    """Each variable's best local minima of its weighted summands, and the ends of its range."""
    basins, _ = Brackets.of_basins(table.points[0], table.weighted(weights)[0], _MINIMA)
    for _ in range(_NARROWING_STEPS):
        basins.narrow(lambda t: np.fmin(np.vecdot(summands.at(t[None])[0], weights[0]), np.inf))
    points = np.concatenate([basins.t[1], table.points[0][:, [0, -1]]], axis=1)
    return summands.tabulate(points[None])


def _balanced_sums(summands: Summands, balance: Balance) -> Floats:
    """The sums (q,) between the two sides at which the outer slope equals the multiplier."""
    near, far = balance.near.sums, balance.far.sums
    way = far - near
    for _ in range(40):
        middle = 0.5 * (near + far)
        if np.vecdot(summands.slopes(middle) - balance.near.weights, way)[0] < 0:
            near = middle
        else:
            far = middle
    return near[0]


def cheapest_picks(subproblem: Subproblem, choices: Choices, goal: float, bins: int) -> Ints:
    """The cheapest picks (n, k) for each distance within reach of `goal`."""
    width = len(choices.cost)
    first = choices.cost.argmin(axis=1)
    moves = choices.distance - choices.distance[np.arange(width), first, None]
    second = np.where(np.abs(moves) > _NO_MOVE * np.abs(moves).max(), choices.cost, np.inf).min(
        axis=1
    )
    core = subproblem.rng.permutation(np.argsort(second)[:_CORE])
    reach = 2 * np.abs(moves[core]).max() + 1e-300
    distance = np.array([choices.distance[np.arange(width), first].sum() - goal])
    cost, trail = np.zeros(1), []
    for variable in core:
        subproblem.effort.charge(0, seconds(calls=30, elements=30 * len(cost) * moves.shape[1]))
        distance = np.add.outer(distance, moves[variable]).ravel()
        cost = np.add.outer(cost, choices.cost[variable]).ravel()
        kept = _cheapest_in_bins(
            cost, (distance / reach + 1) * bins / 2 + subproblem.rng.random(), bins
        )
        distance, cost = distance[kept], cost[kept]
        trail.append(np.divmod(kept, moves.shape[1]))
    picks, states = np.tile(first, (len(cost), 1)), np.arange(len(cost))
    for variable, (parents, picked) in zip(core[::-1], trail[::-1], strict=True):
        picks[:, variable], states = picked[states], parents[states]
    return picks


def _cheapest_in_bins(cost: Floats, position: Floats, bins: int) -> Ints:
    slots = np.nan_to_num(position).clip(0, bins).astype(np.intp)
    least, winners = np.full(bins + 1, np.inf), np.full(bins + 1, -1)
    np.fmin.at(least, slots, cost)
    cheapest = np.flatnonzero(cost == least[slots])
    winners[slots[cheapest]] = cheapest
    return winners[winners >= 0]


def finalists_of(
    subproblem: Subproblem, choices: Choices, anywhere: Choices, picks: Ints, goal: float
) -> Floats:
    """The points (n, k) that should be cheapest once a slack variable has met the goal."""
    where = np.arange(picks.shape[1]), picks
    costs, distances = choices.cost[where], choices.distance[where]
    total, lacking = costs.sum(axis=1), goal - distances.sum(axis=1)
    estimate = np.full(len(picks), np.inf)
    for slack in subproblem.rng.permutation(picks.shape[1])[: 4 * _CORE]:
        order = np.argsort(anywhere.distance[slack])
        curve = anywhere.distance[slack, order], anywhere.cost[slack, order]
        extra = np.interp(distances[:, slack] + lacking, *curve, left=np.inf, right=np.inf)
        estimate = np.fmin(estimate, total - costs[:, slack] + extra)
    subproblem.effort.note(seconds(elements=40 * costs.size))
    count = max(1, min(_FINALISTS, 4096 // picks.shape[1]))
    return choices.points[where[0], picks[np.argsort(estimate)[:count]]]
