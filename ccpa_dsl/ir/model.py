"""What the front end hands to the rest of the compiler."""

from dataclasses import dataclass
from pathlib import Path

from ccpa_dsl.arrays import Floats
from ccpa_dsl.errors import Source, Span
from ccpa_dsl.ir.tensor import Tensor


@dataclass(frozen=True)
class Variable:
    """A declared variable, whose elements lie row by row from the flat position `start`."""

    name: str
    shape: tuple[int, ...]
    start: int
    span: Span


@dataclass(frozen=True)
class Model:
    source: Source
    variables: tuple[Variable, ...]
    lower: Floats
    upper: Floats
    objective: Tensor
    """A scalar, as the user wrote it."""
    maximize: bool
    loaded: tuple[Path, ...]
    """The data files that it read."""
    inputs: str
    """A hash of its text and of the numbers given to it. Checkpoints rely on it never changing."""
