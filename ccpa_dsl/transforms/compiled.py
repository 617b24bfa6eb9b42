"""All that the compiler finds out about a model. A compiled module stores exactly this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.grouping.forms.extract import Extraction
from ccpa_dsl.ir.formulation import Formulation
from ccpa_dsl.ir.model import ConstantSquares
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.transforms.blocks import Block


@dataclass(frozen=True)
class Partition:
    """The groups of the chosen rules."""

    rules: str
    labels: Ints
    """Each variable's group."""
    edges: Ints
    """(E, 4): two variables, the number of the rule in `edge_rules`, and the source line."""
    edge_rules: tuple[str, ...]
    coupled: Ints
    """For each group, the number of the set of groups that it is coupled with."""
    other_count: int
    """The number of groups under the other rules."""
    kernels: Extraction | None
    """None where the blocks serve as the groups' kernels too."""


@dataclass(frozen=True)
class Reduced:
    """The presolved model, as independent blocks."""

    blocks: tuple[Block, ...]
    offset: float
    """The constant that their objectives leave out."""
    shifted: Operand | None
    """See shifted.py. None where the objective is the sum of the blocks'."""
    lower: Floats
    upper: Floats
    """The tightened bounds."""
    substituted: Ints
    definitions: Operand | None
    infeasible: bool
    """As in `System`."""
    margin: float
    """No point has been lost that violates the constraints by less."""


@dataclass(frozen=True)
class GivenData:
    """The numbers that the model was given, as statistics and reports need them."""

    digest: str
    """`Model.inputs`."""
    vectors: Mapping[str, Floats]
    labels: Mapping[str, tuple[str, ...]]
    constant_squares: ConstantSquares | None


@dataclass(frozen=True)
class CompiledModel:
    formulation: Formulation
    partition: Partition
    reduced: Reduced
    data: GivenData
