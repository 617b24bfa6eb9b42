"""One seeded run of the solver, and all that it said."""

import math
import warnings
from dataclasses import dataclass

import ccpa_dsl

DEFAULT_GAP = 1e-6
FEASIBILITY_TOL = 1e-6
"""The documented defaults. They are stated again so that a change of either is noticed."""
MAX_EVALS = 4000


@dataclass(frozen=True)
class Run:
    """A run that raised an exception has the status "error", and claims nothing else."""

    status: str
    gap: float = DEFAULT_GAP
    """The relative gap that `optimal` promises."""
    x: tuple = ()
    fun: float = math.nan
    feasible: bool = False
    bound: float | None = None
    earlier_bounds: tuple = ()
    """Those that the callback saw."""
    warnings: tuple = ()
    error: Exception | None = None


def solve(text, seed, gap=None):
    bounds = []

    def watch(progress):
        if progress.bound is not None:
            bounds.append(float(progress.bound))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            problem = ccpa_dsl.compile_source(text)
            result = ccpa_dsl.solve(
                problem, seed=seed, max_evals=MAX_EVALS, gap=gap, callback=watch
            )
        except Exception as error:
            return Run("error", error=error, warnings=tuple(one.message for one in caught))
    return Run(
        result.status,
        DEFAULT_GAP if gap is None else gap,
        tuple(result.x.tolist()),
        float(result.fun),
        bool(result.feasible),
        float(result.bound),
        tuple(bounds),
        tuple(one.message for one in caught),
    )
