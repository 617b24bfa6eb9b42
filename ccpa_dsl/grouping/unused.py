"""The warning for variables that nothing uses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.base.errors import ModelWarning
from ccpa_dsl.ir.flow import beneath
from ccpa_dsl.ir.model import Model
from ccpa_dsl.ir.nodes import Operand, Ref, ordered
from ccpa_dsl.ir.variables import Variable

_SHOWN = 4


def unused_warnings(model: Model, graphs: Sequence[Operand]) -> list[ModelWarning]:
    used = np.zeros(len(model.domain.lower), bool)
    if refs := [graph for graph in graphs if isinstance(graph, Ref)]:
        nodes = ordered(refs)
        used = beneath(nodes, refs)[nodes[0]]
    unused = np.flatnonzero(~used)
    if not len(unused):
        return []
    starts = np.array([variable.start for variable in model.variables])
    declared = [model.variables[i] for i in starts.searchsorted(unused[:_SHOWN], "right") - 1]
    names = [
        Variable(v.name, v.shape, v.start).element(position - v.start)
        for v, position in zip(declared, unused, strict=False)
    ]
    more = f" and {len(unused) - _SHOWN} more" if len(unused) > _SHOWN else ""
    user = "model" if model.constraints.families else "objective"
    message = f"the {user} never uses {', '.join(names)}{more}"
    cure = "an unused variable is a group of its own, and any value of it is as good as another"
    return [ModelWarning(message, model.source, declared[0].span, help=cure)]
