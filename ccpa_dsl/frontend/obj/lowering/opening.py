"""Lowering with some params left open.

An open param is lowered as a variable, so whatever needs its numbers, such as a size or an index,
fails with the usual error. Only bounds, starting values and the ends of a range may read one.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.flow import beneath
from ccpa_dsl.ir.nodes import Ref, ordered
from ccpa_dsl.ir.tensor import Tensor

Limit = Literal["lower", "upper", "start", "constraint lower", "constraint upper"]


@dataclass
class Opening:
    positions: dict[str, Ints]
    """Each open param's places in the graphs' input, among the variables, once it is declared."""
    limits: list[tuple[Limit, int, Tensor]] = field(default_factory=list)
    """The limits that depend on them, each with the flat position of its first element."""

    def is_given(self, tensor: Tensor) -> bool:
        """Whether it depends on no true variable."""
        if not isinstance(elements := tensor.flat(), Ref):
            return True
        nodes = ordered([elements])
        used = beneath(nodes, [elements])[nodes[0]].copy()
        used[np.concatenate(list(self.positions.values()))] = False
        return not used.any()
