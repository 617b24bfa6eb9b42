"""How a kind of blockwise node is written in C. Kernels with a kind that is not stay on NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ccpa_dsl.ir.rules import RuleTable


class BlockFunction(NamedTuple):
    """`void name(double *result, const double *first, ...)` computes one block at one point.

    Element i of each array is at `[i * STRIDE]`.
    """

    name: str
    """Different for each different text."""
    text: str
    cost: float
    """Of one call, in additions."""


BLOCK_FUNCTIONS: RuleTable[Callable[[Any], BlockFunction]] = RuleTable("spelling for C")
