"""A model as graphs to evaluate: what is left of it once its text has been read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.ir.variables import Family, Variable


@dataclass(frozen=True)
class Formulation:
    """Minimise `goal` over `domain`, subject to `lower <= constraints <= upper`."""

    variables: tuple[Variable, ...]
    domain: Domain
    maximize: bool
    goal: Operand
    """The objective, negated under `maximize`."""
    families: tuple[Family, ...]
    constraints: Operand | None
    lower: Floats
    upper: Floats
    lets: Mapping[str, tuple[tuple[int, ...], Operand]]
    """The shape and the elements of each named expression."""
