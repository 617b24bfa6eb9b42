"""A kernel's graphs, rewritten into the smooth f(x) and rows c(x) of the interior-point method."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.analysis.penalties import Penalties, find_penalties
from ccpa_dsl.base.arrays import Floats, Ints, added_at
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Operand
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.constrained.interior.functions import RowCounts
from ccpa_dsl.solvers.traits import penalties_of
from ccpa_dsl.transforms.auxiliary import Definition
from ccpa_dsl.transforms.epigraph import LARGE, SMALL, epigraph
from ccpa_dsl.transforms.lifting import lift

ENDLESS = 1e20
"""Stands for an infinite bound of a constraint that has a finite one in some other group."""


class Sides(NamedTuple):
    """The constraints that are equations, and the others that have an upper or a lower bound."""

    equal: Ints
    upper: Ints
    lower: Ints

    @classmethod
    def of(cls, kernel: Kernel) -> Sides:
        if kernel.constraints is None:
            return cls(*np.zeros((3, 0), np.intp))
        lower, upper = kernel.constraints.lower, kernel.constraints.upper
        equal = (lower == upper).all(axis=0)
        masks = equal, ~equal & (upper < np.inf).any(axis=0), ~equal & (lower > -np.inf).any(axis=0)
        return cls(*map(np.flatnonzero, masks))

    @property
    def key(self) -> tuple[bytes, ...]:
        return tuple(side.tobytes() for side in self)


@dataclass(frozen=True, eq=False)
class StandardForm:
    """The variables are the kernel's, and then the auxiliary ones that `stages` define."""

    objective: Operand
    rows: Operand
    """c(x) is this less `offsets`."""
    counts: RowCounts
    width: int
    stages: tuple[tuple[Definition, ...], ...]
    """Each is over the variables before it."""
    lifted: int
    """The variables of the last stage that equalities define."""
    sides: Sides
    places: Ints
    """The row of each constraint in `sides`."""
    defining_rows: Ints
    defined_columns: Ints
    """The rows that auxiliary variables have brought, and the variable of each."""
    programs: dict[bool, Any] = field(default_factory=dict)
    """What `kernel_functions` has derived from it, with the Hessian and without."""

    def offsets(self, kernel: Kernel) -> Floats:
        """(G, m)."""
        offsets = np.zeros((kernel.count, self.counts.total))
        if (constraints := kernel.constraints) is not None:
            equal, upper, lower = self.sides
            high = constraints.upper
            bounds = high[:, equal], high[:, upper], -constraints.lower[:, lower]
            offsets[:, self.places] = np.minimum(np.concatenate(bounds, axis=1), ENDLESS)
        return offsets

    def multipliers(self, y: Floats, count: int) -> Floats:
        """How the minimum changes as both bounds of each of the `count` constraints grow."""
        constraints, signs = self._origins
        return added_at(y[:, self.places] * signs, constraints, count)

    def duals(self, multipliers: Floats) -> Floats:
        """The y (B, m) that has these `multipliers`."""
        (constraints, signs), y = self._origins, np.zeros((len(multipliers), self.counts.total))
        y[:, self.places] = multipliers[:, constraints] * signs
        y[:, self.counts.one_sided] = np.maximum(y[:, self.counts.one_sided], 0.0)
        return y

    @lazy
    def _origins(self) -> tuple[Ints, Floats]:
        """For each of `places`: its constraint, and the multiplier for a y of 1."""
        return np.concatenate(self.sides), np.repeat([-1.0, -1, 1], list(map(len, self.sides)))


def standard_form(kernel: Kernel, penalties: bool = True) -> StandardForm:
    """Without `penalties`, all its rows are constraints."""
    sides, split = Sides.of(kernel), penalties and penalties_of(kernel).found

    def make(graphs: Expressions) -> StandardForm:
        return _rewrite(graphs, find_penalties(graphs.objective) if split else Penalties(), sides)

    return kernel.invariant(("standard form", sides.key, split), make)


@np.errstate(all="ignore")
def _rewrite(expressions: Expressions, penalties: Penalties, sides: Sides) -> StandardForm:
    builder, body, width = Builder(), expressions.constraints, expressions.width

    def join(parts: list[Operand]) -> Operand:
        return builder.join(parts) if parts else Const.of(0, 0)

    equal, upper, lower = ([body.take(side)] if body and len(side) else [] for side in sides)
    lower = [builder.map("neg", part) for part in lower]
    objective = builder.total(penalties.rest) if penalties.found else expressions.objective
    kinds = penalties.squares, equal, upper + lower, penalties.squared_hinges, penalties.hinges
    outputs = [objective, *map(join, [*kinds, penalties.absolutes])]
    sizes, both = [output.size for output in outputs[1:]], SMALL | LARGE

    smooth = epigraph(outputs, [SMALL, both, both, SMALL, SMALL, SMALL, both], width)
    outputs = smooth.outputs
    outputs[3] = join([outputs[3], *smooth.inequalities])
    width += sum(each.ref.size for each in smooth.definitions)

    sparse = lift(outputs, width)
    outputs = sparse.outputs
    outputs[2] = join([outputs[2], *sparse.equalities])
    lifted = np.arange(outputs[2].size - sizes[1])

    counts = RowCounts(*[output.size for output in outputs[1:]])
    equalities, inequalities = counts.constraints.start, counts.one_sided.start
    return StandardForm(
        outputs[0],
        join(outputs[1:]),
        counts,
        width + len(lifted),
        tuple(tuple(stage) for stage in (smooth.definitions, sparse.definitions) if stage),
        len(lifted),
        sides,
        np.r_[equalities + np.arange(sizes[1]), inequalities + np.arange(sizes[2])],
        np.r_[equalities + sizes[1] + lifted, inequalities + sizes[2] : counts.constraints.stop],
        np.concatenate([width + lifted, *smooth.owners]),
    )
