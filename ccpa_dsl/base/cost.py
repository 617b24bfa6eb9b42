"""The cost model: from counts of operations to estimated seconds.

Solvers count what they do, and never read a clock, so a seed fixes a run. The rates were fitted
on one core of a current x86 server. Only their ratios steer the search.
"""

from typing import NamedTuple

CALL = 1.5e-6
"""One NumPy call on tiny arrays, with the Python around it."""
ELEMENT = 1e-9
"""One cheap operation on one element of an array."""
FLOP = 4e-11
"""One multiplication and addition inside BLAS or LAPACK."""
STEP = 1e-7
"""One step of a Python loop, or one nonzero that a sparse library handles."""


def seconds(calls: float = 0, elements: float = 0, flops: float = 0, steps: float = 0) -> float:
    return CALL * calls + ELEMENT * elements + FLOP * flops + STEP * steps


class Costs(NamedTuple):
    """What a routine takes."""

    elements: int
    """The cheap operations on one element that one point of one group is worth."""
    calls: int
    """The NumPy calls, for any number of points."""
