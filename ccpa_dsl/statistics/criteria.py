"""How well a model fits: the criteria of Akaike and Schwarz, and the chi-squared probability.

For a sum of squares S of n residuals, minus twice the log-likelihood is taken as n log(S/n), as in
lmfit. With known errors it is S.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.ir.nodes import Map, ordered
from ccpa_dsl.statistics.estimates import Estimates

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem


class Criteria(NamedTuple):
    aic: float | None = None
    bic: float | None = None


def criteria(problem: Problem, fun: float, estimates: Estimates) -> Criteria:
    """None for one that needs the number of observations, where that is not known."""
    free = int(np.count_nonzero(problem.lower < problem.upper)) - problem.equality_count
    count, deviance = estimates.observations, estimates.squares
    if estimates.kind == "likelihood":
        count, deviance = _observations(problem), 2 * problem.sign * fun
    elif estimates.kind == "squares":
        if not count:
            return Criteria()
        deviance = count * math.log(deviance / count) if deviance > 0 else -math.inf
    return Criteria(deviance + 2 * free, deviance + free * math.log(count) if count else None)


def chi2_probability(estimates: Estimates) -> float | None:
    """The chance of a sum of squares this large, if the model and the stated errors are right."""
    if estimates.kind != "chi2" or not estimates.observations or estimates.dof is None:
        return None
    from scipy.special import chdtrc

    dof = int(estimates.dof.sum())
    return float(chdtrc(dof, estimates.squares)) if dof > 0 else None


def _observations(problem: Problem) -> int | None:
    """The length that all the data vectors share, if no part of the likelihood is longer."""
    lengths = {len(vector) for vector in problem.data.values()}
    nodes = ordered([problem.compiled.formulation.goal])
    longest = max((node.size for node in nodes if isinstance(node, Map)), default=0)
    count = lengths.pop() if len(lengths) == 1 else 0
    return count if count > problem.size and count >= longest else None
