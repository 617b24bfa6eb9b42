"""Large sparse groups: perturb many places at once, descend, and keep each place that gained.

The places are around the largest terms, where a defect is likeliest, and around random ones.
Variables that moved fall into sets that share no term, so each set's gain is known on its own. It
assumes that a perturbation's effect dies out along the chain.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.solvers.local import descend
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.sweeps import sparse_pattern, term_values
from ccpa_dsl.solvers.subproblem import Subproblem

if TYPE_CHECKING:  # SciPy is slow to import, and small models do without it.
    from scipy import sparse

_TERMS_PER_PLACE = 60
_MOST_REACH = 3
"""A place takes in its term's neighbours, and theirs, up to this many steps away."""
_DECADES = 3.0
"""The sizes of the perturbations reach this far below the width of the box."""
_MOVED = 1e-4
"""A variable has moved if it went this share of the longest way."""
_TRIALS = 24
"""The fruitless ones after which the solver retires."""


def repair_defects(subproblem: Subproblem) -> Report:
    pattern, evaluator = sparse_pattern(subproblem.kernel), subproblem.evaluator()
    assert pattern is not None
    members, effort, trials = pattern.incidence, subproblem.effort, 0
    while not trials or not (effort.quota_spent or trials >= _TRIALS):
        x, trials = subproblem.x.copy(), trials + 1
        effort.note(len(x) * seconds(calls=400, steps=members.nnz))
        terms = term_values(evaluator, x[:, None])[:, 0]
        low, high = evaluator.window(x)
        steps = np.array([_steps(members, row, subproblem.rng) for row in terms]) * (high - low)
        ends = descend(evaluator, x + steps).x
        rises = term_values(evaluator, ends[:, None])[:, 0] - terms
        subproblem.propose(
            np.array([_merge(members, *row) for row in zip(x, ends, rises, strict=True)])
        )
    return Report(trials=trials)


def _steps(members: sparse.csr_array, terms: Floats, rng: np.random.Generator) -> Floats:
    """A perturbation (k,) of one group, in shares of the box. Each place has a size of its own."""
    count = max(1, len(terms) // _TERMS_PER_PLACE)
    ranks = (len(terms) ** rng.random(count)).astype(np.intp) - 1
    sizes = np.zeros(len(terms))
    sizes[np.argsort(-terms)[ranks]] = 10.0 ** rng.uniform(-_DECADES, 0, count)
    for _ in range(rng.integers(_MOST_REACH)):
        sizes = _spread(members.T, _spread(members, sizes))
    alike = rng.random()
    shifts = alike * rng.choice([-1.0, 1.0]) + (1 - alike) * rng.uniform(-1, 1, members.shape[0])
    return _spread(members, sizes) * shifts


def _spread(links: sparse.csr_array | sparse.csc_array, sizes: Floats) -> Floats:
    """For each row of `links`, the mean of those of its columns' sizes that are not 0."""
    return finite((links @ sizes) / (links @ (sizes > 0)))


def _merge(members: sparse.csr_array, old: Floats, new: Floats, rises: Floats) -> Floats:
    """`old`, with each connected set of moved variables taken from `new` if its terms fell."""
    from scipy.sparse.csgraph import connected_components

    distance = np.abs(new - old)
    moved = np.flatnonzero(distance > _MOVED * distance.max())
    if not len(moved):
        return old
    links = members[moved]
    count, labels = connected_components(links @ links.T, directed=False)
    owners = np.full(len(rises), count)
    owners[links.indices] = labels.repeat(np.diff(links.indptr))
    kept = moved[np.bincount(owners, rises)[labels] < 0]
    merged = old.copy()
    merged[kept] = new[kept]
    return merged
