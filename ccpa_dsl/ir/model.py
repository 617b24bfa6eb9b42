"""What a front end hands to the rest of the compiler."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import ModelWarning, Source
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.tensor import Tensor, constant
from ccpa_dsl.ir.variables import Family, Variable


@dataclass(frozen=True)
class Constraints:
    """`lower <= body <= upper`, as vectors over all the families."""

    families: tuple[Family, ...] = ()
    body: Tensor = field(default_factory=lambda: constant(np.zeros(0)))
    """The left side minus the right side, or the middle of a range. Elements may be constant."""
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))


class ConstantSquares(NamedTuple):
    """Residuals that no variable affects, as at an abscissa of 0. They still show a fit's noise."""

    variables: Ints
    """(2, m): the lowest and the highest variable that each was written with, or -1."""
    counts: Floats
    """How many observations each stands for. Less than 1 if that cannot be known."""
    squares: Floats
    """What each adds to the objective to minimise."""


@dataclass(frozen=True)
class Model:
    source: Source
    """Its name for messages, and the text that spans refer to, which may be empty."""
    variables: tuple[Variable, ...]
    domain: Domain
    objective: Tensor
    """A scalar, as the user wrote it; the constant 0 if any feasible point will do."""
    maximize: bool
    inputs: str
    """A hash of its text and of the numbers given to it. Checkpoints rely on it never changing."""
    constraints: Constraints = field(default_factory=Constraints)
    values: Mapping[str, Tensor] = field(default_factory=dict)
    """The named expressions to offer in the result."""
    data: Mapping[str, Floats] = field(default_factory=dict)
    """The named constant vectors, among which a report looks for a fit's abscissa."""
    params: Mapping[str, Floats] = field(default_factory=dict)
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each text column that was read as 1, 2, ...: the texts, in that order."""
    loaded: tuple[Path, ...] = ()
    """The other files that it was read from."""
    warnings: tuple[ModelWarning, ...] = ()
    constant_squares: ConstantSquares | None = None
